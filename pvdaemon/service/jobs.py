"""A unit of the daemon's work, and doing it. `perform` runs in a worker."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, auto

import structlog

from pvdaemon.config import Settings, Site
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
    POOLING = auto()
    """The training of the model that some sites share."""
    RESCORING = auto()
    UPDATE = auto()
    """An intraday update, of a site or a group."""


class Lane(Enum):
    """Which workers do a job. A site has at most one job under way in each lane."""

    RUNS = auto()
    UPDATES = auto()
    CHORES = auto()


TASKS = {Kind.POOLING: "pooling", Kind.RESCORING: "rescoring", Kind.UPDATE: "intraday"}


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
    pooled: tuple[Site, ...] = ()
    """The sites of a pool, whose name then stands in `site`."""

    @property
    def task(self) -> str:
        """The name that its failures are kept under."""
        return f"run:{self.run}" if self.run else TASKS.get(self.kind, "training")

    @property
    def identity(self) -> tuple[object, ...]:
        """Equal for two attempts at the same piece of work."""
        return self.task, self.subject, self.occasion

    @property
    def trains(self) -> bool:
        return self.kind in (Kind.TRAINING, Kind.RETRAINING, Kind.POOLING)

    @property
    def lane(self) -> Lane:
        return Lane.RUNS if self.run else Lane.UPDATES if self.kind is Kind.UPDATE else Lane.CHORES


def perform(
    kind: Kind, name: str | None, settings: Settings, at: datetime, compute: Executor = INLINE
) -> None:
    """Do a job for the one site, group or pool that the settings have been cut down to."""
    # Here, since the daemon imports this module and has no room for pandas and pvlib.
    from pvdaemon.cycle import groups, intraday, pool_training
    from pvdaemon.cycle import run as cycle

    site, group = settings.sites[0], next(iter(settings.groups), None)
    with Store(settings.state_dir) as store:
        if name is not None:
            run = run_named(settings.schedule, name, at, site.zone)
            if kind is not Kind.GROUP or group is None:
                _forecast(kind, settings, run, store, compute)
            elif groups.run_group(settings, group, run, store) is None:
                raise PvdaemonError("None of the group's sites has a forecast from today")
        elif kind is Kind.UPDATE and group:
            intraday.run_group_update(settings, group, store, at)
        elif kind is Kind.UPDATE:
            intraday.run_update(settings, site, store, at)
        elif kind is Kind.RESCORING:
            cycle.run_rescoring(settings, site, store, at)
        elif kind is Kind.POOLING:
            pool_training.run_pooling(settings, store, at, compute=compute)
        else:
            cycle.run_training(settings, site, store, at, compute=compute)


def _forecast(kind: Kind, settings: Settings, run: Run, store: Store, compute: Executor) -> None:
    """One attempt at a site's run. If a final one fails to publish, the fallback goes out."""
    from pvdaemon.cycle.run import run_fallback, run_forecast

    site = settings.sites[0]
    if kind is not Kind.FALLBACK:
        before = store.progress.last_runs(site.id, run.day)
        try:
            run_forecast(settings, site, run, store, insist=kind is Kind.INSIST, compute=compute)
            return
        except Exception as error:
            published = store.progress.last_runs(site.id, run.day) != before
            if published or kind is Kind.INSIST or isinstance(error, WorkerError):
                raise
            log.exception("the run failed, so the fallback goes out", site=site.id, run=run.name)
    run_fallback(settings, site, run, store)
