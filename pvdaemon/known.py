"""What was known at an issue time: the only thing that a model ever receives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import date, datetime
from types import MappingProxyType
from typing import Any

from pvdaemon.config import Site
from pvdaemon.forecast import Forecast
from pvdaemon.hourly import Hourly
from pvdaemon.timeline import DAY, day_start
from pvdaemon.trained import Fitted

RECENT_DAYS = 60
"""How far back a forecast looks. Its cost therefore does not grow with a site's history."""


@dataclass(frozen=True)
class Known:
    """Refuses to hold anything from after the issue time."""

    site: Site
    issued_at: datetime
    measured: Hourly
    """With quality flags. Ends with the day before the issue, or sooner."""
    weather: Mapping[str, Hourly] = field(default_factory=dict)
    """By feed. The newest issue from today on; for past days, the day-ahead issue."""
    record: tuple[Forecast, ...] = ()
    """The forecasts of record of earlier days, oldest first."""
    days_ahead: int = 1
    """The days after today that are to be forecast."""
    weather_by_lead: Mapping[int, Mapping[str, Hourly]] = field(default_factory=dict)
    """For training. By lead from 2 on, and by feed: past days, as forecast that many days ahead."""
    pool: Fitted | None = None
    """The model that the site shares with others, trained by the issue time."""
    kept_members: tuple[str, ...] = ()
    """For training: former default members that the site's models already have."""

    def __post_init__(self) -> None:
        if len(self.measured) and self.measured.end > self.today:
            raise ValueError("measurements reach into the day of issue")
        if any(len(feed) and feed.end > self.end for feed in self.weather.values()):
            raise ValueError("weather reaches past tomorrow, or the last day ahead")
        aged = (feed for feeds in self.weather_by_lead.values() for feed in feeds.values())
        if any(len(feed) and feed.end > self.today for feed in aged):
            raise ValueError("the weather of past days reaches into the day of issue")
        if any(forecast.run.day >= self.day for forecast in self.record):
            raise ValueError("the record reaches into the day of issue")
        object.__setattr__(self, "weather", MappingProxyType(dict(self.weather)))

    def __reduce__(self) -> tuple[Any, ...]:
        values = {**vars(self), "weather": dict(self.weather)}
        return Known, tuple(values[entry.name] for entry in fields(self))

    @property
    def day(self) -> date:
        return self.issued_at.astimezone(self.site.zone).date()

    @property
    def today(self) -> int:
        """The first hour of the day of issue."""
        return day_start(self.day, self.site.zone)

    @property
    def tomorrow(self) -> int:
        return day_start(self.day + DAY, self.site.zone)

    @property
    def leads(self) -> range:
        """The days to be forecast, counted from the day of issue."""
        return range(self.days_ahead + 1)

    def span(self, lead_days: int) -> tuple[int, int]:
        """The first hour of a lead, and the hour after its last."""
        day, zone = self.day + lead_days * DAY, self.site.zone
        return day_start(day, zone), day_start(day + DAY, zone)

    @property
    def end(self) -> int:
        """The hour after the last one to be forecast."""
        return day_start(self.day + (self.days_ahead + 1) * DAY, self.site.zone)
