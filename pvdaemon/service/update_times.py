"""When a site or group is due for an intraday update."""

from __future__ import annotations

from datetime import UTC, datetime

from pvdaemon.config import Site
from pvdaemon.config.site import Portfolio
from pvdaemon.service.jobs import Job, Kind
from pvdaemon.service.plan import MINUTE, SECOND, Plan
from pvdaemon.update import sun_is_up

READING_DELAY = 30 * SECOND
"""How long into a step its update waits, so that the last step's final reading has arrived."""


class UpdateTimes:
    """Each step gets one try, and another if a new forecast comes out within it.

    A failed update is not retried, since the next step's is better. Tries are remembered here and
    not on record: repeating one after a restart is harmless.
    """

    def __init__(self, minutes: int | None) -> None:
        self._minutes = minutes
        self._tried: dict[str, tuple[int, ...]] = {}

    def due(self, plan: Plan, subject: Site | Portfolio, newest_run: int) -> Job | None:
        """The update of the present step, unless it is dark, too early, or has been tried."""
        sites = subject.sites if isinstance(subject, Portfolio) else (subject,)
        metered = [site for site in sites if site.measurements]
        if not (self._minutes and metered):
            return None
        seconds = int(plan.now.timestamp()) // (60 * self._minutes) * 60 * self._minutes
        start, length = datetime.fromtimestamp(seconds, UTC), self._minutes * MINUTE
        plan.reached(start + length)
        tried = self._tried.get(subject.id, (0, 0))
        if not plan.reached(start + READING_DELAY) or tried == (seconds, newest_run):
            return None
        if not sun_is_up(subject, seconds, self._minutes):
            return None
        if isinstance(subject, Portfolio) and not plan.reached(start + length / 2):
            behind = (site for site in metered if self._tried.get(site.id, (0,))[0] != seconds)
            if any(sun_is_up(site, seconds, self._minutes) for site in behind):
                return None
        # If a fleet cannot keep up, those that have waited longest go first.
        return Job(subject.id, Kind.UPDATE, "", (tried[0],), occasion=(seconds, newest_run))

    def note(self, job: Job) -> None:
        """Remember that an update has been tried."""
        self._tried[job.site] = job.occasion
