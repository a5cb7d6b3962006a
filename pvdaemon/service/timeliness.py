"""Whether intraday updates keep coming, for the status page and the metrics alike."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta

from pvdaemon.config import Schedule, Site
from pvdaemon.config.site import Portfolio
from pvdaemon.store import Store
from pvdaemon.store.ahead import SLACK_SECONDS
from pvdaemon.update import sun_is_up

CLOCK_SLACK = timedelta(seconds=SLACK_SECONDS)
"""How far ahead of the present a run may be dated and still be served: clocks get set back."""
MISSED_STEPS = 3
"""The updates in a row that may be missing. One or two can wait behind a fleet's morning."""


@dataclass(frozen=True)
class UpdateStanding:
    """How one site's or group's intraday updates are doing."""

    minutes: int
    """The time between two updates."""
    last_at: datetime | None
    overdue: bool
    """The sun is up, and has been for `MISSED_STEPS` whole steps that got no update."""


def is_updated_intraday(schedule: Schedule, subject: Site | Portfolio) -> bool:
    """Whether the settings ask for intraday updates, and there is a meter to make them from."""
    sites = subject.sites if isinstance(subject, Portfolio) else (subject,)
    return bool(schedule.intraday_minutes) and any(site.measurements for site in sites)


def update_standing(
    store: Store, schedule: Schedule, subject: Site | Portfolio, now: datetime
) -> UpdateStanding | None:
    """How a subject's updates are doing; None if it gets none. It unpacks no update."""
    minutes = schedule.intraday_minutes
    if minutes is None or not is_updated_intraday(schedule, subject):
        return None
    last_at, seconds = store.updates.latest_at(subject.id, now), 60 * minutes
    running = int(now.timestamp()) // seconds * seconds
    starts = range(running - MISSED_STEPS * seconds, running + 1, seconds)
    if last_at:
        waited = last_at.timestamp() < starts[0]
    else:
        # Updates begin with the first forecast that they can correct.
        runs = store.progress.last_runs(subject.id, now.astimezone(subject.zone).date())
        waited = bool(runs) and runs[0].issued_at < starts[0]
    overdue = waited and all(sun_is_up(subject, start, minutes) for start in starts)
    return UpdateStanding(minutes, last_at, overdue)
