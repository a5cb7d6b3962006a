"""`quantile_ensemble`: networks trained on the pinball loss, which give the blend its spread."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pvdaemon.models.families.distribution import LEVELS, expected_value
from pvdaemon.models.families.hourly_regression import (
    hourly_examples,
    hourly_outputs,
    hourly_recipe,
)
from pvdaemon.models.families.method import Method, Prediction
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.networks import Loss, Networks, train_networks
from pvdaemon.trained import Fitted

EFFORT = 0.7
"""Of the usual passes."""


def fit(inputs: Inputs) -> Fitted:
    scaler, examples = hourly_examples(inputs)
    settings = inputs.settings
    loss = Loss("pinball", levels=tuple(LEVELS))
    recipe = hourly_recipe(
        settings.quantile_ensemble, settings.seed + 1, examples, EFFORT, loss=loss
    )
    recipe = replace(recipe, test_share=0.2, weight_decay=0.15)
    # Dawn and dusk teach as much about cloud as noon does, so every hour counts alike.
    assert examples.gain is not None and examples.weight is not None
    examples = replace(examples, weight=examples.weight / examples.gain[:, 0])
    return scaler.fitted(train_networks(examples, recipe).arrays())


def predict(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Prediction:
    outputs = hourly_outputs(inputs, fitted, rows, held_out, Networks.of(fitted).mean)
    quantiles = np.maximum(np.sort(outputs, axis=1), 0)
    return Prediction(expected_value(quantiles), quantiles)


METHOD = Method(predict, fit)
