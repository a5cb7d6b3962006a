"""Settings of one plant, and of a group of plants."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from pvdaemon.config.methods import ModelSettings
from pvdaemon.config.providers import WeatherSource
from pvdaemon.config.section import Identifier, Section, ZoneName
from pvdaemon.config.sources import MeasurementSource

CONNECTION_KEYS = {
    *("path", "url", "archive_url", "timeout_seconds", "contact", "free_quota"),
    *("api_key", "username", "password", "token", "recheck_days", "window_hours"),
}
"""The keys of a source that say how to reach its data, and not what the data is."""

Bearing = Annotated[float, Field(ge=0, le=360)]
Elevation = Annotated[float, Field(ge=0, le=90)]


class Tracker(Section):
    """A single-axis tracker. The defaults describe a level north-south axis."""

    axis_tilt: Elevation = 0
    axis_azimuth: Bearing = 180
    max_angle: float = Field(60, gt=0, le=90)
    backtrack: bool = True
    ground_coverage_ratio: float = Field(0.35, gt=0, le=1)


class Array(Section):
    dc_kw: float = Field(gt=0)
    tilt: Elevation | None = None
    azimuth: Bearing | None = None
    tracker: Tracker | None = None
    temperature_coefficient: float = Field(-0.004, ge=-0.01, le=0)
    """Per °C; typical of crystalline silicon."""
    noct: float = Field(45, ge=30, le=70)
    ac_limit_kw: float | None = Field(None, gt=0)
    """The limit of this array's own inverter."""

    @model_validator(mode="after")
    def _fixed_or_tracking(self) -> Self:
        if self.tracker and (self.tilt is not None or self.azimuth is not None):
            raise ValueError("a tracker has no fixed tilt or azimuth. Remove them, or the tracker")
        return self


class Period(Section):
    """Site-local days, both included, or times (site-local unless they have an offset)."""

    start: date | datetime
    end: date | datetime


class Site(Section):
    id: Identifier
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    altitude: float | None = Field(None, ge=-500, le=9000)
    timezone: ZoneName
    ac_limit_kw: float | None = Field(None, gt=0)
    inverter_efficiency: float = Field(0.96, gt=0.5, le=1)
    soiling_factor: float = Field(0.98, gt=0, le=1)
    reflection_factor: float = Field(0.97, gt=0, le=1)
    horizon: tuple[tuple[Bearing, Elevation], ...] = ()
    """The skyline, as (azimuth, elevation) points in degrees."""
    curtailment: tuple[Period, ...] = ()
    arrays: tuple[Array, ...] = Field(min_length=1)
    measurements: MeasurementSource | None = None
    weather: tuple[WeatherSource, ...] = ()
    models: ModelSettings = ModelSettings()

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def nominal_kw(self) -> float:
        return sum(array.dc_kw for array in self.arrays)

    @property
    def limit_kw(self) -> float | None:
        """The most AC power in kW that the site's and its arrays' limits allow; None if open."""
        own = [array.ac_limit_kw or math.inf for array in self.arrays]
        limit = min(self.ac_limit_kw or math.inf, sum(own))
        return limit if limit < math.inf else None

    @property
    def fingerprint(self) -> str:
        """Changes when trained models no longer fit the settings. Moving a file does not count."""
        return self.digest(
            exclude={
                "id": True,
                "measurements": CONNECTION_KEYS,
                "weather": {"__all__": CONNECTION_KEYS},
                "models": {"quantiles", "retrain_days", "pool"},
            }
        )


class Group(Section):
    """A portfolio, whose total is published and scored like a site."""

    id: Identifier
    sites: tuple[Identifier, ...] = Field(min_length=1)


@dataclass(frozen=True)
class Portfolio:
    """A group with its sites looked up."""

    id: str
    sites: tuple[Site, ...]

    @property
    def timezone(self) -> str:
        return self.sites[0].timezone

    @property
    def zone(self) -> ZoneInfo:
        return self.sites[0].zone

    @property
    def nominal_kw(self) -> float:
        return sum(site.nominal_kw for site in self.sites)

    @property
    def limit_kw(self) -> float | None:
        """The sum of the sites' limits in kW; None if any has none."""
        limits = [site.limit_kw or 0 for site in self.sites]
        return sum(limits) if all(limits) else None
