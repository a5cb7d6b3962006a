"""Forecasts, measurements and scores as InfluxDB line protocol, stamped in seconds.

Ids, run names and model names are restricted when the settings load, so tags need no escaping.
Numbers are floats unless marked `i`, since a field's type can never change.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from pvdaemon.config.methods import BLEND
from pvdaemon.forecast import Forecast
from pvdaemon.hourly import Hourly
from pvdaemon.publishing.rows import published_fallback
from pvdaemon.quarters import forecast_steps
from pvdaemon.timeline import LEADS
from pvdaemon.update import SMART_PERSISTENCE, Update
from pvdaemon.vocabulary import FLAGS, QUARTERS, VOCABULARY

KEPT_LEAD_MINUTES = (60, 120, 240)
"""The leads of an intraday update that have a series of their own, which no update overwrites."""


def _floats(values: Iterable[tuple[str, float | None]]) -> str:
    return ",".join(
        f"{name}={float(value)!r}"
        for name, value in values
        if value is not None and math.isfinite(value)
    )


def _hourly_fields(series: Hourly) -> list[tuple[int, str]]:
    """Each hour that has a value in the first column, and its fields."""
    rows = enumerate(series.values.tolist(), series.start)
    if np.isfinite(series.values).all():
        form = ",".join(f"{name}=%r" for name in series.names)
        return [(hour, form % tuple(row)) for hour, row in rows]
    return [
        (hour, _floats(zip(series.names, row, strict=True)))
        for hour, row in rows
        if not math.isnan(row[0])
    ]


def forecast_lines(forecast: Forecast) -> list[str]:
    """`pv_forecast` for each hour and model, and `pv_energy` and `pv_weight` for each day.

    Past tomorrow only the blend is written, so that a week costs few series.
    """
    run, lines = forecast.run, []
    issued = f"issued_at={int(run.issued_at.timestamp())}i"
    for lead in forecast.leads:
        how = (
            f"{issued},fallback={int(published_fallback(forecast, lead))}i,"
            f"late={str(run.late).lower()},stale_weather={str(forecast.stale_weather).lower()}"
        )
        midnight = forecast.span(lead)[0] * 3600
        for model in forecast.power.names if lead in LEADS else (BLEND,):
            tags = f"lead_days={lead},model={model},run={run.name},site={forecast.site}"
            series = forecast.fields(model, lead)
            facts = how if model == BLEND else issued
            lines += [
                f"pv_forecast,{tags} {fields},{facts} {hour * 3600}"
                for hour, fields in _hourly_fields(series)
            ]
            if model == BLEND:
                energy = _floats(forecast.energy[lead].items())
                lines.append(f"pv_energy,{tags} {energy},{issued} {midnight}")
            elif (weight := forecast.weights[lead].get(model)) is not None:
                lines.append(f"pv_weight,{tags} weight={float(weight)!r} {midnight}")
    return lines


def quarter_forecast_lines(forecast: Forecast, limit_kw: float | None) -> list[str]:
    """`pv_forecast_15m` for each quarter hour of the blend's today and tomorrow."""
    run, lines = forecast.run, []
    steps = forecast_steps(forecast, 15, limit_kw)
    issued = f"issued_at={int(run.issued_at.timestamp())}i"
    for lead in LEADS:
        tags = f"lead_days={lead},model={BLEND},run={run.name},site={forecast.site}"
        day = steps.between(*(hour * 3600 for hour in forecast.span(lead)))
        for time, row in zip(day.times.tolist(), day.values.tolist(), strict=True):
            fields = _floats(zip(day.names, row, strict=True))
            lines.append(f"pv_forecast_15m,{tags} {fields},{issued} {time}")
    return lines


def update_lines(update: Update) -> list[str]:
    """`pv_intraday` for each step, over the last update's, and `pv_intraday_lead` for a few."""
    steps, lines = update.steps, []
    own = [n for n in steps.names if not n.startswith(f"{BLEND}_") and n != SMART_PERSISTENCE]
    columns = {name: steps[name].tolist() for name in own}
    columns["blend_kw"] = steps[f"{BLEND}_power_kw"].tolist()
    columns["smart_persistence_kw"] = steps[SMART_PERSISTENCE].tolist()
    facts = f"issued_at={int(update.issued_at.timestamp())}i,step_minutes={steps.minutes}i"
    for n, time in enumerate(steps.times.tolist()):
        if not math.isnan(columns["power_kw"][n]):
            values = _floats((name, column[n]) for name, column in columns.items())
            point = f"site={update.site} {values},{facts} {time}"
            lines.append(f"pv_intraday,{point}")
            if (lead := (n + 1) * steps.minutes) in KEPT_LEAD_MINUTES:
                lines.append(f"pv_intraday_lead,lead_minutes={lead},{point}")
    return lines


def measured_lines(site: str, measured: Hourly) -> list[str]:
    """`pv_measured` for each hour that has an hourly value."""
    lines = []
    for hour, row in enumerate(measured.values.tolist(), measured.start):
        values = dict(zip(measured.names, row, strict=True))
        if fields := _floats(item for item in values.items() if item[0] in VOCABULARY):
            flags = values.get(FLAGS, math.nan)
            fields += f",flags={0 if math.isnan(flags) else int(flags)}i"
            lines.append(f"pv_measured,site={site} {fields} {hour * 3600}")
    return lines


def quarter_measured_lines(site: str, measured: Hourly) -> list[str]:
    """`pv_measured_15m` for each measured quarter hour, with its hour's flags."""
    columns = (measured[name].tolist() for name in (FLAGS, *QUARTERS))
    return [
        f"pv_measured_15m,site={site} power_kw={power!r},"
        f"flags={0 if math.isnan(flags) else int(flags)}i {hour * 3600 + quarter * 900}"
        for hour, (flags, *quarters) in enumerate(zip(*columns, strict=True), measured.start)
        for quarter, power in enumerate(quarters)
        if math.isfinite(power)
    ]


def intraday_score_lines(site: str, scores: Iterable[Mapping[str, Any]], at: datetime) -> list[str]:
    """`pv_intraday_skill`, stamped when it was scored."""
    measures = ("skill", "skill_over_blend", "nrmse", "coverage")
    return [
        f"pv_intraday_skill,lead_minutes={score['lead_minutes']},site={site},"
        f"window={score['window']} {_floats((name, score[name]) for name in measures)},"
        f"steps={score['steps']}i {int(at.timestamp())}"
        for score in scores
    ]


def score_lines(site: str, scores: Iterable[Mapping[str, Any]], at: datetime) -> list[str]:
    """`pv_skill`, stamped when it was scored, so that a rescoring is a point of its own."""
    measures = ("skill", "nmae", "nrmse", "bias", "coverage", "pinball")
    return [
        f"pv_skill,lead_days={score['lead_days']},model={score['model']},site={site},"
        f"window={score['window']} {_floats((name, score[name]) for name in measures)},"
        f"hours={score['hours']}i,flagged_hours={score['flagged_hours']}i {int(at.timestamp())}"
        for score in scores
    ]
