"""The time model.

An *hour* is an integer: the hours from 1970-01-01T00:00Z to its start. A *day* is a calendar day
in a site's zone, and consists of the UTC hours that start in it. An *instant* is an aware datetime.
"""

from __future__ import annotations

import math
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

DAY = timedelta(days=1)
LEADS = (0, 1)
"""Today and tomorrow: the leads, in days, that every forecast has."""
MOST_DAYS_AHEAD = 14


def hour_of(instant: datetime) -> int:
    """The hour that contains the instant."""
    return math.floor(instant.timestamp() / 3600)


def instant_of(hour: int) -> datetime:
    return datetime.fromtimestamp(int(hour) * 3600, UTC)


def local_instant(day: date, clock: time, zone: ZoneInfo) -> datetime:
    """When the site's clocks first show this time. A skipped time moves on by the gap."""
    return datetime.combine(day, clock, zone).astimezone(UTC)


@lru_cache(maxsize=4096)
def day_start(day: date, zone: ZoneInfo) -> int:
    """The first hour that starts in the day.

    >>> iso(instant_of(day_start(date(2024, 6, 1), ZoneInfo("Asia/Kolkata"))))
    '2024-05-31T19:00:00Z'
    """
    return math.ceil(datetime.combine(day, time(), zone).timestamp() / 3600)


def day_of(hour: int, zone: ZoneInfo) -> date:
    return datetime.fromtimestamp(int(hour) * 3600, zone).date()


def day_numbers(start: int, end: int, zone: ZoneInfo) -> NDArray[np.int64]:
    """The ordinal of the day of each hour from `start` up to, and not including, `end`."""
    if end <= start:
        return np.empty(0, np.int64)
    first, last = day_of(start, zone).toordinal(), day_of(end - 1, zone).toordinal()
    starts = [day_start(date.fromordinal(n), zone) for n in range(first + 1, last + 1)]
    return first + np.searchsorted(starts, np.arange(start, end), side="right")


def iso(instant: datetime) -> str:
    return instant.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)
