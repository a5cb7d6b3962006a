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
    "mixture",
    "recentred",
    "stretched",
]

_TO_SLOPES = np.gradient(np.eye(len(LEVELS)), ndtri(LEVELS), axis=1)
_DRAWS = 50
_TO_DRAWS = at_levels(np.eye(len(LEVELS)), (np.arange(_DRAWS) + 0.5) / _DRAWS)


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


def mixture(first: Floats, second: Floats, share: Floats) -> Floats:
    """The quantiles of an outcome that follows `first` with each row's `share`, else `second`."""
    draws = np.hstack([first @ _TO_DRAWS, second @ _TO_DRAWS])
    weight = np.repeat(np.column_stack([share, 1 - share]), _DRAWS, axis=1) / _DRAWS
    order = np.argsort(draws, axis=1)
    draws, weight = np.take_along_axis(draws, order, 1), np.take_along_axis(weight, order, 1)
    # Each row's probabilities run from its number to the next, so one call interpolates them all.
    row = np.arange(len(draws))[:, None]
    below = row + np.cumsum(weight, axis=1) - weight / 2
    return np.interp(row + LEVELS, below[weight > 0], draws[weight > 0])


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
    spacing = quantiles @ _TO_SLOPES + 1e-12
    move = (1 + spacing / expected_value(spacing)[:, None]) / 2
    moved = quantiles + (mean - expected_value(quantiles))[:, None] * move
    return np.sort(np.maximum(moved, 0), axis=1)
