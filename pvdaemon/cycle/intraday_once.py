"""One intraday update on demand, for a command that has no daemon behind it."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from datetime import datetime

from pvdaemon.config import Group, Settings, Site
from pvdaemon.config.site import Portfolio
from pvdaemon.cycle.groups import run_group
from pvdaemon.cycle.ingest import ingest, raise_bad_input
from pvdaemon.cycle.intraday import Updater, run_group_update, run_update
from pvdaemon.cycle.lineage import corrected, outdated
from pvdaemon.cycle.run import run_cycle
from pvdaemon.cycle.schedule import run_at
from pvdaemon.errors import PvdaemonError
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, day_of, hour_of
from pvdaemon.update import Update


def needs_run(
    settings: Settings, subject: Site | Portfolio, store: Store, at: datetime, minutes: int
) -> bool:
    """Whether no forecast covers a time, or the one that does rests on something now changed."""
    day = day_of(hour_of(at), subject.zone)
    forecast = Updater(subject, store, settings.schedule, day, minutes).forecast(at)
    if forecast is None:
        return True
    run = forecast.run
    if (run.day, run.name) in corrected(subject, store, run.day, run.day):
        return True
    return isinstance(subject, Site) and outdated(subject, store, settings.schedule, at)


def nowcast_site(
    instants: Mapping[str, datetime],
    live: bool,
    minutes: int,
    settings: Settings,
    compute: Executor,
) -> Update:
    """The update of the settings' one site at its time zone's instant, after a run if need be."""
    (site,) = settings.sites
    at = instants[site.timezone]
    with Store(settings.state_dir) as store:
        # First, since reading is what brings a corrected source to light.
        raise_bad_input(ingest(site, store, at, live=live, weather=False, recent=True))
        if needs_run(settings, site, store, at, minutes):
            run = run_at(settings.schedule, at, site.zone)
            run_cycle(settings, site, run, store, live=live, compute=compute)
        update = run_update(settings, site, store, at, minutes=minutes, read=False)
    if update is None:
        # In a zone offset by a part of an hour, a day's forecast starts after its midnight.
        day = at.astimezone(site.zone).date() - DAY
        raise PvdaemonError(f"this hour still belongs to {day}, which has no forecast. Try later.")
    return update


def nowcast_group(
    settings: Settings, group: Group, store: Store, at: datetime, minutes: int
) -> Update | None:
    """A group's update after those of its sites. None if none of them has a forecast."""
    portfolio = settings.portfolio(group)
    if needs_run(settings, portfolio, store, at, minutes):
        run_group(settings, group, run_at(settings.schedule, at, portfolio.zone), store)
    return run_group_update(settings, group, store, at, minutes=minutes)
