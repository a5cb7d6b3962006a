"""The rows of `forecasts.csv` in any step, and those of `intraday.csv`."""

from __future__ import annotations

import csv
import math
import time
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, TextIO

from pvdaemon.backtest.plan import Replay
from pvdaemon.config.methods import BLEND
from pvdaemon.publishing.rows import FIRST_COLUMNS, USUAL_QUANTILES, forecast_rows
from pvdaemon.quarters import forecast_steps
from pvdaemon.timeline import iso
from pvdaemon.update import INTRADAY, SMART_PERSISTENCE, Update

UPDATE_COLUMNS = ("site", "time", "issued_at", "model", "power_kw", *USUAL_QUANTILES)


@lru_cache(maxsize=256)
def _stamp(seconds: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


def replay_rows(replay: Replay) -> Iterator[dict[str, Any]]:
    """One row for each step, lead and model. Steps under an hour are the blend's, unless named."""
    plan = replay.plan
    for forecast in replay.forecasts:
        leads = plan.leads_of(forecast.run.day)
        if plan.step_minutes == 60:
            yield from forecast_rows(forecast, leads, plan.models)
            continue
        issued_at = iso(forecast.run.issued_at)
        tables = {
            model: forecast_steps(forecast, plan.step_minutes, replay.site.limit_kw, model)
            for model in forecast.power.names
            if model in (plan.models or (BLEND,))
        }
        for lead in leads:
            for model, whole in tables.items():
                steps = whole.between(*(3600 * hour for hour in forecast.span(lead)))
                for start, values in zip(steps.times.tolist(), steps.values.tolist(), strict=True):
                    if not math.isnan(values[0]):
                        key = forecast.site, _stamp(start), issued_at, lead, model
                        row = dict(zip(FIRST_COLUMNS, key, strict=False))
                        yield row | dict(zip(steps.names, values, strict=True))


def update_rows(update: Update) -> Iterator[tuple[Any, ...]]:
    """The values of `UPDATE_COLUMNS`, for each model and each step that it has a value for."""
    steps, issued_at = update.steps, iso(update.issued_at)
    times, own = list(map(_stamp, steps.times.tolist())), UPDATE_COLUMNS[4:]
    columns = dict(zip(steps.names, steps.values.T.tolist(), strict=True))
    models: dict[str, list[list[Any]]] = {
        INTRADAY: [columns[name] for name in own],
        BLEND: [columns[f"{BLEND}_{name}"] for name in own],
        SMART_PERSISTENCE: [columns[SMART_PERSISTENCE], *[[None] * len(times)] * (len(own) - 1)],
    }
    for model, table in models.items():
        for stamp, *values in zip(times, *table, strict=True):
            if not math.isnan(values[0]):
                yield update.site, stamp, issued_at, model, *values


def write_updates(file: TextIO, updates: Iterable[Update], header: bool = True) -> None:
    """Write updates as `intraday.csv`."""
    writer = csv.writer(file, lineterminator="\n")
    if header:
        writer.writerow(UPDATE_COLUMNS)
    for update in updates:
        writer.writerows(update_rows(update))
