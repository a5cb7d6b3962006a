"""Following a loss that is too small or too slow to show as a step, such as soiling.

Members learn how much to trust recent output from the plant's own past, so on a plant that was
always steady they ignore it. Cloud hides such a loss in the mean error, but not in the best hours.
"""

from __future__ import annotations

import numpy as np

from pvdaemon.hourly import Floats
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.size_changes import AFTER_DAYS

DAYS = 8
LEAST_HOURS = 25
BEST_SHARE = 0.05
"""On a sound plant twice this share of hours pass P90, so chance rarely triggers a derating."""
TOLERANCE = 0.01
LOWEST = 0.75


def derating(inputs: Inputs, p90_kw: Floats) -> float:
    """The factor, at most 1, by which the last days' best hours fell short of their P90.

    `p90_kw` is what was forecast for each hour before derating, and NaN where it should not count.
    """
    rows = slice(inputs.history.stop - 24 * DAYS, inputs.history.stop)
    if (inputs.weather["temp_air"][rows] < 0).any():
        return 1.0  # snow and winter haze pass by themselves
    if any(
        day > inputs.known.day.toordinal() - AFTER_DAYS - DAYS for day, _ in inputs.size.changes
    ):
        return 1.0  # the step accounts for it
    measured, p90_kw = inputs.observed_kw[rows], p90_kw[rows]
    bright = (p90_kw > 0.35 * inputs.capacity_kw) & ~np.isnan(measured)
    if bright.sum() < LEAST_HOURS:
        return 1.0
    best = np.quantile(
        measured[bright] / np.minimum(p90_kw[bright], inputs.limit_kw), 1 - BEST_SHARE
    )
    return float(np.clip(best + TOLERANCE, LOWEST, 1))
