"""Less weight for learned members under a sun that is higher than any they were trained on.

A plant whose weather archive starts in autumn meets that all through its first spring. Its record
shows too late which members cope, so the physical model takes over in advance.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pvdaemon.config.methods import POOLED
from pvdaemon.hourly import Floats
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.members import method_named

SEEN_DAYS = 14
"""A sun counts as learned once so many training days have had one as high."""
HANDOVER = 2.0
"""The share of their weight that trained members lose, over the sun's relative excess."""
MOST_HANDED_OVER = 0.7
HEIRS = "calibrated_physical", POOLED
"""These share it: the first needs no training, and the second has seen other plants' seasons."""


def _noon_height(inputs: Inputs) -> Floats:
    """The sine of the sun's highest elevation on each day of the grid, and at least 0.05."""
    return np.maximum(np.sin(np.radians(inputs.by_day(inputs.sky.elevation).max(axis=1))), 0.05)


def learned_sun(inputs: Inputs) -> float:
    """The highest sun that training has seen often enough, as the sine of its elevation."""
    taught = inputs.by_day((inputs.power_kw > 0) & ~np.isnan(inputs.physical_kw)).any(axis=1)
    heights = np.sort(_noon_height(inputs)[taught])
    return float(heights[-SEEN_DAYS:][0]) if len(heights) else 1.0


def handed_over(weights: Floats, names: Sequence[str], inputs: Inputs, learned: float) -> Floats:
    """The weights, with part of the site's trained members' moved to `HEIRS` if the sun is new."""
    excess = _noon_height(inputs)[inputs.today] / learned - 1
    heirs = np.array([name in HEIRS for name in names])
    if excess <= 0 or not heirs.any():
        return weights
    trained = np.array([method_named(name).fit is not None for name in names])
    lost = weights * trained * min(HANDOVER * excess, MOST_HANDED_OVER)
    return weights - lost + lost.sum() * heirs / heirs.sum()
