"""Keeping learned members sane under a higher sun than they were trained on.

Trained in winter, they forecast a fifth to a half too little in spring. The physical model has no
such limit, so they are drawn to it, at the plant's recent ratio, as the sun climbs out of reach.
"""

from __future__ import annotations

import numpy as np

from pvdaemon.hourly import Floats, Ints, Mask
from pvdaemon.models.families.distribution import expected_value
from pvdaemon.models.inputs import Inputs

TOP_DAYS = 0.1
"""The share of the trained days that must have had so high a sun for it to count as learned."""
FADE = 0.35
"""By how much noon's clear sky exceeds the reach when a member's own mean has faded out."""
FLOOR = 0.05
"""Added to both sides of a ratio of outputs, so that it stays finite."""


def _noon_ghi(inputs: Inputs) -> Floats:
    """Each day's highest clear-sky irradiance, in W/m²."""
    return inputs.by_day(inputs.sky.clear_ghi).max(axis=1)


def reach_of(inputs: Inputs, rows: Mask | Ints) -> float:
    """The highest clear-sky irradiance at noon, in W/m², that these hours teach."""
    days = np.unique(np.arange(len(inputs))[rows] // 24)
    return max(float(np.quantile(_noon_ghi(inputs)[days], 1 - TOP_DAYS)), 1.0)


def within_reach(
    inputs: Inputs, rows: Ints, outputs: Floats, physical: Floats, reach: float
) -> Floats:
    """A model's outputs, scaled towards `physical` on the days beyond its reach.

    `outputs` has one row for each of `rows`, and one column, or one for each quantile level.
    `physical` has one value a row, in the same unit: about 1 under a clear sky.
    """
    share = np.clip((_noon_ghi(inputs)[rows // 24] / reach - 1) / FADE, 0, 1)
    if not share.any():
        return outputs
    own = np.maximum(outputs[:, 0] if outputs.shape[1] == 1 else expected_value(outputs), 0)
    factor = 1 + share * np.nan_to_num(physical - own) / (own + FLOOR)
    return (np.maximum(outputs, 0) + FLOOR) * factor[:, None] - FLOOR
