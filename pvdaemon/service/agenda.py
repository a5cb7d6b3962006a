"""What is due for a site or group, from the schedule, the record and the failures so far.

A run or training counts as done only by what is on record, so one rule covers restarts, retries and
changes of the clock.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import partial

from pvdaemon.config import Settings, Site
from pvdaemon.config.settings import INTERIM
from pvdaemon.config.site import Portfolio
from pvdaemon.cycle.lineage import corrected, origin_of, outdated
from pvdaemon.cycle.schedule import GRACE, deadline_of
from pvdaemon.service.chores import Chores
from pvdaemon.service.jobs import Job, Kind
from pvdaemon.service.plan import MINUTE, RUN_BACK_OFF, SECOND, Plan, failure_at
from pvdaemon.service.update_times import UpdateTimes
from pvdaemon.service.window import FIRST_TRAINING_WAIT, Window
from pvdaemon.store import Store
from pvdaemon.store.failures import Failure
from pvdaemon.timeline import DAY, local_instant

REVIEW = 10 * MINUTE
"""How soon the work of other commands, such as `train`, is noticed."""
LAST_CALL, LAST_CALL_PER_SITE = 10 * MINUTE, 0.3 * SECOND

Case = tuple[bool, Callable[[], Job | None]]
"""Whether it applies, and its job, which is None while that must wait."""


@dataclass(frozen=True)
class Done:
    """What a site or group has on record."""

    day: date
    names: frozenset[str]
    """Of the day's runs."""
    covered: bool
    """Some forecast holds the current hour."""
    newest: int = 0
    """The number of the newest run. Later runs have higher ones, whichever site they are for."""
    unscheduled: bool = False
    """The newest run is an interim one."""


def _first(*cases: Case) -> list[Job]:
    """The job of the first case that applies and can start, as a list of at most one."""
    jobs = (make() for applies, make in cases if applies)
    return [job] if (job := next(filter(None, jobs), None)) else []


class Agenda:
    """Plans sites and groups. `of_site` and `of_group` hold the tables of what is due when."""

    def __init__(
        self, settings: Settings, store: Store, failures: Mapping[tuple[str, str], Failure]
    ) -> None:
        self._schedule, self._store = settings.schedule, store
        self._failure = partial(failure_at, failures)
        self._margin = LAST_CALL + len(settings.sites) * LAST_CALL_PER_SITE
        self._noticed: dict[tuple[str, str], tuple[object, datetime]] = {}
        self._chores = Chores(settings, store, failures)
        self._updates = UpdateTimes(settings.schedule.intraday_minutes)
        self._outdated: set[str] = set()
        self._wanted: dict[str, date] = {}
        self._totalled: dict[str, tuple[int, ...]] = {}
        self.done: dict[str, Done] = {}

    def of_site(self, site: Site, now: datetime) -> Plan:
        """At most one run and a training. Without a run, also a rescoring and an update."""
        plan = Plan(now, now + REVIEW)
        done, windows = self._due_runs(plan, site)
        day = done.day.isoformat()
        training, untrained = self._chores.training(plan, site, [w.deadline for w in windows])
        rereading = self._chores.rereading(plan, site)
        first_training = bool(training and training.kind is Kind.TRAINING and not training.failures)
        failures = [self._failure(site.id, f"run:{window.name}", day) for window in windows]
        attempts = (
            window.attempt(plan, site.id, day, failure, untrained and first_training)
            for window, failure in zip(windows, failures, strict=True)
        )
        runs = [job for job in attempts if job]
        stranded = any(failures) and not done.names and all(j.kind is Kind.INSIST for j in runs)
        wanted = self._wanted.get(site.id) == done.day and not done.names
        stale = outdated(site, self._store, self._schedule, now)
        (self._outdated.add if stale else self._outdated.discard)(site.id)
        mending = first_training or bool(rereading and not rereading.failures)
        interim = partial(
            self._interim, plan, site.id, Kind.FALLBACK if any(failures) else Kind.FINAL
        )

        run = _first(
            # Today's run is failing, so the last good weather serves meanwhile.
            (stranded, interim),
            # A scheduled run is due.
            (bool(runs), lambda: runs[0]),
            # No forecast holds this hour.
            (not done.covered, interim),
            # The forecast in service rests on something since corrected.
            (stale, partial(self._reissue, plan, site.id, mending)),
            # Its group's total is to be made again, which takes a forecast from today.
            (wanted, interim),
        )
        rescoring = _first(
            # The settings have changed, and only reading shows what that means for the data.
            (not run, lambda: rereading),
            # The scores are some hours old.
            (not run, partial(self._chores.rescoring, plan, site)),
        )
        update = _first(
            # A new step has begun in the sun, and there is a sound forecast to correct.
            (
                done.covered and not (run or stale),
                partial(self._updates.due, plan, site, done.newest),
            ),
        )
        plan.jobs = [*run, *filter(None, [training]), *rescoring, *update]
        return plan

    def of_group(self, group: Portfolio, now: datetime) -> Plan:
        """At most one total or intraday update. The group's sites must have been planned first."""
        plan = Plan(now, now + REVIEW)
        done, windows = self._due_runs(plan, group)
        sites = [self.done.get(site.id, Done(date.min, frozenset(), False)) for site in group.sites]
        today = [its.names if its.day == done.day else frozenset() for its in sites]
        totals = [job for w in windows if (job := self._total(plan, group.id, w, today))]
        occasion = (max(its.newest for its in sites),)
        behind = self._totalled.get(group.id) != occasion and self._behind(group, sites, now)
        for site, names in zip(group.sites, today, strict=True):
            if behind and not names and self._wanted.get(site.id) != done.day:
                self._wanted[site.id] = done.day
                plan.woken.append(site.id)
        interim = partial(self._interim, plan, group.id, Kind.GROUP, occasion)

        plan.jobs = _first(
            # A scheduled run is due, and its sites have theirs or have had their time.
            (bool(totals), lambda: totals[0]),
            # No total holds this hour.
            (not done.covered and all(today), interim),
            # Its sites have issued again after a correction, or it has other sites now.
            (behind and all(today), interim),
            # A new step has begun in the sun.
            (done.covered and not behind, partial(self._updates.due, plan, group, done.newest)),
        )
        return plan

    def of_pools(self, now: datetime) -> Plan:
        """The trainings of all pools. They are planned first, so that a new site finds its own."""
        plan = Plan(now, now + REVIEW)
        plan.jobs = self._chores.poolings(plan)
        return plan

    def note_end(self, job: Job, succeeded: bool) -> None:
        """Remember the jobs that may rightly leave nothing new on record."""
        if job.kind is Kind.UPDATE:
            self._updates.note(job)
        elif job.kind is Kind.RESCORING:
            self._chores.looked_at.add(job.site)
        elif job.kind is Kind.GROUP and succeeded:
            self._totalled[job.site] = job.occasion

    def _due_runs(self, plan: Plan, subject: Site | Portfolio) -> tuple[Done, list[Window]]:
        """Today's run of record, and its latest other run. A day gone by is never made up."""
        schedule, zone = self._schedule, subject.zone
        day = plan.now.astimezone(zone).date()
        midnight = local_instant(day + DAY, time(), zone)
        plan.reached(midnight)
        last = self._store.progress.last_runs(subject.id, day)
        self.done[subject.id] = done = Done(
            day,
            names=frozenset(run.name for run in last if run.day == day.isoformat()),
            covered=bool(last) and last[0].day >= (day - DAY).isoformat(),
            newest=last[-1].id if last else 0,
            unscheduled=bool(last) and last[-1].name.partition(".")[0] == INTERIM,
        )
        starts = {name: local_instant(day, at, zone) for name, at in schedule.runs.items()}
        begun = sorted((n for n in starts if plan.reached(starts[n])), key=starts.__getitem__)
        windows = []
        for name in begun:
            if name not in done.names and name in (schedule.of_record, begun[-1]):
                deadline = min(deadline_of(schedule, name, day, zone), midnight)
                margin = min(self._margin, abs(deadline - starts[name]) / 2)
                noticed = self._first_noticed(plan, subject.id, name, day)
                windows.append(Window.before(deadline, margin, name, noticed))
        return done, windows

    def _first_noticed(self, plan: Plan, site: str, name: str, occasion: object) -> datetime:
        """When a run was first found due on this occasion."""
        then, noticed = self._noticed.get((site, name), (None, plan.now))
        noticed = min(noticed, plan.now) if then == occasion else plan.now
        self._noticed[site, name] = occasion, noticed
        return noticed

    def _interim(
        self, plan: Plan, site: str, kind: Kind, occasion: tuple[int, ...] | None = None
    ) -> Job | None:
        """A run outside the schedule. Once one has failed, a site's next asks no source."""
        done = self.done[site]
        day = done.day.isoformat()
        failure = self._failure(site, f"run:{INTERIM}", day)
        if not plan.rested(failure, RUN_BACK_OFF):
            return None
        count = failure.count if failure else 0
        kind = Kind.FALLBACK if failure and kind is Kind.FINAL else kind
        rank = (plan.now + self._margin).timestamp(), count
        return Job(site, kind, day, rank, INTERIM, None, count, occasion or (done.newest,))

    def _reissue(self, plan: Plan, site: str, mending: bool) -> Job | None:
        """The run after a correction. It waits a while for the sources and the training."""
        noticed = self._first_noticed(plan, site, INTERIM, self.done[site].newest)
        if mending and not plan.reached(noticed + FIRST_TRAINING_WAIT):
            return None
        return self._interim(plan, site, Kind.FINAL)

    def _total(
        self, plan: Plan, group: str, window: Window, today: list[frozenset[str]]
    ) -> Job | None:
        """A group's scheduled run. `today` holds the names of each of its sites' runs."""
        day = self.done[group].day.isoformat()
        on_time = not plan.reached(window.deadline + SECOND)
        # After the cutoff, so that the sites' own fallbacks are in the total.
        patience = (
            window.cutoff + (window.deadline - window.cutoff) / 2
            if window.noticed < window.cutoff < window.deadline
            else window.noticed + FIRST_TRAINING_WAIT + self._margin
        )
        if not (all(window.name in names for names in today) or plan.reached(patience)):
            return None
        if not plan.rested(self._failure(group, f"run:{window.name}", day), RUN_BACK_OFF):
            return None
        rank = (window.deadline if on_time else plan.now + GRACE).timestamp(), -1
        stop_at = window.deadline - SECOND if on_time else None
        return Job(group, Kind.GROUP, day, rank, window.name, stop_at)

    def _behind(self, group: Portfolio, sites: list[Done], now: datetime) -> bool:
        """Whether the total in service should be made again, now that its sites are sound."""
        done, store = self.done[group.id], self._store
        days = done.day - DAY, done.day
        if not done.covered or any(site.id in self._outdated for site in group.sites):
            return False
        newest = store.origins.of_runs(group.id, *days)[-1]
        if newest.origin.plant and newest.origin != origin_of(group, store, self._schedule, now):
            return True
        if not any(its.unscheduled and its.newest > done.newest for its in sites):
            return False
        # Before the day's first total, a site's interim run may be a mere stopgap.
        return bool(done.names) or (newest.day, newest.name) in corrected(group, store, *days)
