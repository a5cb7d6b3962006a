"""Intraday updates, which are kept for about a week, and what each site's updates have learned."""

from __future__ import annotations

import json
import zlib
from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from pvdaemon.forecast import Run
from pvdaemon.hourly import Floats
from pvdaemon.stepped import Stepped
from pvdaemon.store.database import Database
from pvdaemon.update import Update

MISSING = np.iinfo(np.int64).min
MOST_DECIMALS = 8


def _pack(values: Floats) -> tuple[int, bytes]:
    """The decimals that the values have, and zlib over them as whole numbers.

    They are little-endian int64, with all first bytes first, then all second bytes and so on. That
    takes less room than compressed floats, and a fleet makes 50,000 updates a day.
    """
    missing = np.isnan(values)
    whole = np.rint(np.where(missing, 0, values) * 10.0**MOST_DECIMALS).astype("<i8")
    common, decimals = int(np.gcd.reduce(whole, axis=None)), MOST_DECIMALS
    while decimals and common % 10 == 0:
        common, decimals = common // 10, decimals - 1
    whole = np.where(missing, MISSING, whole // 10 ** (MOST_DECIMALS - decimals)).astype("<i8")
    return decimals, zlib.compress(whole.T.ravel().view(np.uint8).reshape(-1, 8).T.tobytes(), 1)


def _unpack(decimals: int, data: bytes, columns: int) -> Floats:
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(8, -1)
    whole = planes.T.ravel().view("<i8").reshape(columns, -1).T
    return np.where(whole == MISSING, np.nan, whole / 10.0**decimals)


def _update(row: Sequence[Any]) -> Update:
    site, issued_at, text, data = row
    about = json.loads(text)
    name, day, run_at, late = about["run"]
    names = tuple(about["names"].split())
    values = _unpack(about["decimals"], data, len(names))
    return Update(
        site,
        datetime.fromtimestamp(issued_at, UTC),
        Run(name, date.fromisoformat(day), datetime.fromtimestamp(run_at, UTC), late),
        Stepped(about["start"], about["minutes"], names, values),
        about["weight"],
        about["meter"],
    )


class Updates:
    """By site or group, and issue time."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def add(self, update: Update) -> bool:
        """Store an update in place of any of the same issue time. False if it was there already."""
        run, steps = update.corrected, update.steps
        decimals, data = _pack(steps.values)
        about = {
            "run": [run.name, run.day.isoformat(), int(run.issued_at.timestamp()), run.late],
            "start": steps.start,
            "minutes": steps.minutes,
            "names": " ".join(steps.names),
            "decimals": decimals,
            "weight": update.weight,
            "meter": update.meter,
        }
        stored = self._db.execute(
            "INSERT INTO updates VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE"
            " SET summary = excluded.summary, data = excluded.data"
            " WHERE summary != excluded.summary OR data != excluded.data",
            update.site,
            int(update.issued_at.timestamp()),
            json.dumps(about, separators=(",", ":")),
            data,
        )
        return stored.rowcount > 0

    def issued(self, site: str, first: datetime, last: datetime) -> list[Update]:
        """The updates issued from one time to another, both included, oldest first."""
        rows = self._db.rows(
            "SELECT * FROM updates WHERE site = ? AND issued_at BETWEEN ? AND ? ORDER BY issued_at",
            site,
            first.timestamp(),
            last.timestamp(),
        )
        return [_update(row) for row in rows]

    def latest(self, site: str, until: datetime) -> Update | None:
        """The newest update issued up to a time. It may be too old to cover that time."""
        rows = self._db.rows(
            "SELECT * FROM updates WHERE site = ? AND issued_at <= ?"
            " ORDER BY issued_at DESC LIMIT 1",
            site,
            until.timestamp(),
        )
        return _update(rows[0]) if rows else None

    def latest_at(self, site: str, until: datetime) -> datetime | None:
        """The issue time of `latest`, from the index alone."""
        query = "SELECT max(issued_at) FROM updates WHERE site = ? AND issued_at <= ?"
        seconds = self._db.rows(query, site, until.timestamp())[0][0]
        return None if seconds is None else datetime.fromtimestamp(seconds, UTC)

    def learned(self, site: str, origin: str) -> bytes | None:
        """What `keep_learned` was last given. None if that was derived from something else."""
        query = "SELECT data FROM intraday_fits WHERE site = ? AND origin = ?"
        rows = self._db.rows(query, site, origin)
        return rows[0][0] if rows else None

    def keep_learned(self, site: str, origin: str, data: bytes) -> None:
        """Cache a site's fitted correction, with a digest of all that it was derived from."""
        self._db.execute("REPLACE INTO intraday_fits VALUES (?, ?, ?)", site, origin, data)
