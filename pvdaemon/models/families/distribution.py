"""Forecast distributions, held as quantiles at fixed levels, one row an hour."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from pvdaemon.hourly import Floats

LEVELS = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
"""Trained models depend on these."""
LOW, MEDIAN, HIGH = 2, 6, 10
"""The columns of P10, P50 and P90."""


def at_levels(quantiles: Floats, levels: Sequence[float] | Floats) -> Floats:
    """Other quantiles: linear in the normal score, which also carries the tails on."""
    have, want = ndtri(LEVELS), ndtri(levels)
    left = np.clip(np.searchsorted(have, want, side="right") - 1, 0, len(have) - 2)
    share = (want - have[left]) / (have[left + 1] - have[left])
    return quantiles[:, left] + share * (quantiles[:, left + 1] - quantiles[:, left])


_MEAN_WEIGHTS = at_levels(np.eye(len(LEVELS)), (np.arange(200) + 0.5) / 200).mean(axis=1)


def expected_value(quantiles: Floats) -> Floats:
    """Each row's mean, from its quantiles at `LEVELS`."""
    return quantiles @ _MEAN_WEIGHTS
