"""Forecasts as the rows of `forecasts.csv`, and what every output says of their leads."""

from __future__ import annotations

import csv
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, TextIO

from pvdaemon.forecast import Fallback, Forecast, quantile_level
from pvdaemon.timeline import instant_of, iso

FIRST_COLUMNS = ("site", "time", "issued_at", "lead_days", "model", "power_kw")
USUAL_QUANTILES = ("p10", "p50", "p90")


def published_fallback(forecast: Forecast, lead_days: int) -> Fallback:
    """The fallback that outputs give for a lead: its own, or a two-day forecast's worse one."""
    return forecast.fallback_at(lead_days) if forecast.later else forecast.fallback


def absences(forecast: Forecast) -> list[str]:
    """Sentences that name the members that stood aside at some leads only, and why."""
    leads_of: dict[tuple[str, str], list[int]] = {}
    for lead in forecast.leads:
        for name, reason in forecast.stood_aside_at(lead).items():
            if name not in forecast.stood_aside:
                leads_of.setdefault((name, reason), []).append(lead)
    alike: dict[tuple[str, str], list[str]] = {}
    for (name, reason), leads in leads_of.items():
        alike.setdefault((listed_leads(leads), reason), []).append(name)
    return [f"Without {', '.join(names)} at {at}: {why}" for (at, why), names in alike.items()]


def listed_leads(leads: Sequence[int]) -> str:
    """Ascending leads in words.

    >>> listed_leads([3]), listed_leads([2, 3, 4]), listed_leads([0, 5])
    ('lead 3', 'leads 2 to 4', 'leads 0, 5')
    """
    if len(leads) > 2 and leads[-1] - leads[0] == len(leads) - 1:
        return f"leads {leads[0]} to {leads[-1]}"
    return f"lead{'s' * (len(leads) > 1)} {', '.join(map(str, leads))}"


def forecast_rows(
    forecast: Forecast, leads: Iterable[int] | None = None, models: Collection[str] | None = None
) -> Iterator[dict[str, Any]]:
    """One row for each hour and model that has a value. None is every lead, or every model."""
    issued_at = iso(forecast.run.issued_at)
    for lead in forecast.leads if leads is None else leads:
        times = [iso(instant_of(hour)) for hour in range(*forecast.span(lead))]
        for model in forecast.power.names:
            if models is None or model in models:
                series = forecast.fields(model, lead)
                for time, values in zip(times, series.values.tolist(), strict=True):
                    if not math.isnan(values[0]):
                        key = forecast.site, time, issued_at, lead, model
                        row = dict(zip(FIRST_COLUMNS, key, strict=False))
                        yield row | dict(zip(series.names, values, strict=True))


def write_csv(file: TextIO, rows: Iterable[dict[str, Any]], quantiles: Sequence[str]) -> None:
    """Write rows as `forecasts.csv`. Further quantiles follow the usual columns, ascending."""
    further = sorted(set(quantiles) - set(USUAL_QUANTILES), key=quantile_level)
    columns = [*FIRST_COLUMNS, *USUAL_QUANTILES, *further]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([row.get(name) for name in columns] for row in rows)
