"""Conformal calibration: how far intervals must stretch for 10% to fall out on either side."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from pvdaemon.hourly import Floats

RAW_BAND = ("raw_p10", "raw_p50", "raw_p90")
"""The columns of `Forecast.basis` that hold the band before calibration."""
MISS = 0.1
"""The share of outcomes that belongs on each side of the band."""
LIMITS = 0.3, 4.0
_NORMAL_SCORES = ndtri(np.linspace(0.005, 0.995, 100)) / ndtri(1 - MISS)
"""Outcomes' distances from the median for which a band is just right."""


def stretch(
    measured: Floats, band: Floats, weight: Floats, prior: tuple[float, float], prior_weight: float
) -> tuple[float, float]:
    """The factors below and above the median that would have given the stated coverage.

    `band` has the columns P10, P50 and P90, before calibration. Each factor is a weighted quantile
    of the outcomes' distances from P50, in units of the band. The prior joins them as outcomes of
    total weight `prior_weight` for which its factors are just right.
    """
    usable = ~np.isnan(measured + band[:, 0] + band[:, 1] + band[:, 2])
    low, median, high = band[usable].T
    error, floor = measured[usable] - median, 0.02 * (high - low) + 1e-12
    assumed = np.full(len(_NORMAL_SCORES), prior_weight / len(_NORMAL_SCORES))
    weights = np.concatenate([weight[usable], assumed])
    factors = []
    sides = -error / np.maximum(median - low, floor), error / np.maximum(high - median, floor)
    for distance, factor in zip(sides, prior, strict=True):
        scores = np.concatenate([distance, factor * _NORMAL_SCORES])
        order = np.argsort(scores)
        total = (ordered := weights[order]).cumsum()
        found = float(np.interp((1 - MISS) * total[-1], total - ordered / 2, scores[order]))
        factors.append(min(max(found, LIMITS[0]), LIMITS[1]))
    return factors[0], factors[1]


def energy_quantiles(mean_kwh: Floats, summed_kwh: Floats, median_column: int) -> Floats:
    """Quantiles of daily energy in kWh, shaped (days, levels), from the summed hourly quantiles.

    A sum is less skewed than its terms, so they move halfway towards the mean.
    """
    return summed_kwh + (mean_kwh - summed_kwh[:, median_column])[:, None] / 2
