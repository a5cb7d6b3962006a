"""`robust_mlp`: a day's power from the seven days before it, with no weather."""

from __future__ import annotations

import math

from pvdaemon.forecast import Fallback
from pvdaemon.models.families.day_networks import fit_days, predict_days
from pvdaemon.models.families.method import Method, Prediction
from pvdaemon.models.families.past_days import PastDays, Series
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.networks import Loss, Recipe
from pvdaemon.trained import Fitted

PENALTY = 20.0
"""The L2 penalty times the days of history. Without it the networks learn the weather by heart."""
USUAL_ERROR = 0.2


def _series(inputs: Inputs, index: str) -> Series:
    clear = inputs.clear_kw / inputs.site.nominal_kw
    return Series(inputs.power_kw / inputs.capacity_kw, clear, None if index == "raw" else clear)


def fit(inputs: Inputs) -> Fitted:
    settings = inputs.settings.robust_mlp
    past = PastDays.for_training(inputs, _series(inputs, settings.index), settings.window_hours)
    loss = Loss(settings.loss, settings.delta)
    l2 = PENALTY / int((past.target > 0).any(axis=1).sum())
    if loss.kind == "pseudo-huber":
        # A smaller δ flattens the loss, which must not make the penalty count for more.
        l2 *= loss.delta / math.hypot(loss.delta, USUAL_ERROR)
    recipe = Recipe.of(settings, inputs.settings.seed, loss=loss, l2=l2, weight_decay=0)
    fitted = fit_days(past, settings.lag_days, recipe)
    summary = f"{settings.lag_days} days of {len(past.hours)} hours in, {settings.loss} loss"
    return Fitted(fitted.arrays, {**fitted.facts, "index": settings.index, "summary": summary})


def predict(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Prediction:
    past = PastDays(inputs, _series(inputs, fitted.facts["index"]), fitted.facts["hours"])
    return Prediction(predict_days(past, fitted, rows, held_out) * inputs.capacity_kw)


METHOD = Method(predict, fit, Fallback.HISTORY)
