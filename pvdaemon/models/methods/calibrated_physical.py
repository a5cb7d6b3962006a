"""`calibrated_physical`: the physical model times the plant's recent ratio to it, hour by hour."""

from __future__ import annotations

import numpy as np

from pvdaemon.forecast import Fallback
from pvdaemon.models.families.method import Method, Prediction, StandAside
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.features import forecast_rows
from pvdaemon.models.inputs.recent import recent_ratio
from pvdaemon.trained import Fitted

PRIOR_DAYS, FADE_DAYS = 20, 45
"""A new plant's first days are outweighed by this many at its nameplate, which then fade."""


def predict(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Prediction:
    compared = forecast_rows(inputs) & (inputs.power_kw > 0)
    if not np.any(compared) and "scale" not in inputs.plant.facts:
        raise StandAside("no measurements to calibrate on")
    physical = inputs.physical_kw * inputs.scale
    young = max(1 - len(np.unique(inputs.day[compared])) / FADE_DAYS, 0)
    caution = 0.5 + PRIOR_DAYS * young**2
    daily = recent_ratio(inputs, physical, 10, by_hour=False, prior=1.0, prior_days=caution)
    hourly = recent_ratio(inputs, physical, 10, by_hour=True, prior=daily, prior_days=caution)
    return Prediction((physical * hourly)[rows])


METHOD = Method(predict, fallback=Fallback.PHYSICAL)
