"""From a file's own clock to UTC, across both changes of the year."""

from __future__ import annotations

from datetime import UTC, datetime, tzinfo

import numpy as np

from pvdaemon.hourly import Ints, Mask

_DAY = 86400


def _offset(second: int, zone: tzinfo) -> int:
    offset = datetime.fromtimestamp(second, UTC).astimezone(zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def _changes(first: int, last: int, zone: tzinfo) -> list[tuple[int, int, int]]:
    """Each change's instant, with the offsets before and after it."""
    changes = []
    samples = range(first - 2 * _DAY, last + 9 * _DAY, 7 * _DAY)
    offsets = [_offset(second, zone) for second in samples]
    for low, high, before, after in zip(samples, samples[1:], offsets, offsets[1:], strict=False):
        if before != after:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if _offset(middle, zone) == before else (low, middle)
            changes.append((high, before, after))
    return changes


def to_utc(wall: Ints, zone: tzinfo, end_labelled: bool = False) -> tuple[Ints, Mask]:
    """The instants of local stamps in the order they were logged, and which never existed."""
    skipped = np.zeros(len(wall), bool)
    if not len(wall):
        return wall, skipped
    first = int(wall.min())
    changes = _changes(first, int(wall.max()), zone)
    if not changes:
        return wall - _offset(first, zone), skipped
    at, before, after = np.array(changes).T
    low, high = at + np.minimum(before, after), at + np.maximum(before, after)
    utc, near = np.empty(len(wall), np.int64), []
    for start in range(0, len(wall), 2**20):  # in turns, which bounds the working memory
        some = wall[start : start + 2**20]
        # Until shown otherwise, a repeated time is in its first pass.
        passed = np.searchsorted(high, some, "right")
        utc[start : start + 2**20] = some - np.r_[before[0], after][passed]
        window = np.searchsorted(low, some, "right") - 1
        # An interval that ends as the clocks change may be stamped by either of them.
        near.append(start + np.flatnonzero((window >= 0) & (some < high[window] + end_labelled)))
    inside = np.concatenate(near)
    for rows in np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1):
        window = np.searchsorted(low, wall[rows], "right") - 1
        for change in np.unique(window):
            own = rows[window == change]
            stamps = wall[own]
            if after[change] > before[change]:
                # The old clock's 02:00 is the new one's 03:00, so a file has only one of them.
                closing = end_labelled & (stamps == low[change]) & (high[change] not in stamps)
                skipped[own] = (stamps < high[change]) & ~closing
            else:
                second = _second_pass(stamps, high[change])
                utc[own] = stamps - np.where(second, after[change], before[change])
    return utc, skipped


def _second_pass(stamps: Ints, end: int) -> Mask:
    """Which of the stamps in a repeated hour come after the clocks went back."""
    back = np.flatnonzero(np.diff(stamps) < 0)
    if len(back):
        return np.arange(len(stamps)) > back[0]
    # Hourly, or sorted since: each time shows twice in a row.
    repeats = np.r_[False, stamps[1:] == stamps[:-1]]
    last = np.r_[~repeats[1:], True]
    return np.asarray(repeats | ((stamps == end) & last))
