"""Making, moving and stretching the blend's distribution, one row of quantiles an hour."""

from __future__ import annotations

import numpy as np
from scipy.special import betaincinv, ndtri

from pvdaemon.hourly import Floats
from pvdaemon.models.families.distribution import (
    HIGH,
    LEVELS,
    LOW,
    MEDIAN,
    at_levels,
    expected_value,
)

__all__ = [
    "HIGH",
    "LEVELS",
    "LOW",
    "MEDIAN",
    "assumed_spread",
    "at_levels",
    "drawn_towards",
    "expected_value",
    "recentred",
    "stretched",
]


def assumed_spread(power_kw: Floats, ceiling_kw: Floats, concentration: Floats) -> Floats:
    """Where none was learned: a beta distribution from zero to a ceiling, with the given mean."""
    ceiling = np.maximum(ceiling_kw, 1.15 * power_kw)[:, None] + 1e-12
    mean = np.clip(power_kw[:, None] / ceiling, 1e-3, None)
    strength = concentration[:, None] / np.sqrt(4 * mean * (1 - mean))
    return ceiling * betaincinv(mean * strength, (1 - mean) * strength, LEVELS)


def stretched(quantiles: Floats, below: float, above: float) -> Floats:
    """With each side's distance from the median multiplied. The order is kept."""
    median = quantiles[:, [MEDIAN]]
    return median + (quantiles - median) * np.where(LEVELS < 0.5, below, above)


def drawn_towards(quantiles: Floats, mean: Floats) -> Floats:
    """Moved to the blend's mean as far as the two really disagree.

    A gap that is small beside the spread is mostly noise, and closing it would blur the quantiles.
    """
    own = expected_value(quantiles)
    gap, noise = mean - own, 0.15 * (quantiles[:, HIGH] - quantiles[:, LOW]) + 1e-12
    return recentred(quantiles, own + gap**3 / (gap**2 + noise**2))


def recentred(quantiles: Floats, mean: Floats) -> Floats:
    """Moved to another mean: half by a shift, half by making dull or bright outcomes likelier.

    A shift alone would drag the tight cluster of clear-sky outcomes along with the cloudy tail.
    """
    spacing = np.gradient(quantiles, ndtri(LEVELS), axis=1) + 1e-12
    move = (1 + spacing / expected_value(spacing)[:, None]) / 2
    moved = quantiles + (mean - expected_value(quantiles))[:, None] * move
    return np.sort(np.maximum(moved, 0), axis=1)
