"""What the user's own sources gave, as it was read. Only retention deletes any of it.

An *edition* holds what one source gave under one set of its settings. The measurements and the
weather in use are derived from the editions, so a wrong setting overwrites nothing.
"""

from __future__ import annotations

import json
from dataclasses import dataclass

from pvdaemon.hourly import Hourly
from pvdaemon.store.database import Database
from pvdaemon.store.packing import pack, unpack, utc_days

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
    plant: str = ""
    """A digest of what a reader takes from the site: its position and nameplate."""
    inherited: bool = False
    """It began with the hours of a state that had no editions."""
    turn: int = 0
    """The edition with the highest is being read, and wins wherever editions overlap."""
    opened_at: int = 0
    """When its turn began, in epoch seconds."""
    delivered_at: int = 0
    """When its readings last changed."""
    deliveries: int = 0
    """How often they have."""
    aside: tuple[str, ...] = ()
    """The columns that are out of use, or `ALL`."""
    reason: str = ""
    """Why they are."""
    aside_at: int = 0
    proven: bool = True
    """False while it shares too few hours with later editions to be compared with them."""
    reinstated: bool = False
    """The user took it back into use."""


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

    def put(self, edition: Edition) -> None:
        facts = dict(vars(edition))
        key = facts.pop("source"), facts.pop("number")
        self._db.execute("REPLACE INTO editions VALUES (?, ?, ?)", *key, json.dumps(facts))

    def read(self, edition: Edition, issue: int, start: int, end: int) -> Hourly:
        """An edition's hours in a span. `issue` is in epoch seconds, or 0 where there are none."""
        rows = self._db.rows(
            "SELECT utc_day, names, data FROM readings"
            " WHERE source = ? AND edition = ? AND issued_at = ? AND utc_day BETWEEN ? AND ?",
            *(edition.source, edition.number, issue, start // 24, (end - 1) // 24),
        )
        return Hourly.layered((unpack(day * 24, *rest) for day, *rest in rows), start, end)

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
