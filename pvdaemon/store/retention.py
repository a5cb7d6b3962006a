"""Deleting what is older than the settings keep. SQLite reuses the pages that this frees."""

from __future__ import annotations

from collections import Counter
from datetime import date

import structlog

from pvdaemon.config import Settings
from pvdaemon.store.database import Database
from pvdaemon.store.versions import Status
from pvdaemon.timeline import DAY

log = structlog.get_logger(__name__)

EPOCH = date(1970, 1, 1)
DOUBTED_DAYS = 7
"""Ages count from the day of runs this many before the newest, not from the clock. A clock that is
years ahead for a few days therefore deletes nothing."""
ROWS_AT_ONCE = 500
"""Short transactions, since forecasts wait for the same lock."""


def prune(database: Database, settings: Settings, today: date) -> dict[str, int]:
    """Returns the rows deleted, by table."""
    days = database.rows(
        "SELECT DISTINCT day FROM runs WHERE day <= ? ORDER BY day DESC LIMIT 1 OFFSET ?",
        today.isoformat(),
        DOUBTED_DAYS,
    )
    if not days:
        return {}
    sure, keep = date.fromisoformat(days[0][0]), settings.retention
    sure_day = (sure - EPOCH).days
    deleted: Counter[str] = Counter()

    def delete(table: str, condition: str, *values: object) -> None:
        chosen = f"SELECT rowid FROM {table} WHERE {condition} LIMIT {ROWS_AT_ONCE}"
        while database.rows(chosen, *values):
            statement = f"DELETE FROM {table} WHERE rowid IN ({chosen})"
            deleted[table] += database.execute(statement, *values).rowcount

    delete("runs", "day < ?", (sure - keep.forecast_days * DAY).isoformat())
    delete("runs_ahead", "day < ?", (sure - keep.forecast_days * DAY).isoformat())
    oldest = (sure_day - keep.forecast_days) * 86400
    delete("models", "trained_at < ? AND status != ?", oldest, Status.ACCEPTED)
    for kind, kept in (("run", "runs UNION ALL SELECT id FROM runs_ahead"), ("model", "models")):
        if deleted.keys() & {f"{kind}s", f"{kind}s_ahead"}:
            database.execute(
                f"DELETE FROM {kind}_origins WHERE {kind} NOT IN (SELECT id FROM {kept})"
            )
    delete("updates", "issued_at < ?", (sure_day - 1) * 86400)
    delete("failures", "last_at < ?", sure_day * 86400)

    waiting = "SELECT total(points) FROM outbox WHERE rejected IS NULL AND queued_at < ?"
    oldest = (sure_day - keep.outbox_days) * 86400
    if points := int(database.rows(waiting, oldest)[0][0]):
        log.warning("old points left the outbox; `pvdaemon refill` sends them", points=points)
    delete("outbox", "queued_at < ?", oldest)

    history_days = max(keep.history_days, *(site.models.history_days for site in settings.sites))
    for table, column in (("measurements", "site"), ("weather", "feed"), ("readings", "source")):
        following = f"SELECT min({column}) FROM {table} WHERE {column} > ?"
        key = ""
        while key := database.rows(following, key)[0][0]:
            # From the source's own last day, so that an old data set is not taken for expired.
            last = database.rows(f"SELECT max(utc_day) FROM {table} WHERE {column} = ?", key)[0][0]
            delete(table, f"{column} = ? AND utc_day < ?", key, min(last, sure_day) - history_days)
    # A site's newest change stays, since it carries the revision.
    newest = "SELECT max(revision) FROM changes AS its WHERE its.site = changes.site"
    delete("changes", f"end_hour < ? AND revision < ({newest})", (sure_day - history_days) * 24)
    return dict(deleted)
