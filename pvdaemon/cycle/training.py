"""Training a site's models from the store, and putting them in service."""

from __future__ import annotations

from collections.abc import Collection
from concurrent.futures import Executor
from dataclasses import replace
from datetime import datetime

import structlog

from pvdaemon.config import Settings, Site
from pvdaemon.cycle.ingest import Failures, ingest, raise_bad_input
from pvdaemon.cycle.recall import recall
from pvdaemon.errors import InputError
from pvdaemon.execution.inline import INLINE
from pvdaemon.models.promotion import train_and_judge
from pvdaemon.store import Store
from pvdaemon.store.versions import Version

log = structlog.get_logger(__name__)


def run_training(
    settings: Settings,
    site: Site,
    store: Store,
    at: datetime,
    *,
    live: bool = True,
    strict: bool = False,
    only: Collection[str] | None = None,
    compute: Executor = INLINE,
) -> Version:
    """Ingest, archived weather included, and train. With `strict`, bad input is an error."""
    if site.measurements is None:
        raise InputError(f"{site.id} has nothing to train on. Add [sites.measurements].")
    failures = ingest(
        site, store, at, live=live, history_for=at, days_ahead=settings.schedule.days_ahead
    )
    if strict:
        raise_bad_input(failures)
    return train_site(settings, site, store, at, failures, only=only, compute=compute)


def train_site(
    settings: Settings,
    site: Site,
    store: Store,
    at: datetime,
    failures: Failures,
    *,
    only: Collection[str] | None = None,
    compute: Executor = INLINE,
) -> Version:
    """The version trained on what the store knows at a time, which serves if it passes trial."""
    revision = store.changes.revision(site.id)
    known = recall(site, store, settings.schedule, at, for_training=True)
    serving = store.models.serving(site, at)
    trained, verdict = compute.submit(train_and_judge, known, serving, only).result()
    if failures:
        # The history may be incomplete, as when a backfill has met its quota.
        trained = replace(trained, provisional=True)
    version = store.models.add(site.id, trained, verdict, revision, settings.schedule.days_ahead)
    (log.info if verdict.accepted else log.warning)(
        f"models {version.status}",
        site=site.id,
        version=version.id,
        reason=verdict.reason,
        members=list(version.members),
        stood_aside=dict(trained.stood_aside),
    )
    return version
