"""Everything on record as InfluxDB points again, for a database that is new or has lost them."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date
from zoneinfo import ZoneInfo

from pvdaemon.config import Schedule
from pvdaemon.forecast import Forecast
from pvdaemon.known import RECENT_DAYS
from pvdaemon.publishing.points import (
    forecast_lines,
    measured_lines,
    quarter_forecast_lines,
    quarter_measured_lines,
    score_lines,
)
from pvdaemon.scoring.live import live_scores
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, day_start

DAYS_AT_ONCE = 90


def measurement_lines(
    store: Store, site: str, zone: ZoneInfo, first: date, last: date, quarter_hours: bool = False
) -> Iterator[list[str]]:
    """Of the days from `first` to `last`, both included."""
    if span := store.measurements.span(site):
        end = min(span[1], day_start(last + DAY, zone))
        for start in range(max(span[0], day_start(first, zone)), end, 24 * DAYS_AT_ONCE):
            measured = store.measurements.read(site, start, min(start + 24 * DAYS_AT_ONCE, end))
            yield measured_lines(site, measured)
            if quarter_hours:
                yield quarter_measured_lines(site, measured)


def run_lines(
    store: Store,
    schedule: Schedule,
    site: str,
    zone: ZoneInfo,
    nominal_kw: float,
    first: date,
    last: date,
) -> Iterator[list[str]]:
    """The forecasts as published, and one scoring a day.

    Only the latest scores are stored, so each day's are worked out again from the forecasts and
    measurements on record. They take the time of its run of record, where the first were stamped.
    """
    recent: list[Forecast] | None = None
    for day in store.progress.days_with_runs(site, first, last):
        oldest = day - RECENT_DAYS * DAY
        if recent is None:
            recent = store.forecasts.of_record(site, oldest, day - DAY, schedule.of_record)
        recent = [forecast for forecast in recent if forecast.run.day >= oldest]
        measured = store.measurements.read(site, day_start(oldest, zone), day_start(day, zone))
        found = live_scores(measured, recent, day, zone, nominal_kw, schedule.deadline)
        scores = [vars(score) for score in found]
        for forecast in store.forecasts.of_record(site, day, day, schedule.of_record):
            recent.append(forecast)
            yield score_lines(site, scores, forecast.run.issued_at)
        yield from map(forecast_lines, store.forecasts.issued(site, day, day))


def quarter_lines(
    store: Store, site: str, limit_kw: float | None, first: date, last: date
) -> Iterator[list[str]]:
    """The forecasts issued on the days from `first` to `last`, in quarter hours."""
    for day in store.progress.days_with_runs(site, first, last):
        for forecast in store.forecasts.issued(site, day, day):
            yield quarter_forecast_lines(forecast, limit_kw)
