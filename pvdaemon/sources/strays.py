"""Stamps far from the rest, as a logger writes them after it has lost its clock."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pvdaemon.hourly import Ints, Mask

DAY = 86400
FAR = 30 * DAY
"""A silence longer than this separates two stretches of readings."""

YEAR = 366 * DAY


class Stretch(NamedTuple):
    """Readings with no long silence among them: the first and last second, and their hours."""

    first: int
    last: int
    hours: int


def stretches(*stamps: Ints) -> list[Stretch]:
    """The stretches of stamps in any order, from the earliest. Their ends are whole hours."""
    if not (held := [times for times in stamps if len(times)]):
        return []
    low = min(int(times.min()) for times in held) // 3600
    seen = np.zeros(max(int(times.max()) for times in held) // 3600 - low + 1, bool)
    for times in held:
        for start in range(0, len(times), 2**20):
            seen[times[start : start + 2**20] // 3600 - low] = True
    hours = np.flatnonzero(seen) + low
    runs = np.split(hours, np.flatnonzero(np.diff(hours) > FAR // 3600) + 1)
    return [Stretch(int(run[0]) * 3600, int(run[-1]) * 3600 + 3599, len(run)) for run in runs]


def is_remote(stretch: Stretch, others: list[Stretch], now: int) -> bool:
    """Whether a stretch lies over a year from the rest, and is brief or still to come."""
    ahead = stretch.first > now + FAR
    rest = [o for o in others if (o.first <= now + FAR if ahead else o.hours > stretch.hours)]
    apart = min((max(o.first - stretch.last, stretch.first - o.last) for o in rest), default=0)
    return apart > (FAR if ahead else YEAR) and (ahead or stretch.hours < 7 * 24)


def strays(times: Ints, now: int) -> Mask:
    """Which stamps, in the order of logging, cannot be true. All are seconds since 1970.

    Those are a remote stretch, and up to a day's worth that is a month away and out of order. The
    newest readings of a logger that is back from a long outage are neither.

    >>> strays(np.array([400, 401, 1, 402, 900]) * DAY, now=950 * DAY).tolist()
    [False, False, True, False, False]
    """
    stray = np.zeros(len(times), bool)
    if not len(times) or np.ptp(times) <= FAR or len(found := stretches(times)) < 2:
        return stray
    main = max(found, key=lambda stretch: (stretch.first <= now + FAR, stretch.hours))
    body = np.flatnonzero((times >= main.first) & (times <= main.last))
    rising = times[body[-1]] >= times[body[0]]
    for stretch in found:
        remote = is_remote(stretch, found, now)
        if stretch == main or not (remote or stretch.hours <= min(24, main.hours // 4)):
            continue
        rows = np.flatnonzero((times >= stretch.first) & (times <= stretch.last))
        later = stretch.first > main.last
        in_order = rows[0] > body[-1] if later == rising else rows[-1] < body[0]
        resumed = in_order and later and stretch.first <= now + FAR
        stray[rows] = (remote and not resumed) or not in_order
    return stray
