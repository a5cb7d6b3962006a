"""Forecasts as they were published. They are only ever added."""

from __future__ import annotations

import json
from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from pvdaemon.config.settings import INTERIM
from pvdaemon.forecast import Fallback, Forecast, Run
from pvdaemon.hourly import Hourly
from pvdaemon.store.changes import Changes
from pvdaemon.store.database import Database
from pvdaemon.store.origins import Origin, Origins
from pvdaemon.store.packing import pack, unpack

TABLES = ("power", "quantiles", "basis", "irradiance", "quarters")
COLUMNS = (
    "site, day, name, issued_at, late, fallback, stale_weather, first_hour, summary, names, data"
)


def _forecast(row: Sequence[Any]) -> Forecast:
    site, day, name, issued_at, late, fallback, stale, first_hour, text, names, data = row
    summary, packed = json.loads(text), unpack(first_hour, names, data)
    tables, column = {}, 0
    for table, width in zip(TABLES, summary["widths"], strict=False):
        part = slice(column, column + width)
        tables[table] = Hourly(first_hour, packed.names[part], packed.values[:, part])
        column += width
    return Forecast(
        site=site,
        run=Run(name, date.fromisoformat(day), datetime.fromtimestamp(issued_at, UTC), bool(late)),
        tomorrow=summary["tomorrow"],
        energy={int(lead): values for lead, values in summary["energy"].items()},
        weights={int(lead): values for lead, values in summary["weights"].items()},
        fallback=Fallback(fallback),
        stood_aside=summary["stood_aside"],
        stale_weather=bool(stale),
        fingerprint=summary["fingerprint"],
        later=tuple(summary.get("later", ())),
        fallback_by_lead={int(n): Fallback(f) for n, f in summary.get("fallbacks", {}).items()},
        stood_aside_by_lead={int(n): why for n, why in summary.get("absent", {}).items()},
        **tables,
    )


class Forecasts:
    def __init__(self, database: Database) -> None:
        self._db = database

    def add(self, forecast: Forecast, origin: Origin | None = None) -> None:
        """Without an origin, the forecast is taken to rest on the site's data as it is now."""
        with self._db.transaction():
            self._insert(forecast)
            origin = origin or Origin(Changes(self._db).revision(forecast.site))
            Origins(self._db).put(forecast.site, forecast.run, origin)

    def _insert(self, forecast: Forecast) -> None:
        start, end, run = forecast.power.start, forecast.power.end, forecast.run
        tables = [getattr(forecast, table).between(start, end) for table in TABLES]
        names = tuple(name for table in tables for name in table.names)
        summary = {
            "widths": [len(table.names) for table in tables],
            "tomorrow": forecast.tomorrow,
            "energy": forecast.energy,
            "weights": forecast.weights,
            "stood_aside": forecast.stood_aside,
            "fingerprint": forecast.fingerprint,
            "later": forecast.later,
            "fallbacks": forecast.fallback_by_lead,
            "absent": forecast.stood_aside_by_lead,
        }
        self._db.execute(
            f"INSERT INTO runs ({COLUMNS}, end_hour) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            forecast.site,
            run.day.isoformat(),
            run.name,
            int(run.issued_at.timestamp()),
            run.late,
            int(forecast.fallback),
            forecast.stale_weather,
            start,
            json.dumps(summary),
            *pack(Hourly(start, names, np.hstack([table.values for table in tables]))),
            end,
        )

    def issued(self, site: str, first: date, last: date) -> list[Forecast]:
        """Every forecast issued on these days, both included, oldest first."""
        rows = self._db.rows(
            f"SELECT {COLUMNS} FROM runs WHERE site = ? AND day BETWEEN ? AND ?"
            " ORDER BY day, issued_at, id",
            site,
            first.isoformat(),
            last.isoformat(),
        )
        return [_forecast(row) for row in rows]

    def of_record(self, site: str, first: date, last: date, name: str) -> list[Forecast]:
        """For each day, the run of that name; failing that its first scheduled run, or any."""
        rows = self._db.rows(
            f"SELECT {COLUMNS} FROM runs WHERE id IN (SELECT id FROM ("
            "  SELECT id, row_number() OVER ("
            "    PARTITION BY day ORDER BY name != ?, name GLOB ?, issued_at, id) AS place"
            "  FROM runs WHERE site = ? AND day BETWEEN ? AND ?) WHERE place = 1) ORDER BY day",
            name,
            f"{INTERIM}*",
            site,
            first.isoformat(),
            last.isoformat(),
        )
        return [_forecast(row) for row in rows]

    def latest(self, site: str, until: date = date.max) -> Forecast | None:
        """The newest forecast issued up to a day. It may be too old to cover that day."""
        rows = self._db.rows(
            f"SELECT {COLUMNS} FROM runs WHERE site = ? AND day <= ?"
            " ORDER BY day DESC, issued_at DESC, id DESC LIMIT 1",
            site,
            until.isoformat(),
        )
        return _forecast(rows[0]) if rows else None
