"""A group's run: the total of what its sites have published."""

from __future__ import annotations

from datetime import date

from pvdaemon.config import Group, Settings
from pvdaemon.config.methods import BLEND
from pvdaemon.cycle.lineage import sound
from pvdaemon.cycle.publish import publish, score
from pvdaemon.forecast import Forecast, Run, stitched
from pvdaemon.known import RECENT_DAYS
from pvdaemon.models.blend.portfolio import Part, combine, measured_total
from pvdaemon.quarters.stage import with_group_quarters
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, day_start


def run_group(settings: Settings, group: Group, run: Run, store: Store) -> Forecast | None:
    """Publish and score the total of the sites' newest forecasts of the day; None without any."""
    if (forecast := group_forecast(settings, group, run, store)) is None:
        return None
    record = store.forecasts.of_record(group.id, *_past(settings, run))
    forecast = publish(settings, store, forecast)
    score(settings, store, settings.portfolio(group), run.issued_at, record)
    return forecast


def _past(settings: Settings, run: Run) -> tuple[date, date, str]:
    """The first and last day of the record that a run learns from, and the name of its runs."""
    return run.day - RECENT_DAYS * DAY, run.day - DAY, settings.schedule.of_record


def group_forecast(settings: Settings, group: Group, run: Run, store: Store) -> Forecast | None:
    """That total, unpublished. The group's measured total is brought up to date in the store."""
    portfolio, past = settings.portfolio(group), _past(settings, run)
    start, end = day_start(past[0], portfolio.zone), day_start(run.day, portfolio.zone)
    parts, measured = [], []
    for site in portfolio.sites:
        today = store.forecasts.issued(site.id, run.day, run.day)
        out = [forecast for forecast in today if forecast.run.issued_at <= run.issued_at]
        measured.append(store.measurements.read(site.id, start, end))
        record = sound(site, store, store.forecasts.of_record(site.id, *past))
        errors = {
            lead: stitched(record, "power", lead, start, end)[BLEND] - measured[-1].sound_power()
            for lead in settings.schedule.leads
        }
        parts.append(Part(site, out[-1] if out else None, errors))
    if not (forecasts := [part.forecast for part in parts if part.forecast]):
        return None

    total = measured_total(portfolio.sites, measured)
    store.measurements.replace(group.id, total)
    record = sound(portfolio, store, store.forecasts.of_record(group.id, *past))
    forecast = combine(portfolio, run, parts, total, record)
    return with_group_quarters(forecast, forecasts, total, record)
