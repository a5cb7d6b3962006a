"""From the sources, through the quality checks, into the store."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np
import structlog
from filelock import FileLock

from pvdaemon.config import Site
from pvdaemon.errors import InputError, PvdaemonError, SourceError
from pvdaemon.hourly import Hourly
from pvdaemon.quality import LOOKBACK_DAYS, assess
from pvdaemon.sources.contract import Batch, Request
from pvdaemon.sources.measurements import read_measurements
from pvdaemon.sources.weather import feeds_of, read_weather
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, day_of, day_start, hour_of
from pvdaemon.vocabulary import FLAGS, Flag

log = structlog.get_logger(__name__)

MEASUREMENTS = "measurements"
Failures = dict[str, PvdaemonError]
"""By source: `measurements`, or a weather feed's name."""


def ingest(
    site: Site,
    store: Store,
    at: datetime,
    *,
    live: bool = True,
    weather: bool = True,
    history_for: datetime | None = None,
    days_ahead: int = 1,
    recent: bool = False,
) -> Failures:
    """Read all that is new. One source's failure stops no other, and is returned.

    `live` is false when `at` is a replayed time. With `history_for`, providers also fill in the
    archived forecasts that a training at that time can use.
    """
    request = Request(site, at, live, scratch=store.scratch, days_ahead=days_ahead, recent=recent)
    outcomes: dict[str, PvdaemonError | None] = {}
    if site.measurements:
        outcomes[MEASUREMENTS] = _drain(
            read_measurements,
            request,
            store,
            f"{MEASUREMENTS}:{site.id}",
            measurement_settings(site),
            lambda batch: _keep_measurements(site, store, batch.values),
        )
    if history_for and (span := store.measurements.span(site.id)):
        oldest = hour_of(history_for) - 24 * site.models.history_days
        request = replace(request, history_from=max(span[0], oldest))
    for feed in feeds_of(site) if weather else ():
        # Sites that share a feed take turns, so that the second finds the first one's answer.
        with FileLock(store.scratch / f"feed-{hashlib.sha256(feed.key.encode()).hexdigest()[:16]}"):
            outcomes[feed.name] = _drain(
                partial(read_weather, feed),
                request,
                store,
                f"weather:{feed.key}",
                feed.settings.digest(exclude={"name"}),
                partial(_keep_weather, store, feed.key),
            )
    _report(site, store, at, outcomes)
    return {name: error for name, error in outcomes.items() if error}


def measurement_settings(site: Site) -> str:
    """Flags depend on the place and the plant too, so a change to those reads all again."""
    return site.digest(exclude={"weather", "models"})


def raise_bad_input(failures: Failures) -> None:
    for error in failures.values():
        if isinstance(error, InputError):
            raise error


def _drain(
    read: Callable[[Request], Iterator[Batch]],
    request: Request,
    store: Store,
    source: str,
    settings: str,
    keep: Callable[[Batch], None],
) -> PvdaemonError | None:
    try:
        for batch in read(replace(request, cursor=store.cursors.get(source, settings))):
            with store.transaction():
                keep(batch)
                if batch.cursor is not None:
                    store.cursors.put(source, settings, batch.cursor)
    except (InputError, SourceError) as error:
        return error
    return None


def _keep_weather(store: Store, feed: str, batch: Batch) -> None:
    store.weather.add(feed, batch.values, batch.issued_at, batch.lead_days)


def _as_read(stored: Hourly) -> Hourly:
    """Without what the quality checks added."""
    columns = {name: values for name, values in stored.columns().items() if name != FLAGS}
    if "power_kw" in columns:
        columns["power_kw"] = np.where(
            stored.flagged(Flag.NIGHT_FILLED), np.nan, stored["power_kw"]
        )
    return Hourly.of(stored.start, columns) if columns else stored


def _keep_measurements(site: Site, store: Store, new: Hourly) -> None:
    """Store what changed, and flag afresh the days whose flags can depend on it."""
    if not len(new):
        return
    zone, reach = site.zone, (LOOKBACK_DAYS + 1) * DAY
    stored = _as_read(store.measurements.read(site.id, new.start, new.end))
    changed = new.hours[new.differs_from(stored)]
    if not len(changed):
        # Nothing new, but the settings may be, and with them the flags.
        changed = new.hours
    first, last = day_of(changed[0], zone), day_of(changed[-1], zone)
    stored_end = (store.measurements.span(site.id) or (0, 0))[1]
    end = day_start(min(last + reach, max(last, day_of(stored_end - 1, zone)) + DAY), zone)
    context = _as_read(store.measurements.read(site.id, day_start(first - reach, zone), end))
    assessed = assess(site, context.spliced(new))
    store.measurements.replace(site.id, assessed.between(day_start(first, zone), end))


def _report(
    site: Site, store: Store, at: datetime, outcomes: dict[str, PvdaemonError | None]
) -> None:
    """Keep, by source, `succeeded_at` (epoch seconds) and the last attempt's `error`."""
    before = store.reports.get(site.id, "sources") or {}
    names = {MEASUREMENTS, *(feed.name for feed in feeds_of(site))}
    report = {name: entry for name, entry in before.items() if name in names}
    for name, error in outcomes.items():
        if error:
            log.warning("source failed", site=site.id, source=name, error=str(error))
        succeeded_at = before.get(name, {}).get("succeeded_at") if error else int(at.timestamp())
        report[name] = {"succeeded_at": succeeded_at, "error": str(error) if error else None}
    store.reports.put(site.id, "sources", report, at)
    store.reports.put(site.id, "reading", {"settings": site.digest()}, at)
