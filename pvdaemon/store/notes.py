"""Small facts kept beside the data: sources' cursors, and each site's latest reports."""

from __future__ import annotations

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from pvdaemon.store.database import Database


class Cursors:
    def __init__(self, database: Database) -> None:
        self._db = database

    def get(self, source: str, settings: str) -> dict[str, Any]:
        """Where a source stopped. Empty if it was last read under other settings."""
        rows = self._db.rows(
            "SELECT cursor FROM cursors WHERE source = ? AND settings = ?", source, settings
        )
        return json.loads(rows[0][0]) if rows else {}

    def notes(self, source: str, settings: str) -> list[str]:
        """The sentences in which a source's reader says what it leaves out."""
        rows = self._db.rows(
            "SELECT json_extract(cursor, '$.notes') FROM cursors WHERE source = ? AND settings = ?",
            source,
            settings,
        )
        return json.loads(rows[0][0] or "[]") if rows else []

    def put(self, source: str, settings: str, cursor: Mapping[str, Any]) -> None:
        self._db.execute(
            "REPLACE INTO cursors VALUES (?, ?, ?)", source, settings, json.dumps(dict(cursor))
        )


class Reports:
    """By site and kind: `scores` (a list of `scoring.Score`), `health`, `problems`, and so on."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def get(self, site: str, kind: str) -> Any:
        rows = self._db.rows("SELECT body FROM reports WHERE site = ? AND kind = ?", site, kind)
        return json.loads(rows[0][0]) if rows else None

    def put(self, site: str, kind: str, body: Any, at: datetime) -> None:
        self._db.execute(
            "REPLACE INTO reports VALUES (?, ?, ?, ?)",
            site,
            kind,
            int(at.timestamp()),
            json.dumps(body, allow_nan=False, separators=(",", ":")),
        )
