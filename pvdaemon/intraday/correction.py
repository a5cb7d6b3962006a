"""One update: the next hours of a scheduled forecast, corrected by the readings so far."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from pvdaemon.config.methods import BLEND
from pvdaemon.config.site import Portfolio, Site
from pvdaemon.forecast import Forecast, quantile_level
from pvdaemon.hourly import Floats, Hourly, Ints, Mask
from pvdaemon.intraday.defaults import LEVELS, defaults
from pvdaemon.intraday.estimate import finer
from pvdaemon.intraday.features import Situations
from pvdaemon.intraday.learning import Fit, band_around
from pvdaemon.intraday.meter import Screened, read_by, screen, steps_an_hour
from pvdaemon.intraday.outlook import Outlook, readings_of
from pvdaemon.quality.plateaus import declared_curtailment
from pvdaemon.quarters.steps import ceiling_kw, coarser, forecast_steps
from pvdaemon.stepped import Stepped
from pvdaemon.update import HORIZON_HOURS, SMART_PERSISTENCE, Update
from pvdaemon.vocabulary import CURTAILED

UNSEEN_WIDENING = {15: (1.3, 1.12), 30: (1.15, 1.06)}
"""With an hourly meter, the assumed band of a step over its hour's: 1 and 4 hours ahead."""
HIGHEST_INDEX = 1.5
"""Smart persistence holds no larger share of the clear sky, which would only come of a low sun."""


def day_span(forecast: Forecast, seconds: int) -> tuple[int, int] | None:
    """The hours of the forecast's day that holds an epoch second. None if it covers none such."""
    spans = map(forecast.span, forecast.leads)
    return next(((low, high) for low, high in spans if low <= seconds // 3600 < high), None)


def correct(
    subject: Site | Portfolio,
    forecast: Forecast,
    measured: Hourly,
    start: int,
    minutes: int,
    fit_for: Callable[[int], Fit],
) -> Update:
    """The update issued at `start`, an epoch second that begins a step and that `forecast` covers.

    `measured` holds that day's readings; any that end after `start` are ignored. `fit_for` gives
    the day's fit for a meter with 1 or 4 steps an hour.
    """
    first, midnight = day_span(forecast, start) or (0, 0)
    stop = min(start + 3600 * HORIZON_HOURS, 3600 * forecast.power.end)
    span, limit_kw = (first, -(-stop // 3600)), subject.limit_kw
    measured = read_by(measured.between(*span), start)
    per_hour = steps_an_hour(measured, start)
    fit = fit_for(per_hour)

    forecast = _around(forecast, *span)
    whole = forecast_steps(forecast, minutes, limit_kw)
    scheduled = whole.between(start, stop)
    slots = np.arange(span[0] * per_hour, span[1] * per_hour) % (24 * per_hour)
    clear_kw = forecast.basis.between(*span)["clear_sky_kw"]
    peak_kw = float(np.nan_to_num(forecast.basis.between(first, midnight)["clear_sky_kw"]).max())
    at_meter = (
        whole if minutes * per_hour == 60 else forecast_steps(forecast, 60 // per_hour, limit_kw)
    )
    outlook = Outlook.of(
        at_meter.between(3600 * span[0], 3600 * span[1]),
        np.repeat(clear_kw, per_hour) * fit.clear_shape[slots],
        peak_kw,
    )
    readings_kw, ended = readings_of(measured, per_hour), (start - 3600 * first) * per_hour // 3600
    declared = np.repeat(_declared(subject, measured, start), per_hour)
    screened = screen(outlook, readings_kw, declared, ended, fit.meter_kw)

    # An hourly meter gives whole hours, from the running one on, which are then divided.
    coarse, merged = minutes * per_hour < 60, max(minutes * per_hour // 60, 1)
    count = len(outlook) - ended if coarse else len(scheduled) * merged

    def in_own_steps(values_kw: Floats) -> Floats:
        if not coarse:
            return values_kw
        pattern = whole.between(start // 3600 * 3600, 3600 * span[1])["power_kw"]
        parts = finer(values_kw, pattern.reshape(count, -1), limit_kw)
        return parts[start % 3600 // whole.seconds :][: len(scheduled)]

    values = scheduled.values
    if screened.weight:
        levels = np.array([quantile_level(name) for name in forecast.quantiles.names])
        wanted, unseen = (ended, count, merged), UNSEEN_WIDENING[minutes] if coarse else (1, 1)
        own = _corrected(outlook, screened, fit, slots, wanted, levels, unseen)
        most = ceiling_kw(forecast, minutes)[(start - whole.start) // whole.seconds :][
            : len(values)
        ]
        highest = values.max(axis=1)
        most = np.where(highest > 0, np.maximum(most, highest), 0)  # night stays night
        own = np.minimum(in_own_steps(own * peak_kw), most[:, None])
        values = values + screened.weight * (own - values)
        if screened.stopped:
            values = _maybe_stopped(values, levels, screened.stopped, merged)
        values = rounded(values, peak_kw, limit_kw)
    held = in_own_steps(_smart_persistence(outlook, readings_kw, ended, count, merged)[:, None])
    names = (*scheduled.names, *(f"{BLEND}_{name}" for name in scheduled.names), SMART_PERSISTENCE)
    table = np.hstack([values, scheduled.values, rounded(held, peak_kw, limit_kw)])
    return Update(
        subject.id,
        datetime.fromtimestamp(start, UTC),
        forecast.run,
        Stepped(start, minutes, names, table),
        round(screened.weight, 3),
        screened.meter,
    )


def _around(forecast: Forecast, start: int, end: int) -> Forecast:
    """The forecast with only the hours that the steps of a span depend on, since a week is slow."""
    if not forecast.quarters.names:
        return forecast
    hours = max(start - 1, forecast.power.start), min(end + 1, forecast.power.end)
    power, quantiles = forecast.power.between(*hours), forecast.quantiles.between(*hours)
    return replace(forecast, power=power, quantiles=quantiles)


def _declared(subject: Site | Portfolio, measured: Hourly, start: int) -> Mask:
    """The hours in which the settings or the source say that the plant was held back."""
    declared = measured[CURTAILED] > 0
    # The running hour has no mean yet, so it is taken to be as the last one.
    if running := start // 3600 - measured.start:
        declared[running] = declared[running - 1]
    if isinstance(subject, Site) and subject.curtailment:
        declared |= declared_curtailment(subject, measured.hours)
    return declared


def _corrected(
    outlook: Outlook,
    screened: Screened,
    fit: Fit,
    slots: Ints,
    wanted: tuple[int, int, int],
    levels: Floats,
    unseen: tuple[float, float],
) -> Floats:
    """The mean and then the quantiles as shares of the peak, with one row a step.

    `wanted` is the first of the meter's steps, their number, and how many make one row.
    """
    first, count, merged = wanted
    skipped = first - 1 - screened.newest
    # Leads count from the newest reading. Past the last one that was fitted, its fit serves.
    leads = np.minimum(np.arange(skipped + count), len(fit.mean) - 1)
    usual = fit.usual_kw[slots] / outlook.peak_kw
    now = Situations(outlook, screened.readings, usual, np.array([screened.newest]), len(leads))
    power = now.corrected((now.of_mean() * fit.mean[leads]).sum(axis=-1))
    band = band_around(power, now.of_band(power), defaults(outlook.per_hour).band[leads])
    mean, median, below, above = coarser(np.c_[power[0], band[0]][skipped:], merged).T[:, :, None]
    place = np.interp(levels, LEVELS, np.arange(len(LEVELS)))
    left = np.minimum(place.astype(int), len(LEVELS) - 2)
    ends = leads[skipped + merged - 1 :: merged]
    table, widening = fit.scores[ends], np.interp(ends + 1, (1, 4), unseen)[:, None]
    scores = widening * (table[:, left] + (place - left) * np.diff(table)[:, left])
    return np.maximum(np.hstack([mean, median + scores * np.where(scores < 0, below, above)]), 0)


def _maybe_stopped(values_kw: Floats, levels: Floats, chance: float, merged: int) -> Floats:
    """The mean and the lower quantiles, less the chance that a plant which reads zero stays off.

    Each row is a step of `merged` quarter hours, and the chance falls to 1/e with each of them.
    """
    off = coarser(chance * np.exp(-np.arange(len(values_kw) * merged)), merged)
    return values_kw * (1 - off[:, None] * np.r_[True, levels <= 0.5])


def _smart_persistence(
    outlook: Outlook, readings_kw: Floats, ended: int, count: int, merged: int
) -> Floats:
    """The last step's share of clear-sky power, held, in kW. NaN before the day's first reading."""
    clear_kw = outlook.clear * outlook.peak_kw
    past = slice(ended % merged, ended)
    power, clear = coarser(readings_kw[past], merged), coarser(clear_kw[past], merged)
    usable = np.flatnonzero((clear > 0) & ~np.isnan(power))
    index = power[usable[-1]] / clear[usable[-1]] if len(usable) else np.nan
    return np.clip(index, 0, HIGHEST_INDEX) * coarser(clear_kw[ended : ended + count], merged)


def rounded(values_kw: Floats, size_kw: float, limit_kw: float | None) -> Floats:
    """To a hundred-thousandth of a size, which is plenty, and keeps every output short."""
    decimals = min(max(5 - math.floor(math.log10(max(size_kw, 1e-3))), 0), 8)
    return np.minimum(np.round(values_kw, decimals), limit_kw or np.inf) + 0.0
