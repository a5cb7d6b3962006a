"""The stage after the blend that gives a forecast its `quarters` table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pvdaemon.config.methods import BLEND
from pvdaemon.forecast import Forecast, stitched
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.known import Known
from pvdaemon.models.blend.calibration import stretch
from pvdaemon.quarters.shape import SHOWN_DAYS, clear_quarters, plant_shape
from pvdaemon.quarters.steps import SHAPE, WHOLE, WIDENING, shape_of, unwidened
from pvdaemon.timeline import LEADS
from pvdaemon.vocabulary import QUARTERS

ASSUMED_WIDENING = 1.12, 1.12
"""Below and above P50, until measured quarter hours say otherwise."""
PRIOR_QUARTERS = 4 * 48
"""The assumption counts as much as four days of daylight."""
HALF_LIFE_HOURS = 20 * 24
WIDENING_LIMITS = 0.8, 2.5


def with_quarters(forecast: Forecast, known: Known) -> Forecast:
    """A site's forecast with the shape of each hour, and the widening of its band."""
    start, end = forecast.power.start, forecast.power.end
    first = start - 24 * SHOWN_DAYS * any(map(known.measured.has, QUARTERS))
    clear_kw = clear_quarters(known.site, first, end)
    shape = plant_shape(forecast.power[BLEND], clear_kw, known.measured.between(first, start))
    return _laid_out(forecast, shape, known.measured, known.record, known.site.limit_kw)


def with_group_quarters(
    total: Forecast, parts: Sequence[Forecast], measured: Hourly, record: Sequence[Forecast]
) -> Forecast:
    """A group's forecast, shaped as the sum of its sites'. `measured` and `record` are its own."""
    span = total.power.start, total.power.end
    quarters = np.full((len(total.power), 4), 1e-12)
    for part in parts:
        power = np.nan_to_num(part.power.between(*span)[BLEND])
        quarters += power[:, None] * shape_of(part.quarters.between(*span))
    return _laid_out(total, quarters / quarters.mean(axis=1, keepdims=True), measured, record, None)


def _laid_out(
    forecast: Forecast,
    shape: Floats,
    measured: Hourly,
    record: Sequence[Forecast],
    limit_kw: float | None,
) -> Forecast:
    start = forecast.power.start
    widening = np.tile(ASSUMED_WIDENING, (len(shape), 1))
    if any(map(measured.has, QUARTERS)):
        for lead in LEADS:
            low, high = forecast.span(lead)
            widening[low - start : high - start] = _widening(measured, record, lead, limit_kw)
        # Later leads have too few days on record. Their bands are wider, and gain less.
        later = slice(forecast.span(LEADS[-1])[1] - start, None)
        widening[later] = 1 + np.maximum(widening[later.start - 1] - 1, 0) / 2
    table = np.round(WHOLE * np.hstack([shape, widening]))
    return replace(forecast, quarters=Hourly(start, (*SHAPE, *WIDENING), table))


def _widening(
    measured: Hourly, record: Sequence[Forecast], lead_days: int, limit_kw: float | None
) -> Floats:
    """The factors below and above P50 with which P10 to P90 would have held 80% of quarters."""
    span = measured.start, measured.end
    power, quantiles, layout, basis = (
        stitched(record, table, lead_days, *span)
        for table in ("power", "quantiles", "quarters", "basis")
    )
    rows = (basis["daylight"] > 0) & ~measured.flagged() & ~np.isnan(layout[SHAPE[0]])
    hourly = np.column_stack([power[BLEND], *(quantiles[name] for name in ("p10", "p50", "p90"))])
    band = np.sort(unwidened(hourly, shape_of(layout), limit_kw)[np.repeat(rows, 4), 1:], axis=1)
    truth = np.column_stack([measured[name] for name in QUARTERS])[rows].ravel()
    weight = np.repeat(0.5 ** ((measured.end - measured.hours[rows]) / HALF_LIFE_HOURS), 4)
    # A quantile at zero or at the limit cannot move, and readings beyond it prove nothing.
    truth = np.clip(truth, 0, limit_kw or np.inf)
    return np.clip(stretch(truth, band, weight, ASSUMED_WIDENING, PRIOR_QUARTERS), *WIDENING_LIMITS)
