"""What a backtest is asked to do, and what comes of it for one site or group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from enum import StrEnum
from zoneinfo import ZoneInfo

import numpy as np

from pvdaemon.config import Schedule, Site
from pvdaemon.config.methods import BLEND, POOLED
from pvdaemon.config.site import Portfolio
from pvdaemon.cycle.schedule import run_named
from pvdaemon.errors import InputError
from pvdaemon.forecast import Forecast, Run, stitched
from pvdaemon.hourly import Hourly
from pvdaemon.quarters import forecast_steps
from pvdaemon.stepped import STEP_MINUTES, Stepped
from pvdaemon.timeline import DAY, LEADS, day_start, local_instant, now
from pvdaemon.update import Update


class Retrain(StrEnum):
    weekly = "weekly"
    monthly = "monthly"
    never = "never"


@dataclass(frozen=True)
class Plan:
    first: date
    last: date
    """The days that get forecasts, both included."""
    retrain: Retrain = Retrain.weekly
    leads: tuple[int, ...] = LEADS
    models: tuple[str, ...] | None = None
    percentiles: bool = False
    blind: bool = False
    """Measurements are seen only up to the last training."""
    step_minutes: int = 60
    """Of `forecasts.csv`, and of the updates."""
    intraday: bool = False

    def __post_init__(self) -> None:
        if self.last < self.first:
            raise InputError(f"--to {self.last} is before --from {self.first}. Swap them.")
        check_step(self.step_minutes)
        if self.blind and self.intraday:
            raise InputError("--blind hides the readings that --intraday needs. Leave one out.")

    def check(self, schedule: Schedule) -> None:
        """Raise `InputError` for a day or a lead that cannot be replayed under a schedule."""
        if self.last > now().date() + DAY:
            raise InputError(f"--to {self.last} is still to come, and a backtest replays the past.")
        if beyond := [lead for lead in self.leads if lead not in schedule.leads]:
            raise InputError(
                f"--lead-days: the forecasts have leads 0 to {schedule.days_ahead}, and not "
                f"{beyond[0]}. For more, raise days_ahead under [schedule]."
            )

    @property
    def days(self) -> list[date]:
        return [self.first + n * DAY for n in range((self.last - self.first).days + 1)]

    def measured_span(self, zone: ZoneInfo) -> tuple[int, int]:
        """The hours whose measurements are scored, or are repeated by persistence."""
        lag = 24 * (max(1, *self.leads) + 1)
        return day_start(self.first, zone) - lag, day_start(self.last + DAY, zone)

    @property
    def run_days(self) -> list[date]:
        first, last = self.first - max(self.leads) * DAY, self.last - min(self.leads) * DAY
        return [first + n * DAY for n in range((last - first).days + 1)]

    @property
    def replayed_days(self) -> list[date]:
        """The run days, and for updates the days after them up to the last."""
        days = self.run_days
        later = (self.last - days[-1]).days if self.intraday else 0
        return days + [days[-1] + (n + 1) * DAY for n in range(later)]

    def runs_on(self, day: date, schedule: Schedule, zone: ZoneInfo) -> list[Run]:
        """A day's run of record, in order with the others if updates will correct those."""
        others = self.intraday and day >= self.first - DAY
        names = sorted(schedule.runs, key=schedule.runs.__getitem__)
        return [
            run_named(schedule, name, local_instant(day, schedule.runs[name], zone), zone)
            for name in (names if others else [schedule.of_record])
        ]

    @property
    def main_lead(self) -> int:
        """The lead that a report shows in detail: day-ahead, if that was asked for."""
        return 1 if 1 in self.leads else max(self.leads)

    def leads_of(self, run_day: date) -> list[int]:
        """The leads at which a run forecasts a day that was asked for."""
        return [lead for lead in self.leads if self.first <= run_day + lead * DAY <= self.last]

    def applied_to(self, site: Site) -> Site:
        """The site with the members and quantiles that the plan needs."""
        changes: dict[str, object] = {}
        named = [model for model in self.models or () if model != BLEND]
        if self.models is not None and BLEND not in self.models:
            changes["members"] = tuple(named)
        elif set(named) - {*site.models.in_use(), *[POOLED] * site.models.pooled}:
            # `blend` always means the daemon's blend, joined by any other model that is named.
            changes["members"] = tuple(dict.fromkeys((*site.models.in_use(), *named)))
        if self.percentiles:
            changes["quantiles"] = tuple(percent / 100 for percent in range(1, 100))
        return site.model_copy(update={"models": site.models.model_copy(update=changes)})


def check_step(minutes: int) -> None:
    if minutes not in STEP_MINUTES:
        raise InputError(f"--step: {minutes} is not 15, 30 or 60 minutes.")


@dataclass(frozen=True)
class Replay:
    site: Site | Portfolio
    plan: Plan
    forecasts: list[Forecast]
    """One for each of the plan's run days."""
    measured: Hourly
    """With flags, over the plan's `measured_span`."""
    weather: Hourly
    """The day-ahead weather forecast over the same span, feeds layered."""
    updates: Sequence[Update] = ()
    """Oldest first, with P10, P50 and P90 alone."""

    @property
    def place(self) -> Site:
        """The site, or a group's largest, whose sun tells day from night."""
        if isinstance(self.site, Site):
            return self.site
        return max(self.site.sites, key=lambda site: site.nominal_kw)

    @property
    def span(self) -> tuple[int, int]:
        zone = self.site.zone
        return day_start(self.plan.first, zone), day_start(self.plan.last + DAY, zone)

    def table(self, name: str, lead_days: int) -> Hourly:
        """`power`, `quantiles`, `irradiance` or `basis` at one lead, over the plan's days."""
        return stitched(self.forecasts, name, lead_days, *self.span)

    def steps(self, lead_days: int) -> Stepped:
        """The blend's `power_kw` and quantiles at one lead, over the plan's days and steps."""
        minutes, limit_kw = self.plan.step_minutes, self.site.limit_kw
        days = [
            forecast_steps(f, minutes, limit_kw).between(*(3600 * h for h in f.span(lead_days)))
            for f in self.forecasts
            if lead_days in self.plan.leads_of(f.run.day)
        ]
        return replace(days[0], values=np.vstack([day.values for day in days]))
