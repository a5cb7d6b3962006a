"""Finding sudden, lasting changes in a plant's output, such as a lost string or added panels."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pvdaemon.hourly import Floats, Mask

BEFORE_DAYS, AFTER_DAYS = 24, 14
"""A change that is over within `AFTER_DAYS` was weather, snow or an outage, and is forgotten."""
SNOW_DAYS = 10
"""In frost a loss may be snow, and must last this long."""
SMALLEST = math.log(1.15)
THRESHOLD = 3.5
"""In standard errors."""
SHARED_ERROR = 0.15
"""The share of a day's error variance that does not average out, since haze lasts for days."""


@dataclass(frozen=True)
class Days:
    """One value for each day that tells something of the plant's size."""

    ratio: Floats
    """The log of measured over physical energy."""
    weight: Floats
    peak: Floats
    """The log of the best hour's share of clear-sky power. Cloud can lower it, never raise it."""
    freezing: Mask

    def centre(self, days: slice) -> float:
        """The weighted median of the ratio, refined by the mean of what lies near it."""
        values, weight = self.ratio[days], self.weight[days]
        order = values.argsort()
        total = weight[order].cumsum()
        median = values[order[total.searchsorted(total[-1] / 2)]]
        near = np.minimum(np.maximum(values - median, -0.15), 0.15)
        return float(median + near @ weight / total[-1])


def find_changes(days: Days) -> list[tuple[int, float]]:
    """The position of each change's first day, and the factor by which output changed."""
    changes: list[tuple[int, float]] = []
    first = 7
    while first < len(days.ratio) - 2:
        since = changes[-1][0] if changes else 0
        if _change_at(days, first, since) is None:
            first += 1
            continue
        # A dull day just before a loss looks like its start, so the best fit nearby decides.
        near = range(first, min(first + 5, len(days.ratio) - 2))
        found = [(fit, day) for day in near if (fit := _change_at(days, day, since))]
        (_, jump), first = max(found)
        changes.append((first, float(np.exp(jump))))
        first += 7
    edges = [0, *(first for first, _ in changes), len(days.ratio)]
    return [
        (first, factor)
        for (first, factor), start, end in zip(changes, edges, edges[2:], strict=False)
        if _lasted(days.peak[start:first], days.peak[first:end], np.log(factor))
    ]


def _lasted(peaks_before: Floats, peaks_after: Floats, jump: float) -> bool:
    """A plant that crept back to its old best had only met a hazy season."""
    before, after = (np.sort(p)[-1 - len(p) // 15] for p in (peaks_before, peaks_after))
    return bool((after - before) / jump > 0.5)


def _change_at(days: Days, first: int, since: int) -> tuple[float, float] | None:
    """The squared error that a change on this day explains, and its log factor, if proven."""
    before = slice(max(since, first - BEFORE_DAYS), first)
    after = slice(first, first + AFTER_DAYS)
    peaks, was = sorted(days.peak[after].tolist()), sorted(days.peak[before].tolist())
    # Cheap and strict: the best hours must pass what the plant could do, or stay well below it.
    gained = peaks[-2] - was[-2]
    lost = was[len(was) * 3 // 4] - peaks[-1]
    if max(gained, lost) < SMALLEST / 2:
        return None
    sign, moved = (1, gained) if gained > lost else (-1, lost)

    if sign < 0 and days.freezing[after].any() and len(peaks) < SNOW_DAYS:
        return None

    usual, new, weight = days.centre(before), days.centre(after), days.weight[after]
    if sign * (new - usual) < SMALLEST:
        return None
    # Measured from the last week too, or a seasonal drift would pass for a change.
    jump = min(sign * (new - usual), sign * (new - days.centre(slice(first - 7, first))))
    if jump < SMALLEST or moved < jump / 2:
        return None
    deviation = np.abs(days.ratio[before] - usual) * np.sqrt(days.weight[before])
    noise = max(float(np.quantile(deviation, 0.68)), 0.04)
    if jump < THRESHOLD * noise * np.sqrt(1 / weight.sum() + SHARED_ERROR):
        return None
    gap = sign * (days.ratio[after] - usual)
    if (gap > jump / 2) @ weight < 0.8 * weight.sum():
        return None
    # Three hazy days do happen, so a new change is followed only in part at first.
    trust = min(len(gap) / 5, 1)
    return float(weight @ (gap**2 - (gap - jump) ** 2)), sign * jump * trust
