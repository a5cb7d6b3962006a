"""What kind of day it was: three classes by cloudiness, and nine by variability.

Classes describe days after the fact, from measurements alone. They are for breaking scores down
and never feed a forecast, so a day's class may draw on the days after it.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from datetime import date

import numpy as np

from pvdaemon.config import Site
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.physics import clear_sky_power, mean_poa, planes_of_array, sky_over
from pvdaemon.timeline import day_numbers, day_of, day_start

CLOUDINESS = ("sunny", "partly_cloudy", "overcast")
VARIABILITY = tuple(f"{mean}-{steps}" for mean in "ABC" for steps in ("I", "II", "III"))

LOWEST_SUN = 10
"""Degrees. Below it the index says more about the horizon than about clouds."""
LEAST_COVERED = 0.8
"""The share of a day's clear-sky energy that its measured hours must hold."""
NEAREST_DAYS, CLEAREST_SHARE = 45, 0.1
"""The clearest tenth of the nearest 45 days shows what a clear day yields."""
ENOUGH_DAYS = 20
"""Fewer may all have been cloudy."""
OVERREADING = 1.1
"""A reference that the clearest days exceed by this much is wrong, whatever the weather."""


@dataclass(frozen=True)
class DayClass:
    """How cloudy and how changeable one day was."""

    cloudiness: str
    """One of `CLOUDINESS`."""
    variability: str | None
    """One of `VARIABILITY`. None for a day too short to have two steps."""
    index: float
    """The day's energy over that of a clear day."""
    source: str
    """The column that the index came from: `ghi`, `poa_global` or `power_kw`."""


def cloudiness_of(index: float, cloud: float = np.nan, diffuse_share: float = np.nan) -> str:
    """The median class of the indicators given, all fractions. The index breaks a tie.

    >>> cloudiness_of(0.7), cloudiness_of(0.7, cloud=0.5, diffuse_share=0.6)
    ('sunny', 'partly_cloudy')
    """
    votes = [int(index <= 0.6) + int(index <= 0.3)]
    for value, sunny, partly in ((cloud, 0.1, 0.7), (diffuse_share, 0.15, 0.45)):
        if not np.isnan(value):
            votes.append(int(value > sunny) + int(value > partly))
    median = float(np.median(votes))
    return CLOUDINESS[int(median) if median.is_integer() else votes[0]]


def variability_of(index: float, step_deviation: float) -> str:
    """The class of a daily index and the standard deviation of its changes from hour to hour.

    >>> variability_of(0.45, 0.05), variability_of(0.9, 0.16)
    ('A-I', 'C-III')
    """
    mean = int(index > 0.45) + int(index >= 0.9)
    return VARIABILITY[3 * mean + int(step_deviation > 0.05) + int(step_deviation > 0.15)]


def day_classes(
    site: Site, measured: Hourly, clear_sky_kw: Floats | None = None
) -> dict[date, DayClass]:
    """The class of each site-local day that was measured well enough.

    The index comes from `ghi`, else `poa_global`, else unflagged power. `clear_sky_kw`, for the
    hours of `measured`, replaces the nameplate's clear-sky power where it has a value.
    """
    if not len(measured):
        return {}
    zone = site.zone
    first = day_of(measured.start, zone).toordinal()
    last = day_of(measured.end - 1, zone).toordinal()
    start, end = (day_start(date.fromordinal(n), zone) for n in (first, last + 1))
    if clear_sky_kw is not None:
        measured = measured.assign({"clear_sky_kw": clear_sky_kw})
    measured, sky = measured.between(start, end), sky_over(site, start, end)
    # Columns are hours of standard time, which keep their place under the sun all year.
    cells = day_numbers(start, end, zone) - first, (measured.hours - start) % 24
    high = sky.elevation > LOWEST_SUN

    def by_day(values: Floats) -> Floats:
        grid = np.full((last - first + 1, 24), np.nan)
        grid[cells[0][high], cells[1][high]] = values[high]
        return grid

    def reference(name: str) -> Floats:
        if name == "ghi":
            return sky.clear_ghi
        if name == "poa_global":
            return mean_poa(site, planes_of_array(site, sky))
        given = measured["clear_sky_kw"]
        return np.where(np.isnan(given), clear_sky_power(site, sky), given)

    classes: dict[date, DayClass] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # days without a value give NaN
        cloud = np.nanmean(by_day(measured["cloud_cover"]), axis=1) / 100
        diffuse = _daily_ratio(by_day(measured["dhi"]), by_day(measured["ghi"]))
        for name in filter(measured.has, ("ghi", "poa_global", "power_kw")):
            values = by_day(measured.sound_power() if name == "power_kw" else measured[name])
            clear = _as_observed(values, by_day(reference(name)), trusted=name != "power_kw")
            index = _daily_ratio(values, clear)
            if name == "ghi" and _unshaded(diffuse[index >= 0.9]):
                diffuse[:] = np.nan
            steps = np.diff(np.clip(values / clear, 0, 1.5), axis=1)
            deviation, count = np.nanstd(steps, axis=1), np.isfinite(steps).sum(axis=1)
            # A sensor that reads nothing all day is dead, or under snow.
            for row in np.flatnonzero(index > (0 if name == "power_kw" else 0.005)):
                day = date.fromordinal(first + int(row))
                if day not in classes:
                    classes[day] = DayClass(
                        cloudiness_of(index[row], cloud[row], diffuse[row]),
                        variability_of(index[row], deviation[row]) if count[row] >= 2 else None,
                        float(index[row]),
                        name,
                    )
    return dict(sorted(classes.items()))


def _unshaded(diffuse_on_clear_days: Floats) -> bool:
    """Whether a diffuse sensor has lost its shade, and so calls most clear days overcast."""
    return len(diffuse_on_clear_days) >= 3 and bool(np.nanmedian(diffuse_on_clear_days) > 0.45)


def _daily_ratio(values: Floats, reference: Floats) -> Floats:
    both = ~np.isnan(values + reference)
    covered = np.where(both, reference, 0).sum(axis=1)
    enough = (covered > 0) & (covered >= LEAST_COVERED * np.nansum(reference, axis=1))
    return np.where(enough, np.where(both, values, 0).sum(axis=1) / covered, np.nan)


def _as_observed(values: Floats, clear: Floats, trusted: bool) -> Floats:
    """The clear-sky reference, corrected hour by hour to what the clearest nearby days gave.

    That undoes a wrong nameplate, a wrong orientation, fixed shade and a tilted sensor. A trusted
    reference, or one with few days to judge it by, is corrected only if they plainly exceed it.
    """
    clear = np.where(clear > 0, clear, np.nan)
    daily, hourly, corrected = _daily_ratio(values, clear), values / clear, clear.copy()
    days = np.flatnonzero(daily > 0)
    for row in days:
        near = days[np.argsort(np.abs(days - row), kind="stable")[:NEAREST_DAYS]]
        clearest = near[np.argsort(-daily[near])[: max(round(CLEAREST_SHARE * len(near)), 1)]]
        clearest_ratio = daily[clearest].mean()
        if clearest_ratio > OVERREADING or (not trusted and len(near) >= ENOUGH_DAYS):
            # The shape drifts with the season, so of the days about as clear the nearest give it.
            alike = near[daily[near] >= 0.93 * clearest_ratio][: len(clearest)]
            shape = np.nanmean(hourly[alike], axis=0) if len(alike) > 1 else clearest_ratio
            corrected[row] *= np.where(shape > 0.05 * clearest_ratio, shape, clearest_ratio)
    return corrected
