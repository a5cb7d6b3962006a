"""Snow on the arrays."""

from __future__ import annotations

import numpy as np

from pvdaemon.hourly import Floats

COVERING_CM = 2.0
"""Fresh snow of this depth darkens the whole array."""
SLIDE_PER_HOUR = 0.197
"""The share of a vertical array's height that snow slides in an hour."""
MELT_DEGREE_HOURS = 100.0
"""°C h above freezing that leave 1/e of a settled cover."""
CLEARING_A_DAY = 0.1
"""The chance that wind, a slide or a broom clears a settled cover on a day of frost."""


def fresh_snow(
    snowfall: Floats, snow_depth: Floats, precipitation: Floats, temp_air: Floats
) -> Floats:
    """The cm of snow that settle in each hour: all of it at 0 °C, and none from 2 °C.

    Without `snowfall` (cm), a rise in `snow_depth` (cm) stands in, and without either, a cm for
    each mm of `precipitation` in frost. Any of them may be all NaN.
    """
    fresh = np.where(np.isnan(snowfall), np.diff(snow_depth, prepend=np.nan), snowfall)
    fresh = np.where(np.isnan(fresh), precipitation * (temp_air < 0), fresh)
    return np.fmax(fresh, 0) * np.fmin(np.maximum(1 - temp_air / 2, 0), 1)


def unmelted(temp_air: Floats, poa: Floats) -> Floats:
    """The share of a settled cover expected to be left after each hour, from °C and W/m².

    Snow that has lain for a day did not slide, so it is taken to melt, by the degree-hour.
    Full sun counts as 4 °C.
    """
    warmth = np.maximum(np.nan_to_num(temp_air) + np.nan_to_num(poa) / 250, 0)
    return np.exp(-np.cumsum(warmth / MELT_DEGREE_HOURS + CLEARING_A_DAY / 24))


def snow_cover(
    tilt: float, snowfall: Floats, snow_depth: Floats, poa: Floats, temp_air: Floats
) -> Floats:
    """The covered share of an array in each hour, after pvlib's NREL model.

    Snow slides once the air is warmer than -poa/80 °C. Unlike in `pvlib.snow.coverage_nrel`, light
    snow adds up, since weather models spread a fall over hours and rarely reach its 1 cm an hour.
    Without `snowfall`, a rise in `snow_depth` stands in. Both are in cm, and may be all NaN.
    """
    fresh = np.where(np.isnan(snowfall), np.diff(snow_depth, prepend=np.nan), snowfall)
    gain = np.maximum(np.nan_to_num(fresh), 0) / COVERING_CM
    cover = np.zeros(len(gain))
    if not gain.any():
        return cover
    sliding = np.nan_to_num(temp_air) > np.nan_to_num(poa) / -80
    # Even a flat array clears in the end, by melting.
    loss = sliding * SLIDE_PER_HOUR * max(np.sin(np.radians(tilt)), 0.1)
    change = np.where((snow_depth < 0.5) & (gain == 0), -1, gain - loss)
    covered = 0.0
    for hour, more in enumerate(change.tolist()):
        cover[hour] = covered = min(max(covered + more, 0.0), 1.0)
    return cover
