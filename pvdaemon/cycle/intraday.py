"""Intraday updates of a site or a group: read, correct, store and queue."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from datetime import UTC, date, datetime
from functools import cached_property

import structlog

from pvdaemon import __version__
from pvdaemon.config import Group, Schedule, Settings, Site
from pvdaemon.config.site import Portfolio
from pvdaemon.cycle.ingest import ingest
from pvdaemon.cycle.lineage import Subject, corrected, digest, sound
from pvdaemon.forecast import Forecast
from pvdaemon.hourly import Hourly
from pvdaemon.intraday.correction import correct, day_span
from pvdaemon.intraday.groups import summed
from pvdaemon.intraday.learning import Fit, learn
from pvdaemon.intraday.meter import FADED_MINUTES, read_by
from pvdaemon.known import RECENT_DAYS
from pvdaemon.models.blend.portfolio import measured_total
from pvdaemon.publishing.points import measured_lines, quarter_measured_lines, update_lines
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, day_of, day_start, hour_of
from pvdaemon.update import Update

log = structlog.get_logger(__name__)

GRACE_SECONDS = 300
"""A run that is due as a step begins is that step's, though a fleet takes some minutes over it."""


def run_update(
    settings: Settings,
    site: Site,
    store: Store,
    at: datetime,
    *,
    live: bool = True,
    minutes: int | None = None,
    read: bool = True,
) -> Update | None:
    """The update of the step that holds `at`, published. None if no forecast covers that step.

    A source that fails only fades the update. Without `read`, the stored readings serve.
    """
    if read:
        ingest(site, store, at, live=live, weather=False, recent=True)
    return _run(settings, site, store, at, minutes)


def run_group_update(
    settings: Settings, group: Group, store: Store, at: datetime, *, minutes: int | None = None
) -> Update | None:
    """The same for a group, from the updates that its sites have published for that step."""
    return _run(settings, settings.portfolio(group), store, at, minutes)


def _run(
    settings: Settings, subject: Subject, store: Store, at: datetime, minutes: int | None
) -> Update | None:
    day = day_of(hour_of(at), subject.zone)
    minutes = minutes or settings.schedule.intraday_minutes or 60
    updater = Updater(subject, store, settings.schedule, day, minutes)
    if (update := updater.update(at)) is None:
        return None
    with store.database.unsynced(), store.transaction():
        if store.updates.add(update) and settings.influxdb:
            # So that a dashboard can show today's meter. The day's end brings the final flags.
            hour = max(hour_of(at) - FADED_MINUTES // 60, updater.today)
            lately = read_by(updater.measured.between(hour, hour_of(at) + 1), update.steps.start)
            lines = update_lines(update) + measured_lines(subject.id, lately)
            if settings.influxdb.quarter_hours:
                lines += quarter_measured_lines(subject.id, lately)
            store.outbox.add(lines, at)
    log.debug("update published", site=subject.id, weight=update.weight, meter=update.meter)
    return update


class Updater:
    """One day's updates from what the store holds, for the daemon and the backtest alike."""

    def __init__(
        self, subject: Subject, store: Store, schedule: Schedule, day: date, minutes: int
    ) -> None:
        self.subject, self.store, self.schedule = subject, store, schedule
        self.day, self.minutes, self.today = day, minutes, day_start(day, subject.zone)
        self.sites: Sequence[Site] = subject.sites if isinstance(subject, Portfolio) else (subject,)
        self._fits: dict[int, Fit] = {}
        self._issued: dict[date, list[Forecast]] = {}

    def update(self, at: datetime) -> Update | None:
        """The update of the step that holds `at`. None if no forecast covers that step."""
        start = self._start(at)
        if (forecast := self.forecast(at)) is None:
            return None
        update = correct(self.subject, forecast, self.measured, start, self.minutes, self._fit)
        if isinstance(self.subject, Site):
            return update
        issued_at = update.issued_at
        parts = [
            u for s in self.sites for u in self.store.updates.issued(s.id, issued_at, issued_at)
        ]
        return summed(update, self.subject, [u for u in parts if u.steps.minutes == self.minutes])

    def forecast(self, at: datetime) -> Forecast | None:
        """The forecast that the update at a time corrects: the newest as its step began.

        One from later in the step serves only in place of none, or of one since corrected.
        """
        start = self._start(at)
        covering: list[Forecast] = []
        # A day starts up to 45 minutes after its date does, in a zone that is offset so.
        day = at.astimezone(self.subject.zone).date()
        for back in range(self.schedule.days_ahead + 1 + (day > self.day)):
            issued = [f for f in self._issued_on(day - back * DAY) if f.run.issued_at <= at]
            covering[:0] = [forecast for forecast in issued if day_span(forecast, start)]
            cut = datetime.fromtimestamp(start + GRACE_SECONDS, UTC)
            if timely := [forecast for forecast in covering if forecast.run.issued_at <= cut]:
                run = timely[-1].run
                replaced = timely[-1] is not covering[-1] and (run.day, run.name) in corrected(
                    self.subject, self.store, run.day, run.day
                )
                return covering[-1] if replaced else timely[-1]
        return covering[-1] if covering else None

    def _start(self, at: datetime) -> int:
        return int(at.timestamp()) // (60 * self.minutes) * 60 * self.minutes

    def _issued_on(self, day: date) -> list[Forecast]:
        if day not in self._issued:
            self._issued[day] = self.store.forecasts.issued(self.subject.id, day, day)
        return self._issued[day]

    def _read(self, start: int, end: int, as_read: bool = False) -> Hourly:
        series = [self.store.measurements.read(site.id, start, end) for site in self.sites]
        if isinstance(self.subject, Site):
            return series[0]
        # Once they are summed, the zeros that quality checks inferred could not be told apart.
        series = [read_by(one, 3600 * end) for one in series] if as_read else series
        return measured_total(self.sites, series)

    @cached_property
    def measured(self) -> Hourly:
        """This day's readings and those of the two before."""
        end = day_start(self.day + DAY, self.subject.zone)
        return self._read(self.today - 48, end, as_read=True)

    def _fit(self, per_hour: int) -> Fit:
        """The day's fit. It is kept in the store, and made again when what it rests on changes."""
        if per_hour in self._fits:
            return self._fits[per_hour]
        subject, store = self.subject, self.store
        # Older readings cannot arrive or be corrected without a new revision.
        lately = self.measured.between(self.today - 48, self.today)
        origin = digest(
            (__version__, self.day, self.minutes, per_hour, self.schedule.of_record),
            [(site.digest(), store.changes.revision(site.id)) for site in self.sites],
            [(n, zlib.crc32(lately[n].tobytes())) for n in sorted(lately.names) if lately.has(n)],
        )
        if kept := store.updates.learned(subject.id, origin):
            fit = Fit.from_bytes(kept)
        else:
            days = self.day - RECENT_DAYS * DAY, self.day - DAY
            record = store.forecasts.of_record(subject.id, *days, self.schedule.of_record)
            measured = self._read(self.today - 24 * RECENT_DAYS, self.today)
            fit = learn(subject, sound(subject, store, record), measured, per_hour, self.minutes)
            store.updates.keep_learned(subject.id, origin, fit.to_bytes())
        self._fits[per_hour] = fit
        return fit
