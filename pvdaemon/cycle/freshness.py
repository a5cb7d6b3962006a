"""Whether a run has fresh weather, and whether better may yet come before its last call."""

from __future__ import annotations

from pvdaemon.cycle.ingest import Failures
from pvdaemon.cycle.recall import fresh_feeds
from pvdaemon.cycle.supply import Supply, supplies_of
from pvdaemon.errors import SourceError
from pvdaemon.forecast import Run
from pvdaemon.known import Known
from pvdaemon.sources.providers import BackfillError
from pvdaemon.store import Store

DAY_SECONDS = 86400
SLACK_SECONDS = 600
"""A run does not start at quite the same time every day."""
DAILY_SECONDS = 26 * 3600
"""Deliveries up to this far apart are taken to be daily."""


def is_stale(known: Known, store: Store, failures: Failures) -> bool:
    """Whether the site has weather feeds, and none has a fresh forecast of tomorrow."""
    return bool(known.site.weather) and not _fresh(known, store, failures)


def insist_on_weather(known: Known, run: Run, store: Store, failures: Failures) -> None:
    """Raises `SourceError` if no feed is up to date, and one is down or its file is late."""
    fresh = _fresh(known, store, failures)
    files = [] if run.late else [supply for supply in supplies_of(known.site) if supply.feed]
    now = int(run.issued_at.timestamp())
    reasons = {
        name: str(error)
        for name, error in _outages(known, failures).items()
        if isinstance(error, SourceError)
    }
    for file in files:
        if file.name not in fresh:
            lacking = f"{file.settings.path} has no new forecast of tomorrow yet"
            reasons[file.name] = str(failures.get(file.name, lacking))
        elif _overdue(file, store, now):
            reasons[file.name] = f"{file.settings.path} comes daily, and has not come today"
    if reasons and not fresh - set(reasons):
        raise SourceError(f"No fresh weather for {known.site.id}: {'; '.join(reasons.values())}")


def _outages(known: Known, failures: Failures) -> Failures:
    return {
        name: error
        for name, error in failures.items()
        if name in known.weather and not isinstance(error, BackfillError)
    }


def _fresh(known: Known, store: Store, failures: Failures) -> set[str]:
    return fresh_feeds(known, store) - set(_outages(known, failures))


def _overdue(file: Supply, store: Store, now: int) -> bool:
    """Whether a file that had come by this time on the last two days has not come today.

    Yesterday's delivery may reach tomorrow, and so pass for fresh.
    """
    editions = store.editions.of(file.key)
    if not editions:
        return False
    times = [editions[0].delivered_before, editions[0].delivered_at]
    if not times[0]:  # it has been read only once, so its issues must tell its habit
        times = sorted(store.editions.issues(editions[0], now - 3 * DAY_SECONDS, now))
    return (
        len(times) > 1
        and times[-1] - times[-2] <= DAILY_SECONDS
        and DAY_SECONDS - SLACK_SECONDS <= now - times[-1] < 2 * DAY_SECONDS
    )
