"""The versions of each site's trained models, and which one serves."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path

import structlog

from pvdaemon.config import Site
from pvdaemon.errors import PvdaemonError
from pvdaemon.store import model_file
from pvdaemon.store.changes import Changes
from pvdaemon.store.database import Database
from pvdaemon.timeline import hour_of
from pvdaemon.trained import Trained, Verdict

log = structlog.get_logger(__name__)

KEPT_FILES = 3
"""The serving version, and two to roll back to."""


class Status(StrEnum):
    ACCEPTED = "accepted"
    REJECTED = "rejected"
    ROLLED_BACK = "rolled back"
    DAMAGED = "damaged"
    RETIRED = "retired"
    OUTDATED = "outdated"
    """Trained on data that has since been corrected."""


@dataclass(frozen=True)
class Version:
    id: int
    site: str
    trained_at: datetime
    fingerprint: str
    status: Status
    reason: str
    provisional: bool
    members: tuple[str, ...]
    sha256: str


def _write_atomically(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


class Versions:
    def __init__(self, database: Database, folder: Path) -> None:
        self._db, self.folder = database, folder

    def path(self, site: str, version: int) -> Path:
        return self.folder / site / f"{version}.safetensors"

    def history(self, site: str, at: datetime | None = None, limit: int = 100) -> list[Version]:
        """The versions trained up to a time, newest first."""
        rows = self._db.rows(
            "SELECT id, trained_at, fingerprint, status, reason, provisional, members, sha256"
            " FROM models WHERE site = ? AND trained_at <= ?"
            " ORDER BY trained_at DESC, id DESC LIMIT ?",
            site,
            at.timestamp() if at else float("inf"),
            limit,
        )
        return [
            Version(
                number,
                site,
                datetime.fromtimestamp(stamp, UTC),
                fingerprint,
                Status(status),
                reason,
                bool(provisional),
                tuple(json.loads(members)),
                sha256,
            )
            for number, stamp, fingerprint, status, reason, provisional, members, sha256 in rows
        ]

    def usable(self, site: Site, at: datetime | None = None) -> list[Version]:
        """The serving version, then those that a rollback would return to."""
        fingerprint = site.fingerprint
        return [
            version
            for version in self.history(site.id, at)
            if version.status is Status.ACCEPTED and version.fingerprint == fingerprint
        ]

    def serving(self, site: Site, at: datetime) -> Trained | None:
        """The models in service at a time. A damaged file gives way to the version before it."""
        for version in self.usable(site, at):
            path = self.path(site.id, version.id)
            data = path.read_bytes() if path.exists() else b""
            if hashlib.sha256(data).hexdigest() == version.sha256:
                return model_file.decode(data)
            log.error("model file is missing or damaged", site=site.id, path=str(path))
            self._mark(version, Status.DAMAGED)
        return None

    def add(
        self,
        site: str,
        trained: Trained,
        verdict: Verdict,
        revision: int | None = None,
        days_ahead: int = 1,
    ) -> Version:
        """The new version. `revision` is the site's when training began; by default, as now."""
        data, changes = model_file.encode(trained), Changes(self._db)
        with self._db.transaction():
            revision = changes.revision(site) if revision is None else revision
            status = Status.ACCEPTED if verdict.accepted else Status.REJECTED
            if changes.corrected_since(site, revision, hour_of(trained.trained_at)):
                status = Status.OUTDATED
            number = self._db.execute(
                "INSERT INTO models VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)",
                site,
                int(trained.trained_at.timestamp()),
                trained.fingerprint,
                status,
                verdict.reason,
                trained.provisional,
                json.dumps(list(trained.members)),
                hashlib.sha256(data).hexdigest(),
            ).lastrowid
            assert number is not None
            self._db.execute(
                "REPLACE INTO model_origins VALUES (?, ?, ?)", number, revision, days_ahead
            )
            if status is Status.ACCEPTED:
                _write_atomically(self.path(site, number), data)
        self._retire_old(site)
        return self.history(site, trained.trained_at, limit=1)[0]

    def members_so_far(self, site: str, at: datetime) -> tuple[str, ...]:
        """The members of the newest version up to a time that has any, whatever became of it."""
        return next((version.members for version in self.history(site, at) if version.members), ())

    def origin(self, version: Version) -> tuple[int, int]:
        """The site's revision that a version was trained on, and its longest lead in days."""
        query = "SELECT revision, days_ahead FROM model_origins WHERE model = ?"
        return next(iter(self._db.rows(query, version.id)), (0, 1))

    def outdate(self, site: str, first_hour: int) -> None:
        """Take the site's models out of service, if any could have learned from this hour."""
        self._db.execute(
            "UPDATE models SET status = ?3 WHERE site = ?1 AND status = ?4"
            " AND (SELECT max(trained_at) FROM models WHERE site = ?1) > ?2",
            site,
            first_hour * 3600,
            Status.OUTDATED,
            Status.ACCEPTED,
        )

    def roll_back(self, site: Site) -> Version:
        """Withdraw the serving version. Returns the one that serves now."""
        with self._db.transaction():
            versions = self.usable(site)
            if len(versions) < 2:
                raise PvdaemonError(
                    f"{site.id} has no earlier models for its present settings to roll back to."
                )
            self._mark(versions[0], Status.ROLLED_BACK)
        return versions[1]

    def _mark(self, version: Version, status: Status) -> None:
        self._db.execute("UPDATE models SET status = ? WHERE id = ?", status, version.id)

    def _retire_old(self, site: str) -> None:
        # Under the write lock, so that no other writer has a file that is not yet on record.
        with self._db.transaction():
            accepted = [v for v in self.history(site, limit=-1) if v.status is Status.ACCEPTED]
            newest = max(accepted, key=lambda version: version.id, default=None)
            kept = {*accepted[:KEPT_FILES], newest}
            for version in set(accepted) - kept:
                self._mark(version, Status.RETIRED)
            paths = {self.path(site, version.id) for version in kept if version}
            for path in set((self.folder / site).glob("*")) - paths:
                path.unlink()
