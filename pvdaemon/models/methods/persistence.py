"""`persistence`: the last whole day that the run knew, again."""

from __future__ import annotations

from pvdaemon.forecast import Fallback
from pvdaemon.models.families.method import Method, Prediction
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.recent import as_known, latest
from pvdaemon.trained import Fitted

WITHIN_DAYS = 7
"""A missing or flagged hour is taken from the last day that has it, up to this far back."""


def predict(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Prediction:
    return Prediction(
        as_known(inputs, latest(inputs.by_day(inputs.observed_kw), WITHIN_DAYS))[rows]
    )


METHOD = Method(predict, fallback=Fallback.HISTORY)
