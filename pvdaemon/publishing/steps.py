"""Steps cut into site-local days, whose midnight need not start a UTC hour."""

from __future__ import annotations

from datetime import date, time
from zoneinfo import ZoneInfo

import numpy as np

from pvdaemon.stepped import Stepped
from pvdaemon.timeline import DAY, local_instant


def whole_days(steps: Stepped, first: date, last: date, zone: ZoneInfo) -> Stepped:
    """The steps that start on these local days, both included.

    A forecast covers whole UTC hours. In a zone offset by 30 or 45 minutes, it so begins less than
    an hour after midnight. If its first step is dark, so are those few; else they stay missing.
    """
    start, end = (int(local_instant(day, time(), zone).timestamp()) for day in (first, last + DAY))
    days = steps.between(start, end)
    if 0 < steps.start - start < 3600 and not np.nan_to_num(steps.values[0]).any():
        values = np.where((days.times < steps.start)[:, None], steps.values[0], days.values)
        return Stepped(days.start, days.minutes, days.names, values)
    return days
