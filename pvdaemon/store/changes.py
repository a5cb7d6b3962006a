"""Changes to a site's past data, and the spans that `forget` keeps out of use.

Each change raises the site's *revision*. Models and forecasts note the revision that they were
made from, so the changes that they missed can be listed.
"""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple

from pvdaemon.store.database import Database

ADDED_DAYS = 5
"""Of history that arrives late, before it is worth a training. A day or two late is routine."""


class Cause(StrEnum):
    ADDED = "added"
    """Days that were missing arrived."""
    REVISED = "revised"
    """A day or two got other values or flags."""
    REWRITTEN = "rewritten"
    """More days did."""
    EDITION = "edition"
    """Other editions of a source came into use."""
    FORGET = "forget"
    """A span was forgotten, or taken back."""


CORRECTIONS = frozenset({Cause.REWRITTEN, Cause.EDITION, Cause.FORGET})
"""After these the models leave service, and the forecast is issued again."""


class Change(NamedTuple):
    revision: int
    cause: str
    first_hour: int
    end_hour: int
    days: int
    """How many days of the span changed."""


class Forgotten(NamedTuple):
    first_hour: int
    end_hour: int
    revision: int


class Changes:
    def __init__(self, database: Database) -> None:
        self._db = database

    def revision(self, site: str) -> int:
        """The number of the site's newest change, or 0."""
        return self._db.rows("SELECT max(revision) FROM changes WHERE site = ?", site)[0][0] or 0

    def add(self, site: str, cause: Cause, first_hour: int, end_hour: int, days: int = 0) -> int:
        """Note a change, and return the site's new revision."""
        with self._db.transaction():
            revision = self.revision(site) + 1
            self._db.execute(
                "INSERT INTO changes VALUES (NULL, ?, ?, ?, ?, ?, ?)",
                *(site, revision, cause, first_hour, end_hour, days),
            )
        return revision

    def since(self, site: str, revision: int) -> list[Change]:
        """The changes after a revision, oldest first."""
        query = f"SELECT {', '.join(Change._fields)} FROM changes WHERE site = ? AND revision > ?"
        return list(map(Change._make, self._db.rows(f"{query} ORDER BY revision", site, revision)))

    def corrected_since(self, site: str, revision: int, end_hour: int | None = None) -> bool:
        """Whether a correction followed a revision, counting only hours before `end_hour`."""
        return any(
            change.cause in CORRECTIONS and (end_hour is None or change.first_hour < end_hour)
            for change in self.since(site, revision)
        )

    def worth_training(self, site: str, revision: int, end_hour: int) -> bool:
        """Whether the hours before `end_hour` have changed enough since a revision."""
        missed = [change for change in self.since(site, revision) if change.first_hour < end_hour]
        added = sum(min(change.days, (end_hour - change.first_hour) / 24) for change in missed)
        return added >= ADDED_DAYS or any(change.cause != Cause.ADDED for change in missed)

    def sites_since(self, newest: int) -> tuple[int, set[str]]:
        """A number to pass next time, and the sites that have changed since this one."""
        rows = self._db.rows("SELECT id, site FROM changes WHERE id > ? ORDER BY id", newest)
        return rows[-1][0] if rows else newest, {site for _, site in rows}

    def forgotten(self, site: str) -> list[Forgotten]:
        """The spans that are out of use, oldest first. None overlaps another."""
        query = "SELECT first_hour, end_hour, revision FROM forgotten WHERE site = ? ORDER BY 1"
        return list(map(Forgotten._make, self._db.rows(query, site)))

    def set_forgotten(self, site: str, spans: list[Forgotten]) -> None:
        with self._db.transaction():
            self._db.execute("DELETE FROM forgotten WHERE site = ?", site)
            for span in spans:
                self._db.execute("INSERT INTO forgotten VALUES (?, ?, ?, ?)", site, *span)
