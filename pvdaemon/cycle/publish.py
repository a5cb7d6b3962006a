"""Putting forecasts, measurements and scores on record and into the outbox."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import structlog

from pvdaemon.config import Settings, Site
from pvdaemon.config.site import Portfolio
from pvdaemon.cycle.lineage import origin_of, sound
from pvdaemon.cycle.problems import problems_of
from pvdaemon.cycle.update_scores import score_updates
from pvdaemon.forecast import Fallback, Forecast
from pvdaemon.known import RECENT_DAYS, Known
from pvdaemon.publishing.points import (
    forecast_lines,
    measured_lines,
    quarter_forecast_lines,
    quarter_measured_lines,
    score_lines,
)
from pvdaemon.scoring.health import health_of
from pvdaemon.scoring.live import live_scores
from pvdaemon.store import Store
from pvdaemon.store.origins import Origin
from pvdaemon.timeline import DAY, day_start

log = structlog.get_logger(__name__)


def publish(
    settings: Settings, store: Store, forecast: Forecast, origin: Origin | None = None
) -> Forecast:
    """Store a forecast and queue its points, in one transaction. Returns what is on record.

    Repeating a run adds nothing. If it comes out differently at a later time, or from other
    settings or data, it is stored beside the first as `morning.2`; nothing published is ever
    replaced. `origin` is what it rests on; by default, the settings and the store as they are.
    """
    run, subject = forecast.run, _subject(settings, forecast.site)
    with store.transaction():
        if origin is None and subject:
            origin = origin_of(subject, store, settings.schedule, run.issued_at)
        today = store.forecasts.issued(forecast.site, run.day, run.day)
        earlier = [other for other in today if other.run.name.partition(".")[0] == run.name]
        if repeated := _repeated(store, forecast, origin, earlier, today):
            return repeated
        if earlier:
            forecast = replace(forecast, run=replace(run, name=f"{run.name}.{len(earlier) + 1}"))
        store.forecasts.add(forecast, origin)
        if settings.influxdb:
            store.outbox.add(forecast_lines(forecast), run.issued_at)
            if settings.influxdb.quarter_hours:
                lines = quarter_forecast_lines(forecast, subject.limit_kw if subject else None)
                store.outbox.add(lines, run.issued_at)
    degraded = forecast.fallback is not Fallback.NONE or forecast.stale_weather or run.late
    (log.warning if degraded else log.info)(
        "forecast published",
        site=forecast.site,
        day=run.day.isoformat(),
        run=forecast.run.name,
        fallback=forecast.fallback.name.lower(),
        stale_weather=forecast.stale_weather,
        late=run.late,
        **({"stood_aside": dict(forecast.stood_aside)} if forecast.stood_aside else {}),
    )
    return forecast


def _subject(settings: Settings, name: str) -> Site | Portfolio | None:
    sites = (site for site in settings.sites if site.id == name)
    groups = (settings.portfolio(group) for group in settings.groups if group.id == name)
    return next(sites, None) or next(groups, None)


def _repeated(
    store: Store,
    forecast: Forecast,
    origin: Origin | None,
    earlier: Sequence[Forecast],
    today: Sequence[Forecast],
) -> Forecast | None:
    """The earlier issue of the same run that a forecast merely repeats, if any."""
    if not earlier:
        return None
    run, last = forecast.run, earlier[-1]
    origins = {r.name: r.origin for r in store.origins.of_runs(forecast.site, run.day, run.day)}

    def same_origin(other: Forecast) -> bool:
        its = origins[other.run.name]
        return origin is None or not its.plant or its == origin

    for other in [one for one in earlier if one.run.issued_at == run.issued_at][-1:]:
        if other.fingerprint == forecast.fingerprint and same_origin(other):
            return other
    if not (last.power.same_as(forecast.power) and last.quantiles.same_as(forecast.quantiles)):
        return None
    if last is not today[-1] and not same_origin(today[-1]):
        return None  # it has to take the place of the one in service
    if origin:
        # The present settings and data give the same numbers, so it rests on those as well.
        store.origins.put(forecast.site, last.run, origin)
    return last


def score(
    settings: Settings,
    store: Store,
    site: Site | Portfolio,
    at: datetime,
    record: Sequence[Forecast] | None = None,
    issued: tuple[Known, Forecast] | None = None,
) -> None:
    """Score a site or group afresh, so that late and corrected measurements count.

    A run spares reading the store again: `record` has the forecasts of record, and `issued` what
    the run knew and what it has just published.
    """
    zone = site.zone
    day = at.astimezone(zone).date()
    first, today = day - RECENT_DAYS * DAY, day_start(day, zone)
    if record is None:
        record = store.forecasts.of_record(site.id, first, day - DAY, settings.schedule.of_record)
    if issued:
        measured = issued[0].measured.between(day_start(first, zone), today)
        sound_record, newest = list(issued[0].record), [issued[1]]
    else:
        measured = store.measurements.read(site.id, day_start(first, zone), today)
        latest = store.forecasts.latest(site.id, day) if isinstance(site, Site) else None
        sound_record, newest = (
            sound(site, store, some) for some in (record, [latest] if latest else [])
        )
    found = live_scores(measured, record, day, zone, site.nominal_kw, settings.schedule.deadline)
    scores = [vars(entry) for entry in found]
    health = health_of(measured, sound_record, day, zone)
    problems, told = {}, store.reports.get(site.id, "problems")
    if isinstance(site, Site):
        problems = problems_of(site, store, measured, at, newest[0] if newest else None)
    for code in problems.keys() - set(told or ()):
        log.warning("problem with the data", site=site.id, code=code, detail=problems[code])
    with store.database.unsynced(), store.transaction():
        if settings.influxdb:
            days = store.measurements.take_unpublished(site.id, today)
            lines = [line for series in days for line in measured_lines(site.id, series)]
            for series in days if settings.influxdb.quarter_hours else ():
                lines += quarter_measured_lines(site.id, series)
            if scores != store.reports.get(site.id, "scores"):
                lines += score_lines(site.id, scores, at)
            store.outbox.add(lines, at)
        store.reports.put(site.id, "scores", scores, at)
        store.reports.put(site.id, "health", health, at)
        if problems != told:
            store.reports.put(site.id, "problems", problems, at)
    if settings.schedule.intraday_minutes:
        score_updates(settings, store, site, at)
