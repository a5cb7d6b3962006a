"""The shape of power within the hour: the sun's, and what the plant has shown beyond that."""

from __future__ import annotations

import numpy as np

from pvdaemon.config import Site
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.physics import Sky, clear_sky_power, sky_over
from pvdaemon.vocabulary import QUARTERS

SHOWN_DAYS = 30
HALF_LIFE_DAYS = 10
"""The edge of a shadow moves by up to a quarter hour in this time."""
TWILIGHT = 0.01
"""The share of nominal power added to the clear sky in daylight, to tame ratios at low sun."""
LOW_SUN = 0.15
"""The share of the clear-sky peak below which the index of an hour is not believed."""
DOUBT = 3
"""A pattern counts once its square exceeds this many times what cloud alone would leave."""


def clear_quarters(site: Site, start: int, end: int) -> Floats:
    """Clear-sky kW in each quarter of a span of hours, shaped (hours, 4)."""
    sky = sky_over(site, start, end)
    count = sky.zenith.shape[1]
    angles_and_light = sky.zenith, sky.azimuth, sky.dni_extra, sky.ghi, sky.dni, sky.dhi
    instants = Sky(
        np.repeat(sky.hours, count),
        np.repeat(sky.solar_time, count),
        *(values.reshape(-1, 1) for values in angles_and_light),
    )
    known = (np.arange(count * (end - start)) + 0.5) / count
    thirds = (np.arange(12 * (end - start)) + 0.5) / 12
    # The sun is up until its upper edge has set.
    up = np.interp(thirds, known, sky.zenith.ravel()) < 90.5
    power = np.interp(thirds, known, clear_sky_power(site, instants)) + TWILIGHT * site.nominal_kw
    return np.asarray((power * up).reshape(-1, 4, 3).mean(axis=2))


def sun_shape(hourly_kw: Floats, clear_kw: Floats) -> Floats:
    """Each quarter's power over its hour's mean, shaped (hours, 4), as `clear_kw` is.

    It is the clear sky's, times a clear-sky index that moves smoothly from hour to hour.
    """
    clear = clear_kw.mean(axis=1)
    lit = (clear > 0) & (hourly_kw > 1e-9)
    shape = np.ones(clear_kw.shape)
    if not lit.any():
        return shape
    index, sun = hourly_kw[lit] / clear[lit], clear_kw[lit] / clear[lit, None]
    # At low sun an index can be of any size, and would tilt the hour beside it.
    low = clear[lit] < LOW_SUN * clear.max()
    index[low] = np.minimum(index[low], 1.3 * hourly_kw[lit].max() / clear.max())
    times = np.flatnonzero(lit)[:, None] + np.arange(4) / 4
    centres, knots = (times * sun).mean(axis=1), index
    for _ in range(3):
        # Interpolation flattens each peak, so the knots move until the hours' means come out.
        curve = sun * np.interp(times, centres, knots)
        means = curve.mean(axis=1)
        knots = knots * index / means
    shape[lit] = curve / means[:, None]
    return shape


def plant_shape(hourly_kw: Floats, clear_kw: Floats, measured: Hourly) -> Floats:
    """The sun's shape for the hours that follow `measured`, with the plant's own pattern added.

    `measured` spans whole blocks of 24 hours, and `clear_kw` spans it and then the forecast. The
    pattern, such as the edge of a shadow, is what the sun's shape has kept missing at each time of
    day. Shadows need direct sun, so it is learned from bright hours and applied to bright hours.
    """
    past = len(measured)
    shape = sun_shape(hourly_kw, clear_kw[past:])
    quarters = np.maximum(np.column_stack([measured[name] for name in QUARTERS]), 0)
    means = np.where(measured.flagged(), np.nan, quarters.mean(axis=1))
    if not (means > 0).any():
        return shape
    missed = quarters - means[:, None] * sun_shape(means, clear_kw[:past])
    missed, means = np.nan_to_num(missed).reshape(-1, 24, 4), np.nan_to_num(means).reshape(-1, 24)
    best = np.maximum(means.max(axis=0), 1e-12)
    direct = (means * _sunniness(means / best))[..., None]
    weight = 0.5 ** (np.arange(len(means))[::-1, None, None] / HALF_LIFE_DAYS)
    evidence = np.maximum((weight * direct**2).sum(axis=0), 1e-300)
    pattern = (weight * direct * missed).sum(axis=0) / evidence

    # James-Stein shrinkage, hour by hour. Few days leave no residual, so they prove little.
    share = weight * direct**2 / evidence
    days = 1 / np.maximum((share**2).sum(axis=0), 1e-9)
    scatter = ((weight * direct * (missed - pattern * direct) / evidence) ** 2).sum(axis=(0, 2))
    noise = scatter[:, None] * days / np.maximum(days - 2, 1e-9)
    signal = np.maximum((pattern**2).sum(axis=1, keepdims=True), 1e-12)
    pattern *= np.clip(1 - DOUBT * noise / signal, 0, 1) * (days > 2)

    clock = np.arange(len(hourly_kw)) % 24
    sunny = _sunniness(np.nan_to_num(hourly_kw) / best[clock])
    shape = np.maximum(shape + sunny[:, None] * pattern[clock], 0) * (shape > 0)
    return np.asarray(shape / shape.mean(axis=1, keepdims=True))


def _sunniness(share_of_best: Floats) -> Floats:
    """How much of an hour's light is direct, from 0 to 1, given its share of the best day's."""
    return np.clip((share_of_best - 0.15) / 0.65, 0, 1)
