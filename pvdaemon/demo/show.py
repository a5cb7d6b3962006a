"""A month of mornings and a week of intraday updates replayed, and then the daemon."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta

from pvdaemon import timeline
from pvdaemon.config import Settings
from pvdaemon.cycle.intraday import run_update
from pvdaemon.cycle.run import run_cycle
from pvdaemon.cycle.schedule import run_named
from pvdaemon.demo.plant import MOVED_NOTICE, NOTICE, TODAY
from pvdaemon.errors import PvdaemonError
from pvdaemon.service.daemon import Daemon
from pvdaemon.service.update_times import READING_DELAY
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, day_start, local_instant
from pvdaemon.update import sun_is_up

REPLAYED_DAYS = [TODAY - n * DAY for n in range(31, 0, -1)]
"""Enough for thirty whole days of day-ahead scores."""
UPDATED_DAYS = 7
"""The last days of the replay, which get intraday updates too: the span that is scored."""
PATIENCE_SECONDS = 600


def _morning(settings: Settings, day: date) -> datetime:
    schedule = settings.schedule
    return local_instant(day, schedule.runs[schedule.of_record], settings.sites[0].zone)


def replay_month(
    settings: Settings, on_day: Callable[[], None], until: datetime | None = None
) -> None:
    """Put on record what a daemon would have by `until`. Default: the morning run of `TODAY`."""
    until = until or _morning(settings, TODAY)
    today = until.astimezone(settings.sites[0].zone).date()
    with Store(settings.state_dir, durable=False) as store:
        for day in (today - (TODAY - replayed) for replayed in REPLAYED_DAYS):
            _replay_day(settings, store, day, until, in_full=(today - day).days <= UPDATED_DAYS)
            on_day()
        _replay_day(settings, store, today, until, in_full=True)


def _replay_day(
    settings: Settings, store: Store, day: date, until: datetime, in_full: bool
) -> None:
    """The run of record, and `in_full` the other runs and the updates, as far as `until`."""
    site, schedule = settings.sites[0], settings.schedule
    for name in sorted(schedule.runs, key=schedule.runs.__getitem__):
        at = local_instant(day, schedule.runs[name], site.zone)
        if at < until and (in_full or name == schedule.of_record):
            run_cycle(settings, site, run_named(schedule, name, at, site.zone), store, live=False)
    if in_full and (minutes := schedule.intraday_minutes):
        end = min(3600 * day_start(day + DAY, site.zone), int(until.timestamp()))
        for start in range(3600 * day_start(day, site.zone), end, 60 * minutes):
            if sun_is_up(site, start, minutes):
                at = datetime.fromtimestamp(start, UTC)
                run_update(settings, site, store, at, live=False, read=False)


def serve(
    settings: Settings, on_ready: Callable[[str], None], once: bool, real_clock: bool = False
) -> None:
    """Run the daemon, on a clock that starts at the morning run of `TODAY` unless `real_clock`.

    `on_ready` is given the address once all that was due at the start is out.
    """
    # Late enough in the step that its intraday update is due at once.
    began, started = _morning(settings, TODAY) + READING_DELAY, time.monotonic()

    def set_back() -> datetime:
        return began + timedelta(seconds=time.monotonic() - started)

    clock, notice = (timeline.now, MOVED_NOTICE) if real_clock else (set_back, NOTICE)
    published, failures = threading.Event(), []
    daemon = Daemon(settings, clock, notice=notice, on_forecast=lambda site, run: published.set())

    # The daemon keeps the main thread, since signals arrive there.
    def announce() -> None:
        try:
            # On the real clock the replay has made every run that is due.
            first = daemon.listening if real_clock else published
            if not first.wait(PATIENCE_SECONDS):
                raise PvdaemonError("The daemon issued no forecast. Its log above says why.")
            daemon.wait_until_idle(PATIENCE_SECONDS)
            on_ready(daemon.url)
        except Exception as error:
            failures.append(error)
        if once or failures:
            daemon.stop()

    threading.Thread(target=announce, name="announce", daemon=True).start()
    daemon.serve()
    if failures:
        raise failures[0]
