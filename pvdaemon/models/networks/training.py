"""Starting a batch of networks and handing it to a trainer."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from pvdaemon.models.networks.batch import Networks
from pvdaemon.models.networks.recipe import Examples, Recipe
from pvdaemon.models.networks.split import share_of_days

TRAINERS = {"adamw": "adamw", "lm-fast": "levenberg_marquardt", "lm-slow": "levenberg_marquardt"}
"""Modules of this package with `optimise(layers, problem, recipe, generator) -> layers`."""


@dataclass(frozen=True)
class Problem:
    """Examples as tensors. The error is outputs × gain - target, and counts by `weight`."""

    inputs: Tensor
    target: Tensor
    gain: Tensor
    weight: Tensor
    """Shaped like `target`, and 0 where that was missing."""
    test: Tensor
    """(networks, rows): the rows that each network must never see."""
    validation: Tensor


def _problem(examples: Examples, recipe: Recipe) -> Problem:
    rows = len(examples.inputs)
    weight = np.ones(rows) if examples.weight is None else examples.weight / examples.weight.mean()
    values = (
        examples.inputs,
        np.nan_to_num(examples.target),
        np.ones((rows, 1)) if examples.gain is None else examples.gain,
        weight[:, None] * ~np.isnan(examples.target),
    )
    inputs, target, gain, weights = (torch.tensor(v, dtype=torch.float32) for v in values)
    test, validation = (
        torch.tensor(share_of_days(examples.day, recipe.networks, share, skip))
        for share, skip in ((recipe.test_share, 0), (recipe.validation_share, recipe.test_share))
    )
    return Problem(inputs, target, gain, weights, test, validation)


def _start(problem: Problem, recipe: Recipe, generator: torch.Generator) -> list[Tensor]:
    outputs = len(recipe.loss.levels) or problem.target.shape[1]
    layers = []
    for fan_in, fan_out in pairwise((problem.inputs.shape[1], *recipe.hidden, outputs)):
        shape = recipe.networks, fan_in + 1, fan_out
        if recipe.gaussian_start:
            layers.append(torch.randn(shape, generator=generator) / (3 * fan_in) ** 0.5)
        else:
            layers.append((2 * torch.rand(shape, generator=generator) - 1) / fan_in**0.5)
    # Begin at the best constant, so that no steps are spent on finding it.
    weighted_gain = problem.weight * problem.gain
    moment = (weighted_gain * problem.gain).sum(0).clamp(min=1e-9)
    layers[-1][:, -1] = (weighted_gain * problem.target).sum(0) / moment
    return layers


def train(examples: Examples, recipe: Recipe) -> Networks:
    # One thread gives the same result on any number of cores. Sites run in parallel instead.
    torch.set_num_threads(1)
    generator = torch.Generator().manual_seed(recipe.seed)
    problem = _problem(examples, recipe)
    trainer = import_module(f"{__package__}.{TRAINERS[recipe.trainer]}")
    with torch.inference_mode():
        layers = trainer.optimise(_start(problem, recipe, generator), problem, recipe, generator)
    return Networks(tuple(layer.float().numpy().copy() for layer in layers), recipe.test_share)
