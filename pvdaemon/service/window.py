"""The time that a scheduled run has, and what kind of attempt each stage of it calls for."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import Enum, auto
from typing import NamedTuple

from pvdaemon.cycle.schedule import GRACE
from pvdaemon.service.jobs import Job, Kind
from pvdaemon.service.plan import MINUTE, RUN_BACK_OFF, SECOND, Plan
from pvdaemon.store.failures import Failure

SHORTEST_ATTEMPT = 10 * SECOND
FIRST_TRAINING_WAIT = 10 * MINUTE


class Stage(Enum):
    EARLY = auto()
    LAST_CALL = auto()
    CUTOFF = auto()
    LATE = auto()


class Attempt(NamedTuple):
    """The kind of run to make at a stage, from so many failures and so many crashes on."""

    stage: Stage
    failures: int
    crashes: int
    kind: Kind


ATTEMPTS = (  # The first row that applies is taken.
    Attempt(Stage.EARLY, 0, 0, Kind.INSIST),
    Attempt(Stage.LAST_CALL, 0, 2, Kind.FALLBACK),
    Attempt(Stage.LAST_CALL, 0, 0, Kind.FINAL),
    Attempt(Stage.CUTOFF, 0, 0, Kind.FALLBACK),
    Attempt(Stage.LATE, 0, 3, Kind.FALLBACK),
    Attempt(Stage.LATE, 2, 0, Kind.FINAL),
    Attempt(Stage.LATE, 0, 0, Kind.INSIST),
)


@dataclass(frozen=True)
class Window:
    """The instants that divide a due run's time into stages."""

    name: str
    noticed: datetime
    last_call: datetime
    """From here on, stale weather will do."""
    cutoff: datetime
    """From here to the deadline, only the fallback is sure to be quick enough."""
    deadline: datetime

    @classmethod
    def before(cls, deadline: datetime, margin: timedelta, name: str, noticed: datetime) -> Window:
        """The window whose last call is `margin` before the deadline."""
        # A daemon that starts just before the deadline still tries the real thing first.
        left = deadline - noticed
        cutoff = deadline - min(margin, left) / 2 if left >= 2 * SHORTEST_ATTEMPT else deadline
        return cls(name, noticed, deadline - margin, cutoff, deadline)

    def stage(self, plan: Plan) -> tuple[Stage, datetime]:
        """The stage that the plan's time is in, and when it began."""
        starts = {Stage.LAST_CALL: self.last_call, Stage.LATE: self.deadline + SECOND}
        if self.cutoff < self.deadline:
            starts[Stage.CUTOFF] = self.cutoff
        begun = [stage for stage in Stage if stage in starts and plan.reached(starts[stage])]
        return (begun[-1], starts[begun[-1]]) if begun else (Stage.EARLY, self.noticed)

    def attempt(
        self, plan: Plan, site: str, day: str, failure: Failure | None, awaits_training: bool
    ) -> Job | None:
        """The next attempt at a site's run, or None while it should wait."""
        stage, since = self.stage(plan)
        pressed = stage in (Stage.LAST_CALL, Stage.CUTOFF)
        if stage is not Stage.LATE and plan.now >= self.deadline - SECOND:
            return None  # too near to be on time, and too early to be marked late
        if awaits_training and not (pressed or plan.reached(self.noticed + FIRST_TRAINING_WAIT)):
            return None
        if not (
            (pressed and failure and failure.last_at < since) or plan.rested(failure, RUN_BACK_OFF)
        ):
            return None
        count = failure.count if failure else 0
        crashes = count if failure and failure.crashed else 0
        kind = next(
            row.kind
            for row in ATTEMPTS
            if row.stage is stage and count >= row.failures and crashes >= row.crashes
        )
        if stage is Stage.LATE:
            # The deadline is lost, so a run that can still meet its own goes first.
            return Job(
                site, kind, day, ((plan.now + GRACE).timestamp(), count), self.name, None, count
            )
        stop_at = min(
            self.deadline - SECOND, self.deadline if kind is Kind.FALLBACK else self.cutoff
        )
        return Job(site, kind, day, (self.deadline.timestamp(), count), self.name, stop_at, count)
