"""What the scheduler and the metrics ask of every site. None of it unpacks a forecast."""

from __future__ import annotations

import json
from datetime import date, datetime
from typing import NamedTuple

from pvdaemon.store.database import Database
from pvdaemon.store.versions import Status


class Issued(NamedTuple):
    id: int
    day: str
    name: str
    issued_at: int
    late: int
    fallback: int
    stale_weather: int


class Progress:
    def __init__(self, database: Database) -> None:
        self._db = database

    def last_runs(self, site: str, until: date) -> tuple[Issued, ...]:
        """The runs of the last day, up to this one, that has any. Oldest first."""
        rows = self._db.rows(
            f"SELECT {', '.join(Issued._fields)} FROM runs WHERE site = ?1"
            " AND day = (SELECT max(day) FROM runs WHERE site = ?1 AND day <= ?2)"
            " ORDER BY issued_at, id",
            site,
            until.isoformat(),
        )
        return tuple(map(Issued._make, rows))

    def days_with_runs(self, site: str, first: date, last: date) -> list[date]:
        rows = self._db.rows(
            "SELECT DISTINCT day FROM runs WHERE site = ? AND day BETWEEN ? AND ? ORDER BY day",
            site,
            first.isoformat(),
            last.isoformat(),
        )
        return [date.fromisoformat(day) for (day,) in rows]

    def weights(self, run_id: int) -> dict[str, dict[str, float]]:
        """By lead and member."""
        rows = self._db.rows("SELECT summary FROM runs WHERE id = ?", run_id)
        return json.loads(rows[0][0])["weights"] if rows else {}

    def scored_at(self, site: str) -> int | None:
        rows = self._db.rows("SELECT at FROM reports WHERE site = ? AND kind = 'health'", site)
        return rows[0][0] if rows else None

    def report_stamps(self) -> dict[str, int]:
        """By site, a number that changes with its reports: REPLACE numbers a row anew."""
        return dict(self._db.rows("SELECT site, max(rowid) FROM reports GROUP BY site"))

    def training(self, site: str, at: datetime) -> tuple[int, int] | None:
        """When the site was last trained, and how many trainings in a row were rejected."""
        last, rejections = self._db.rows(
            "SELECT max(trained_at), total(status = ?3) FROM models"
            " WHERE site = ?1 AND trained_at <= ?2 AND trained_at >= coalesce(("
            "  SELECT trained_at FROM models WHERE site = ?1 AND trained_at <= ?2 AND status != ?3"
            "  ORDER BY trained_at DESC LIMIT 1), 0)",
            site,
            at.timestamp(),
            Status.REJECTED,
        )[0]
        return None if last is None else (last, int(rejections))

    def retrainings(self, start: datetime, end: datetime) -> int:
        """The trainings in a span that followed full models for the same settings."""
        return self._db.rows(
            "SELECT count(*) FROM models AS new WHERE trained_at >= ? AND trained_at < ? AND ("
            "  SELECT fingerprint = new.fingerprint AND NOT provisional AND status != ? FROM models"
            "  WHERE site = new.site AND trained_at < new.trained_at"
            "  ORDER BY trained_at DESC LIMIT 1)",
            start.timestamp(),
            end.timestamp(),
            Status.OUTDATED,
        )[0][0]
