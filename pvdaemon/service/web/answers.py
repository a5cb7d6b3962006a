"""Forecasts and scores from the record, in the API's form."""

from __future__ import annotations

import math
from datetime import date
from typing import Any

from werkzeug.exceptions import NotFound

from pvdaemon.config.methods import BLEND
from pvdaemon.config.settings import INTERIM
from pvdaemon.forecast import Forecast
from pvdaemon.service.web import schema
from pvdaemon.service.web.status import Subject, View, attribution_of
from pvdaemon.store.overview import Heading
from pvdaemon.timeline import DAY, hour_of, instant_of


def number(value: float) -> float | None:
    """A value for JSON, where missing is null."""
    return None if math.isnan(value) else float(value)


def _origin(forecast: Forecast | Heading, corrected: bool) -> dict[str, Any]:
    return {
        "day": forecast.run.day,
        "run": forecast.run.name,
        "issued_at": forecast.run.issued_at,
        "late": forecast.run.late,
        "fallback": forecast.fallback.name.lower(),
        "stale_weather": forecast.stale_weather,
        "stood_aside": forecast.stood_aside,
        "settings_corrected": corrected or None,
    }


def _of_lead(forecast: Forecast | Heading, lead: int) -> dict[str, Any]:
    """Which day a lead is and, in a forecast of more than two days, how it was made."""
    facts: dict[str, Any] = {"date": forecast.run.day + lead * DAY, "lead_days": lead}
    if len(forecast.energy) > 2:
        facts["fallback"] = forecast.fallback_at(lead).name.lower()
        facts["stood_aside"] = forecast.stood_aside_at(lead)
    return facts


def _published(view: View, subject: Subject, forecast: Forecast, model: str) -> dict[str, Any]:
    if model not in forecast.power:
        why = f" ({forecast.stood_aside[model]})" if model in forecast.stood_aside else ""
        names = ", ".join(forecast.power.names)
        raise NotFound(f'This forecast has no model "{model}"{why}. It has: {names}.')
    return _origin(forecast, view.is_corrected(subject, forecast.run)) | {
        "notice": view.notice,
        "site": subject.id,
        "timezone": subject.timezone,
        "model": model,
        "attribution": attribution_of([subject]),
    }


def _day(forecast: Forecast, model: str, lead: int) -> schema.Day:
    series = forecast.fields(model, lead)
    summed = {"energy_kwh": number(round(series["power_kw"].sum(), 6))}
    return schema.Day.model_validate(
        {
            **_of_lead(forecast, lead),
            **(forecast.energy[lead] if model == BLEND else summed),
            "weights": forecast.weights.get(lead, {}),
            "hours": [
                {
                    "time": instant_of(hour),
                    **dict(zip(series.names, map(number, row), strict=True)),
                }
                for hour, row in enumerate(series.values.tolist(), series.start)
            ],
        }
    )


def current(view: View, subject: Subject, run: str | None, model: str) -> schema.CurrentForecast:
    """The answer of `/forecast`: the newest forecast, or that of one run, from today on."""
    forecast, today = view.forecast(subject, run), view.today(subject)
    if forecast is None:
        which = "forecast" if run is None else f'forecast of the run "{run}"'
        raise NotFound(f"No {which} covers {today} for {subject.id}. Older ones are under /issues.")
    facts = _published(view, subject, forecast, model)
    lead, hour = (today - forecast.run.day).days, hour_of(view.now)
    today_on = [_day(forecast, model, n) for n in forecast.leads[lead:]]
    return schema.CurrentForecast(
        **facts,
        power_now_kw=number(forecast.power.between(hour, hour + 1)[model][0]),
        today=today_on[0],
        tomorrow=today_on[1] if len(today_on) > 1 else None,
        later=today_on[2:] if forecast.later else None,
    )


def issue(view: View, subject: Subject, day: date, run: str, model: str) -> schema.Issue:
    """One forecast as it was published."""
    issued = {f.run.name: f for f in view.store.forecasts.issued(subject.id, day, day)}
    if run not in issued:
        names = f"That day has: {', '.join(issued)}." if issued else "That day has none."
        raise NotFound(f'{subject.id} has no run "{run}" on {day}. {names}')
    facts = _published(view, subject, issued[run], model)
    return schema.Issue(**facts, days=[_day(issued[run], model, n) for n in issued[run].leads])


def issues(view: View, subject: Subject, first: date, last: date) -> schema.Issues:
    """The forecasts issued on these days, both included, without their hours."""
    headings = view.overview.headings(subject.id, first, last)
    name, corrected = view.settings.schedule.of_record, view.corrected(subject, first, last)
    record: dict[date, Heading] = {}
    # The order of preference of `Forecasts.of_record`.
    for heading in sorted(
        headings, key=lambda h: (h.run.name != name, h.run.name.startswith(INTERIM))
    ):
        record.setdefault(heading.run.day, heading)
    entries = [
        schema.IssueSummary(
            **_origin(heading, (heading.run.day, heading.run.name) in corrected),
            of_record=record[heading.run.day] is heading,
            days=[
                schema.Energy.model_validate(_of_lead(heading, lead) | energy)
                for lead, energy in heading.energy.items()
            ],
        )
        for heading in reversed(headings)
    ]
    return schema.Issues(notice=view.notice, site=subject.id, issues=entries)


def scores(view: View, subject: Subject) -> schema.Scores:
    """The scores as they were last worked out."""
    intraday = None
    if view.settings.schedule.intraday_minutes:
        intraday = view.store.reports.get(subject.id, "intraday_scores") or []
    return schema.Scores(
        intraday=intraday,
        notice=view.notice,
        site=subject.id,
        scored_at=view.overview.reported_at(subject.id, "scores"),
        scores=view.store.reports.get(subject.id, "scores") or [],
    )
