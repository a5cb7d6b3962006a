"""What both trainers start from: the examples with their split, and random first weights."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from pvdaemon.models.networks.recipe import Examples, Recipe
from pvdaemon.models.networks.split import share_of_days

Array = NDArray[Any]
A = TypeVar("A")


@dataclass(frozen=True)
class Problem(Generic[A]):
    """Examples as arrays or tensors. The error is outputs × gain - target, counted by `weight`."""

    inputs: A
    target: A
    gain: A
    weight: A
    """Shaped like `target`, and 0 where that was missing."""
    test: A
    """(networks, rows): the rows that each network must never see."""
    validation: A


def problem_of(examples: Examples, recipe: Recipe) -> Problem[Array]:
    """The examples in single precision and without gaps, split by days for each network."""
    rows = len(examples.inputs)
    weight = np.ones(rows) if examples.weight is None else examples.weight / examples.weight.mean()
    values = (
        examples.inputs,
        np.nan_to_num(examples.target),
        np.ones((rows, 1)) if examples.gain is None else examples.gain,
        weight[:, None] * ~np.isnan(examples.target),
    )
    inputs, target, gain, weights = (v.astype(np.float32) for v in values)
    test, validation = (
        share_of_days(examples.day, recipe.networks, share, skip)
        for share, skip in ((recipe.test_share, 0), (recipe.validation_share, recipe.test_share))
    )
    return Problem(inputs, target, gain, weights, test, validation)


def first_layers(problem: Problem[Array], recipe: Recipe, rng: np.random.Generator) -> list[Array]:
    """Random layers, each (networks, inputs + 1, outputs) with the biases as the last row."""
    outputs = len(recipe.loss.levels) or problem.target.shape[1]
    layers = []
    for fan_in, fan_out in pairwise((problem.inputs.shape[1], *recipe.hidden, outputs)):
        shape = recipe.networks, fan_in + 1, fan_out
        if recipe.gaussian_start:
            layer = rng.standard_normal(shape) / (3 * fan_in) ** 0.5
        else:
            layer = rng.uniform(-1, 1, shape) / fan_in**0.5
        layers.append(layer.astype(np.float32))
    # Begin at the best constant, so that no steps are spent on finding it.
    weighted_gain = problem.weight * problem.gain
    moment = np.maximum((weighted_gain * problem.gain).sum(axis=0), 1e-9)
    layers[-1][:, -1] = (weighted_gain * problem.target).sum(axis=0) / moment
    return layers
