"""What one site or group can start now, and for how long that answer holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from pvdaemon.service.jobs import Job
from pvdaemon.store.failures import Failure

SECOND, MINUTE = timedelta(seconds=1), timedelta(minutes=1)
RUN_BACK_OFF = 10 * SECOND, 10 * MINUTE
"""The first pause after a failed run, and the longest."""
OTHER_BACK_OFF = MINUTE, 180 * MINUTE


def failure_at(
    failures: Mapping[tuple[str, str], Failure], site: str, task: str, subject: str
) -> Failure | None:
    """The failures in a row of a site's task, if they were at this subject."""
    failure = failures.get((site, task))
    return failure if failure and failure.subject == subject else None


@dataclass
class Plan:
    """The jobs that can start at `now`. Unless a job ends, nothing changes before `until`."""

    now: datetime
    until: datetime
    jobs: list[Job] = field(default_factory=list)
    woken: list[str] = field(default_factory=list)
    """Sites whose own plans this one has outdated."""

    def reached(self, instant: datetime) -> bool:
        """Whether the instant has come. If not, the plan ends then."""
        if self.now < instant < self.until:
            self.until = instant
        return self.now >= instant

    def rested(self, failure: Failure | None, back_off: tuple[timedelta, timedelta]) -> bool:
        """Whether the pause after a failure is over. It doubles with each one in a row."""
        if failure is None or failure.last_at > self.now:  # the clock has moved back
            return True
        first, longest = back_off
        return self.reached(failure.last_at + min(first * 2 ** min(failure.count - 1, 20), longest))
