"""The forecast of several plants' total.

Expected values add up. Intervals do so only if all plants err together, so the summed interval is
narrowed by how far their past errors have cancelled, and then calibrated like a site's.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pvdaemon.config.methods import BLEND
from pvdaemon.config.site import Portfolio, Site
from pvdaemon.forecast import Fallback, Forecast, Run, quantile_level, stitched
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.models.blend.calibration import RAW_BAND, stretch
from pvdaemon.vocabulary import FAULTS, FLAGS, QUARTERS

BAND = ("p10", "p50", "p90")
NEGLIGIBLE_SHARE = 0.02
"""Of nominal power. A large portfolio always has some plant unread or flagged."""
CORRELATION_KM = 300
"""Until there is a record: the distance at which errors' correlation has fallen to 1/e."""
PRIOR_HOURS = 60
HALF_LIFE_HOURS = 20 * 24


@dataclass(frozen=True)
class Part:
    """One plant's share of what a group's run knows."""

    site: Site
    forecast: Forecast | None
    errors: Mapping[int, Floats]
    """By lead, the blend's recent errors in kW, over the same hours for every plant."""


def measured_total(sites: Sequence[Site], measured: Sequence[Hourly]) -> Hourly:
    """The plants' summed kW over one span, in quarter hours too if any plant has those.

    It is missing, or flagged, where more than a negligible share of them is.
    """
    share = np.array([site.nominal_kw for site in sites]) / sum(site.nominal_kw for site in sites)

    def summed(column: str) -> Floats:
        power = np.array([series[column] for series in measured])
        read = share @ ~np.isnan(power)
        return np.nansum(power, axis=0) / np.where(read >= 1 - NEGLIGIBLE_SHARE, read, np.nan)

    total = summed("power_kw")
    fine = any(series.has(name) for series in measured for name in QUARTERS)
    quarters = {name: summed(name) for name in QUARTERS} if fine else {}
    flags = np.zeros(len(total))
    for flag in FAULTS:
        flags += int(flag) * (
            share @ [series.flagged(flag) for series in measured] > NEGLIGIBLE_SHARE
        )
    return Hourly.of(measured[0].start, {"power_kw": total, FLAGS: flags + 0 * total, **quarters})


def _assumed_correlation(sites: Sequence[Site]) -> float:
    """`error_correlation` from the distances between the plants."""
    north, east = np.radians([(site.latitude, site.longitude) for site in sites]).T
    places = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    km = 6371 * np.sqrt(np.maximum(2 - 2 * places @ places.T, 0))
    share = np.array([site.nominal_kw for site in sites])
    return float(share @ np.exp(-km / CORRELATION_KM) @ share / share.sum() ** 2)


def error_correlation(parts: Sequence[Part], lead_days: int) -> float:
    """The mean correlation of the plants' errors, each with itself too, weighted by their size.

    Its square root is the total's RMSE over the sum of the plants' RMSEs: 1 if they err alike.
    """
    errors = np.array([part.errors[lead_days] for part in parts])
    errors = np.nan_to_num(errors[:, np.isnan(errors).mean(axis=0) <= 0.1])
    hours = int(errors.any(axis=0).sum())
    apart = np.sqrt((errors**2).sum(axis=1)).sum() ** 2
    seen = (errors.sum(axis=0) ** 2).sum() / apart if hours else 0
    assumed = _assumed_correlation([part.site for part in parts])
    return float((hours * seen + PRIOR_HOURS * assumed) / (hours + PRIOR_HOURS))


def _stretches(measured: Hourly, record: Sequence[Forecast], lead_days: int) -> tuple[float, float]:
    """The factors below and above P50 that calibrate the group's band at one lead."""
    past = stitched(record, "basis", lead_days, measured.start, measured.end)
    band = np.column_stack([np.where(past["daylight"] > 0, past[n], np.nan) for n in RAW_BAND])
    weight = 0.5 ** ((measured.end - measured.hours) / HALF_LIFE_HOURS)
    return stretch(measured.sound_power(), band, weight, (1, 1), PRIOR_HOURS)


def _summed(forecasts: Sequence[Forecast], table: str, end: int, factor: float) -> Hourly:
    """The columns of one table that every forecast has, added up to hour `end` and scaled."""
    series: list[Hourly] = [getattr(forecast, table) for forecast in forecasts]
    names = [name for name in series[0].names if all(name in other for other in series)]
    start = series[0].start
    return Hourly.of(start, {n: factor * sum(s[n][: end - start] for s in series) for n in names})


def _mean_weights(forecasts: Sequence[Forecast], shares: Floats, lead: int) -> dict[str, float]:
    """Each member's weight at one lead, averaged over the plants by their `shares`."""
    return {
        name: round(float(shares @ [f.weights[lead].get(name, 0) for f in forecasts]), 4)
        for name in dict.fromkeys(name for f in forecasts for name in f.weights[lead])
    }


def combine(
    portfolio: Portfolio,
    run: Run,
    parts: Sequence[Part],
    measured: Hourly,
    record: Sequence[Forecast],
) -> Forecast:
    """The group's forecast, for the leads that all its plants' forecasts have.

    `measured` and `record` are the group's own. At least one part must have a forecast. Plants
    without one are assumed to do as the others, and the forecast says so.
    """
    forecasts = [part.forecast for part in parts if part.forecast]
    nominal = np.array([part.site.nominal_kw for part in parts if part.forecast])
    factor, limit_kw = portfolio.nominal_kw / nominal.sum(), portfolio.limit_kw or np.inf
    first = min(forecasts, key=lambda forecast: len(forecast.leads))
    start, leads = first.power.start, [n for n in first.leads if n in parts[0].errors]
    power, apart, basis = (
        _summed(forecasts, table, first.span(leads[-1])[1], factor)
        for table in ("power", "quantiles", "basis")
    )
    ceiling_kw = np.fmin(basis["ceiling_kw"], limit_kw)

    below = np.array([quantile_level(name) < 0.5 for name in apart.names])
    band_at = [apart.names.index(name) for name in BAND]
    quantiles, raw_band, energy = [], [], {}
    for lead in leads:
        rows = slice(*(hour - start for hour in first.span(lead)))
        narrowing, mean = error_correlation(parts, lead) ** 0.5, power[BLEND][rows, None]
        raw = mean + narrowing * (apart.values[rows] - mean)
        factors = np.where(below, *_stretches(measured, record, lead))
        median = raw[:, [band_at[1]]]
        quantiles.append(median + (raw - median) * factors)
        raw_band.append(raw[:, band_at])

        keys = "energy_kwh", *apart.names
        days = factor * np.sum([[f.energy[lead][key] for key in keys] for f in forecasts], axis=0)
        ranges = days[0] + narrowing * (days[1:] - days[0])
        ranges = ranges[band_at[1]] + (ranges - ranges[band_at[1]]) * factors
        # The total's range is never wider at the top than its plants' ranges added up.
        ranges = np.clip(ranges, 0, min(ceiling_kw[rows].sum(), days.max()))
        energy[lead] = dict(zip(keys, np.round([days[0], *ranges], 6).tolist(), strict=True))

    def published(values: Floats) -> Floats:
        return np.clip(np.round(values, 6), 0, np.minimum(ceiling_kw.round(6), limit_kw)[:, None])

    why = "has no forecast, so is scaled from the others"
    absent = {part.site.id: why for part in parts if not part.forecast}
    least = Fallback.CLEAR_SKY if absent else Fallback.NONE
    settings = " ".join(forecast.site + forecast.fingerprint for forecast in forecasts)
    return Forecast(
        site=portfolio.id,
        run=run,
        tomorrow=first.tomorrow,
        power=Hourly(start, power.names, published(power.values)),
        quantiles=Hourly(start, apart.names, published(np.vstack(quantiles))),
        energy=energy,
        weights={n: _mean_weights(forecasts, nominal / nominal.sum(), n) for n in leads},
        fallback=max(least, *(forecast.fallback for forecast in forecasts)),
        basis=Hourly.of(
            start,
            {
                "daylight": basis["daylight"] > 0,
                "clear_sky_kw": basis["clear_sky_kw"],
                **dict(zip(RAW_BAND, np.vstack(raw_band).T, strict=True)),
                "ceiling_kw": basis["ceiling_kw"],
            },
        ),
        stood_aside=absent,
        stale_weather=any(forecast.stale_weather for forecast in forecasts),
        fingerprint=f"{zlib.crc32(settings.encode()):08x}",
        later=first.later[: len(leads) - 2],
        fallback_by_lead={n: max(least, *(f.fallback_at(n) for f in forecasts)) for n in leads},
    )
