"""An intraday update: a scheduled forecast, corrected by today's measurements."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import datetime

from pvdaemon.config.site import Portfolio, Site
from pvdaemon.forecast import Run
from pvdaemon.stepped import Stepped

INTRADAY, SMART_PERSISTENCE = "intraday", "smart_persistence"
"""With `blend`, the models of an update."""
HORIZON_HOURS = 6


@dataclass(frozen=True)
class Update:
    """The next `HORIZON_HOURS` of a site or group. It never becomes the forecast of record."""

    site: str
    issued_at: datetime
    """It knows the readings before this time."""
    corrected: Run
    """The run whose forecast it corrects."""
    steps: Stepped
    """In kW: `power_kw` and its quantiles, named as a forecast's are. The same for the corrected
    forecast, prefixed `blend_`, and `smart_persistence`."""
    weight: float = 1.0
    """The share of the correction that was applied. At 0 it is the scheduled forecast."""
    meter: str = "fresh"
    """The newest reading: `fresh`, `dark`, `late`, `silent`, `frozen`, `curtailed` or
    `implausible`."""


def sun_is_up(subject: Site | Portfolio, start: float, minutes: int) -> bool:
    """Whether the step from `start`, in epoch seconds, has an update: it begins or ends in sun."""
    sites = subject.sites if isinstance(subject, Portfolio) else (subject,)
    ends = start, start + 60 * minutes
    return any(_sine_of_elevation(site, seconds) > 0 for site in sites for seconds in ends)


def _sine_of_elevation(site: Site, seconds: float) -> float:
    """The sine of the sun's elevation, to 0.1°. The daemon's process has no room for pvlib."""
    days = seconds / 86_400 - 10_957.5  # from noon on 2000-01-01
    anomaly = math.radians(357.528 + 0.9856003 * days)
    mean = 280.460 + 0.9856474 * days
    ecliptic = math.radians(mean + 1.915 * math.sin(anomaly) + 0.020 * math.sin(2 * anomaly))
    obliquity, latitude = math.radians(23.439), math.radians(site.latitude)
    ascension = math.atan2(math.cos(obliquity) * math.sin(ecliptic), math.cos(ecliptic))
    declination = math.asin(math.sin(obliquity) * math.sin(ecliptic))
    hour_angle = math.radians(mean + 360 * days + site.longitude) - ascension
    overhead = math.sin(latitude) * math.sin(declination)
    return overhead + math.cos(latitude) * math.cos(declination) * math.cos(hour_angle)
