"""The record at a glance, without unpacking any series, so that a whole fleet is quick to list."""

from __future__ import annotations

import json
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property
from typing import Any

from pvdaemon.config.methods import BLEND
from pvdaemon.forecast import Fallback, Run
from pvdaemon.store.database import Database


@dataclass(frozen=True)
class Heading:
    """A published forecast without its hours."""

    run: Run
    fallback: Fallback
    stale_weather: bool
    summary: str
    """JSON, which is decoded only if it is asked for."""

    @cached_property
    def _facts(self) -> Any:
        return json.loads(self.summary)

    @property
    def energy(self) -> dict[int, dict[str, float]]:
        return {int(lead): values for lead, values in self._facts["energy"].items()}

    @property
    def stood_aside(self) -> dict[str, str]:
        return self._facts["stood_aside"]

    def fallback_at(self, lead_days: int) -> Fallback:
        """The fallback of one lead, as `Forecast.fallback_at` gives it."""
        return Fallback(self._facts.get("fallbacks", {}).get(str(lead_days), self.fallback))

    def stood_aside_at(self, lead_days: int) -> dict[str, str]:
        """Why each member that is absent from one lead is absent."""
        return self._facts.get("absent", {}).get(str(lead_days), self.stood_aside)


class Overview:
    def __init__(self, database: Database) -> None:
        self._db = database

    def headings(self, site: str, first: date, last: date) -> list[Heading]:
        """Of every forecast issued on these days, both included, oldest first."""
        headings = []
        for day, name, issued_at, late, fallback, stale, text in self._db.rows(
            "SELECT day, name, issued_at, late, fallback, stale_weather, summary FROM runs"
            " WHERE site = ? AND day BETWEEN ? AND ? ORDER BY day, issued_at, id",
            site,
            first.isoformat(),
            last.isoformat(),
        ):
            at = datetime.fromtimestamp(issued_at, UTC)
            run = Run(name, date.fromisoformat(day), at, bool(late))
            headings.append(Heading(run, Fallback(fallback), bool(stale), text))
        return headings

    def day_ahead_score(self, site: str, window: str) -> dict[str, Any] | None:
        """The published forecast's."""
        rows = self._db.rows("SELECT body FROM reports WHERE site = ? AND kind = 'scores'", site)
        body = rows[0][0] if rows else "[]"
        # A site has dozens of scores. Finding the text spares decoding all but one.
        at = body.find(f'"model":"{BLEND}","lead_days":1,"window":"{window}"')
        if at >= 0:
            return json.JSONDecoder().raw_decode(body, body.rfind("{", 0, at))[0]
        key = {"model": BLEND, "lead_days": 1, "window": window}
        return next((score for score in json.loads(body) if key.items() <= score.items()), None)

    def reported_at(self, site: str, kind: str) -> datetime | None:
        rows = self._db.rows("SELECT at FROM reports WHERE site = ? AND kind = ?", site, kind)
        return datetime.fromtimestamp(rows[0][0], UTC) if rows else None

    def failures(self, site: str, today: date) -> list[tuple[str, int, str]]:
        """For each task that is still being tried: its name, failures in a row, and last error."""
        return self._db.rows(
            "SELECT task, count, error FROM failures WHERE site = ?"
            " AND (task NOT GLOB 'run:*' OR subject = ?) ORDER BY task",
            site,
            today.isoformat(),
        )
