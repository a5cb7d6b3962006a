"""The pools' trained models, and which one serves each site."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import structlog

from pvdaemon.config import Site
from pvdaemon.config.methods import POOLED
from pvdaemon.store import model_file
from pvdaemon.store.database import Database
from pvdaemon.trained import Fitted, Trained

log = structlog.get_logger(__name__)

KEPT_MODELS = 48
"""The pools of 1,000 sites, at about a megabyte each."""
_decoded: dict[str, Fitted] = {}
"""By the checksum of the model file, since one worker forecasts many sites of a pool."""


class Membership(NamedTuple):
    """A site's place in one trained pool."""

    site: str
    kind: str
    """Of its weather sources."""
    fingerprint: str
    """The site's when the pool was trained. Empty if the site joined later."""
    revision: int
    """Of the site's data then."""
    contributes: bool
    """Whether the pool learned from the site's measurements."""


class Pool(NamedTuple):
    """One training of a pool, without its model."""

    id: int
    trained_at: datetime
    provisional: bool
    """History was lacking, so training is due again tomorrow."""
    outdated: bool
    """It learned from a site that has since left, or whose settings or data were corrected."""
    learned: bool
    """False if the sites had too little to learn from."""
    members: dict[str, Membership]


class Pools:
    """The tables `pools` and `pool_sites`. A pool that serves no site is deleted."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def _newest(self, site: str, at: datetime, columns: str) -> tuple[Any, ...] | None:
        """These columns of the site's newest pool at a time."""
        rows = self._db.rows(
            f"SELECT {columns} FROM pool_sites JOIN pools ON pool = id"
            " WHERE site = ? AND trained_at <= ? ORDER BY trained_at DESC, id DESC LIMIT 1",
            site,
            at.timestamp(),
        )
        return rows[0] if rows else None

    def serving(self, site: Site, at: datetime) -> Fitted | None:
        """The model of the site's pool at a time. None if it has none, or that cannot be read."""
        found = self._newest(site.id, at, "id, sha256") if site.models.pooled else None
        if found is None or found[1] is None:
            return None
        number, sha256 = found
        if (model := _decoded.get(sha256)) is None:
            rows = self._db.rows("SELECT data FROM pools WHERE id = ?", number)
            if not rows:
                return self.serving(site, at)  # it was replaced just now
            try:
                if hashlib.sha256(rows[0][0]).hexdigest() != sha256:
                    raise ValueError("its checksum differs")
                model = model_file.decode(rows[0][0]).members[POOLED]
            except Exception:
                log.exception("the pool's model is damaged", site=site.id, pool=number)
                self.outdate(number)
                return None
            if len(_decoded) >= KEPT_MODELS:
                _decoded.clear()
            _decoded[sha256] = model
        return model

    def unseen_by(self, site: str, version: int, at: datetime) -> bool:
        """Whether a version of the site's models predates its pool, or the pool's correction.

        Such a version does not know how well the pool forecasts the site.
        """
        found = self._newest(site, at, "last_unseen")
        return found is not None and version <= found[0]

    def of_sites(self, at: datetime) -> dict[str, Pool]:
        """Each site's newest pool at a time."""
        query = "SELECT id, trained_at, provisional, outdated, sha256 IS NOT NULL FROM pools"
        pools = {
            number: Pool(number, datetime.fromtimestamp(stamp, UTC), bool(a), bool(b), bool(c), {})
            for number, stamp, a, b, c in self._db.rows(
                f"{query} WHERE trained_at <= ? ORDER BY trained_at, id", at.timestamp()
            )
        }
        query = f"SELECT pool, {', '.join(Membership._fields)} FROM pool_sites"
        for number, *values in self._db.rows(query):
            if number in pools:
                pools[number].members[values[0]] = Membership._make(values)
        return {site: pool for pool in pools.values() for site in pool.members}

    def add(
        self, model: Fitted | None, members: Sequence[Membership], at: datetime, provisional: bool
    ) -> None:
        """Put a pool in service for these sites, in place of those trained up to that time."""
        data = model and model_file.encode(
            Trained(at, "", Fitted(), {POOLED: model}, Fitted(), {}, provisional)
        )
        with self._db.transaction():
            newest_version = self._db.rows("SELECT max(id) FROM models")[0][0] or 0
            last_unseen = []
            for member in members:
                old = self._newest(member.site, at, "last_unseen, outdated OR sha256 IS NULL")
                version = newest_version if old is None or old[1] else old[0]
                last_unseen.append(version if model else 0)
                self._db.execute(
                    "DELETE FROM pool_sites WHERE site = ?"
                    " AND pool IN (SELECT id FROM pools WHERE trained_at <= ? OR outdated)",
                    member.site,
                    at.timestamp(),
                )
            number = self._db.execute(
                "INSERT INTO pools VALUES (NULL, ?, ?, 0, ?, ?)",
                int(at.timestamp()),
                provisional,
                data and hashlib.sha256(data).hexdigest(),
                data,
            ).lastrowid
            for member, version in zip(members, last_unseen, strict=True):
                self._insert(number, member, version)
            self._drop_unused()

    def join(self, site: str, kind: str, pool: int) -> None:
        """Let a pool that was trained without a site serve it."""
        with self._db.transaction():
            newest_version = self._db.rows("SELECT max(id) FROM models")[0][0] or 0
            self._insert(pool, Membership(site, kind, "", 0, False), newest_version)

    def outdate(self, pool: int) -> None:
        """Mark a pool for replacement. It serves until then."""
        self._db.execute("UPDATE pools SET outdated = 1 WHERE id = ?", pool)

    def leave(self, sites: Collection[str]) -> None:
        """Take sites out of their pools."""
        with self._db.transaction():
            for site in sites:
                self._db.execute(
                    "UPDATE pools SET outdated = 1"
                    " WHERE id IN (SELECT pool FROM pool_sites WHERE site = ? AND contributes)",
                    site,
                )
                self._db.execute("DELETE FROM pool_sites WHERE site = ?", site)
            self._drop_unused()

    def _insert(self, pool: int | None, member: Membership, last_unseen: int) -> None:
        self._db.execute(
            "REPLACE INTO pool_sites VALUES (?, ?, ?, ?, ?, ?, ?)", pool, *member, last_unseen
        )

    def _drop_unused(self) -> None:
        self._db.execute("DELETE FROM pools WHERE id NOT IN (SELECT pool FROM pool_sites)")
