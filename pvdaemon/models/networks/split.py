"""Splitting history by whole days."""

from __future__ import annotations

import numpy as np

from pvdaemon.hourly import Ints, Mask

GOLDEN = (5**0.5 - 1) / 2


def share_of_days(day: Ints, models: int, share: float, skip: float = 0) -> Mask:
    """For each of several models, one row that marks its own share of the days.

    Days are placed on a circle by the golden ratio, which spreads any arc evenly over the calendar
    and gives a day the same place in every training. Model i takes the arc that starts `skip`
    after i / models, so arcs with different `skip` do not overlap.
    """
    place = (day * GOLDEN) % 1
    return (place - np.arange(models)[:, None] / models - skip) % 1 < share
