"""`ensemble`: the average of ten 120-neuron networks, from an hour's weather to its power."""

from __future__ import annotations

from pvdaemon.models.families.hourly_regression import (
    hourly_examples,
    hourly_outputs,
    hourly_recipe,
)
from pvdaemon.models.families.method import Method, Prediction
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.networks import Networks, Recipe, train_networks
from pvdaemon.trained import Fitted

EFFORT = 0.6
"""Of the usual passes. More of them cost time, and do not help the blend."""


def recipe(inputs: Inputs) -> Recipe:
    """How the site's ensemble is trained."""
    settings = inputs.settings
    return hourly_recipe(settings.ensemble, settings.seed, hourly_examples(inputs)[1], EFFORT)


def fit(inputs: Inputs) -> Fitted:
    scaler, examples = hourly_examples(inputs)
    return scaler.fitted(train_networks(examples, recipe(inputs)).arrays())


def predict(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Prediction:
    return Prediction(
        hourly_outputs(inputs, fitted, rows, held_out, Networks.of(fitted).mean)[:, 0]
    )


METHOD = Method(predict, fit)
