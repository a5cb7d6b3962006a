"""The hours in use, from a source's editions, the forgotten spans and the site's settings.

They are a function of those alone, whatever the order in which things happened. Each derivation
notes what it changed of the past, so that models and forecasts can follow.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from pvdaemon.config import Site
from pvdaemon.cycle.lineage import digest
from pvdaemon.cycle.supply import Supply
from pvdaemon.cycle.tally import Tally
from pvdaemon.hourly import Floats, Hourly, Mask
from pvdaemon.quality import LOOKBACK_DAYS, assess
from pvdaemon.quality.agreement import WITH_POWER
from pvdaemon.store import Store
from pvdaemon.store.changes import Cause
from pvdaemon.store.editions import ALL, Edition, stretches_of
from pvdaemon.timeline import DAY, day_of, day_start, hour_of
from pvdaemon.vocabulary import FLAGS, Flag

CHECKS_VERSION = 2
"""Raise it when the quality checks change. All flags are then made again."""
REACH_DAYS = LOOKBACK_DAYS + 1
OWNED_GAP_HOURS = 24
"""A gap up to this long is part of what an edition says, so no earlier edition fills it."""

Span = tuple[int, int, int]
"""An issue in epoch seconds or 0, a first hour, and the hour after the last."""


def derivation_settings(supply: Supply) -> str:
    """A digest of what the hours in use depend on, beside the editions."""
    if supply.feed:
        return ""
    plant = supply.site.digest(exclude={"id", "measurements", "weather", "models"})
    return digest(CHECKS_VERSION, plant, supply.settings is None)


def derive(
    store: Store,
    supply: Supply,
    at: datetime,
    spans: Sequence[Span] | None = None,
    *,
    cause: Cause | None = None,
    delivered_at: int | None = None,
    recent: bool = False,
) -> None:
    """Derive what these spans bear on, or with None all hours. Needs a transaction.

    With a `cause`, the caller has made a correction; otherwise the differences say whether this is
    one. `delivered_at` is when the source last gave anything before. With `recent`, hours of the
    running day are stored without flags, which the next derivation adds.
    """
    site, editions = supply.site, store.editions.of(supply.key)
    tally = Tally(store, supply, at, delivered_at, whole=spans is None)
    noted = store.editions.derivation(supply.key)
    unflagged = noted[1] if noted else None
    if spans is None:
        spans = _all_stretches(store, supply, editions)
    editions = [e for e in editions if ALL not in e.aside] if supply.settings else []
    today = day_start(at.astimezone(site.zone).date(), site.zone)
    if supply.feed:
        for span in spans:
            _derive_weather(store, supply.feed, editions, span, tally)
    elif recent and spans and min(unflagged or today, *(span[1] for span in spans)) >= today:
        for _, first, end in spans:
            store.measurements.replace(site.id, _readings(store, site, editions, first, end))
            unflagged = min(first, unflagged or first)
    else:
        owed = [(0, unflagged, max(unflagged, hour_of(at)) + 1)] if unflagged else []
        for _, first, end in (*spans, *owed):
            _derive_measurements(store, site, editions, first, end, tally)
        unflagged = None
    if noted != (derivation_settings(supply), unflagged):
        store.editions.note_derivation(supply.key, derivation_settings(supply), unflagged)
    tally.record(cause)


def stored_stretches(store: Store, supply: Supply) -> list[Span]:
    """The stretches of the hours that are in use."""
    return _all_stretches(store, supply, ())


def _all_stretches(store: Store, supply: Supply, editions: Sequence[Edition]) -> list[Span]:
    if supply.feed:
        days = store.weather.days(supply.feed)
    else:
        days = [(0, day) for day in store.measurements.days(supply.site.id)]
    for edition in editions:
        for issue, start, end in store.editions.stretches(edition):
            days += [(issue, day) for day in range(start // 24, end // 24)]
    return stretches_of(days)


def as_read(stored: Hourly) -> Hourly:
    """Measurements without what the quality checks added."""
    columns = {name: values for name, values in stored.columns().items() if name != FLAGS}
    if "power_kw" in columns:
        filled = stored.flagged(Flag.NIGHT_FILLED)
        columns["power_kw"] = np.where(filled, np.nan, stored["power_kw"])
    return Hourly.of(stored.start, columns) if columns else Hourly.empty(stored.start, stored.end)


def _composed(
    store: Store, editions: Sequence[Edition], issue: int, start: int, end: int
) -> Hourly:
    """Each column of each hour from the latest edition that has it in use."""
    if len(editions) == 1 and not editions[0].aside:
        return store.editions.read(editions[0], issue, start, end)
    low, high = start - OWNED_GAP_HOURS, end + OWNED_GAP_HOURS
    columns: dict[str, Floats] = {}
    for edition in reversed(editions):
        series = store.editions.read(edition, issue, low, high)
        for name in {*series.names, *columns}:
            lead = "power_kw" if name in WITH_POWER else name
            if edition.uses(lead):
                own = _owned(series[lead]) | ~np.isnan(series[name])
                columns[name] = np.where(own, series[name], columns.get(name, np.nan))
    series = Hourly.of(low, dict(sorted(columns.items())))
    return series.between(start, end)


def _owned(values: Floats) -> Mask:
    """The hours that have a value, and those in short gaps between two that have."""
    rows, held = np.arange(len(values)), ~np.isnan(values)
    before = np.maximum.accumulate(np.where(held, rows, -np.inf))
    after = np.minimum.accumulate(np.where(held, rows, np.inf)[::-1])[::-1]
    return np.asarray(after - before <= OWNED_GAP_HOURS + 1)


def _derive_weather(
    store: Store, feed: str, editions: Sequence[Edition], span: Span, tally: Tally
) -> None:
    margin = OWNED_GAP_HOURS * (len(editions) > 1)
    issue, start, end = span[0], (span[1] - margin) // 24 * 24, -(-(span[2] + margin) // 24) * 24
    stored = store.weather.read(feed, issue, start, end)
    series = _composed(store, editions, issue, start, end)
    for day in np.unique(series.hours[series.differs_from(stored)] // 24).tolist():
        store.weather.replace(feed, issue, series.between(day * 24, day * 24 + 24))
    tally.compare(stored, series, issue)


def _readings(
    store: Store, site: Site, editions: Sequence[Edition], start: int, end: int
) -> Hourly:
    """The composed measurements, less the forgotten spans."""
    series = _composed(store, editions, 0, start, end)
    for span in store.changes.forgotten(site.id):
        if span.first_hour < end and span.end_hour > start:
            series = series.spliced(
                Hourly.empty(max(span.first_hour, start), min(span.end_hour, end))
            )
    return series


def _derive_measurements(
    store: Store, site: Site, editions: Sequence[Edition], first: int, end: int, tally: Tally
) -> None:
    """Flag afresh the days whose flags can depend on the hours of a span."""

    def days_from(hour: int, days: int) -> int:
        return day_start(day_of(hour, site.zone) + days * DAY, site.zone)

    margin = OWNED_GAP_HOURS * (len(editions) > 1)
    first, end = days_from(first - margin, 0), days_from(end + margin - 1, REACH_DAYS)
    start = days_from(first, -REACH_DAYS)
    stored = store.measurements.read(site.id, start, end)
    while _has_leap(stored.between(start, start + 24 * REACH_DAYS)):
        start = days_from(start, -REACH_DAYS)
        stored = store.measurements.read(site.id, start, end)
    while True:
        readings = _readings(store, site, editions, start, end)
        last = max(readings.trimmed().end, stored.trimmed().end, first + 1) - 1
        assessed = assess(site, readings.between(start, days_from(last, 1)))
        tail = end - 24 * REACH_DAYS, end
        if not (_has_leap(stored.between(*tail)) or _has_leap(assessed.between(*tail))):
            break
        end = days_from(end, 12 * REACH_DAYS)
        stored = store.measurements.read(site.id, start, end)
    assessed = assessed.between(first, assessed.end)
    store.measurements.replace(site.id, assessed)
    tally.compare(stored.between(first, assessed.end), assessed)


def _has_leap(measured: Hourly) -> bool:
    impossible = measured.flagged(Flag.IMPOSSIBLE)
    return bool((impossible[:-2] & impossible[1:-1] & impossible[2:]).any())
