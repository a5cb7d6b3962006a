"""What the user's own sources gave, as it was read. Only retention deletes any of it.

An *edition* holds what one source gave under one set of its settings. The measurements and the
weather in use are derived from the editions, so a wrong setting overwrites nothing.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field

from pvdaemon.hourly import Hourly
from pvdaemon.store.database import Database
from pvdaemon.store.packing import pack, unpack_days, utc_days

ALL = "*"
"""In place of the names of an edition's columns."""
SILENT_DAYS = 62
"""Readings further apart than this are never laid on one grid of hours."""


@dataclass(frozen=True)
class Edition:
    source: str
    number: int
    """From 1, within the source."""
    place: str = ""
    """A digest of the settings that say where the data is. Empty if they are not known."""
    manner: str = ""
    """A digest of those that say what its numbers and stamps mean."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """The same for each column that has settings of its own."""
    details: str = ""
    """A digest of the rest that a reader uses, such as the site's position and nameplate."""
    inherited: bool = False
    """It began with the hours of a state that had no editions."""
    turn: int = 0
    """The edition with the highest is being read, and wins wherever editions overlap."""
    opened_at: int = 0
    """When its turn began, in epoch seconds."""
    delivered_at: int = 0
    """When its readings last changed."""
    delivered_before: int = 0
    """When they did the time before."""
    aside: tuple[str, ...] = ()
    """The columns that are out of use, or `ALL`."""
    reason: str = ""
    """Why they are."""
    aside_at: int = 0
    lost_days: int = 0
    """The days that are out of use and that the source no longer gives."""
    proven: bool = True
    """False while it shares too few hours with later editions to be compared with them."""
    reinstated: bool = False
    """The user took it back into use."""

    @property
    def settings(self) -> tuple[object, ...]:
        """Equal for editions that were read under the same settings."""
        return self.place, self.manner, sorted(self.columns.items()), self.details

    def uses(self, column: str) -> bool:
        return ALL not in self.aside and column not in self.aside


class Editions:
    def __init__(self, database: Database) -> None:
        self._db = database

    def of(self, source: str) -> list[Edition]:
        """The source's editions, the one that is being read first."""
        found = []
        for number, text in self._db.rows(
            "SELECT number, facts FROM editions WHERE source = ?", source
        ):
            facts = json.loads(text)
            found.append(Edition(source, number, **{**facts, "aside": tuple(facts["aside"])}))
        return sorted(found, key=lambda edition: -edition.turn)

    def sources(self, prefix: str) -> list[str]:
        """Those with editions whose names start so."""
        query = "SELECT DISTINCT source FROM editions WHERE source BETWEEN ?1 AND ?1 || '~'"
        return [source for (source,) in self._db.rows(query, prefix)]

    def copy(self, original: Edition, empty: Edition) -> None:
        """Give an edition without readings those of another."""
        self._db.execute(
            "INSERT INTO readings SELECT ?, ?, issued_at, utc_day, names, data FROM readings"
            " WHERE source = ? AND edition = ?",
            *(empty.source, empty.number, original.source, original.number),
        )

    def put(self, edition: Edition) -> None:
        facts = dict(vars(edition))
        key = facts.pop("source"), facts.pop("number")
        self._db.execute("REPLACE INTO editions VALUES (?, ?, ?)", *key, json.dumps(facts))

    def read(self, edition: Edition, issue: int, start: int, end: int) -> Hourly:
        """An edition's hours in a span. `issue` is in epoch seconds, or 0 where there are none."""
        rows = self._db.rows(
            "SELECT utc_day, names, data FROM readings"
            " WHERE source = ? AND edition = ? AND issued_at = ? AND utc_day BETWEEN ? AND ?"
            " ORDER BY utc_day",
            *(edition.source, edition.number, issue, start // 24, (end - 1) // 24),
        )
        return unpack_days(rows, start, end)

    def write(self, edition: Edition, issue: int, day: Hourly) -> None:
        """Store one whole UTC day."""
        ((number, values),) = utc_days(day)
        self._db.execute(
            "REPLACE INTO readings VALUES (?, ?, ?, ?, ?, ?)",
            *(edition.source, edition.number, issue, number, *pack(values)),
        )

    def stretches(self, edition: Edition) -> list[tuple[int, int, int]]:
        """The issue, first hour and end of each stretch of readings, in whole UTC days."""
        return stretches_of(
            self._db.rows(
                "SELECT issued_at, utc_day FROM readings WHERE source = ? AND edition = ?",
                *(edition.source, edition.number),
            )
        )

    def issues(self, edition: Edition, first: int, last: int) -> set[int]:
        """The edition's times of issue between these two, both included."""
        rows = self._db.rows(
            "SELECT DISTINCT issued_at FROM readings"
            " WHERE source = ? AND edition = ? AND issued_at BETWEEN ? AND ?",
            *(edition.source, edition.number, first, last),
        )
        return {issue for (issue,) in rows}

    def days(self, edition: Edition) -> set[int]:
        """The UTC days that the edition has readings in."""
        query = "SELECT DISTINCT utc_day FROM readings WHERE source = ? AND edition = ?"
        return {day for (day,) in self._db.rows(query, edition.source, edition.number)}

    def columns(self, edition: Edition) -> set[str]:
        query = "SELECT DISTINCT names FROM readings WHERE source = ? AND edition = ?"
        rows = self._db.rows(query, edition.source, edition.number)
        return {name for (names,) in rows for name in json.loads(names)}

    def derivation(self, source: str) -> tuple[str, int | None] | None:
        """The settings that the hours in use were derived with, and the first without flags."""
        query = "SELECT settings, unflagged_from FROM derivations WHERE source = ?"
        return next(iter(self._db.rows(query, source)), None)

    def note_derivation(self, source: str, settings: str, unflagged_from: int | None) -> None:
        statement = "REPLACE INTO derivations VALUES (?, ?, ?)"
        self._db.execute(statement, source, settings, unflagged_from)


def stretches_of(days: list[tuple[int, int]]) -> list[tuple[int, int, int]]:
    """Pairs of issue and UTC day, joined into (issue, first hour, end) across short silences.

    >>> stretches_of([(0, 1), (0, 3), (0, 900), (7, 3)])
    [(0, 24, 96), (0, 21600, 21624), (7, 72, 96)]
    """
    found: list[tuple[int, int, int]] = []
    for issue, day in sorted(days):
        if found and found[-1][0] == issue and day * 24 - found[-1][2] <= 24 * SILENT_DAYS:
            found[-1] = issue, found[-1][1], day * 24 + 24
        else:
            found.append((issue, day * 24, day * 24 + 24))
    return found
