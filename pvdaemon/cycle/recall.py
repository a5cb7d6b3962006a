"""Cutting the store at an issue time."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, datetime

import numpy as np

from pvdaemon.config import Schedule, Site
from pvdaemon.cycle.lineage import sound
from pvdaemon.forecast import Forecast
from pvdaemon.hourly import Hourly
from pvdaemon.known import RECENT_DAYS, Known
from pvdaemon.sources.weather import feeds_of
from pvdaemon.store import Store
from pvdaemon.store.weather import ARCHIVE
from pvdaemon.timeline import DAY, day_start

FRESH_SECONDS = 30 * 3600
"""A daily issue may be a day old, and some hours late, before it counts as stale."""


def recall(
    site: Site,
    store: Store,
    schedule: Schedule,
    at: datetime,
    *,
    for_training: bool = False,
    measured_before: date | None = None,
    record: Sequence[Forecast] | None = None,
) -> Known:
    """What a run at this time knows: recent days and the sound record, or for training all history.

    `record` spares reading `recent_record` again, if the caller has it.
    """
    zone = site.zone
    day = at.astimezone(zone).date()
    first = day - (site.models.history_days if for_training else RECENT_DAYS) * DAY
    start, end = day_start(first, zone), day_start(day + (schedule.days_ahead + 1) * DAY, zone)
    cut = day_start(min(day, measured_before or day), zone)
    measured = store.measurements.read(site.id, start, cut).trimmed()
    # A column that only starts later must not show, not even by its name.
    measured = _filled_columns(measured)
    if for_training:
        start = measured.start if len(measured) else cut
    weather = {
        feed.name: _filled_columns(
            store.weather.as_of(feed.key, start, end, at, zone, schedule.deadline)
        )
        for feed in feeds_of(site)
    }
    if record is None:
        record = () if for_training else recent_record(site, store, schedule, day)
    record = sound(site, store, record)
    by_lead = _weather_by_lead(site, store, schedule, start, cut) if for_training else {}
    return Known(
        site,
        at,
        measured,
        weather,
        tuple(record),
        schedule.days_ahead,
        by_lead,
        pool=store.pools.serving(site, at),
        kept_members=store.models.members_so_far(site.id, at) if for_training else (),
    )


def recent_record(site: Site, store: Store, schedule: Schedule, day: date) -> list[Forecast]:
    """The forecasts of record of the recent days before one, as published, sound or not."""
    first = day - RECENT_DAYS * DAY
    return store.forecasts.of_record(site.id, first, day - DAY, schedule.of_record)


def _weather_by_lead(
    site: Site, store: Store, schedule: Schedule, start: int, end: int
) -> dict[int, dict[str, Hourly]]:
    """By lead from 2 on, and by feed: the forecasts for the last year of a past span."""
    found: dict[int, dict[str, Hourly]] = {}
    leads, start = schedule.leads[2:], max(start, end - 366 * 24)
    for feed in feeds_of(site) if leads else ():
        aged = store.weather.by_lead(feed.key, start, end, site.zone, schedule.deadline, leads)
        for lead, series in aged.items():
            found.setdefault(lead, {})[feed.name] = _filled_columns(series)
    return found


def _filled_columns(series: Hourly) -> Hourly:
    return Hourly.of(series.start, {n: series[n] for n in sorted(series.names) if series.has(n)})


def fresh_feeds(known: Known, store: Store) -> set[str]:
    """The feeds with a recent issue for tomorrow that is no mere copy of an earlier day."""
    fresh = set()
    for feed in feeds_of(known.site):
        issued_at = store.weather.newest_issue(feed.key, known.tomorrow + 12, known.issued_at)
        if issued_at is None:
            continue
        recent = issued_at == ARCHIVE or known.issued_at.timestamp() - issued_at < FRESH_SECONDS
        days = known.weather[feed.name].between(known.tomorrow - 48, known.tomorrow + 24)
        if recent and not np.isnan(days.values[48:]).all() and not _repeats(days):
            fresh.add(feed.name)
    return fresh


def _repeats(days: Hourly) -> bool:
    """Whether the last of three days copies another: its irradiance, or without that, all of it.

    A feed that restamps its last issue gives tomorrow what it once gave yesterday.
    """
    *earlier, last = np.split(days["ghi"] if np.nansum(days["ghi"][48:]) > 0 else days.values, 3)
    return bool(np.nansum(np.abs(last)) > 0) and any(
        np.array_equal(day, last, equal_nan=True) for day in earlier
    )
