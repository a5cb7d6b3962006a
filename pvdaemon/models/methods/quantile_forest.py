"""`quantile_forest`: the outcomes of the past hours that share a leaf with this one.

The trees are deep, and each split chooses among a random third of the inputs. Each leaf keeps
its outcomes, in 256 bins.
"""

from __future__ import annotations

import numpy as np

from pvdaemon.hourly import Floats, Ints
from pvdaemon.models.families.distribution import LEVELS, expected_value
from pvdaemon.models.families.hourly_regression import as_multiple, hourly_examples, hourly_outputs
from pvdaemon.models.families.method import Method, Prediction
from pvdaemon.models.families.trees import Trees, bags_of, grow_bags, leaves_of, stored
from pvdaemon.models.inputs import Inputs
from pvdaemon.trained import Fitted

BAGS, TREES = 5, 8
BINS = 256
PARAMETERS = {
    "boosting": "rf",
    "num_leaves": 512,
    "min_data_in_leaf": 8,
    "feature_fraction": 0.9,
    "feature_fraction_bynode": 0.33,
    "max_bin": 31,
}


def fit(inputs: Inputs) -> Fitted:
    scaler, examples = hourly_examples(inputs)
    target, _ = as_multiple(examples)
    width = 1.05 * float(np.quantile(target, 0.999)) / (BINS - 1)
    outcomes = np.minimum(np.round(target / width), BINS - 1).astype(np.uint8)
    arrays: Trees = {}
    # LightGBM counts a leaf's rows by their weights, which would shrink the leaves at noon.
    bags = grow_bags(examples, PARAMETERS, BAGS, TREES, inputs.settings.seed, weighted=False)
    for bag, (seen, trees) in enumerate(bags):
        leaves = leaves_of(trees, examples.inputs[seen])
        sizes = np.bincount(leaves.ravel(), minlength=trees.pop("value").size)
        by_leaf = np.repeat(outcomes[seen], leaves.shape[1])[
            np.argsort(leaves.ravel(), kind="stable")
        ]
        arrays |= stored(bag, trees | {"outcomes": by_leaf, "sizes": sizes.astype(np.int32)})
    return scaler.fitted(arrays, bags=BAGS, step=width)  # the stored name of a bin's width


def _histograms(trees: Trees, rows: Floats) -> Floats:
    """(rows, BINS): the outcomes in each row's leaves, with every leaf counting equally."""
    leaves = leaves_of(trees, rows)
    sizes = trees["sizes"][leaves.ravel()]
    ends = np.cumsum(trees["sizes"])[leaves.ravel()]
    places = np.arange(sizes.sum()) + np.repeat(ends - np.cumsum(sizes), sizes)
    row = np.repeat(np.arange(leaves.size) // leaves.shape[1], sizes)
    shares = np.repeat(1 / np.maximum(sizes, 1), sizes)
    counts = np.bincount(row * BINS + trees["outcomes"][places], shares, len(rows) * BINS)
    return counts.reshape(len(rows), BINS).astype(float)


def predict(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Prediction:
    def model(scaled: Floats, day: Ints | None) -> Floats:
        counts = np.zeros((len(scaled), BINS))
        for own, trees in bags_of(fitted, len(scaled), day):
            counts[own] += _histograms(trees, scaled[own])
        below = np.cumsum(counts, axis=1)
        bins = [(below < level * below[:, -1:]).sum(axis=1) for level in LEVELS]
        return np.column_stack(bins) * fitted.facts["step"]

    quantiles = hourly_outputs(inputs, fitted, rows, held_out, model)
    return Prediction(expected_value(quantiles), quantiles)


METHOD = Method(predict, fit)
