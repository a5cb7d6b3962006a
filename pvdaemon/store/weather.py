"""Every weather issue, and the view of them as of an issue time."""

from __future__ import annotations

from datetime import datetime, time
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from pvdaemon.hourly import Hourly
from pvdaemon.store.database import Database
from pvdaemon.store.packing import pack, unpack, unpack_days, utc_days
from pvdaemon.timeline import DAY, day_start

ARCHIVE = 0
"""In place of an issue time: an archive of day-ahead forecasts. Each further day is 1 less."""


class Weather:
    def __init__(self, database: Database) -> None:
        self._db = database

    def add(
        self, feed: str, series: Hourly, issued_at: datetime | None, lead_days: int = 1
    ) -> None:
        """Store an issue, or with None part of an archive. Values add to those already there."""
        stamp = ARCHIVE + 1 - lead_days if issued_at is None else int(issued_at.timestamp())
        with self._db.transaction():
            for day, values in utc_days(series):
                key = feed, day, stamp
                rows = self._db.rows(
                    "SELECT names, data FROM weather"
                    " WHERE feed = ? AND utc_day = ? AND issued_at = ?",
                    *key,
                )
                layers = [unpack(day * 24, *row) for row in rows] + [values]
                packed = pack(Hourly.layered(layers, values.start, values.end))
                if rows != [packed]:
                    self._db.execute("REPLACE INTO weather VALUES (?, ?, ?, ?, ?)", *key, *packed)

    def read(self, feed: str, issue: int, start: int, end: int) -> Hourly:
        """One issue over a span. `issue` is in epoch seconds, or `ARCHIVE`."""
        rows = self._db.rows(
            "SELECT utc_day, names, data FROM weather"
            " WHERE feed = ? AND utc_day BETWEEN ? AND ? AND issued_at = ? ORDER BY utc_day",
            *(feed, start // 24, (end - 1) // 24, issue),
        )
        return unpack_days(rows, start, end)

    def replace(self, feed: str, issue: int, day: Hourly) -> None:
        """Store one whole UTC day of an issue in place of what was there."""
        key = feed, day.start // 24, issue
        if np.isnan(day.values).all():
            self._db.execute(
                "DELETE FROM weather WHERE feed = ? AND utc_day = ? AND issued_at = ?", *key
            )
        else:
            self._db.execute("REPLACE INTO weather VALUES (?, ?, ?, ?, ?)", *key, *pack(day))

    def days(self, feed: str) -> list[tuple[int, int]]:
        """Each issue and UTC day that is stored."""
        return self._db.rows("SELECT issued_at, utc_day FROM weather WHERE feed = ?", feed)

    def as_of(
        self, feed: str, start: int, end: int, at: datetime, zone: ZoneInfo, deadline: time
    ) -> Hourly:
        """The feed as known at a time: from today on, its newest issue.

        Past days get the newest issue that was out by the deadline of the day before, so that
        models learn from forecasts as old as those they will be given. Failing that they get the
        archive, and failing that the first issue that came later. An archive serves a coming day
        only if its forecasts were made at least that many days ahead.
        """
        this_day = at.astimezone(zone).date()
        today, after_tomorrow = day_start(this_day, zone), day_start(this_day + 2 * DAY, zone)

        @cache
        def serves_from(issued_at: int) -> int:
            local = datetime.fromtimestamp(issued_at, zone)
            days = 1 if local.time() < deadline else 2
            return min(day_start(local.date() + days * DAY, zone), today)

        too_fresh, archive, day_ahead, in_time = [], [], [], []
        for day, issued_at, names, data in self._db.rows(
            "SELECT utc_day, issued_at, names, data FROM weather WHERE feed = ?"
            " AND utc_day BETWEEN ? AND ? AND issued_at <= ? AND (issued_at >= ? OR utc_day >= ?)"
            " ORDER BY utc_day, issued_at",
            feed,
            start // 24,
            (end - 1) // 24,
            at.timestamp(),
            ARCHIVE,
            after_tomorrow // 24,
        ):
            if issued_at == ARCHIVE:
                day_ahead.append((day, names, data))
                continue
            values = unpack(day * 24, names, data)
            if issued_at < ARCHIVE:
                known_until = day_start(this_day + (2 + ARCHIVE - issued_at) * DAY, zone)
                since = max(values.start, after_tomorrow)
                archive.append(values.between(since, min(values.end, known_until)))
                continue
            edge = serves_from(issued_at)
            if edge > values.start:
                too_fresh.append(values)
            if edge < values.end:
                in_time.append(values.between(max(edge, values.start), values.end))
        archive.append(unpack_days(day_ahead, start, min(end, after_tomorrow)))
        return Hourly.layered([*reversed(too_fresh), *archive, *in_time], start, end)

    def by_lead(
        self, feed: str, start: int, end: int, zone: ZoneInfo, deadline: time, leads: range
    ) -> dict[int, Hourly]:
        """Past hours by lead: from the last issue before that run's deadline, or an archive."""

        @cache
        def edges(issued_at: int) -> list[int]:
            local = datetime.fromtimestamp(issued_at, zone)
            run_day = local.date() + (local.time() >= deadline) * DAY
            return [day_start(run_day + lead * DAY, zone) for lead in range(leads.stop + 1)]

        layers: dict[int, list[Hourly]] = {lead: [] for lead in leads}
        for day, issued_at, names, data in self._db.rows(
            "SELECT utc_day, issued_at, names, data FROM weather WHERE feed = ?"
            " AND utc_day BETWEEN ? AND ? AND issued_at != ? ORDER BY utc_day, issued_at",
            feed,
            start // 24,
            (end - 1) // 24,
            ARCHIVE,
        ):
            if issued_at < ARCHIVE:
                layers.get(ARCHIVE + 1 - issued_at, []).append(unpack(day * 24, names, data))
                continue
            for lead in leads:
                low, high = edges(issued_at)[lead : lead + 2]
                if low < day * 24 + 24 and high > day * 24:
                    layers[lead].append(unpack(day * 24, names, data).between(low, high))
        return {lead: Hourly.layered(found, start, end) for lead, found in layers.items() if found}

    def newest_issue(self, feed: str, hour: int, at: datetime) -> int | None:
        """When the newest issue for an hour's UTC day came out: epoch seconds, or `ARCHIVE`."""
        return self._db.rows(
            "SELECT max(issued_at) FROM weather WHERE feed = ? AND utc_day = ?"
            " AND issued_at BETWEEN ? AND ?",
            feed,
            hour // 24,
            ARCHIVE,
            at.timestamp(),
        )[0][0]
