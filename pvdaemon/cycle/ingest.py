"""Reading a site's sources into the store, each apart from the others."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import datetime
from functools import partial

import structlog
from filelock import FileLock

from pvdaemon.config import Site
from pvdaemon.cycle.intake import ContradictionError, bring_up_to_date, take_in
from pvdaemon.cycle.lineage import MEASUREMENTS
from pvdaemon.cycle.supply import Supply, measurement_supply, supplies_of
from pvdaemon.cycle.watch import watched
from pvdaemon.errors import InputError, PvdaemonError, SourceError, StateError
from pvdaemon.sources.contract import Batch, Feed, Request
from pvdaemon.sources.measurements import read_measurements
from pvdaemon.sources.weather import feeds_of, read_weather
from pvdaemon.store import Store
from pvdaemon.timeline import hour_of

__all__ = ["MEASUREMENTS", "Failures", "ingest", "measurement_settings", "raise_bad_input"]

log = structlog.get_logger(__name__)

Failures = dict[str, PvdaemonError]
"""By source: `measurements`, or a weather feed's name."""
Reader = Callable[[Request], Iterator[Batch]]


def ingest(
    site: Site,
    store: Store,
    at: datetime,
    *,
    live: bool = True,
    weather: bool = True,
    providers: bool = True,
    history_for: datetime | None = None,
    days_ahead: int = 1,
    recent: bool = False,
) -> Failures:
    """Read all that is new. One source's failure stops no other, and is returned.

    `live` is false when `at` is a replayed time. Without `providers`, the only weather read is that
    of files. With `history_for`, providers also fill in the archived forecasts that a training at
    that time can use. `recent` asks only for the newest measurements, and lets their flags wait.
    """
    request = Request(site, at, live, scratch=store.scratch, days_ahead=days_ahead, recent=recent)
    feeds = feeds_of(site) if weather else []
    supplies = {supply.feed: supply for supply in supplies_of(site)}
    outcomes: dict[str, PvdaemonError | None] = {}

    def attempt(name: str, key: str, work: Callable[[], None]) -> None:
        outcomes[name] = _failure_of(site, name, work, watched(request, key))

    # Weather files first: should the measurements kill the process, a fallback still has those.
    for feed in feeds:
        if supply := supplies.get(feed.key):
            read = partial(read_weather, feed)
            attempt(feed.name, supply.key, partial(_read_own, store, supply, read, request))
    own = supplies.get(None) or measurement_supply(site)
    if site.measurements:
        attempt(own.name, own.key, partial(_read_own, store, own, read_measurements, request))
    elif store.editions.derivation(own.key):
        bring_up_to_date(store, own, at)
    if history_for and (span := store.measurements.span(site.id)):
        oldest = hour_of(history_for) - 24 * site.models.history_days
        request = replace(request, history_from=max(span[0], oldest))
    for feed in feeds if providers else ():
        if feed.key not in supplies:
            work = partial(_read_provider, store, feed, request)
            outcomes[feed.name] = _failure_of(site, feed.name, work, nullcontext())
    with store.database.unsynced():
        _report(site, store, at, outcomes)
        if not recent:
            _report_reading(site, store, at, list(supplies.values()), weather)
    return {name: error for name, error in outcomes.items() if error}


def measurement_settings(site: Site) -> str:
    """A digest of the settings whose change makes the measurements be read from their start."""
    return measurement_supply(site).cursor_settings if site.measurements else ""


def raise_bad_input(failures: Failures) -> None:
    for error in failures.values():
        if isinstance(error, InputError):
            raise error


def _failure_of(
    site: Site, name: str, work: Callable[[], None], watch: AbstractContextManager[None]
) -> PvdaemonError | None:
    """Whatever goes wrong in reading a source is that source's failure, unless the store is ill."""
    try:
        with watch:
            work()
    except (InputError, SourceError) as error:
        return error
    except StateError:
        raise
    except MemoryError:
        return SourceError(
            "There was not enough memory to read it. Export fewer years or a longer step, split "
            "the file, or allow more memory"
        )
    except Exception as error:
        log.exception("a source failed unexpectedly", site=site.id, source=name)
        return SourceError(f"Reading failed with {type(error).__name__}. The log has the details")
    return None


def _read_own(store: Store, supply: Supply, read: Reader, request: Request) -> None:
    try:
        # Flags that are owed come with the new readings, which need the same days flagged.
        bring_up_to_date(store, supply, request.now, recent=True)
        cursor = store.cursors.get(supply.key, supply.cursor_settings)
        try:
            _drain(store, supply, read, replace(request, cursor=cursor))
        except ContradictionError:
            _drain(store, supply, read, replace(request, recent=False), contradicted=True)
    finally:
        if not request.recent:
            bring_up_to_date(store, supply, request.now)


def _drain(
    store: Store, supply: Supply, read: Reader, request: Request, contradicted: bool = False
) -> None:
    """Commit the batches up to each cursor together, so that they are judged together."""
    anew = not request.cursor
    for batches in _up_to_each_cursor(read(request)):
        with store.database.unsynced(), store.transaction():
            take_in(
                store,
                supply,
                batches,
                request.now,
                anew=anew,
                contradicted=contradicted,
                recent=request.recent,
            )
            if (cursor := batches[-1].cursor) is not None:
                store.cursors.put(supply.key, supply.cursor_settings, cursor)
        contradicted = contradicted and not any(len(batch.values.trimmed()) for batch in batches)


def _up_to_each_cursor(batches: Iterator[Batch]) -> Iterator[list[Batch]]:
    waiting: list[Batch] = []
    for batch in batches:
        waiting.append(batch)
        if batch.cursor is not None:
            yield waiting
            waiting = []
    if waiting:
        yield waiting


def _read_provider(store: Store, feed: Feed, request: Request) -> None:
    source, settings = f"weather:{feed.key}", feed.settings.digest(exclude={"name"})
    # Sites that share a feed take turns, so that the second finds the first one's answer.
    with FileLock(store.scratch / f"feed-{hashlib.sha256(feed.key.encode()).hexdigest()[:16]}"):
        for batch in read_weather(
            feed, replace(request, cursor=store.cursors.get(source, settings))
        ):
            with store.transaction():
                store.weather.add(feed.key, batch.values, batch.issued_at, batch.lead_days)
                if batch.cursor is not None:
                    store.cursors.put(source, settings, batch.cursor)


def _report(
    site: Site, store: Store, at: datetime, outcomes: dict[str, PvdaemonError | None]
) -> None:
    """Keep, by source, `succeeded_at` (epoch seconds) and the last attempt's `error`."""
    report = store.reports.get(site.id, "sources") or {}
    for name, error in outcomes.items():
        if error:
            log.warning("source failed", site=site.id, source=name, error=str(error))
        succeeded_at = report.get(name, {}).get("succeeded_at") if error else int(at.timestamp())
        report[name] = {"succeeded_at": succeeded_at, "error": str(error) if error else None}
    names = [*([MEASUREMENTS] if site.measurements else []), *(f.name for f in feeds_of(site))]
    store.reports.put(site.id, "sources", {n: report[n] for n in names if n in report}, at)


def _report_reading(
    site: Site, store: Store, at: datetime, supplies: list[Supply], all_tried: bool
) -> None:
    """Keep the settings that the sources were tried under, and what their readers left out."""
    notes = [
        f"{supply.name}: {note}"
        for supply in supplies
        for note in store.cursors.notes(supply.key, supply.cursor_settings)
    ]
    before = store.reports.get(site.id, "reading") or {}
    report = {"settings": site.digest() if all_tried else before.get("settings"), "notes": notes}
    if report != before:
        store.reports.put(site.id, "reading", report, at)
