"""Runs that a wrong clock dated ahead, kept apart so that none stands in for a real one."""

from __future__ import annotations

from datetime import UTC, datetime

import structlog

from pvdaemon.store.database import Database
from pvdaemon.store.versions import Status
from pvdaemon.timeline import DAY

log = structlog.get_logger(__name__)

SLACK_SECONDS = 600
DOUBTED_DAYS = 7
"""A clock is not wrong for longer unnoticed. With more days of runs ahead, it is now behind."""


class Ahead:
    def __init__(self, database: Database) -> None:
        self._db = database

    def set_aside(self, site: str, now: datetime) -> None:
        """Move the runs of a site or group that are dated after the real time out of the record.

        It may be the present clock that is wrong. So once their day has gone by without a run of
        its own, they return.
        """
        # Wherever the site is, this day has not ended before now, and those before it have.
        day = (now.astimezone(UTC) - DAY).date().isoformat()
        values = site, day, now.timestamp() + SLACK_SECONDS
        ahead = "site = ?1 AND day >= ?2 AND issued_at > ?3"
        unreplaced = (
            "site = ?1 AND day < ?2 AND day NOT IN (SELECT day FROM runs"
            " WHERE runs.site = ?1 AND runs.day = runs_ahead.day)"
        )
        days, returning = self._db.rows(
            f"SELECT (SELECT count(DISTINCT day) FROM runs WHERE {ahead}),"
            f" (SELECT count(*) FROM runs_ahead WHERE {unreplaced})",
            *values,
        )[0]
        if returning:
            with self._db.transaction():
                newest = f"SELECT max(id) FROM runs_ahead WHERE {unreplaced} GROUP BY day, name"
                for (number,) in self._db.rows(newest, site, day):
                    self._move("runs_ahead", "runs", "id = ?", number)
        if 0 < days <= DOUBTED_DAYS:
            with self._db.transaction():
                self._move("runs", "runs_ahead", ahead, *values)
                self._db.execute(
                    "UPDATE models SET status = ? WHERE site = ? AND trained_at > ? AND status = ?",
                    *(Status.RETIRED, site, values[2], Status.ACCEPTED),
                )
                self._db.execute(
                    "DELETE FROM updates WHERE site = ? AND issued_at > ?", site, values[2]
                )
            log.warning("runs dated ahead of the clock were set aside", site=site, days=days)

    def _move(self, source: str, target: str, condition: str, *values: object) -> None:
        self._db.execute(f"INSERT INTO {target} SELECT * FROM {source} WHERE {condition}", *values)
        self._db.execute(f"DELETE FROM {source} WHERE {condition}", *values)
