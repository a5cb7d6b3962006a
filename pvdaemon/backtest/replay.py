"""The daemon's mornings, with only the clock moved."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

from pvdaemon.backtest.plan import Plan, Replay, Retrain
from pvdaemon.backtest.updates import day_of_updates
from pvdaemon.config import Settings, Site
from pvdaemon.config.methods import BLEND
from pvdaemon.cycle.ingest import ingest
from pvdaemon.cycle.pool_replay import PoolReplay
from pvdaemon.cycle.recall import recall
from pvdaemon.cycle.schedule import training_due
from pvdaemon.errors import InputError
from pvdaemon.execution.inline import INLINE
from pvdaemon.forecast import Forecast, Run
from pvdaemon.hourly import Hourly
from pvdaemon.known import Known
from pvdaemon.models.forecasting import predict
from pvdaemon.models.promotion import judge
from pvdaemon.models.training import train
from pvdaemon.quarters.stage import with_quarters
from pvdaemon.sources.weather import feeds_of
from pvdaemon.store import Store
from pvdaemon.store.database import FILE_NAME
from pvdaemon.timeline import DAY, instant_of, local_instant, now
from pvdaemon.trained import Fitted, Trained


def replay(
    settings: Settings,
    site: Site,
    plan: Plan,
    *,
    compute: Executor = INLINE,
    ahead: int = 0,
    archive: Path | None = None,
    on_day: Callable[[], None] = lambda: None,
    pools: PoolReplay | None = None,
    shared: Store | None = None,
) -> Replay:
    """Run the plan in a scratch store, seeded with the data of the state folder `archive`.

    Mornings depend on one another and run here. Trainings do not, so up to `ahead` of them run on
    `compute` before they are needed. Sites that are given the same `pools` train those only once.
    The sites of a group leave their forecasts and updates in a `shared` store.
    """
    site = plan.applied_to(site)
    with ExitStack() as stack:
        store = shared or stack.enter_context(scratch_store())
        pools = pools or stack.enter_context(PoolReplay(settings, archive, compute))
        if archive:
            store.copy_inputs(archive, site.id, [feed.key for feed in feeds_of(site)])
        mornings = _Mornings(settings, site, plan, store, compute, ahead, pools)
        if archive and (archive / FILE_NAME).exists() and BLEND in (plan.models or (BLEND,)):
            with Store(archive) as real:
                mornings.kept_members = real.models.members_so_far(site.id, now())
        measured, weather = mornings.load()
        forecasts, updates = [], []
        for day in mornings.days:
            for run in plan.runs_on(day, mornings.schedule, site.zone):
                if of_record := run.name == mornings.schedule.of_record:
                    mornings.train_if_due(day)
                forecast = mornings.forecast(run)
                if of_record and plan.leads_of(day):
                    forecasts.append(forecast)
            if site.measurements:
                updates += day_of_updates(site, store, mornings.schedule, plan, day, bool(shared))
            on_day()
    return Replay(site, plan, forecasts, measured, weather, updates)


@contextmanager
def scratch_store() -> Iterator[Store]:
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder), durable=False) as store:
        yield store


class _Mornings:
    def __init__(
        self,
        settings: Settings,
        site: Site,
        plan: Plan,
        store: Store,
        compute: Executor,
        ahead: int,
        pools: PoolReplay,
    ) -> None:
        days_ahead = max(settings.schedule.days_ahead, *plan.leads)
        self.schedule = settings.schedule.model_copy(update={"days_ahead": days_ahead})
        self.site, self.plan, self.store, self.pools = site, plan, store, pools
        self.compute, self.ahead, self.days = compute, ahead, plan.replayed_days
        self.started: dict[date, tuple[Known, Future[Trained]]] = {}
        self.serving: Trained | None = None
        self.trained_on = self.days[0]
        self.kept_members: tuple[str, ...] = ()
        """Those of the site in service, which it keeps when the default members change."""
        self.until = min(instant_of(plan.measured_span(site.zone)[1] + 1), now())
        """Sources are read up to this time."""

    def at(self, day: date) -> datetime:
        return local_instant(day, self.schedule.runs[self.schedule.of_record], self.site.zone)

    def load(self) -> tuple[Hourly, Hourly]:
        """Ingest once, since every morning is cut from the store. Returns what came to pass."""
        site, plan, until = self.site, self.plan, self.until
        start, end = plan.measured_span(site.zone)
        failures = ingest(
            site,
            self.store,
            until,
            live=False,
            history_for=self.at(self.days[0]),
            days_ahead=self.schedule.days_ahead,
        )
        for error in failures.values():
            raise error
        measured = self.store.measurements.read(site.id, start, end)
        feeds = [
            self.store.weather.as_of(feed.key, start, end, until, site.zone, self.schedule.deadline)
            for feed in feeds_of(site)
        ]
        weather = Hourly.layered(reversed(feeds), start, end)
        if site.measurements and not len(measured.trimmed()) and not len(weather.trimmed()):
            raise InputError(
                f"{site.id} has neither measurements nor weather from {plan.first} to {plan.last}. "
                "See what its sources hold with `pvdaemon preview`."
            )
        return measured, weather

    def upcoming(self, day: date) -> list[date]:
        """The training days after one, if history is long enough to need no extra ones."""
        later = [d for d in self.days if d > day]
        if self.plan.retrain is Retrain.weekly:
            every = self.site.models.retrain_days
            return later[every - 1 :: every]
        if self.plan.retrain is Retrain.monthly:
            return [d for d in later if self.starts_month(d)]
        return []

    def starts_month(self, day: date) -> bool:
        """Whether this is the first run to forecast a month that was asked for."""
        target = day + self.plan.main_lead * DAY
        return target.day == 1 and target <= self.plan.last

    def due(self, day: date) -> bool:
        if self.plan.retrain is Retrain.weekly:
            return training_due(self.site, self.store, self.at(day))
        monthly = self.plan.retrain is Retrain.monthly and self.starts_month(day)
        return self.site.measurements is not None and (day == self.days[0] or monthly)

    def train_if_due(self, day: date) -> None:
        if not self.due(day):
            return
        wanted = [day, *self.upcoming(day)[: self.ahead]]
        for unwanted in set(self.started) - set(wanted):
            self.started.pop(unwanted)[1].cancel()
        for coming in wanted:
            if coming not in self.started:
                known = recall(
                    self.site, self.store, self.schedule, self.at(coming), for_training=True
                )
                known = replace(known, pool=self.pool(coming), kept_members=self.kept_members)
                self.started[coming] = known, self.compute.submit(train, known)
        known, future = self.started.pop(day)
        candidate = future.result()
        self.store.models.add(self.site.id, candidate, judge(known, candidate, self.serving))
        self.serving, self.trained_on = self.store.models.serving(self.site, self.at(day)), day

    def pool(self, day: date) -> Fitted | None:
        """The pool that serves on a day. It is trained on the first day, and then as sites are."""
        first, retrain = self.days[0], self.plan.retrain
        trained_on = first
        if retrain is Retrain.weekly:
            trained_on = day - (day - first).days % self.site.models.retrain_days * DAY
        elif retrain is Retrain.monthly:
            trained_on = max([first, *(d for d in self.days if d <= day and self.starts_month(d))])
        return self.pools.trained_at(self.site, self.at(trained_on), (self.at(first), self.until))

    def forecast(self, run: Run) -> Forecast:
        before = self.trained_on if self.plan.blind else None
        known = recall(self.site, self.store, self.schedule, run.issued_at, measured_before=before)
        # A run before the run of record comes before that day's training too.
        day = run.day if run.issued_at >= self.at(run.day) else run.day - DAY
        if day >= self.days[0]:
            known = replace(known, pool=self.pool(before or day))
        forecast = with_quarters(predict(known, self.serving, run), known)
        self.store.forecasts.add(forecast)
        return forecast
