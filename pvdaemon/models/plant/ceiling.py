"""The most that a plant can make: by physics at first, and later by its own records.

Nothing that is published lies above it. The last days' output raises it at once, so it does not
hold back a plant that grows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pvdaemon.hourly import Floats
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.plant.shading import whole_year

CLOUD_ENHANCEMENT = 1.3
"""An hour's irradiance beside bright cloud or over snow, on cold cells, over the clear sky's."""
TWILIGHT = 50.0
"""W/m² that the clear-sky model may miss with the sun on the horizon."""
PROVING_DAYS = 45
"""So many measured days under a sun at least as strong include a clear one in any climate."""
ELEVATIONS = np.arange(0, 91, 3)
MARGIN = 1.03
"""Over the last days' records, which the next clear day may break."""
GROWING_MARGIN = 1.15
"""In its place while the last days' records stand well above all earlier ones."""
LATEST_DAYS = 14


@dataclass(frozen=True)
class Ceiling:
    """The most that a plant can make."""

    power_kw: Floats
    """For each hour of the grid."""
    energy_kwh: Floats
    """For each hour of the grid, in the whole of its day. Infinite until records prove a limit."""


def _hour_and_day(inputs: Inputs, power_kw: Floats) -> Floats:
    """Each day's highest power in kW and its energy in kWh, shaped (days, 2). Gaps count as 0."""
    table = inputs.by_day(np.fmax(power_kw, 0))
    return np.column_stack([table.max(axis=1), table.sum(axis=1)])


def records_of(inputs: Inputs) -> dict[str, Any]:
    """What the plant has made at best, as JSON values. Empty on too few days to prove a limit.

    `best` is its highest hour in kW and its highest day in kWh, and `sun` the clear-sky model's
    figures on days like those. After a year, `by_elevation` is its highest share of capacity with
    the sun no higher than each of `ELEVATIONS`.
    """
    made = _hour_and_day(inputs, inputs.observed_kw)
    days = made[:, 0] > 0
    if days.sum() < PROVING_DAYS:
        return {}
    sun = np.sort(_hour_and_day(inputs, inputs.clear_kw)[days], axis=0)
    if not whole_year(inputs, days):
        return {"best": made.max(axis=0).tolist(), "sun": sun[-PROVING_DAYS].tolist()}
    highest = np.zeros(len(ELEVATIONS))
    place = np.searchsorted(ELEVATIONS, inputs.sky.elevation)
    np.maximum.at(highest, place, np.fmax(inputs.power_kw, 0) / inputs.capacity_kw)
    return {
        "best": made.max(axis=0).tolist(),
        "sun": sun[-1].tolist(),
        "by_elevation": np.maximum.accumulate(highest).tolist(),
    }


def ceiling_of(inputs: Inputs) -> Ceiling:
    """The lowest of the inverters' limits, the light there can be, and the plant's records."""
    records = (
        {} if inputs.first_release else inputs.plant.facts.get("records") or records_of(inputs)
    )
    latest = slice(max(inputs.history.stop - 24 * LATEST_DAYS, 0), inputs.history.stop)
    power_kw = np.minimum(_by_light(inputs, latest), inputs.limit_kw)
    if not inputs.first_release:
        power_kw = np.minimum(power_kw, _at_twilight(inputs))
    if not records:
        return Ceiling(power_kw, np.full(len(inputs), np.inf))

    made = _hour_and_day(inputs, inputs.observed_kw)[: inputs.today]
    earlier = np.maximum(records["best"], made[:-LATEST_DAYS].max(axis=0, initial=0))
    lately = made[-LATEST_DAYS:].max(axis=0)
    grew = any(
        factor > 1 and day > inputs.known.day.toordinal() - 2 * LATEST_DAYS
        for day, factor in inputs.size.changes
    )
    growing = (lately > MARGIN * earlier) | (grew & (lately >= earlier))
    best = np.maximum(earlier, lately * np.where(growing, GROWING_MARGIN, MARGIN))
    # A sun stronger than the plant has seen lifts its records in proportion.
    stronger = _hour_and_day(inputs, inputs.clear_kw) / np.maximum(records["sun"], 1e-12)
    hour_kw, day_kwh = np.repeat(best * np.maximum(stronger, 1), 24, axis=0).T
    if "by_elevation" in records:
        share = np.interp(inputs.sky.elevation + 2, ELEVATIONS, records["by_elevation"])
        usual_kw = (share + 0.02) * inputs.capacity_kw
        passed = np.fmax.reduce(inputs.power_kw[latest] / usual_kw[latest], initial=1)
        hour_kw = np.minimum(hour_kw, MARGIN * passed * usual_kw)
    return Ceiling(np.minimum(power_kw, hour_kw), day_kwh)


def _at_twilight(inputs: Inputs) -> Floats:
    """The kW of hours in which the sun only just rises or sets; infinite for the others.

    It is twice the most that the plant has made under a sun a little higher.
    """
    elevation, power_kw = inputs.sky.elevation, inputs.power_kw
    seen = (elevation > -6) & (elevation < 6) & ~np.isnan(power_kw)
    if seen.sum() < LATEST_DAYS:
        return np.full(len(inputs), np.inf)
    order = np.argsort(elevation[seen])
    highest = np.maximum.accumulate(np.maximum(power_kw[seen][order], 0))
    made_kw = np.interp(elevation + 1, elevation[seen][order], highest, right=np.inf)
    return np.where(elevation < 0, 2 * made_kw + 0.002 * inputs.capacity_kw, np.inf)


def _by_light(inputs: Inputs, latest: slice) -> Floats:
    """Each hour's kW if every array faced the sun, so that wrong angles in the settings do no harm.

    The plant is taken at the largest of its nameplate, its effective size and its latest output.
    """
    sky, site = inputs.sky, inputs.site
    light = (CLOUD_ENHANCEMENT * np.maximum.reduce(tuple((sky.dni + sky.dhi).T)) + TWILIGHT) / 1000
    shown = np.fmax.reduce(inputs.observed_kw[latest] / light[latest], initial=0) / site.nominal_kw
    per_kw = max(1, inputs.scale, shown) * light * sky.sun_up
    return np.sum([np.minimum(a.dc_kw * per_kw, a.ac_limit_kw or np.inf) for a in site.arrays], 0)
