"""Whole days of readings that no such plant can make, as after a change of unit or of meter."""

from __future__ import annotations

import numpy as np

from pvdaemon.hourly import Floats, Mask

MOST_OF_NAMEPLATE = 20
"""No nameplate is so far off. Readings above this many times it are in another unit."""
LEAP = 3.3
"""Times the established size. A plant that triples in a day may have been extended."""
ABOVE_NAMEPLATE = 1.3
"""A rise that stays under this share of the nameplate is a repair, or the end of snow."""
SEASONAL_GAIN = 1.25
WINDOW_DAYS = 30
SETTLING_DAYS = 7


def leap_days(sustained_kw: Floats, peak_kw: Floats, nominal_kw: float) -> Mask:
    """The days of a leap, from each day's third-highest and highest hour in kW (0 for none).

    A leap lasts until the readings come back or the nameplate is raised. It never becomes the
    established size, so a day depends on all days back to `WINDOW_DAYS` before its leap began.
    """
    leapt = np.zeros(len(sustained_kw), bool)
    sound = np.where(sustained_kw > 0, sustained_kw, np.nan)
    ceiling, count, calm, last = 0.0, 0, 0, 0
    for day in np.flatnonzero(sustained_kw > 0).tolist():
        kw = sustained_kw[day]
        if count and (calm >= SETTLING_DAYS or day - last > WINDOW_DAYS):
            count = 0
        if not count:
            if kw <= ABOVE_NAMEPLATE * nominal_kw:
                continue
            size = _established(sound[max(day - WINDOW_DAYS, 0) : day])
            if kw > LEAP * size:
                ceiling = ABOVE_NAMEPLATE * max(size, nominal_kw)
            elif min(peak_kw[day], 1.2 * kw) > MOST_OF_NAMEPLATE * nominal_kw:
                ceiling = ABOVE_NAMEPLATE * nominal_kw
            else:
                continue
        calm = 0 if kw > ceiling else calm + 1
        # Amid a lasting leap, a day or two of ordinary size are more likely dull than its end.
        if calm <= min(count // 3, 2):
            leapt[day], count, last = True, count + 1, day
        sound[day] = np.nan
    return leapt


def _established(days_kw: Floats) -> float:
    """What the best days made. A leap may begin with dull days, so the last week adds little."""
    known = days_kw[~np.isnan(days_kw)]
    if len(known) < SETTLING_DAYS:
        return np.nan
    good = np.quantile(known[: max(len(known) - SETTLING_DAYS, SETTLING_DAYS)], 0.9)
    return float(known[known <= SEASONAL_GAIN * good].max())
