"""Shading: how much of the sun's beam reaches the arrays from each of its places in the sky.

A year of output shows it without any weather, since the best hours with the sun in one place are
the clear ones. It also takes up what the clear-sky model lacks there, such as reflection at a
grazing angle. A place is an hour of the UTC day and a declination.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from pvdaemon.hourly import Floats, Mask
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.grid import DECLINATIONS
from pvdaemon.physics import planes_of_array, plant_power

YEAR_DAYS = 300
"""So many measured days, spread over every month, have seen the sun in all its places."""
NEAREST_DAYS = 40
"""A declination is judged on at least so many days, and on all within `NEAR_DEGREES`."""
NEAR_DEGREES = 3.0
CLEAR_LEVEL = 0.9
"""The quantile of a place's hours that stands for a clear one."""
MOST_BEAM = 1.2


def whole_year(inputs: Inputs, days: Mask) -> bool:
    """Whether these days of the grid have seen every season."""
    months = inputs.sky.day_of_year[::24][days] // 31
    return bool(days.sum() >= YEAR_DAYS and len(np.unique(months)) == 12)


def _days_at_one_size(inputs: Inputs) -> Mask:
    """The days with output; of those, the longest spell between changes if it is a whole year."""
    day = inputs.day[::24]
    producing = np.asarray((inputs.by_day(inputs.power_kw) > 0).any(axis=1))
    edges = [day[0], *(first for first, _ in inputs.size.changes), day[-1] + 1]
    longest = max((producing & (day >= a) & (day < b) for a, b in pairwise(edges)), key=np.sum)
    return longest if whole_year(inputs, longest) else producing


def fit_shading(inputs: Inputs) -> Floats | None:
    """The beam's share, shaped (`DECLINATIONS`, 24 UTC hours). None before a whole year is seen."""
    if not whole_year(inputs, days := _days_at_one_size(inputs)):
        return None
    clear_kw, sky = inputs.clear_kw, inputs.sky
    shaded_kw = plant_power(
        inputs.site, planes_of_array(inputs.site, sky, beam=np.zeros(len(inputs)))
    )
    floor_kw = 0.01 * inputs.site.nominal_kw
    share = (inputs.power_kw / inputs.scale + floor_kw) / (clear_kw + floor_kw)
    # An hour at the inverter's limit says only that it was at least that bright.
    share = np.where(inputs.observed_kw >= 0.98 * inputs.limit_kw, np.fmax(share, 1), share)
    tables = [inputs.by_day(values)[days] for values in (share, clear_kw, shaded_kw)]
    declination = sky.declination[12::24][days]

    places = []
    for wanted in DECLINATIONS:
        apart = np.abs(declination - wanted)
        near = apart <= max(np.sort(apart)[NEAREST_DAYS - 1], NEAR_DEGREES)
        shares, clear, shaded = (table[near] for table in tables)
        places.append([_clear_share(shares), clear.mean(axis=0), shaded.mean(axis=0)])
    best, clear, shaded = np.moveaxis(np.array(places), 1, 0)
    if np.isnan(strong := best[clear > 0.5 * clear.max()]).all():
        return None
    made = best / np.nanquantile(strong, 0.75) * (clear + floor_kw) - floor_kw
    # Where there is hardly any beam to lose, the share stays near 1.
    beam = 1 + (made - clear) * (clear - shaded) / ((clear - shaded) ** 2 + floor_kw**2)
    return np.roll(np.clip(np.nan_to_num(beam, nan=1), 0, MOST_BEAM), inputs.start % 24, axis=1)


def _clear_share(shares: Floats) -> Floats:
    """Each column's quantile at `CLEAR_LEVEL`; NaN where too few rows have a value."""
    count = (~np.isnan(shares)).sum(axis=0)
    place = (CLEAR_LEVEL * np.maximum(count - 1, 0)).round().astype(int)
    found = np.take_along_axis(np.sort(shares, axis=0), place[None], axis=0)[0]
    return np.where(count >= NEAREST_DAYS / 2, found, np.nan)
