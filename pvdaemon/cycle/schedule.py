"""Which run a time belongs to, and when training is due. Light enough for the daemon's process."""

from __future__ import annotations

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from pvdaemon.config import Schedule, Site
from pvdaemon.config.settings import INTERIM
from pvdaemon.forecast import Run
from pvdaemon.store import Store
from pvdaemon.store.versions import Status
from pvdaemon.timeline import day_start, local_instant

GRACE = timedelta(minutes=30)
"""The deadline of any run but the one of record, counted from its scheduled time."""


def deadline_of(schedule: Schedule, name: str, day: date, zone: ZoneInfo) -> datetime:
    if name == schedule.of_record:
        return local_instant(day, schedule.deadline, zone)
    return local_instant(day, schedule.runs[name], zone) + GRACE


def run_named(schedule: Schedule, name: str, at: datetime, zone: ZoneInfo) -> Run:
    """That run of the day, issued at a time, and late if that is past its deadline."""
    day = at.astimezone(zone).date()
    return Run(name, day, at, name != INTERIM and at > deadline_of(schedule, name, day, zone))


def run_at(schedule: Schedule, at: datetime, zone: ZoneInfo) -> Run:
    """The day's last run whose time has come, or an interim run before the first."""
    day = at.astimezone(zone).date()
    begun = [name for name, clock in schedule.runs.items() if local_instant(day, clock, zone) <= at]
    return run_named(schedule, max(begun, key=schedule.runs.__getitem__, default=INTERIM), at, zone)


def training_due(site: Site, store: Store, at: datetime, days_ahead: int = 1) -> bool:
    """Whether to train: after `retrain_days`, or daily while history is short.

    It is due at once if no models fit the settings and leads, or if their data has changed.
    """
    if site.measurements is None:
        return False
    last = next(iter(store.models.history(site.id, at, limit=1)), None)
    if last is None or last.status in (Status.DAMAGED, Status.RETIRED, Status.OUTDATED):
        return True
    revision, trained_days_ahead = store.models.origin(last)
    if last.fingerprint != site.fingerprint or trained_days_ahead < days_ahead:
        return True
    if store.pools.unseen_by(site.id, last.id, at):
        return True
    trained_on = last.trained_at.astimezone(site.zone).date()
    if store.changes.worth_training(site.id, revision, day_start(trained_on, site.zone)):
        return True
    age = at.astimezone(site.zone).date() - trained_on
    return age.days >= (1 if last.provisional else site.models.retrain_days)
