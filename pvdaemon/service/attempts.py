"""The count of each task's failures in a row, for back-off and alerts."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

import structlog

from pvdaemon.config.settings import INTERIM
from pvdaemon.errors import PvdaemonError, StateError
from pvdaemon.execution.workers import WorkerError
from pvdaemon.service.jobs import Job
from pvdaemon.service.plan import SECOND
from pvdaemon.store import Store
from pvdaemon.store.failures import Failure

log = structlog.get_logger(__name__)


class Attempts:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.failures = store.failures.all()
        """By site and task. It is right even when a full disk keeps it out of the store."""
        self.snapshot = dict(self.failures)
        """A copy for other threads."""

    def note_failure(self, job: Job, error: BaseException, now: datetime) -> None:
        before = self.failures.get((job.site, job.task))
        count = before.count + 1 if before and before.subject == job.subject else 1
        expected = isinstance(error, PvdaemonError)
        text = str(error) if expected else f"{type(error).__name__}: {error}"
        facts = {"site": job.site, "task": job.task, "attempt": count, "error": text}
        log.error("job failed", **facts, **({} if expected else {"exc_info": error}))
        # Dated before the cutoff, the failure lets the fallback follow without a pause.
        at = min(now, job.stop_at - SECOND) if job.stop_at else now
        failure = Failure(job.subject, count, at, text, isinstance(error, WorkerError))
        self.failures[job.site, job.task] = failure
        self.snapshot = dict(self.failures)
        # The back-off must hold on a full disk too, so the store only mirrors it.
        with suppress(StateError):
            self._store.failures.put(job.site, job.task, failure)

    def note_success(self, job: Job, runs: Iterable[str]) -> None:
        """Clear the failures that a job has made moot. `runs` are the schedule's names."""
        moot = {job.task}
        if job.run:
            moot.add(f"run:{INTERIM}")
            for task in (f"run:{name}" for name in runs):
                failure = self.failures.get((job.site, task))
                if failure and failure.subject != job.subject:
                    moot.add(task)
        for task in moot:
            if self.failures.pop((job.site, task), None):
                self.snapshot = dict(self.failures)
                with suppress(StateError):
                    self._store.failures.clear(job.site, task)
