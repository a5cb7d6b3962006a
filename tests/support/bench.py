"""The dispatcher on the real store, with a test in the place of its workers."""

from concurrent.futures import Future
from dataclasses import dataclass
from datetime import UTC, datetime

from pvdaemon.config import Settings
from pvdaemon.cycle.pools import weather_kind
from pvdaemon.cycle.schedule import run_named
from pvdaemon.errors import SourceError
from pvdaemon.execution.workers import WorkerError
from pvdaemon.service import dispatcher
from pvdaemon.service.jobs import Kind
from pvdaemon.store import Store
from pvdaemon.store.pools import Membership
from tests.support.plants import ROOF

METER = {"measurements": {"source": "file", "path": "unread.csv"}}
CRASH, OUTAGE = WorkerError("The worker died"), SourceError("No fresh weather")


def at(clock, day=20):
    return datetime.fromisoformat(f"2024-05-{day}T{clock}Z")


def site(name, **changes):
    return {**ROOF, "id": name, "timezone": "UTC", **changes}


@dataclass
class Given:
    kind: Kind
    run: str | None
    settings: Settings
    at: datetime
    future: Future

    @property
    def site(self):
        return (self.settings.groups or self.settings.sites)[0].id


class Bench:
    def __init__(self, folder, monkeypatch, sites, workers=1, **more):
        self.settings = Settings.model_validate({"sites": sites, **more})
        self.store, self.given = Store(folder, durable=False), []
        bench = self

        class Pretence:
            def __init__(self, count, niceness=0):
                self.count = count or workers

            def submit_within(self, seconds, call):
                bench.given.append(Given(*call.args, Future()))
                return bench.given[-1].future

            def kill(self, future, because="was stopped"):
                future.set_exception(WorkerError(because))

        monkeypatch.setattr(dispatcher, "Workers", Pretence)
        self.restart()

    def restart(self):
        self.dispatcher = dispatcher.Dispatcher(self.settings, self.store, lambda: None)

    @property
    def running(self):
        return [job for job in self.given if not job.future.done()]

    def tick(self, now):
        """What runs now. A job that is stopped frees its place at the next tick."""
        self.dispatcher.tick(now)
        self.dispatcher.tick(now)
        return [(job.site, job.run, job.kind) for job in self.running]

    def record(self, name, run, now, zone=UTC):
        run = run_named(self.settings.schedule, run, now, zone)
        self.store.database.execute(
            "INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?, 0, 0, 0, 0, '{}', '[]', '')",
            *(name, run.day.isoformat(), run.name, now.timestamp(), run.late),
        )
        self.store.reports.put(name, "health", {}, now)

    def train(self, subject, now, provisional=False):
        self.store.database.execute(
            "INSERT INTO models VALUES (NULL, ?, ?, ?, 'accepted', '', ?, '[]', '')",
            *(subject.id, now.timestamp(), subject.fingerprint, provisional),
        )

    def succeed(self, job):
        if job.run:
            self.record(job.site, job.run, job.at, job.settings.sites[0].zone)
        elif job.kind is Kind.RESCORING:
            self.store.reports.put(job.site, "health", {}, job.at)
        elif job.kind is Kind.POOLING:
            members = [
                Membership(one.id, weather_kind(one), one.fingerprint, 0, True)
                for one in job.settings.sites
            ]
            self.store.pools.add(None, members, job.at, provisional=False)
        elif job.kind is not Kind.UPDATE:
            self.train(job.settings.sites[0], job.at)
        job.future.set_result(None)

    def fail(self, error, now):
        self.running[0].future.set_exception(error)
        return self.tick(now)

    def work(self, now):
        """Let all succeed that is due. Returns it in the order it was given out."""
        done = []
        while self.tick(now):
            done.append(self.running[0])
            self.succeed(done[-1])
        return done

    def runs(self):
        return self.store.database.rows("SELECT site, day, name, late FROM runs ORDER BY id")
