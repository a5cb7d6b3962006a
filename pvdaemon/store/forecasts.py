"""Forecasts as they were published. They are only ever added."""

from __future__ import annotations

import json
from collections.abc import Sequence
from datetime import UTC, date, datetime
from itertools import accumulate, groupby, pairwise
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
SUMMARIZED = ("energy", "weights", "stood_aside", "fallback_by_lead", "stood_aside_by_lead")
COLUMNS = (
    "site, day, name, issued_at, late, fallback, stale_weather, first_hour, summary, names, data"
)


def _forecast(row: Sequence[Any]) -> Forecast:
    site, day, name, issued_at, late, fallback, stale, first_hour, text, names, data = row
    packed = unpack(first_hour, names, data)
    # The first keys are all that most readers want. Format 1 has them in another order.
    head = json.loads(text[: text.index(', "energy"')] + "}")
    head = head if "fingerprint" in head else json.loads(text)
    edges = [0, *accumulate(head["widths"])]
    later = tuple(head.get("later", ()))
    forecast = object.__new__(_Stored)
    vars(forecast).update(
        site=site,
        run=Run(name, date.fromisoformat(day), datetime.fromtimestamp(issued_at, UTC), bool(late)),
        tomorrow=head["tomorrow"],
        fallback=Fallback(fallback),
        stale_weather=bool(stale),
        fingerprint=head["fingerprint"],
        later=later,
        _spans=list(pairwise((first_hour, head["tomorrow"], *later, packed.end))),
        _row=(text, packed, edges),
    )
    return forecast


class _Stored(Forecast):
    """A forecast whose tables and summary are unpacked as they are asked for.

    Every morning reads sixty, and looks at little of each.
    """

    _row: tuple[str, Hourly, list[int]]

    def __getattr__(self, name: str) -> Any:
        if name in TABLES:
            (_, packed, edges), place = self._row, TABLES.index(name)
            table = Hourly.empty()
            if place + 1 < len(edges):
                part = slice(edges[place], edges[place + 1])
                table = Hourly(packed.start, packed.names[part], packed.values[:, part])
            vars(self)[name] = table
        elif name in SUMMARIZED:
            summary = json.loads(self._row[0])
            fallbacks = summary.get("fallbacks", {})
            vars(self).update(
                energy=_by_lead(summary["energy"]),
                weights=_by_lead(summary["weights"]),
                stood_aside=summary["stood_aside"],
                fallback_by_lead={int(lead): Fallback(tier) for lead, tier in fallbacks.items()},
                stood_aside_by_lead=_by_lead(summary.get("absent", {})),
            )
        else:
            raise AttributeError(name)
        return vars(self)[name]


def _by_lead(values: dict[str, Any]) -> dict[int, Any]:
    return {int(lead): value for lead, value in values.items()}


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
            "later": forecast.later,
            "fingerprint": forecast.fingerprint,
            "energy": forecast.energy,
            "weights": forecast.weights,
            "stood_aside": forecast.stood_aside,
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
            f"SELECT {COLUMNS} FROM runs WHERE site = ?1 AND day BETWEEN ?2 AND ?3"
            " AND (name = ?4 OR NOT EXISTS (SELECT 1 FROM runs AS named"
            "  WHERE named.site = ?1 AND named.day = runs.day AND named.name = ?4)) ORDER BY day",
            *(site, first.isoformat(), last.isoformat(), name),
        )
        return [
            _forecast(min(runs, key=lambda row: (row[2].startswith(INTERIM), row[3])))
            for _, runs in groupby(rows, lambda row: row[1])
        ]

    def latest(self, site: str, until: date = date.max) -> Forecast | None:
        """The newest forecast issued up to a day. It may be too old to cover that day."""
        rows = self._db.rows(
            f"SELECT {COLUMNS} FROM runs WHERE site = ? AND day <= ?"
            " ORDER BY day DESC, issued_at DESC, id DESC LIMIT 1",
            site,
            until.isoformat(),
        )
        return _forecast(rows[0]) if rows else None
