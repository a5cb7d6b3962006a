"""A group's run: the total of what its sites have published."""

from __future__ import annotations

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
    portfolio = settings.portfolio(group)
    past = run.day - RECENT_DAYS * DAY, run.day - DAY, settings.schedule.of_record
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
    record = store.forecasts.of_record(group.id, *past)
    teaching = sound(portfolio, store, record)
    forecast = combine(portfolio, run, parts, total, teaching)
    forecast = publish(settings, store, with_group_quarters(forecast, forecasts, total, teaching))
    score(settings, store, portfolio, run.issued_at, record)
    return forecast
