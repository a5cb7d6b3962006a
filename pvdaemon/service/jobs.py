"""A unit of the daemon's work, and doing it. `perform` runs in a worker."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, auto

import structlog

from pvdaemon.config import Settings
from pvdaemon.cycle.schedule import run_named
from pvdaemon.errors import PvdaemonError
from pvdaemon.execution.inline import INLINE
from pvdaemon.execution.workers import WorkerError
from pvdaemon.forecast import Run
from pvdaemon.store import Store

log = structlog.get_logger(__name__)


class Kind(Enum):
    INSIST = auto()
    """A run that fails without fresh weather, since there is time to try again."""
    FINAL = auto()
    """A run that goes out with whatever it can get."""
    FALLBACK = auto()
    """A run that asks no source."""
    GROUP = auto()
    TRAINING = auto()
    """For a site without full models for its settings."""
    RETRAINING = auto()
    RESCORING = auto()
    UPDATE = auto()
    """An intraday update, of a site or a group."""


class Lane(Enum):
    """Which workers do a job. A site has at most one job under way in each lane."""

    RUNS = auto()
    UPDATES = auto()
    CHORES = auto()


TASKS = {Kind.RESCORING: "rescoring", Kind.UPDATE: "intraday"}


@dataclass(frozen=True)
class Job:
    site: str
    kind: Kind
    subject: str
    """A run's day, or the fingerprint to train for. Failures count until it changes."""
    rank: tuple[float, ...]
    """The lowest goes first."""
    run: str | None = None
    stop_at: datetime | None = None
    """When the job must give way: to the fallback, or to a run that admits to being late."""
    failures: int = 0
    occasion: tuple[int, ...] = ()
    """What tells it from an earlier job at the same subject, such as the run that it follows."""

    @property
    def task(self) -> str:
        """The name that its failures are kept under."""
        return f"run:{self.run}" if self.run else TASKS.get(self.kind, "training")

    @property
    def identity(self) -> tuple[object, ...]:
        """Equal for two attempts at the same piece of work."""
        return self.task, self.subject, self.occasion

    @property
    def lane(self) -> Lane:
        return Lane.RUNS if self.run else Lane.UPDATES if self.kind is Kind.UPDATE else Lane.CHORES


def perform(
    kind: Kind, name: str | None, settings: Settings, at: datetime, compute: Executor = INLINE
) -> None:
    """Do a job for the one site, or the one group, that the settings have been cut down to."""
    # Here, since the daemon imports this module and has no room for pandas and pvlib.
    from pvdaemon.cycle.run import run_fallback, run_forecast, run_rescoring, run_training

    site = settings.sites[0]
    with Store(settings.state_dir) as store:
        if kind is Kind.RESCORING:
            run_rescoring(settings, site, store, at)
            return
        if kind is Kind.UPDATE:
            _update(settings, at, store)
            return
        if name is None:
            run_training(settings, site, store, at, compute=compute)
            return
        run = run_named(settings.schedule, name, at, site.zone)
        if kind is Kind.GROUP:
            _total(settings, run, store)
        elif kind is Kind.FALLBACK:
            run_fallback(settings, site, run, store)
        else:
            try:
                run_forecast(
                    settings, site, run, store, insist=kind is Kind.INSIST, compute=compute
                )
            except Exception as error:
                if kind is Kind.INSIST or isinstance(error, WorkerError):
                    raise
                if any(
                    (out.day, out.name) == (run.day.isoformat(), name)
                    for out in store.progress.last_runs(site.id, run.day)
                ):
                    raise
                log.exception("the run failed, so the fallback goes out", site=site.id, run=name)
                run_fallback(settings, site, run, store)


def _total(settings: Settings, run: Run, store: Store) -> None:
    from pvdaemon.cycle.groups import run_group

    if run_group(settings, settings.groups[0], run, store) is None:
        raise PvdaemonError("None of the group's sites has a forecast from today")


def _update(settings: Settings, at: datetime, store: Store) -> None:
    from pvdaemon.cycle.intraday import run_group_update, run_update

    if settings.groups:
        run_group_update(settings, settings.groups[0], store, at)
    else:
        run_update(settings, settings.sites[0], store, at)
