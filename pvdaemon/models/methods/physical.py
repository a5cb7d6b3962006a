"""`physical`: the forecast weather through transposition and conversion, at nameplate size."""

from __future__ import annotations

from pvdaemon.forecast import Fallback
from pvdaemon.models.families.method import Method, Prediction
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.features import forecast_rows
from pvdaemon.trained import Fitted


def predict(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Prediction:
    forecast_rows(inputs)
    return Prediction(inputs.physical_kw[rows])


METHOD = Method(predict, fallback=Fallback.PHYSICAL)
