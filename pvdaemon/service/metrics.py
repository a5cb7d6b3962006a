"""/metrics, read from the store, so that a restart changes nothing.

prometheus-client would format a fleet's hundred thousand series afresh for each scrape. They change
a few times a day, so each site's lines are kept until something that they depend on has moved.
"""

from __future__ import annotations

import shutil
from collections import defaultdict
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date, datetime

from prometheus_client import CollectorRegistry, Gauge, Info, ProcessCollector, generate_latest

from pvdaemon import __version__
from pvdaemon.config import Settings, Site
from pvdaemon.config.site import Portfolio
from pvdaemon.cycle.schedule import deadline_of
from pvdaemon.service.marks import Marks
from pvdaemon.service.site_metrics import HELP, Standing, lines_of, update_lines_of
from pvdaemon.service.timeliness import CLOCK_SLACK, is_updated_intraday, update_standing
from pvdaemon.sources.weather import feeds_of
from pvdaemon.store import Store
from pvdaemon.store.failures import Failure
from pvdaemon.timeline import DAY


@dataclass(frozen=True)
class Vitals:
    """What only the running daemon knows."""

    healthy: bool
    jobs_waiting: int
    jobs_running: int
    reloaded: bool
    failures: Mapping[tuple[str, str], Failure]


@dataclass(frozen=True)
class _Subject:
    """A site or group, with what its settings alone decide."""

    settings: Site | Portfolio
    info: Mapping[str, str]
    tasks: tuple[str, ...] = ()
    sources: frozenset[str] = frozenset()


def _subjects(settings: Settings) -> Iterator[_Subject]:
    def info(kind: str, measurements: object = None, weather: object = None) -> dict[str, str]:
        words = ("true" if source else "false" for source in (measurements, weather))
        return {"kind": kind, **dict(zip(("measurements", "weather"), words, strict=True))}

    def updating(subject: Site | Portfolio) -> tuple[str, ...]:
        return ("intraday",) if is_updated_intraday(settings.schedule, subject) else ()

    for site in settings.sites:
        sources = [feed.name for feed in feeds_of(site)]
        yield _Subject(
            site,
            info("site", site.measurements, site.weather),
            ("training", "rescoring", *updating(site)) if site.measurements else (),
            frozenset([*sources, "measurements"] if site.measurements else sources),
        )
    for group in map(settings.portfolio, settings.groups):
        yield _Subject(group, info("group"), updating(group))


class Metrics:
    """The text of /metrics, for any thread. It takes the store for its own."""

    def __init__(self, store: Store) -> None:
        self._store = store
        # Not a lock: the allocator keeps a heap for each thread, and each would grow to a fleet's.
        self._thread = ThreadPoolExecutor(1, "metrics")
        self._marks = Marks()
        self._settings: Settings | None = None
        self._subjects: list[_Subject] = []
        self._kept: dict[str, tuple[Standing, dict[str, bytes]]] = {}

    def render(self, settings: Settings, now: datetime, vitals: Vitals) -> list[bytes]:
        """The pieces of one scrape, in order."""
        return self._thread.submit(self._render, settings, now, vitals).result()

    def _render(self, settings: Settings, now: datetime, vitals: Vitals) -> list[bytes]:
        if settings is not self._settings:
            self._settings, self._subjects, self._kept = settings, list(_subjects(settings)), {}
        families = defaultdict(list)
        for site, standing in self._standings(settings, now, vitals.failures):
            if site not in self._kept or self._kept[site][0] != standing:
                self._kept[site] = standing, lines_of(site, standing, self._store)
            for name, lines in self._kept[site][1].items():
                families[name].append(lines)
        for subject in (one.settings for one in self._subjects):
            if updates := update_standing(self._store, settings.schedule, subject, now):
                for name, lines in update_lines_of(subject.id, updates).items():
                    families[name].append(lines)
        parts = [self._of_daemon(settings, vitals)]
        for name, family in families.items():
            about = HELP.get(name, "From the site's health report.")
            header = f"# HELP pvdaemon_{name} {about}\n# TYPE pvdaemon_{name} gauge\n"
            parts += [header.encode(), *family]
        return parts

    def _standings(
        self, settings: Settings, now: datetime, failures: Mapping[tuple[str, str], Failure]
    ) -> Iterator[tuple[str, Standing]]:
        progress, record = self._store.progress, settings.schedule.of_record
        stamps = progress.report_stamps()
        failed: dict[str, dict[str, Failure]] = defaultdict(dict)
        for (site, task), failure in failures.items():
            failed[site][task] = failure
        latest = (now + CLOCK_SLACK).timestamp()
        for subject in self._subjects:
            site, zone = subject.settings.id, subject.settings.zone
            day = now.astimezone(zone).date()
            deadline = deadline_of(settings.schedule, record, day, zone)
            runs = [run for run in progress.last_runs(site, day) if run.issued_at <= latest]
            runs = runs or list(progress.last_runs(site, day - DAY))
            today = {run.name: run for run in runs if run.day == day.isoformat()}
            marked = bool(runs) and self._marks.is_corrected(
                settings,
                self._store,
                subject.settings,
                (date.fromisoformat(runs[-1].day), runs[-1].name),
                stamps.get(site),
            )
            standing = Standing(
                info=subject.info,
                nominal_kw=subject.settings.nominal_kw,
                deadline=deadline.timestamp(),
                overdue=now > deadline and record not in today,
                of_record=today.get(record),
                newest=runs[-1] if runs else None,
                training=progress.training(site, now) if "training" in subject.tasks else None,
                failures=_counts(failed.get(site, {}), subject.tasks, day),
                sources=subject.sources,
                report_stamp=stamps.get(site),
                settings_corrected=marked,
                days_ahead=settings.schedule.days_ahead,
                is_updated_intraday=is_updated_intraday(settings.schedule, subject.settings),
            )
            yield site, standing

    def _of_daemon(self, settings: Settings, vitals: Vitals) -> bytes:
        registry, outbox = CollectorRegistry(), self._store.outbox
        ProcessCollector(registry=registry)
        Info("pvdaemon_build", "The release.", registry=registry).info({"version": __version__})
        free_bytes = shutil.disk_usage(self._store.folder).free
        # Without a server to deliver to nothing waits, though the points are kept for its return.
        waiting, oldest, rejected = (
            (outbox.points(), outbox.oldest(), outbox.rejected_points())
            if settings.influxdb
            else (0, None, 0)
        )
        for name, about, value in (
            ("outbox_points", "Points waiting for InfluxDB.", waiting),
            ("outbox_oldest_timestamp_seconds", "When the oldest was queued.", oldest),
            ("outbox_rejected_points", "Points refused for good.", rejected),
            ("scheduler_healthy", "1 while /healthz passes.", vitals.healthy),
            ("jobs_waiting", "Jobs that are due.", vitals.jobs_waiting),
            ("jobs_running", "Jobs under way.", vitals.jobs_running),
            ("settings_reload_successful", "0 if the last reload was refused.", vitals.reloaded),
            ("state_free_bytes", "Free space for the state folder.", free_bytes),
        ):
            if value is not None:
                Gauge(f"pvdaemon_{name}", about, registry=registry).set(value)
        return generate_latest(registry)

    def close(self) -> None:
        self._thread.shutdown()
        self._store.close()


def _counts(failed: Mapping[str, Failure], tasks: tuple[str, ...], day: date) -> dict[str, int]:
    """Failures in a row by task, where `forecast` stands for the worst of the day's runs."""
    counts = {task: failed[task].count if task in failed else 0 for task in tasks}
    runs = [failure.count for failure in failed.values() if failure.subject == day.isoformat()]
    return {"forecast": max(runs, default=0), **counts}
