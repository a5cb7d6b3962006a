"""What a backtest is asked to do, and what comes of it for one site."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from enum import StrEnum

from pvdaemon.config import Site
from pvdaemon.config.methods import BLEND
from pvdaemon.errors import InputError
from pvdaemon.forecast import Forecast, stitched
from pvdaemon.hourly import Hourly
from pvdaemon.timeline import DAY, LEADS, day_start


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

    def __post_init__(self) -> None:
        if self.last < self.first:
            raise InputError(f"--to {self.last} is before --from {self.first}. Swap them.")

    @property
    def run_days(self) -> list[date]:
        first, last = self.first - max(self.leads) * DAY, self.last - min(self.leads) * DAY
        return [first + n * DAY for n in range((last - first).days + 1)]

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
        if self.models is not None:
            # `blend` always means the daemon's blend, joined by any other model that is named.
            usual = site.models.members if BLEND in self.models else ()
            changes["members"] = tuple(
                dict.fromkeys(m for m in (*usual, *self.models) if m != BLEND)
            )
        if self.percentiles:
            changes["quantiles"] = tuple(percent / 100 for percent in range(1, 100))
        return site.model_copy(update={"models": site.models.model_copy(update=changes)})


@dataclass(frozen=True)
class Replay:
    site: Site
    plan: Plan
    forecasts: list[Forecast]
    """One for each of the plan's run days."""
    measured: Hourly
    """With flags, from 48 hours before the first day to the end of the last."""
    weather: Hourly
    """The day-ahead weather forecast over the same span, feeds layered."""

    @property
    def span(self) -> tuple[int, int]:
        zone = self.site.zone
        return day_start(self.plan.first, zone), day_start(self.plan.last + DAY, zone)

    def table(self, name: str, lead_days: int) -> Hourly:
        """`power`, `quantiles`, `irradiance` or `basis` at one lead, over the plan's days."""
        return stitched(self.forecasts, name, lead_days, *self.span)
