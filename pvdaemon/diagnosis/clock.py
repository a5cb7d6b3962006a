"""Stamps that disagree with the sun: always, in summer, or for a while."""

from __future__ import annotations

from itertools import groupby

import numpy as np
from scipy.ndimage import median_filter

from pvdaemon.config import Site
from pvdaemon.diagnosis.daylight import FEWEST_DAYS, Daylight
from pvdaemon.diagnosis.finding import Finding, Status
from pvdaemon.hourly import Floats, Hourly, Ints
from pvdaemon.timeline import day_of, instant_of

TOLERANCE_HOURS = 0.6
"""Orientation, hills and rough coordinates move the middle of the day by up to about this."""
SHORTEST_SPELL_DAYS = 14


def _whole_hours(lag: Floats) -> Ints:
    """Each day's error of the clock, which changes only in lasting steps of whole hours."""
    fraction = np.angle(np.mean(np.exp(2j * np.pi * lag))) / (2 * np.pi)
    steps = np.round(median_filter(lag, 15, mode="reflect") - fraction)
    days = np.concatenate([[len(run)] * len(run) for run in (list(g) for _, g in groupby(steps))])
    lasting = np.flatnonzero(days >= SHORTEST_SPELL_DAYS)
    if len(lasting):
        steps = steps[
            lasting[np.minimum(np.searchsorted(lasting, range(len(lag))), len(lasting) - 1)]
        ]
    levels = np.array([np.median(lag[steps == step]) for step in np.unique(steps)])
    if len(lasting) and np.ptp(levels) > 0.7:
        return (steps + round(fraction)).astype(int)
    usual = float(np.median(lag))
    return np.full(len(lag), round(usual) if abs(usual) > TOLERANCE_HOURS else 0)


def _in_summer(site: Site, daylight: Daylight) -> Floats:
    """Whether daylight saving was in force; in a zone without it, whether it usually is."""
    local = [instant_of(int(hour)).astimezone(site.zone) for hour in daylight.middle]
    offsets = np.array([float(moment.strftime("%z")) for moment in local])
    if np.ptp(offsets):
        return offsets > offsets.min()
    return np.array([(4 <= moment.month <= 10) == (site.latitude > 0) for moment in local])


def _side(hours: float) -> str:
    return f"{abs(hours):.1f} h {'late' if hours > 0 else 'early'}"


def _constant(site: Site, daylight: Daylight, what: str, shift: int) -> Finding:
    lag = float(np.median(daylight.lag(site.longitude)))
    offset = instant_of(int(daylight.middle[-1])).astimezone(site.zone).utcoffset()
    ahead = offset.total_seconds() / 3600 if offset else 0
    causes = []
    if shift == 1:
        causes.append('if they mark the end of each hour, set label = "end"')
    if ahead and abs(lag - ahead) < 1.25:
        causes.append(
            f'if they are local times, set timezone = "{site.timezone}", and with a Z or an '
            "offset in them ignore_offsets = true"
        )
    if ahead and abs(lag + ahead) < 1.25:
        causes.append('if they are in UTC, set timezone = "UTC"')
    if shift == -1:
        causes.append('if label is "end", try "start"')
    if abs(np.median(daylight.lag(-site.longitude))) < TOLERANCE_HOURS:
        causes.append(f"if they are right, set the site's longitude = {-site.longitude}")
    way = "east" if shift > 0 else "west"
    causes.append(
        f"{'otherwise ' if causes else ''}set the source's timezone {abs(shift)} h further {way}, "
        "or correct the site's longitude"
    )
    return Finding(
        "clock",
        f"Against the sun, {what} is {_side(lag)}.",
        f"Look at the source's stamps: {'; '.join(causes)}.",
    )


def _changing(site: Site, daylight: Daylight, what: str, shifts: Ints) -> Finding:
    lag, summer = daylight.lag(site.longitude), _in_summer(site, daylight)
    changes = np.flatnonzero(np.diff(shifts)) + 1
    dates = ", ".join(str(day_of(int(daylight.middle[i]), site.zone)) for i in changes[-4:])
    agreement = np.mean((shifts == shifts.max()) == summer)
    if np.ptp(shifts) == 1 and abs(agreement - 0.5) > 0.38:
        return Finding(
            "daylight_saving",
            f"Against the sun, {what} is an hour {'later' if agreement > 0.5 else 'earlier'} in "
            f"summer than in winter, changing around {dates}.",
            "The stamps follow daylight saving. Set the source's timezone to a zone that does, "
            "such as the site's city, and ignore_offsets = true if they give an offset."
            if agreement > 0.5
            else "The stamps ignore daylight saving. Set the source's timezone to the fixed offset "
            'that the logger keeps, such as "+01:00".',
        )
    worst = shifts == shifts[np.argmax(np.abs(shifts))]
    return Finding(
        "clock",
        f"The clock of {what} changes around {dates}. For {worst.sum()} days it is "
        f"{_side(float(np.median(lag[worst])))} against the sun.",
        "Correct the stamps of those days or leave them out, and set the logger's clock.",
    )


def diagnose_clock(
    site: Site, series: Hourly, daylight: Daylight, what: str
) -> tuple[list[Finding], Hourly]:
    """The findings, and the series moved to where the sun puts it."""
    if len(daylight) < FEWEST_DAYS:
        return [], series
    shifts = _whole_hours(daylight.lag(site.longitude))
    if not shifts.any():
        lag = float(np.median(daylight.lag(site.longitude)))
        if abs(lag) < 0.35 or len(daylight) < 30:
            return [], series
        remedy = (
            'Hills or trees can do that. So can a label that should be "instant", "center" or '
            '"end": compare it with what the stamps mean.'
        )
        message = f"Against the sun, {what} is {_side(lag)}."
        return [Finding("clock", message, remedy, Status.note)], series
    if np.ptp(shifts):
        finding = _changing(site, daylight, what, shifts)
    else:
        finding = _constant(site, daylight, what, int(shifts[0]))
    day = np.minimum(np.searchsorted(daylight.middle + 12, series.hours), len(shifts) - 1)
    rows = np.clip(np.arange(len(series)) + shifts[day], 0, len(series) - 1)
    return [finding], Hourly(series.start, series.names, series.values[rows])
