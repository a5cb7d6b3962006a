"""From a provider's stamped values to checked hourly means."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import Enum, auto
from typing import Any

import numpy as np
import structlog

from pvdaemon.errors import SourceError
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.sources.contract import Request
from pvdaemon.timeline import DAY, day_start, hour_of
from pvdaemon.vocabulary import VOCABULARY

log = structlog.get_logger(__name__)

REFETCH_SECONDS = 600
"""Sites that run within this time of each other share an issue."""
SPARE_DAYS = 2
"""Beyond the last lead, for an issue that must stand in during an outage."""
RADIATION = ("ghi", "dni", "dhi")


class Timing(Enum):
    INSTANT = auto()
    HOUR_BEFORE = auto()
    HOUR_AFTER = auto()


Column = tuple[Sequence[Any], float, Timing]
"""The values as sent, the factor to the vocabulary's unit, and what their stamps mean."""


@contextmanager
def understanding(provider: object) -> Iterator[None]:
    """Valid JSON of another shape is the provider's failure, like any other bad answer."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise SourceError(f"{provider} answered with JSON that is no forecast") from None


def local_days(request: Request, days: int | None = None) -> tuple[int, int]:
    """The first hour of the day of issue, and the hour after so many days or after an issue's."""
    zone, days = request.site.zone, days or 1 + request.days_ahead + SPARE_DAYS
    today = request.now.astimezone(zone).date()
    return day_start(today, zone), day_start(today + days * DAY, zone)


def fetched_now(request: Request) -> dict[str, float]:
    """The cursor's entries for an issue that has just been fetched."""
    return {"fetched": request.now.timestamp(), "days_ahead": request.days_ahead}


def reaches_far_enough(request: Request) -> bool:
    """Whether the stored issue was fetched for as many days as are wanted now."""
    return bool(request.cursor.get("days_ahead", 1) >= request.days_ahead)


def fetched_lately(request: Request) -> bool:
    """Whether the stored issue will do. One stamped after this run's time is of no use to it."""
    fetched = request.cursor.get("fetched")
    if fetched is None or not reaches_far_enough(request):
        return False
    until = max(fetched + REFETCH_SECONDS, request.cursor.get("expires", 0))
    return bool(fetched <= request.now.timestamp() < until)


def _in_range(name: str, values: Floats) -> Floats:
    _, low, high = VOCABULARY[name]
    absurd = (values < low) | (values > high)
    if absurd.any():
        log.warning("weather values out of range", variable=name, count=int(absurd.sum()))
    # When many are absurd, those that happen to be in range are no better.
    if absurd.sum() > 0.1 * (~np.isnan(values)).sum():
        return np.full(len(values), np.nan)
    values = np.where(absurd, np.nan, values)
    return values if name == "temp_air" else np.maximum(values, 0)


def hourly_means(
    seconds: Sequence[float],
    columns: Mapping[str, Column],
    start: int,
    end: int,
    step_hours: int = 1,
) -> Hourly:
    """The hours from `start` up to `end`. Instants up to `step_hours` apart are joined by lines."""
    stamps, first = np.unique(np.asarray(seconds, float) / 3600, return_index=True)
    if (stamps % 1 != 0).any():
        raise ValueError("stamps are not whole UTC hours")
    edges = np.arange(start, end + 1)
    means = {}
    for name, (sent, factor, timing) in columns.items():
        if len(sent) != len(seconds):
            raise ValueError("columns differ in length")
        values = _in_range(name, np.asarray(sent, float).reshape(len(sent))[first] * factor)
        at, values = stamps[~np.isnan(values)], values[~np.isnan(values)]
        if not len(at):
            continue
        known = np.isin(edges, at)
        if timing is Timing.INSTANT:
            gaps = np.r_[np.inf, np.diff(at), np.inf]
            known |= gaps[np.searchsorted(at, edges)] <= step_hours
        line = np.where(known, np.interp(edges, at, values), np.nan)
        mean = {
            Timing.INSTANT: (line[:-1] + line[1:]) / 2,
            Timing.HOUR_BEFORE: line[1:],
            Timing.HOUR_AFTER: line[:-1],
        }[timing]
        if not np.isnan(mean).all():
            means[name] = mean
    return Hourly.of(start, means)


def without_sunless_days(series: Hourly, latitude: float) -> Hourly:
    """Providers have served zeros for radiation they lacked. Only near a pole is that real."""
    if abs(latitude) > 60 or "ghi" not in series:
        return series
    dark = series["ghi"] == 0
    runs = np.cumsum(np.r_[True, dark[1:] != dark[:-1]])
    lost = dark & (np.bincount(runs)[runs] >= 24)
    return series.assign({n: np.where(lost, np.nan, series[n]) for n in RADIATION if n in series})


def usable_issue(series: Hourly, request: Request, provider: object, *needs: str) -> Hourly:
    """The issue, if one of the `needs` covers most hours from now to the end of tomorrow."""
    series = without_sunless_days(series, request.site.latitude)
    ahead = series.between(hour_of(request.now), local_days(request, 2)[1])
    if all(np.isnan(ahead[name]).mean() > 0.25 for name in needs):
        raise SourceError(
            f"{provider} has no usable {' or '.join(needs)} for today and tomorrow. "
            "If this lasts, choose another model or source for this place"
        )
    return series.trimmed()
