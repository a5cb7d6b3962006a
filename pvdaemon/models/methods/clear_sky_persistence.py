"""`clear_sky_persistence`: the last known day's share of its clear-sky energy, on today's sun."""

from __future__ import annotations

import numpy as np

from pvdaemon.forecast import Fallback
from pvdaemon.models.families.method import Method, Prediction
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.recent import as_known, latest
from pvdaemon.models.methods.persistence import WITHIN_DAYS
from pvdaemon.trained import Fitted


def predict(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Prediction:
    power, clear = inputs.by_day(inputs.observed_kw), inputs.by_day(inputs.clear_kw)
    possible = np.where(np.isnan(power), 0, clear).sum(axis=1, keepdims=True)
    possible[possible <= clear.sum(axis=1, keepdims=True) / 2] = np.nan
    index = np.nansum(np.where(clear > 0, power, 0), axis=1, keepdims=True) / possible
    # With the sun barely up, twilight alone can be many times the clear-sky model's power.
    index = np.minimum(index, 2 * inputs.scale)
    return Prediction((as_known(inputs, latest(index, WITHIN_DAYS)) * inputs.clear_kw)[rows])


METHOD = Method(predict, fallback=Fallback.HISTORY)
