"""How the plant has behaved lately, as each day's forecast would have known it."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvdaemon.hourly import Floats
from pvdaemon.models.inputs import Inputs


def as_known(inputs: Inputs, by_day: Floats) -> Floats:
    """Hourly values from a running statistic with one row a day and 1 or 24 columns."""
    known = np.where(inputs.last_known_day[:, None] < 0, np.nan, by_day[inputs.last_known_day])
    return np.broadcast_to(known, (len(known), 24)).ravel()


def _decayed_sum(values: Floats, half_life: float) -> Floats:
    """The running sum down the rows, by doubling the reach at each pass."""
    total, reach = values.copy(), 1
    while reach < len(total):
        total[reach:] += 0.5 ** (reach / half_life) * total[:-reach]
        reach *= 2
    return total


def recent_ratio(
    inputs: Inputs,
    reference: Floats,
    half_life: float,
    *,
    by_hour: bool,
    prior: Floats | float,
    prior_days: float = 0.25,
) -> Floats:
    """Measured power over a reference in kW, with older days fading.

    It is drawn to `prior` as if by `prior_days` of clear weather, and returns there when the meter
    is silent.
    """
    both = ~np.isnan(inputs.power_kw + reference) & inputs.sky.sun_up
    made, expected = (inputs.by_day(np.where(both, v, 0)) for v in (inputs.power_kw, reference))
    pull = inputs.by_day(inputs.clear_kw) * inputs.scale + 0.02 * inputs.capacity_kw
    if not by_hour:
        made, expected, pull = (v.sum(axis=1, keepdims=True) for v in (made, expected, pull))
    day, pull = inputs.last_known_day, prior_days * pull
    known = day[:, None] >= 0
    made, expected = (np.where(known, _decayed_sum(v, half_life)[day], 0) for v in (made, expected))
    start = inputs.by_day(prior) if isinstance(prior, np.ndarray) else np.full(24, prior)
    return ((made + pull * start) / (expected + pull)).ravel()


def recent_quantile(inputs: Inputs, values: Floats, days: int, level: float) -> Floats:
    """A quantile of the last days' values at the same hour, carried on when the meter is silent."""
    table = inputs.by_day(values)
    padded = np.vstack([np.full((days - 1, 24), np.nan), table])
    ordered = np.sort(sliding_window_view(padded, days, axis=0), axis=2)  # NaN sorts last
    count = (~np.isnan(ordered)).sum(axis=2)
    place = np.round(level * np.maximum(count - 1, 0)).astype(int)
    running = np.take_along_axis(ordered, place[..., None], axis=2)[..., 0]
    enough = ~np.isnan(table) & (count >= 3)
    return as_known(inputs, latest(np.where(enough, running, np.nan)))


def latest(by_day: Floats, within: int | None = None) -> Floats:
    """Each gap filled with the last value in its column, if that is at most `within` days old."""
    day = np.arange(len(by_day))[:, None]
    source = np.maximum.accumulate(np.where(np.isnan(by_day), 0, day), axis=0)
    filled = np.take_along_axis(by_day, source, axis=0)
    return filled if within is None else np.where(day - source <= within, filled, np.nan)
