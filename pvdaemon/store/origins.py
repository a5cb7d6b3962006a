"""What each published forecast was derived from."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from pvdaemon.forecast import Run
from pvdaemon.store.database import Database


@dataclass(frozen=True)
class Origin:
    """The settings and data behind a forecast. Digests are empty where they were not noted."""

    revision: int = 0
    plant: str = ""
    """A digest of the place and the arrays; for a group, of its sites' ids."""
    methods: str = ""
    """A digest of the models' settings and of the feeds' names."""
    fingerprint: str = ""
    editions: Mapping[str, int] = field(default_factory=dict)
    """By source: the edition that was being read. 0 for a provider, or before any reading."""
    days_ahead: int = 1
    awaits_models: bool = False
    """The site's models had left service, and no others were trained yet."""


class Published(NamedTuple):
    id: int
    day: date
    name: str
    issued_at: int
    origin: Origin


@lru_cache(maxsize=64)
def _origin(revision: int | None, facts: str | None) -> Origin:
    return Origin(revision or 0, **json.loads(facts or "{}"))


class Origins:
    def __init__(self, database: Database) -> None:
        self._db = database

    def put(self, site: str, run: Run, origin: Origin) -> None:
        facts = {key: value for key, value in vars(origin).items() if key != "revision"}
        self._db.execute(
            "REPLACE INTO run_origins SELECT id, ?, ? FROM runs"
            " WHERE site = ? AND day = ? AND name = ?",
            *(origin.revision, json.dumps(facts), site, run.day.isoformat(), run.name),
        )

    def of_runs(self, site: str, first: date, last: date) -> list[Published]:
        """Every run of these days, both included, oldest first."""
        return [
            Published(number, date.fromisoformat(day), name, issued_at, _origin(*origin))
            for number, day, name, issued_at, *origin in self._db.rows(
                "SELECT id, day, name, issued_at, revision, facts"
                " FROM runs LEFT JOIN run_origins ON run = id"
                " WHERE site = ? AND day BETWEEN ? AND ? ORDER BY day, issued_at, id",
                *(site, first.isoformat(), last.isoformat()),
            )
        ]

    def fingerprints(self, run: Published) -> tuple[str | None, str | None]:
        """For a run with no origin: its own fingerprint, and that of the models last trained."""
        return self._db.rows(
            "SELECT CASE WHEN json_valid(summary) THEN json_extract(summary, '$.fingerprint') END,"
            " (SELECT fingerprint FROM models WHERE site = runs.site AND trained_at <= issued_at"
            "  ORDER BY trained_at DESC, id DESC LIMIT 1)"
            " FROM runs WHERE id = ?",
            run.id,
        )[0]
