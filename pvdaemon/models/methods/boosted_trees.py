"""`boosted_trees`: LightGBM on the networks' inputs. It errs differently enough to help."""

from __future__ import annotations

from functools import partial

import numpy as np

from pvdaemon.hourly import Floats, Ints
from pvdaemon.models.families.hourly_regression import hourly_examples, hourly_outputs
from pvdaemon.models.families.method import Method, Prediction
from pvdaemon.models.families.trees import (
    Trees,
    bags_of,
    grow_bags,
    stored,
    summed_leaves,
    with_leaf_sets,
)
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.weather import mean_known
from pvdaemon.models.networks import Examples
from pvdaemon.trained import Fitted

BAGS, TREES = 4, 120
PARAMETERS = {
    "learning_rate": 0.08,
    "num_leaves": 16,
    "min_data_in_leaf": 20,
    "feature_fraction": 0.4,
    "extra_trees": True,
    "max_bin": 63,
}


def fit_arrays(examples: Examples, seed: int, trees: int = TREES) -> Trees:
    """The trees of all bags, as they are stored."""
    bags = grow_bags(examples, PARAMETERS, BAGS, trees, seed)
    arrays: Trees = {}
    for bag, (_, grown) in enumerate(bags):
        arrays |= stored(bag, with_leaf_sets(grown))
    return arrays


def mean(fitted: Fitted, scaled: Floats, held_out: Ints | None) -> Floats:
    """(rows, 1): the bags' mean. Given each row's day, only a bag that never saw it counts."""
    outputs = np.full((fitted.facts["bags"], len(scaled)), np.nan)
    for output, (own, trees) in zip(outputs, bags_of(fitted, len(scaled), held_out), strict=True):
        output[own] = summed_leaves(trees, scaled[own])
    return mean_known(outputs)[:, None]


def fit(inputs: Inputs) -> Fitted:
    scaler, examples = hourly_examples(inputs)
    return scaler.fitted(fit_arrays(examples, inputs.settings.seed), bags=BAGS)


def predict(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Prediction:
    return Prediction(hourly_outputs(inputs, fitted, rows, held_out, partial(mean, fitted))[:, 0])


METHOD = Method(predict, fit)
