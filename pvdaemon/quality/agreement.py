"""Whether two readings of the same hours tell the same story."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pvdaemon.hourly import Floats, Hourly, Mask
from pvdaemon.vocabulary import CURTAILED, FLAGS, QUARTERS

MAIN_COLUMNS = ("power_kw", "ghi", "poa_global")
"""A source stands or falls with the first of these that it has."""
WITH_POWER = (*QUARTERS, CURTAILED)
"""Columns that qualify `power_kw`, and share its fate."""
FEWEST_HOURS = 4
NOISE = 0.01
"""The share of a column's largest value within which values count as equal."""


class Overlap(NamedTuple):
    """One column in the hours where both readings say something."""

    days: int
    differing: float
    """The share of those hours in which they differ."""


def quantities(names: Iterable[str]) -> list[str]:
    """The columns that stand by themselves."""
    return [name for name in names if name not in (*WITH_POWER, FLAGS)]


def main_column(names: Iterable[str]) -> str | None:
    return min(set(names) & set(MAIN_COLUMNS), key=MAIN_COLUMNS.index, default=None)


def differ(old: Floats, new: Floats, tolerance: float) -> Mask:
    """Where both have a value, and these lie further apart than a share of the larger."""
    with np.errstate(invalid="ignore"):
        larger = np.maximum(np.abs(old), np.abs(new))
        largest = larger[np.isfinite(larger)].max(initial=0)
        return np.asarray(np.abs(old - new) > tolerance * larger + NOISE * tolerance * largest)


def overlaps(pairs: Sequence[tuple[Hourly, Hourly]], tolerance: float) -> dict[str, Overlap]:
    """By column, for pairs of an old and a new reading of one span. Absent with too few hours.

    An hour that repeats the one before says nothing: it is night, an outage or a stuck logger.
    Mending those, or suffering them, does not put the rest of a history in doubt.
    """
    found = {}
    for name in quantities({name for old, new in pairs for name in old.names if name in new}):
        old, new = (np.concatenate([pair[side][name] for pair in pairs]) for side in (0, 1))
        hours = np.concatenate([pair[0].hours for pair in pairs])
        telling = _moves(old) & _moves(new)
        if telling.sum() >= FEWEST_HOURS:
            days = min(len(np.unique(hours[telling] // 24)), -(-int(telling.sum()) // 6))
            share = differ(old[telling], new[telling], tolerance).mean()
            found[name] = Overlap(days, float(share))
    return found


def _moves(values: Floats) -> Mask:
    return np.asarray(np.isfinite(values) & (values != 0) & np.r_[True, values[1:] != values[:-1]])


def displaced(old: Iterable[int], new: Iterable[int]) -> bool:
    """Whether many old times of issue lie among the new ones without being any of them.

    >>> displaced([8, 32, 56, 80], [0, 24, 48, 72]), displaced([0, 24, 48], [24, 48, 72])
    (True, False)
    """
    times = np.array(sorted(new))
    absent = np.setdiff1d(list(old), times)
    after = np.searchsorted(times, absent)
    after = after[(after > 0) & (after < len(times))]
    among = int((times[after] - times[after - 1] <= 48 * 3600).sum())
    return among >= max(2, len(times) / 3)


def usual_peak(series: Hourly, fewest_days: int = 1) -> float:
    """The `power_kw` of a good day's best hour, over whole UTC days. NaN with too few days."""
    power = series["power_kw"]
    peaks = np.where(np.isfinite(power), power, 0).reshape(-1, 24).max(axis=1, initial=0)
    peaks = peaks[peaks > 0]
    if len(peaks) < fewest_days:
        return np.nan
    return float(np.quantile(peaks, 0.9, method="lower"))
