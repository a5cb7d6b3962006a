"""Published forecasts, intraday updates and scores as tables for spreadsheets and markets."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, TextIO
from zoneinfo import ZoneInfo

from pvdaemon.config.methods import BLEND
from pvdaemon.forecast import Forecast, quantile_level
from pvdaemon.publishing.rows import FIRST_COLUMNS, USUAL_QUANTILES, published_fallback
from pvdaemon.publishing.steps import whole_days
from pvdaemon.quarters import forecast_steps
from pvdaemon.stepped import Stepped
from pvdaemon.timeline import DAY, iso
from pvdaemon.update import INTRADAY, SMART_PERSISTENCE, Update

Row = dict[str, Any]
SCORE_COLUMNS = (
    *("site", "day", "window", "lead_days", "model", "hours", "flagged_hours"),
    *("skill", "nrmse", "nmae", "bias", "pinball", "coverage"),
)
UPDATE_COLUMNS = ("site", "time", "issued_at", "model", "power_kw", *USUAL_QUANTILES)
CORRECTED = "settings_corrected"
"""The column that marks what rested on settings since corrected."""


def forecast_columns(quantiles: Iterable[str]) -> list[str]:
    """The columns of `forecasts.csv`, then how each forecast was made, then further quantiles."""
    further = sorted(set(quantiles) - set(USUAL_QUANTILES), key=quantile_level)
    origin = ("energy_kwh", "run", "late", "fallback", "stale_weather")
    return [*FIRST_COLUMNS, *USUAL_QUANTILES, *origin, *further]


@dataclass(frozen=True)
class Layout:
    """How one site's forecasts are written."""

    zone: ZoneInfo | None
    """Of the stamps. None is UTC."""
    step_minutes: int
    limit_kw: float | None
    models: Collection[str] | None
    """None is all of them."""
    midnight_in: ZoneInfo | None = None
    """The zone at whose midnight days are cut. None cuts them at the first UTC hour after it."""

    def stamp(self, instant: datetime) -> str:
        return instant.astimezone(self.zone).isoformat() if self.zone else iso(instant)

    def _of_lead(self, steps: Stepped, forecast: Forecast, lead: int) -> Stepped:
        if self.midnight_in:
            day = forecast.run.day + lead * DAY
            return whole_days(steps, day, day, self.midnight_in)
        return steps.between(*(hour * 3600 for hour in forecast.span(lead)))

    def _rows(self, steps: Stepped) -> Iterator[Row]:
        """`time` and the values of each step that has a `power_kw`."""
        for second, row in zip(steps.times.tolist(), steps.values.tolist(), strict=True):
            values = dict(zip(steps.names, row, strict=True))
            if not math.isnan(values["power_kw"]):
                yield {"time": self.stamp(datetime.fromtimestamp(second, UTC)), **values}

    def rows(self, forecast: Forecast, leads: Sequence[int]) -> Iterator[Row]:
        """One row for each step and model that has a value."""
        run, per_hour = forecast.run, 60 // self.step_minutes
        origin = {
            "site": forecast.site,
            "issued_at": self.stamp(run.issued_at),
            "run": run.name,
            "late": run.late,
            "stale_weather": forecast.stale_weather,
        }
        models = [m for m in forecast.power.names if self.models is None or m in self.models]
        steps = {
            model: forecast_steps(forecast, self.step_minutes, self.limit_kw, model)
            for model in models
        }
        for lead in leads:
            fallback = published_fallback(forecast, lead).name.lower()
            for model, whole in steps.items():
                key = {"lead_days": lead, "model": model, "fallback": fallback}
                for row in self._rows(self._of_lead(whole, forecast, lead)):
                    yield origin | key | row | {"energy_kwh": row["power_kw"] / per_hour}

    def update_rows(self, update: Update) -> Iterator[Row]:
        """One row for each step and model of an intraday update, in the update's own steps."""
        steps = update.steps
        origin = {"site": update.site, "issued_at": self.stamp(update.issued_at)}
        fields = ("power_kw", *USUAL_QUANTILES)
        models = {
            INTRADAY: {name: steps[name] for name in fields},
            BLEND: {name: steps[f"{BLEND}_{name}"] for name in fields},
            SMART_PERSISTENCE: {"power_kw": steps[SMART_PERSISTENCE]},
        }
        for model, columns in models.items():
            if self.models is None or model in self.models:
                for row in self._rows(Stepped.of(steps.start, steps.minutes, columns)):
                    yield origin | {"model": model} | row


def _cell(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value


def write_rows(file: TextIO, rows: Iterable[Row], columns: Sequence[str], as_json: bool) -> None:
    """Write CSV with a header, or a JSON array with one object a line. Absent is empty or null."""
    if as_json:
        file.write("[")
        for number, row in enumerate(rows):
            text = json.dumps({name: row.get(name) for name in columns}, allow_nan=False)
            file.write(f"{',' * bool(number)}\n{text}")
        file.write("\n]\n")
    else:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
