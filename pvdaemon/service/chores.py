"""When the work between runs is due: a site's training and rescoring, and a pool's training."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial

from pvdaemon.config import Settings, Site
from pvdaemon.cycle.lineage import reading_due
from pvdaemon.cycle.pools import review_pools
from pvdaemon.cycle.schedule import training_due
from pvdaemon.cycle.supply import files_changed
from pvdaemon.service.jobs import Job, Kind
from pvdaemon.service.plan import OTHER_BACK_OFF, Plan, failure_at
from pvdaemon.store import Store
from pvdaemon.store.failures import Failure
from pvdaemon.store.versions import Status
from pvdaemon.timeline import DAY

RESCORING_SECONDS = 3 * 3600
REREADING, FIRST_TRAINING, FIRST_POOLING, RESCORING, POOLING, RETRAINING = range(6)
"""The order in which a fleet's chores are done."""


class Chores:
    def __init__(
        self, settings: Settings, store: Store, failures: Mapping[tuple[str, str], Failure]
    ) -> None:
        self._settings, self._store = settings, store
        self._failure = partial(failure_at, failures)
        self.looked_at: set[str] = set()
        """Sites whose files have had their one look. Only one, since live files keep changing."""

    def training(
        self, plan: Plan, site: Site, deadlines: Sequence[datetime]
    ) -> tuple[Job | None, bool]:
        """The job, if any, and whether the site has no models. `deadlines` are its due runs'."""
        if site.measurements is None:
            return None, False
        store, fingerprint = self._store, site.fingerprint
        history = store.models.history(site.id, plan.now, 1)
        last = history[0] if history and history[0].fingerprint == fingerprint else None
        untrained = last is None or not (
            last.status is Status.ACCEPTED or store.models.usable(site, plan.now)
        )
        days_ahead = self._settings.schedule.days_ahead
        if not (untrained or training_due(site, store, plan.now, days_ahead)):
            return None, False
        failure = self._failure(site.id, "training", fingerprint)
        if not plan.rested(failure, OTHER_BACK_OFF):
            return None, untrained
        count = failure.count if failure else 0
        if last is None or untrained:
            deadline = min(deadlines, default=plan.now + DAY)
            kind, rank = Kind.TRAINING, (FIRST_TRAINING, count, deadline.timestamp())
        else:
            routine = not last.provisional and last.status not in (Status.DAMAGED, Status.OUTDATED)
            kind = Kind.RETRAINING if routine else Kind.TRAINING
            rank = (RETRAINING, count, last.trained_at.timestamp())
        return Job(site.id, kind, fingerprint, rank, failures=count), untrained

    def poolings(self, plan: Plan) -> list[Job]:
        """A job for each pool that is due. Sites join and leave their pools here too."""
        jobs = []
        for pool in review_pools(self._settings, self._store, plan.now):
            failure = self._failure(pool.id, "pooling", pool.id)
            if plan.rested(failure, OTHER_BACK_OFF):
                count = failure.count if failure else 0
                rank = FIRST_POOLING if pool.urgent else POOLING, count
                jobs.append(
                    Job(pool.id, Kind.POOLING, pool.id, rank, failures=count, pooled=pool.sites)
                )
        return jobs

    def rereading(self, plan: Plan, site: Site) -> Job | None:
        """A rescoring at once: under new settings, or for changed files after a start or reload."""
        subject = site.digest() if reading_due(site, self._store) else ""
        if not subject and (site.id in self.looked_at or not files_changed(site, self._store)):
            self.looked_at.add(site.id)
            return None
        failure = self._failure(site.id, "rescoring", subject)
        if not plan.rested(failure, OTHER_BACK_OFF):
            return None
        count = failure.count if failure else 0
        return Job(site.id, Kind.RESCORING, subject, (REREADING,), failures=count)

    def rescoring(self, plan: Plan, site: Site) -> Job | None:
        """A rescoring, in slots that the fleet shares so that one start of workers serves all."""
        if site.measurements is None or reading_due(site, self._store):
            return None
        slot = int(plan.now.timestamp()) // RESCORING_SECONDS
        scored_at = self._store.progress.scored_at(site.id)
        if scored_at is not None and scored_at // RESCORING_SECONDS == slot:
            return None
        if not plan.rested(self._failure(site.id, "rescoring", ""), OTHER_BACK_OFF):
            return None
        return Job(site.id, Kind.RESCORING, "", (RESCORING,))
