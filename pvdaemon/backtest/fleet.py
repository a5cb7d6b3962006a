"""A backtest of several sites, and of the groups that add them up."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from typing import Self

from pvdaemon.backtest.plan import Plan, Replay
from pvdaemon.backtest.replay import replay, scratch_store
from pvdaemon.backtest.updates import day_of_updates
from pvdaemon.config import Group, Settings, Site
from pvdaemon.cycle.groups import group_forecast
from pvdaemon.cycle.pool_replay import PoolReplay
from pvdaemon.errors import InputError, PvdaemonError
from pvdaemon.execution.inline import INLINE
from pvdaemon.hourly import Hourly
from pvdaemon.models.blend.portfolio import measured_total


def selected(settings: Settings, name: str | None) -> tuple[Sequence[Site], Sequence[Group]]:
    """The sites and groups that an id stands for: a site, a group with its sites, or all."""
    for group in settings.groups:
        if group.id == name:
            return settings.portfolio(group).sites, (group,)
    return settings.select(name), settings.groups if name is None else ()


class Fleet:
    """Replays sites one at a time, and then the groups that they belong to."""

    def __init__(
        self,
        settings: Settings,
        plan: Plan,
        groups: Sequence[Group],
        compute: Executor = INLINE,
        workers: int = 0,
    ) -> None:
        self.settings, self.plan, self.compute, self.workers = settings, plan, compute, workers
        self.members = {name for group in groups for name in group.sites}
        self.outcomes: dict[str, type[PvdaemonError] | None] = {}
        """By site: None once it has been replayed, or the kind of error that its groups share."""

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            settings = self.settings
            self.pools = stack.enter_context(PoolReplay(settings, settings.state_dir, self.compute))
            self.store = stack.enter_context(scratch_store())
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def replay(self, subject: Site | Group, on_day: Callable[[], None] = lambda: None) -> Replay:
        """A site's replay, or that of a group whose sites have had theirs."""
        if isinstance(subject, Group):
            return self._group(subject, on_day)
        try:
            replayed = replay(
                self.settings,
                subject,
                self.plan,
                compute=self.compute,
                ahead=self.workers,
                archive=self.settings.state_dir,
                on_day=on_day,
                pools=self.pools,
                shared=self.store if subject.id in self.members else None,
            )
        except InputError:
            self.outcomes[subject.id] = InputError
            raise
        self.outcomes[subject.id] = None
        return replayed

    def _group(self, group: Group, on_day: Callable[[], None]) -> Replay:
        for name in group.sites:
            if kind := self.outcomes.get(name, PvdaemonError):
                raise kind(f"its site {name} failed, so there is no total.")
        plan, store, schedule = self.plan, self.store, self.settings.schedule
        sites = tuple(map(plan.applied_to, self.settings.portfolio(group).sites))
        settings = self.settings.model_copy(update={"sites": sites})
        portfolio = settings.portfolio(group)
        forecasts, updates = [], []
        for day in plan.replayed_days:
            for run in plan.runs_on(day, schedule, portfolio.zone):
                forecast = group_forecast(settings, group, run, store)
                assert forecast
                store.forecasts.add(forecast)
                if run.name == schedule.of_record and plan.leads_of(day):
                    forecasts.append(forecast)
            if any(site.measurements for site in sites):
                updates += day_of_updates(portfolio, store, schedule, plan, day)
            on_day()
        span = plan.measured_span(portfolio.zone)
        total = measured_total(sites, [store.measurements.read(site.id, *span) for site in sites])
        return Replay(portfolio, plan, forecasts, total, Hourly.empty(), updates)
