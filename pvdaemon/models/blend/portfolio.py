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
from pvdaemon.timeline import LEADS
from pvdaemon.vocabulary import FAULTS, FLAGS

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
    """The sum over one span: missing, or flagged, where more than a negligible share is."""
    share = np.array([site.nominal_kw for site in sites]) / sum(site.nominal_kw for site in sites)
    power = np.array([series["power_kw"] for series in measured])
    read = share @ ~np.isnan(power)
    total = np.nansum(power, axis=0) / np.where(read >= 1 - NEGLIGIBLE_SHARE, read, np.nan)
    flags = np.zeros(len(total))
    for flag in FAULTS:
        flags += int(flag) * (
            share @ [series.flagged(flag) for series in measured] > NEGLIGIBLE_SHARE
        )
    return Hourly.of(measured[0].start, {"power_kw": total, FLAGS: flags + 0 * total})


def _assumed_togetherness(sites: Sequence[Site]) -> float:
    north, east = np.radians([(site.latitude, site.longitude) for site in sites]).T
    places = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    km = 6371 * np.sqrt(np.maximum(2 - 2 * places @ places.T, 0))
    share = np.array([site.nominal_kw for site in sites])
    return float(share @ np.exp(-km / CORRELATION_KM) @ share / share.sum() ** 2)


def togetherness(parts: Sequence[Part], lead_days: int) -> float:
    """The total's error over the sum of the plants' errors, in RMS. 1 if they always err alike."""
    errors = np.array([part.errors[lead_days] for part in parts])
    errors = np.nan_to_num(errors[:, np.isnan(errors).mean(axis=0) <= 0.1])
    hours = int(errors.any(axis=0).sum())
    apart = np.sqrt((errors**2).sum(axis=1)).sum() ** 2
    seen = (errors.sum(axis=0) ** 2).sum() / apart if hours else 0
    assumed = _assumed_togetherness([part.site for part in parts])
    return float(np.sqrt((hours * seen + PRIOR_HOURS * assumed) / (hours + PRIOR_HOURS)))


def combine(
    portfolio: Portfolio,
    run: Run,
    parts: Sequence[Part],
    measured: Hourly,
    record: Sequence[Forecast],
) -> Forecast:
    """`measured` and `record` are the group's own. At least one part must have a forecast.

    Plants without one are assumed to do as the others, and the forecast says so.
    """
    present = [(part.site, part.forecast) for part in parts if part.forecast]
    forecasts, first = [forecast for _, forecast in present], present[0][1]
    nominal = np.array([site.nominal_kw for site, _ in present])
    factor = portfolio.nominal_kw / nominal.sum()
    limit_kw = sum(site.ac_limit_kw or np.inf for site in portfolio.sites)

    def summed(table: str) -> Hourly:
        series: list[Hourly] = [getattr(forecast, table) for forecast in forecasts]
        names = [name for name in series[0].names if all(name in other for other in series)]
        return Hourly.of(first.power.start, {n: factor * sum(s[n] for s in series) for n in names})

    def published(values: Floats) -> Floats:
        return np.clip(np.round(values, 6), 0, limit_kw)

    power, apart, basis = summed("power"), summed("quantiles"), summed("basis")
    below = np.array([quantile_level(name) < 0.5 for name in apart.names])
    band_at = [apart.names.index(name) for name in BAND]
    quantiles, raw_band, energy = [], [], {}
    for lead in LEADS:
        together, span = togetherness(parts, lead), first.span(lead)
        mean = power.between(*span)[BLEND][:, None]
        raw = mean + together * (apart.between(*span).values - mean)
        past = stitched(record, "basis", lead, measured.start, measured.end)
        band = np.column_stack([np.where(past["daylight"] > 0, past[n], np.nan) for n in RAW_BAND])
        weight = 0.5 ** ((measured.end - measured.hours) / HALF_LIFE_HOURS)
        factors = np.where(
            below, *stretch(measured.sound_power(), band, weight, (1, 1), PRIOR_HOURS)
        )
        median = raw[:, [band_at[1]]]
        quantiles.append(median + (raw - median) * factors)
        raw_band.append(raw[:, band_at])

        keys = "energy_kwh", *apart.names
        days = factor * np.array([[f.energy[lead][key] for key in keys] for f in forecasts]).sum(
            axis=0
        )
        ranges = days[0] + together * (days[1:] - days[0])
        ranges = np.maximum(ranges[band_at[1]] + (ranges - ranges[band_at[1]]) * factors, 0)
        energy[lead] = dict(zip(keys, np.round([days[0], *ranges], 6).tolist(), strict=True))

    absent = {
        part.site.id: "has no forecast, so is scaled from the others"
        for part in parts
        if not part.forecast
    }
    shares = nominal / nominal.sum()
    settings = " ".join(forecast.site + forecast.fingerprint for forecast in forecasts)
    return Forecast(
        site=portfolio.id,
        run=run,
        tomorrow=first.tomorrow,
        power=Hourly(power.start, power.names, published(power.values)),
        quantiles=Hourly(power.start, apart.names, published(np.vstack(quantiles))),
        energy=energy,
        weights={
            lead: {
                name: round(float(shares @ [f.weights[lead].get(name, 0) for f in forecasts]), 4)
                for name in dict.fromkeys(n for f in forecasts for n in f.weights[lead])
            }
            for lead in LEADS
        },
        fallback=Fallback.CLEAR_SKY if absent else max(forecast.fallback for forecast in forecasts),
        basis=Hourly.of(
            power.start,
            {
                "daylight": basis["daylight"] > 0,
                "clear_sky_kw": basis["clear_sky_kw"],
                **dict(zip(RAW_BAND, np.vstack(raw_band).T, strict=True)),
            },
        ),
        stood_aside=absent,
        stale_weather=any(forecast.stale_weather for forecast in forecasts),
        fingerprint=f"{zlib.crc32(settings.encode()):08x}",
    )
