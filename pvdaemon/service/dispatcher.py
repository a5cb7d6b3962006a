"""Handing due jobs to workers: the nearest deadline first, and all else only in the gaps."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import partial

import structlog

from pvdaemon.config import Settings
from pvdaemon.config.settings import INTERIM
from pvdaemon.errors import PvdaemonError, StateError
from pvdaemon.execution.workers import Workers
from pvdaemon.service.agenda import Agenda
from pvdaemon.service.attempts import Attempts
from pvdaemon.service.jobs import Job, Kind, Lane, perform
from pvdaemon.service.plan import MINUTE, SECOND, Plan
from pvdaemon.service.remote import RemoteJobs
from pvdaemon.sources.weather import feeds_of
from pvdaemon.store import Store
from pvdaemon.store.failures import Failure
from pvdaemon.timeline import DAY

log = structlog.get_logger(__name__)

UPDATE_NICENESS, BACKGROUND_NICENESS = 5, 10
FEWEST_RETRAININGS = 10
"""A day's allowance, however small the fleet. Below it there is no load worth spreading."""
FEED_WAIT_SECONDS = 20
"""A run that takes longer may be waiting for a feed that a training is filling in."""
POOLS = ":pools"
"""The name that all pools are planned under. No site can have it."""


@dataclass
class Running:
    job: Job
    on: Workers | RemoteJobs
    future: Future[None]
    at: datetime
    since: float
    """Monotonic."""
    feeds: set[str]
    gave_way: bool = False


class Dispatcher:
    """For one thread at a time. `wake` is called, on another, whenever a job ends."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        wake: Callable[[], None],
        remote: RemoteJobs | None = None,
    ) -> None:
        self._store, self._wake, self._remote = store, wake, remote
        chores = Workers(settings.compute.workers, niceness=BACKGROUND_NICENESS)
        self._room = chores.count
        self._workers = {
            # One more, which only a fallback may use: hung runs can hold all of the others.
            Lane.RUNS: Workers(self._room + 1),
            Lane.UPDATES: Workers(self._room, niceness=UPDATE_NICENESS),
            Lane.CHORES: chores,
        }
        self._attempts = Attempts(store)
        self._newest_change = 0
        self._running: list[Running] = []
        self._retrained: tuple[date, int] = date.min, 0
        self._last_tick = datetime.min.replace(tzinfo=UTC)
        self.waiting = 0
        self.started = False
        """Every site has had a forecast, or a try at one."""
        self.adopt(settings)

    @property
    def running(self) -> int:
        return len(self._running)

    @property
    def failures(self) -> Mapping[tuple[str, str], Failure]:
        """By site and task. Any thread may read it."""
        return self._attempts.snapshot

    def adopt(self, settings: Settings) -> None:
        self._settings = settings
        self._agenda = Agenda(settings, self._store, self._attempts.failures)
        self._sites = {site.id: site for site in settings.sites}
        self._groups = {group.id: (group, settings.portfolio(group)) for group in settings.groups}
        self._groups_of: dict[str, list[str]] = defaultdict(list)
        for group in settings.groups:
            for site in group.sites:
                self._groups_of[site].append(group.id)
        self._feeds = {site.id: {feed.key for feed in feeds_of(site)} for site in settings.sites}
        daily = sum(1 / site.models.retrain_days for site in settings.sites if site.measurements)
        self._allowance = max(math.ceil(round(daily, 6)), FEWEST_RETRAININGS)
        self._due: dict[str, list[Job]] = {}
        self._expire_plans()

    def tick(self, now: datetime) -> list[Job]:
        """Start all that can start. Returns the jobs that have succeeded since the last tick."""
        if now < self._last_tick:
            self._expire_plans()
        self._last_tick = now
        ended = [running for running in self._running if running.future.done()]
        succeeded = [running.job for running in ended if self._finish(running, now)]
        self._newest_change, changed = self._store.changes.sites_since(self._newest_change)
        for name in changed:
            self._expire(name, now)
        if changed:
            # A review takes longer in a larger fleet, so there it waits for more changes.
            soon = now + len(self._sites) // 100 * SECOND
            self._plan_ends[POOLS] = min(self._plan_ends[POOLS], soon)
        while expired := [name for name, until in self._plan_ends.items() if until <= now]:
            for name in expired:
                with suppress(StateError):  # a full disk must not stop the planning
                    self._store.ahead.set_aside(name, now)
                self._plan(name, now)
        self._interrupt(now)
        self._start_due(now)
        self.started = self.started or all(
            name in self._agenda.done
            and (self._agenda.done[name].covered or (name, f"run:{INTERIM}") in self.failures)
            for name in self._sites
        )
        return succeeded

    def close(self, grace_seconds: float) -> None:
        """Runs under way may finish. Whatever is cut short is due again at the next start."""
        self._workers[Lane.CHORES].abort()
        self._workers[Lane.UPDATES].abort()
        end = time.monotonic() + grace_seconds
        for running in list(self._running):
            with suppress(Exception):
                running.future.result(max(end - time.monotonic(), 0) if running.job.run else 0)
            running.on.kill(running.future)
        self._workers[Lane.RUNS].abort()

    def _expire_plans(self) -> None:
        names = (POOLS, *self._sites, *self._groups)
        self._plan_ends = dict.fromkeys(names, datetime.min.replace(tzinfo=UTC))

    def _expire(self, name: str, now: datetime) -> None:
        """Have a site or group planned again, and the groups that it belongs to."""
        for other in (name, *self._groups_of.get(name, ())) if name in self._plan_ends else ():
            self._plan_ends[other] = now

    def _plan(self, name: str, now: datetime) -> list[Job]:
        try:
            if name == POOLS:
                plan = self._agenda.of_pools(now)
            elif name in self._sites:
                plan = self._agenda.of_site(self._sites[name], now)
            else:
                plan = self._agenda.of_group(self._groups[name][1], now)
        except Exception as error:
            if isinstance(error, StateError) and name != POOLS:
                raise
            log.exception("cannot tell what is due", site=name)
            plan = Plan(now, now + MINUTE)
        self._plan_ends |= {name: plan.until, **dict.fromkeys(plan.woken, now)}
        if plan.jobs:
            self._due[name] = plan.jobs
        else:
            self._due.pop(name, None)
        return plan.jobs

    def _finish(self, running: Running, now: datetime) -> bool:
        job, error = running.job, running.future.exception()
        self._running.remove(running)
        name = POOLS if job.pooled else job.site
        if name not in self._plan_ends:
            return False
        for ended in (name, *(site.id for site in job.pooled)):
            self._expire(ended, now)
        self._agenda.note_end(job, error is None)
        if error and job.kind is Kind.RETRAINING:
            self._retrained = date.min, 0
        if error and running.gave_way:
            log.info("training gave way to a forecast", site=job.site)
            return False
        if error is None and job.subject and now >= running.at:
            # Or it would start again at once, for ever.
            again = {due.identity for due in self._plan(name, running.at)}
            self._plan_ends[name] = now
            if job.identity in again:
                error = PvdaemonError("The job finished, and left nothing on record")
        if error:
            self._attempts.note_failure(job, error, now)
        else:
            self._attempts.note_success(job, self._settings.schedule.runs)
        return error is None

    def _interrupt(self, now: datetime) -> None:
        held_up: set[str] = set()
        for running in self._running:
            job = running.job
            if job.stop_at and now >= job.stop_at:
                running.on.kill(running.future, "was still busy as the deadline came")
            elif job.run and time.monotonic() - running.since > FEED_WAIT_SECONDS:
                held_up |= running.feeds
        for running in self._running:
            if running.job.trains and running.feeds & held_up:
                running.gave_way = True
                running.on.kill(running.future)

    def _start_due(self, now: datetime) -> None:
        runs, others = self._queues(now)
        runs = self._start_each(runs, now)
        # Nothing else starts while a forecast waits for a worker.
        others = others if runs else self._start_each(others, now)
        self.waiting = len(runs) + len(others)

    def _queues(self, now: datetime) -> tuple[list[Job], list[Job]]:
        busy = {(running.job.site, running.job.lane) for running in self._running}
        jobs = [job for due in self._due.values() for job in due]
        jobs = [job for job in jobs if (job.site, job.lane) not in busy]
        if any(job.kind is Kind.RETRAINING for job in jobs) and not self._may_retrain(now):
            jobs = [job for job in jobs if job.kind is not Kind.RETRAINING]
        jobs.sort(key=lambda job: job.rank)
        return [job for job in jobs if job.run], [job for job in jobs if not job.run]

    def _may_retrain(self, now: datetime) -> bool:
        day = now.astimezone(UTC).date()
        if self._retrained[0] != day:
            start = datetime(day.year, day.month, day.day, tzinfo=UTC)
            under_way = sum(running.job.kind is Kind.RETRAINING for running in self._running)
            self._retrained = day, self._store.progress.retrainings(start, start + DAY) + under_way
        return self._retrained[1] < self._allowance

    def _start_each(self, jobs: list[Job], now: datetime) -> list[Job]:
        """Returns those that must wait."""
        left, full = [], set()
        for job in jobs:
            need = job.kind, bool(job.failures)
            if need in full or (on := self._place_for(job)) is None:
                full.add(need)
                left.append(job)
            elif self._in_the_way(job) or (
                job.kind is Kind.RETRAINING and not self._may_retrain(now)
            ):
                left.append(job)
            else:
                self._start(job, on, now)
        return left

    def _in_the_way(self, job: Job) -> bool:
        """Whether a job other than a run must wait for one under way at the same site or feed."""
        feeds = self._feeds_of(job) if job.trains else set()
        return not job.run and any(
            (other.job.site == job.site and other.job.lane in (Lane.RUNS, job.lane))
            or (other.job.run and other.feeds & feeds)
            for other in self._running
        )

    def _feeds_of(self, job: Job) -> set[str]:
        names = [site.id for site in job.pooled] or [job.site]
        return set().union(*(self._feeds[name] for name in names))

    def _place_for(self, job: Job) -> Workers | RemoteJobs | None:
        urgent = job.kind in (Kind.FALLBACK, Kind.GROUP)
        threads = self._remote.threads if self._remote else 0
        # A retry stays local, in case the cluster was the cause.
        if threads and not (urgent or job.failures or job.kind in (Kind.RESCORING, Kind.UPDATE)):
            there = [other.job for other in self._running if other.on is self._remote]
            trainings = sum(not other.run for other in there)
            if not (job.run and trainings >= threads):
                room = threads if job.run else max(threads - 1, 1)
                return self._remote if len(there) < room else None
        workers = self._workers[job.lane]
        in_use = sum(other.on is workers for other in self._running)
        return workers if in_use < self._room + urgent else None

    def _start(self, job: Job, on: Workers | RemoteJobs, now: datetime) -> None:
        # Only what the job needs travels: a fleet's settings take longer to copy than a run takes.
        if job.site in self._groups:
            group, portfolio = self._groups[job.site]
            part = {"sites": portfolio.sites, "groups": (group,)}
        else:
            part = {"sites": job.pooled or (self._sites[job.site],), "groups": ()}
        call = partial(perform, job.kind, job.run, self._settings.model_copy(update=part), now)
        limits = self._settings.compute
        seconds = limits.training_timeout_seconds if job.trains else limits.forecast_timeout_seconds
        future = on.submit_within(seconds, call)
        asks = job.kind in (Kind.INSIST, Kind.FINAL) or job.trains
        feeds = self._feeds_of(job) if asks else set()
        self._running.append(Running(job, on, future, now, time.monotonic(), feeds))
        if job.kind is Kind.RETRAINING:
            self._retrained = self._retrained[0], self._retrained[1] + 1
        log.debug("job started", site=job.site, task=job.task, kind=job.kind.name.lower())
        future.add_done_callback(lambda _: self._wake())
