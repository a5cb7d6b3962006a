"""From what is known and the trained models to a forecast."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from pvdaemon.config.methods import BLEND
from pvdaemon.forecast import Fallback, Forecast, Run, quantile_name
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.known import Known
from pvdaemon.models.blend import Evidence, Mix, mix_members, trust
from pvdaemon.models.blend.calibration import RAW_BAND
from pvdaemon.models.blend.climatology import Climatology
from pvdaemon.models.blend.evidence import SNOW_COVER
from pvdaemon.models.blend.mixing import (
    calibrated,
    derated,
    fallback_of,
    under_snow,
    without_weather,
)
from pvdaemon.models.blend.spread import HIGH, LOW, MEDIAN, at_levels, stretched
from pvdaemon.models.families.method import Prediction
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.grid import SNOW_LOSS
from pvdaemon.models.members import member_names, method_named, predict_members
from pvdaemon.models.plant.ceiling import Ceiling, ceiling_of
from pvdaemon.timeline import LEADS
from pvdaemon.trained import Fitted, Trained


@dataclass(frozen=True)
class _Members:
    """The members' forecasts for some consecutive leads, and the ceiling that they keep to."""

    inputs: Inputs
    rows: slice
    predictions: Mapping[str, Prediction]
    stood_aside: Mapping[str, str]
    ceiling: Ceiling

    def rows_of(self, lead_days: int) -> tuple[slice, slice]:
        """A lead's rows in the grid, and in the predictions."""
        low, high = (hour - self.inputs.start for hour in self.inputs.known.span(lead_days))
        return slice(low, high), slice(low - self.rows.start, high - self.rows.start)

    def mixed(self, lead_days: int, evidence: Evidence, names: list[str]) -> Mix:
        """The blend of the named members on one lead, derated and under the expected snow."""
        rows, part = self.rows_of(lead_days)
        chosen = {name: member for name, member in self.predictions.items() if name in names}
        mix = mix_members(evidence, self.rows, chosen, part)
        if lead_days in LEADS:
            mix = without_weather(mix, evidence, rows)
        return under_snow(derated(mix, evidence), self.inputs.snow.expected[rows])

    def absent_from(self, lead_days: int) -> dict[str, str]:
        """Why each member that has no daylight hour of a lead is absent from it."""
        rows, part = self.rows_of(lead_days)
        sun_up = self.inputs.sky.sun_up[rows]
        if not sun_up.any() or not self.predictions:
            return dict(self.stood_aside)
        gaps = np.isnan([member.power_kw[part] for member in self.predictions.values()])
        absent = compress(self.predictions, np.asarray(gaps[:, sun_up].all(axis=1)))
        why = {name: f"no {method_named(name).needs} for these hours" for name in absent}
        return {**self.stood_aside, **why}


@dataclass(frozen=True)
class _Day:
    """One lead's blend before calibration, and what else is needed to publish it."""

    lead_days: int
    members: _Members
    mix: Mix
    evidence: Evidence
    basis: Mapping[str, Floats]
    """What later runs learn the lead's trust from."""


def predict(known: Known, trained: Trained | None, run: Run) -> Forecast:
    """The forecast of leads 0 to `known.days_ahead`. There is one however little is known."""
    inputs = Inputs(known, trained.plant if trained else None)
    blend = trained.blend if trained else Fitted()
    names = list(member_names(known, trained.members if trained else ()))
    members = _run_members(inputs, inputs.horizon, names, trained)
    days = []
    for lead in LEADS:
        evidence = Evidence(inputs, blend, lead)
        days.append(_Day(lead, members, members.mixed(lead, evidence, names), evidence, {}))
    if known.days_ahead > 1:
        days += _later_days(inputs.given(known, known.days_ahead), names, trained)
    return _published(run, days)


def _run_members(
    inputs: Inputs, rows: slice, names: list[str], trained: Trained | None
) -> _Members:
    predictions, stood_aside = predict_members(
        inputs, names, trained.members if trained else {}, rows
    )
    if trained:
        stood_aside |= {n: why for n, why in trained.stood_aside.items() if n in stood_aside}
    ceiling = ceiling_of(inputs)
    possible = {
        name: replace(member, power_kw=np.minimum(member.power_kw, ceiling.power_kw[rows]))
        for name, member in predictions.items()
    }
    return _Members(inputs, rows, possible, stood_aside, ceiling)


def _later_days(inputs: Inputs, names: list[str], trained: Trained | None) -> Iterator[_Day]:
    """Leads from 2 on: the weather-driven members mixed as for tomorrow, then drawn to climatology.

    The two kinds of persistence go on as references. Members that learned tomorrow from the days
    before it cannot reach further.
    """
    known, blend = inputs.known, trained.blend if trained else Fitted()
    near = [n for n in names if fallback_of(n) is Fallback.HISTORY and method_named(n).fit]
    rows = slice(known.span(2)[0] - inputs.start, inputs.horizon.stop)
    members = _run_members(inputs, rows, [name for name in names if name not in near], trained)
    too_far = dict.fromkeys(near, "forecasts only today and tomorrow")
    members = replace(members, stood_aside={**members.stood_aside, **too_far})
    driven = trust.weather_driven(members.predictions)

    tomorrow, climatology = Evidence(inputs, blend, 1), Climatology(inputs, blend)
    factors = tomorrow.stretches(min(map(fallback_of, driven), default=Fallback.CLEAR_SKY))[0]
    evidence = {lead: Evidence(inputs, blend, lead) for lead in known.leads[2:]}
    for lead, share in trust.learned_trust(evidence).items():
        mix = members.mixed(lead, tomorrow, driven)
        mix = replace(mix, quantiles_kw=stretched(mix.quantiles_kw, *factors))
        usual = climatology(members.rows_of(lead)[0], lead)
        basis = {trust.WEATHER_KW: trust.weather_kw(mix), trust.USUAL_KW: usual[0]}
        mix = trust.towards_climatology(mix, usual, share)
        yield _Day(lead, members, mix, evidence[lead], basis)


def _published(run: Run, days: list[_Day]) -> Forecast:
    """The days calibrated, held to the plant's ceiling, rounded and laid end to end."""
    first = days[0].members
    known, site = first.inputs.known, first.inputs.known.site
    # A millionth of the plant's size is plenty, and keeps every output short and alike.
    decimals = max(6 - math.floor(math.log10(first.inputs.capacity_kw)), 0)
    laid_out = [_tables(day, decimals) for day in days]
    tables = {
        name: _end_to_end([own[name] for own, _ in laid_out])
        for name in ("power", "quantiles", "basis", "irradiance")
    }
    return Forecast(
        site=site.id,
        run=run,
        tomorrow=known.tomorrow,
        power=tables["power"],
        quantiles=tables["quantiles"],
        energy={lead: energy for lead, (_, energy) in enumerate(laid_out)},
        weights={
            day.lead_days: {name: round(share, 4) for name, share in day.mix.weights.items()}
            for day in days
        },
        fallback=max(days[lead].mix.fallback for lead in LEADS),
        basis=tables["basis"],
        irradiance=tables["irradiance"],
        stood_aside=first.stood_aside,
        fingerprint=site.digest(),
        later=tuple(known.span(lead)[0] for lead in known.leads[2:]),
        fallback_by_lead={day.lead_days: day.mix.fallback for day in days},
        stood_aside_by_lead={d.lead_days: d.members.absent_from(d.lead_days) for d in days},
    )


def _end_to_end(days: list[Hourly]) -> Hourly:
    """Consecutive days as one table, with NaN where a day lacks a column."""
    if any(day.names != days[0].names for day in days):
        return Hourly.layered(days, days[0].start, days[-1].end)
    return Hourly(days[0].start, days[0].names, np.concatenate([day.values for day in days]))


def _snowed_on(member: str, power_kw: Floats, cover: Floats) -> Floats:
    """A member's power under the expected snow. Persistence has the last days' snow in it."""
    if not cover.any() or (
        fallback_of(member) is Fallback.HISTORY and not method_named(member).fit
    ):
        return power_kw
    return power_kw * (1 - SNOW_LOSS * cover)


def _tables(day: _Day, decimals: int) -> tuple[dict[str, Hourly], dict[str, float]]:
    """One lead's part of each of a forecast's tables, and its energy with quantiles in kWh."""
    mix, members, inputs = day.mix, day.members, day.members.inputs
    rows, part = members.rows_of(day.lead_days)
    start, ceiling_kw = inputs.start + rows.start, members.ceiling.power_kw[rows]

    def rounded(values: Floats) -> Floats:
        return np.minimum(np.round(values, decimals), inputs.limit_kw) + 0.0  # never -0.0

    def all_rounded(columns: Mapping[str, Floats]) -> dict[str, Floats]:
        return dict(zip(columns, rounded(np.array(list(columns.values()))), strict=True))

    levels = inputs.settings.quantiles
    names = tuple(quantile_name(level) for level in levels)
    hourly, daily = calibrated(mix, day.evidence)
    power = rounded(np.minimum(mix.power_kw, ceiling_kw))
    quantiles = rounded(np.clip(at_levels(hourly, levels), 0, ceiling_kw[:, None]))
    most_kwh = min(ceiling_kw.sum(), members.ceiling.energy_kwh[(rows.start + rows.stop) // 2])
    ranges = np.clip(at_levels(daily[None], levels)[0], 0, max(most_kwh, power.sum()))
    totals = np.round([power.sum(), *ranges], decimals).tolist()

    absent = members.absent_from(day.lead_days) if day.lead_days not in LEADS else {}
    present = {name: m for name, m in members.predictions.items() if name not in absent}
    cover = inputs.snow.expected[rows]
    kilowatts = {
        "clear_sky_kw": inputs.clear_kw[rows] * inputs.scale,
        "raw_mean": power,
        **dict(zip(RAW_BAND, mix.quantiles_kw[:, [LOW, MEDIAN, HIGH]].T, strict=True)),
        "ceiling_kw": ceiling_kw,
        **day.basis,
    }
    columns = {
        "power": all_rounded(
            {BLEND: power} | {n: _snowed_on(n, m.power_kw[part], cover) for n, m in present.items()}
        ),
        "quantiles": dict(zip(names, quantiles.T, strict=True)),
        "basis": {
            "daylight": inputs.sky.elevation[rows] > 5,
            "level": np.full(len(power), mix.fallback),  # the stored name of the fallback
            "derating": mix.derating,
            SNOW_COVER: np.round(cover, 2),
            "size": np.full(len(power), float(f"{inputs.scale:.5g}")),
            **all_rounded(kilowatts),
        },
        "irradiance": {
            name: np.round(member.poa_global[part], 2)
            for name, member in present.items()
            if member.poa_global is not None
        },
    }
    tables = {
        name: Hourly(start, tuple(table), np.reshape(list(table.values()), (-1, len(power))).T)
        for name, table in columns.items()
    }
    return tables, dict(zip(["energy_kwh", *names], totals, strict=True))
