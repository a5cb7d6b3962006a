"""Each series of an export as a candidate for the plant's output, judged on its own."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvdaemon.config import Array, Site
from pvdaemon.config.readings import Column, Sampled
from pvdaemon.config.units import unit_name, unit_of
from pvdaemon.hourly import Floats, Ints, Mask
from pvdaemon.sources import sun
from pvdaemon.sources.files.proposal.questions import Given
from pvdaemon.sources.files.proposal.series import Series
from pvdaemon.sources.files.proposal.words import Words, read_words
from pvdaemon.sources.files.timing import wall_to_utc
from pvdaemon.sources.resampling import HOUR, Channel, to_hourly

SENTINELS = (-999, -999.9, -9999, -99999, -32768, 9999, 99999, 32767, 65535, 4294967295)
STILL, AT_NIGHT, SUNLESS = "never changes", "runs at night", "does not follow the sun"


class Daylight:
    """The sun over an export's hours, on each clock that the export may use."""

    def __init__(self, site: Site, series: Sequence[Series], clocks: Sequence[str]) -> None:
        self.site = site
        self.start = min(int(s.wall.min()) for s in series) // HOUR - 1
        self.end = max(int(s.wall.max()) for s in series) // HOUR + 2
        middles = np.arange(self.start, self.end) * HOUR + HOUR // 2
        self.elevations = [
            sun.elevation(site, wall_to_utc(middles, clock, site, False)[0]) for clock in clocks
        ]

    @cached_property
    def expected_kw(self) -> float:
        """About what the plant makes in its best hour, by the height of the sun."""
        height = np.sin(np.radians(max(float(self.elevations[0].max()), 5)))
        return float(self.site.nominal_kw * (0.35 + 0.5 * height))

    def fit(self, hourly: Floats) -> tuple[float, float]:
        """How a series' mean day correlates with the sun's, and its night over its peak."""
        return max(
            (
                _fit(hourly, np.roll(elevation, late))
                for elevation in self.elevations
                for late in (0, 1)
            ),
            key=lambda fit: fit[0] - 5 * fit[1],
        )

    def fit_on_any_clock(self, hourly: Floats) -> tuple[float, float]:
        fits = (_fit(hourly, np.roll(self.elevations[0], shift)) for shift in range(-12, 12))
        return max(fits, key=lambda fit: fit[0] - 5 * fit[1])


def _fit(hourly: Floats, elevation: Floats) -> tuple[float, float]:
    known = ~np.isnan(hourly)
    if known.sum() < 4 or not (peak := peak_of(hourly)):
        return 0, 0
    level = np.clip(hourly, -peak, peak) / peak
    # A negative value is a battery's or a meter's. Standby draw is far too small to count.
    drawn = float(np.maximum(-level[known] - 0.02, 0).mean())
    highest = np.maximum.reduce([np.roll(elevation, shift) for shift in (-1, 0, 1)])
    dark, floor = known & (highest < 0), 0.0
    if not (highest < 0).any():
        dark, floor = known & (elevation <= np.quantile(elevation, 0.1)), 0.08
    # A battery runs on most nights. A logger that froze spoils only some.
    day = np.flatnonzero(dark) // 24
    hours = np.bincount(day)
    nights = np.bincount(day, np.maximum(level[dark] - floor, 0))[hours > 0] / hours[hours > 0]
    night = float(np.quantile(nights, 0.7)) if len(nights) else 0.0
    hour = np.arange(len(hourly))[known] % 24
    counts = np.bincount(hour)
    own, sunny = (
        np.bincount(hour, values[known])[counts > 0] / counts[counts > 0]
        for values in (level, np.maximum(np.sin(np.radians(elevation)), 0))
    )
    return correlation(own, sunny), night + drawn


def correlation(one: Floats, other: Floats) -> float:
    both = np.isfinite(one) & np.isfinite(other)
    if both.sum() < 3 or not np.ptp(one[both]) or not np.ptp(other[both]):
        return 0.0
    return float(np.corrcoef(one[both], other[both])[0, 1])


def peak_of(values: Floats) -> float:
    """A high value that a few spikes do not move."""
    positive = values[values > 0]
    return float(np.quantile(positive, 0.97)) if len(positive) else 0.0


@dataclass(eq=False)
class Candidate:
    series: Series
    words: Words
    times: Ints
    values: Floats
    """Rising stamps on the file's clock, and the readings with production positive."""
    step: float
    cumulative: bool
    scale: float
    on_change: bool
    hourly: Floats
    """Over the hours of the `Daylight`: the mean reading, or a counter's rise."""
    unit: str | None
    """The stated one, until one is inferred."""
    sentinels: tuple[float, ...] = ()
    sun: float = 0
    night: float = 0
    verdict: str = ""
    """Why it is left out."""

    @property
    def label(self) -> str:
        """The series as a message names it."""
        series = self.series
        text = f'"{series.name}"'
        if isinstance(series.name, int):
            about = series.heading if len(series.heading) < 50 else f"…{series.heading[-48:]}"
            text = f"column {series.name}" + f' "{about}"' * bool(about)
        owners = " or ".join(", ".join(cell for _, cell in s) for s in series.selections if s)
        return f"{text} of {owners}" if owners else text

    @property
    def is_power(self) -> bool:
        """Whether its unit is known and is one of power or energy."""
        return bool(self.unit and unit_name("power_kw", self.unit))

    def factor(self, unit: str | None = None) -> float:
        """From `hourly` to kW."""
        found = unit_of("power_kw", unit or self.unit)
        return found.factor * (HOUR / self.step if found.amount and not self.cumulative else 1)

    @property
    def kw(self) -> Floats:
        return self.hourly * self.factor()

    def rates(self) -> tuple[Ints, Floats]:
        """Each reading in kW. A counter's rate stands at the end of its step."""
        known = ~np.isnan(self.values)
        times, values = self.times[known], self.values[known]
        if self.cumulative:
            times, values = times[1:], np.diff(values) * HOUR / np.diff(times)
            values = np.where((values < 0) | (values > 3 * peak_of(values)), 0, values)
        return times, values * self.factor()

    def means(self, daylight: Daylight, label: str) -> Floats:
        """`hourly`, if the stamps mark that point of their intervals."""
        reading = Column(unit="kWh" if self.cumulative else "kW", cumulative=self.cumulative)
        # The unit is still open, so the series' own size stands in for the nameplate.
        rises = np.diff(self.values) * HOUR / self.step if self.cumulative else np.abs(self.values)
        arrays = (Array(dc_kw=2 * peak_of(rises) or 1),)
        site = daylight.site.model_copy(update={"arrays": arrays})
        source = Sampled.model_validate({"label": label, "on_change": self.on_change})
        means = to_hourly([Channel("power_kw", reading, self.times, self.values)], source, site)
        return means.between(daylight.start, daylight.end)["power_kw"]


def candidate_of(series: Series, daylight: Daylight, given: Given, vouched: bool) -> Candidate:
    """A series with its verdict. The cells of `vouched` rows say nothing against it."""
    order = np.lexsort((~np.isnan(series.values), series.wall))
    order = order[np.r_[np.diff(series.wall[order]) > 0, True]]
    times, values = series.wall[order], series.values[order]
    usual = peak_of(np.abs(values[~np.isin(values, SENTINELS)]))
    marks = [n for n in SENTINELS if (n < 0 or n > 1.5 * usual) and (values == n).sum() > 2]
    marks = [n for n in marks if n > 0 or (values == n).sum() > 0.5 * (values < 0.8 * n).sum()]
    values = np.where(np.isin(values, marks), np.nan, values)
    known = ~np.isnan(values)
    gaps, rises = np.diff(times[known]), np.diff(values[known])
    step = float(np.median(gaps)) if len(gaps) else HOUR

    scale = given.get("scale") or (
        -1 if peak_of(-values) > 3 * peak_of(values) and (values < 0).mean() > 0.1 else 1
    )
    values, rises = values * scale, rises * scale
    unit = given.get("unit") or series.unit
    rate = bool(unit and unit_name("power_kw", unit) and not unit_of("power_kw", unit).amount)
    # Power falls about as often as it rises. A counter falls once a day at most.
    counts = (rises > 0).sum() > 4 * (rises < 0).sum() and not rate
    cumulative = bool(given.get("cumulative", counts))
    lively = values[known][1:] != 0
    irregular = len(gaps) > 0 and (np.abs(gaps - step) > 0.1 * step).mean() > 0.5
    changes = irregular and not cumulative and lively.any() and (rises == 0).mean() < 0.01
    on_change = bool(given.get("on_change", changes))

    words = _words(series, vouched)
    found = Candidate(
        series,
        words,
        times,
        values,
        step,
        cumulative,
        scale,
        on_change,
        np.empty(0),
        unit,
        tuple(marks),
    )
    found.hourly = np.full(daylight.end - daylight.start, np.nan)
    if np.count_nonzero(rises) >= 3:
        found.hourly = found.means(daylight, "start")
        found.sun, found.night = daylight.fit(found.hourly)
    foreign = f"is in {unit}" if unit and not found.is_power else ""
    still = STILL if np.count_nonzero(rises) < 3 else ""
    named = f"is {words.other}" if words.other else ""
    found.verdict = still or foreign or named or against_the_sun(found.sun, found.night)
    return found


def against_the_sun(correlation: float, night: float) -> str:
    """What speaks against a series with that `Daylight.fit`; nothing if it is like a plant's."""
    return AT_NIGHT if night > 0.015 else SUNLESS if correlation < 0.45 else ""


def _words(series: Series, vouched: bool) -> Words:
    cells = " ".join(
        re.sub(r"\.\w{3,7}$|\*", "", c) if h[0] == "@" else c for h, c in series.selections[0]
    )
    own = read_words(series.heading)
    # Under a heading such as "value", the cells beside it say what it is.
    words = read_words(f"{series.heading} {cells} {'' if own.telling else series.about}")
    if own.telling and cells:
        whose = read_words(cells)
        # Devices under one telling heading are alike, whatever they are called.
        template = f"{own.template} of {'all' if whose.total else 'each'}"
        words = words._replace(template=template, total=whose.total)
    if vouched:
        words = words._replace(other=own.other, side=own.side, template=f"{own.template} of each")
    return (
        words if series.heading or cells else words._replace(template=f"column {series.position}")
    )


def common(*series: Floats) -> Mask:
    """The hours in which all of the series have a value."""
    return np.asarray(np.isfinite(series).all(axis=0))
