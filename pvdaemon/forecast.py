"""A run, and the forecast that it issues."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from enum import IntEnum
from functools import cached_property
from itertools import pairwise

import numpy as np

from pvdaemon.config.methods import BLEND
from pvdaemon.hourly import Hourly


class Fallback(IntEnum):
    """The best kind of member that every daylight hour of a forecast had."""

    NONE = 0
    """Learned models on a weather forecast."""
    PHYSICAL = 1
    HISTORY = 2
    """Past measurements alone: persistence, or the networks that need no weather."""
    CLEAR_SKY = 3
    CLIMATOLOGY = 4
    """The plant's usual day, for a lead past tomorrow that the weather does not reach."""


@dataclass(frozen=True)
class Run:
    name: str
    """A name from the schedule or `interim`, followed by `.2`, `.3` and so on for a revision."""
    day: date
    """The site-local day of issue."""
    issued_at: datetime
    late: bool = False


def quantile_name(level: float) -> str:
    """
    >>> [quantile_name(level) for level in (0.05, 0.5, 0.975)]
    ['p05', 'p50', 'p97_5']
    """
    whole, tenth = divmod(round(level * 1000), 10)
    return f"p{whole:02d}_{tenth}" if tenth else f"p{whole:02d}"


def quantile_level(name: str) -> float:
    return float(name[1:].replace("_", ".")) / 100


@dataclass(frozen=True)
class Forecast:
    """What one run says of its own day (lead 0) and the days after. All series span them all."""

    site: str
    run: Run
    tomorrow: int
    """The first hour of lead 1."""
    power: Hourly
    """Expected kW, one column a model, `blend` first. Only `blend` is sure to have every hour."""
    quantiles: Hourly
    """The blend's quantiles in kW, named by `quantile_name`, ascending."""
    energy: Mapping[int, Mapping[str, float]]
    """By lead: `energy_kwh`, the day's expected energy, and its quantiles in kWh."""
    weights: Mapping[int, Mapping[str, float]]
    """By lead: each member's share of the blend."""
    fallback: Fallback
    """The worse of today's and tomorrow's. See `fallback_at` for any one lead."""
    basis: Hourly
    """What later runs need to learn from this one: `daylight` (1 with the sun above 5°),
    `clear_sky_kw`, and the blend before calibration."""
    irradiance: Hourly = field(default_factory=Hourly.empty)
    """Plane-of-array W/m², one column for each model that forecasts it."""
    stood_aside: Mapping[str, str] = field(default_factory=dict)
    """Why each member that is absent from both today and tomorrow is absent."""
    stale_weather: bool = False
    """No weather source answered, so an earlier issue was used."""
    fingerprint: str = ""
    later: tuple[int, ...] = ()
    """The first hour of each lead from 2 on."""
    fallback_by_lead: Mapping[int, Fallback] = field(default_factory=dict)
    stood_aside_by_lead: Mapping[int, Mapping[str, str]] = field(default_factory=dict)
    quarters: Hourly = field(default_factory=Hourly.empty)
    """How each hour divides into quarter hours, as `quarters` lays it out. May be empty."""

    @property
    def leads(self) -> range:
        """The days that it covers, counted from the day of issue."""
        return range(len(self.later) + 2)

    def span(self, lead_days: int) -> tuple[int, int]:
        """The first hour of a lead, and the hour after its last. Empty past the last lead."""
        spans = self._spans
        return spans[lead_days] if lead_days < len(spans) else (self.power.end, self.power.end)

    @cached_property
    def _spans(self) -> list[tuple[int, int]]:
        return list(pairwise((self.power.start, self.tomorrow, *self.later, self.power.end)))

    def fallback_at(self, lead_days: int) -> Fallback:
        """The fallback of one lead, or that of the whole where none was recorded for it."""
        return self.fallback_by_lead.get(lead_days, self.fallback)

    def stood_aside_at(self, lead_days: int) -> Mapping[str, str]:
        """Why each member that is absent from one lead is absent."""
        return self.stood_aside_by_lead.get(lead_days, self.stood_aside)

    def fields(self, model: str, lead_days: int) -> Hourly:
        """All that is published for a model and lead: `power_kw`, quantiles, `poa_global`."""
        columns = {"power_kw": self.power[model]}
        if model == BLEND:
            columns |= self.quantiles.columns()
        if model in self.irradiance:
            columns["poa_global"] = self.irradiance[model]
        return Hourly.of(self.power.start, columns).between(*self.span(lead_days))


def stitched(
    forecasts: Iterable[Forecast], table: str, lead_days: int, start: int, end: int
) -> Hourly:
    """One table of many forecasts at one lead, as a single series over a span."""
    pieces = []
    for forecast in forecasts:
        low, high = forecast.span(lead_days)
        if low < end and high > start and low < high and (own := getattr(forecast, table)).names:
            low, high = low if low > start else start, high if high < end else end
            pieces.append((low, high, own.names, own.values[low - own.start : high - own.start]))
    if not pieces:
        return Hourly.empty(start, end)
    lows, highs, layouts, rows = zip(*pieces, strict=True)
    if lows[1:] == highs[:-1] and layouts[1:] == layouts[:-1]:  # the usual case, and far quicker
        return Hourly(lows[0], layouts[0], np.concatenate(rows)).between(start, end)
    return Hourly.layered((Hourly(low, *rest) for low, _, *rest in pieces), start, end)
