"""The daemon's mornings, with only the clock moved."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from concurrent.futures import Executor, Future
from datetime import date, datetime
from pathlib import Path

from pvdaemon.backtest.plan import Plan, Replay, Retrain
from pvdaemon.config import Settings, Site
from pvdaemon.cycle.ingest import ingest
from pvdaemon.cycle.recall import recall
from pvdaemon.cycle.schedule import run_named, training_due
from pvdaemon.errors import InputError
from pvdaemon.execution.inline import INLINE
from pvdaemon.forecast import Forecast
from pvdaemon.hourly import Hourly
from pvdaemon.known import Known
from pvdaemon.models.forecasting import predict
from pvdaemon.models.promotion import judge
from pvdaemon.models.training import train
from pvdaemon.quarters.stage import with_quarters
from pvdaemon.sources.weather import feeds_of
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, day_start, instant_of, local_instant, now
from pvdaemon.trained import Trained


def replay(
    settings: Settings,
    site: Site,
    plan: Plan,
    *,
    compute: Executor = INLINE,
    ahead: int = 0,
    archive: Path | None = None,
    on_day: Callable[[], None] = lambda: None,
) -> Replay:
    """Run the plan in a scratch store, seeded with the data of the state folder `archive`.

    Mornings depend on one another and run here. Trainings do not, so up to `ahead` of them run on
    `compute` before they are needed.
    """
    site = plan.applied_to(site)
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder), durable=False) as store:
        if archive:
            store.copy_inputs(archive, site.id, [feed.key for feed in feeds_of(site)])
        mornings = _Mornings(settings, site, plan, store, compute, ahead)
        measured, weather = mornings.load()
        forecasts = []
        for day in plan.run_days:
            mornings.train_if_due(day)
            forecasts.append(mornings.forecast(day))
            on_day()
    return Replay(site, plan, forecasts, measured, weather)


class _Mornings:
    def __init__(
        self,
        settings: Settings,
        site: Site,
        plan: Plan,
        store: Store,
        compute: Executor,
        ahead: int,
    ) -> None:
        days_ahead = max(settings.schedule.days_ahead, *plan.leads)
        self.schedule = settings.schedule.model_copy(update={"days_ahead": days_ahead})
        self.site, self.plan, self.store = site, plan, store
        self.compute, self.ahead, self.days = compute, ahead, plan.run_days
        self.started: dict[date, tuple[Known, Future[Trained]]] = {}
        self.serving: Trained | None = None
        self.trained_on = self.days[0]

    def at(self, day: date) -> datetime:
        return local_instant(day, self.schedule.runs[self.schedule.of_record], self.site.zone)

    def load(self) -> tuple[Hourly, Hourly]:
        """Ingest once, since every morning is cut from the store. Returns what came to pass."""
        site, plan = self.site, self.plan
        start = day_start(plan.first, site.zone) - 24 * (max(1, *plan.leads) + 1)
        end = day_start(plan.last + DAY, site.zone)
        until = min(instant_of(end + 1), now())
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
                self.started[coming] = known, self.compute.submit(train, known)
        known, future = self.started.pop(day)
        candidate = future.result()
        self.store.models.add(self.site.id, candidate, judge(known, candidate, self.serving))
        self.serving, self.trained_on = self.store.models.serving(self.site, self.at(day)), day

    def forecast(self, day: date) -> Forecast:
        run = run_named(self.schedule, self.schedule.of_record, self.at(day), self.site.zone)
        before = self.trained_on if self.plan.blind else None
        known = recall(self.site, self.store, self.schedule, run.issued_at, measured_before=before)
        forecast = with_quarters(predict(known, self.serving, run), known)
        self.store.forecasts.add(forecast)
        return forecast
