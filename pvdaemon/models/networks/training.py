"""Starting a batch of networks and handing it to a trainer."""

from __future__ import annotations

import numpy as np

from pvdaemon.models.networks import adamw
from pvdaemon.models.networks.batch import Networks
from pvdaemon.models.networks.problem import Array, Problem, first_layers, problem_of
from pvdaemon.models.networks.recipe import Examples, Recipe

__all__ = ["Problem", "train"]


def train(examples: Examples, recipe: Recipe) -> Networks:
    """The networks of a recipe, trained. The same input always gives the same networks."""
    rng = np.random.default_rng(recipe.seed)
    problem = problem_of(examples, recipe)
    layers = first_layers(problem, recipe, rng)
    if recipe.trainer == "adamw":
        layers = adamw.optimise(layers, problem, recipe, rng)
    else:
        layers = _levenberg_marquardt(layers, problem, recipe)
    return Networks(tuple(layers), recipe.test_share)


def _levenberg_marquardt(
    layers: list[Array], problem: Problem[Array], recipe: Recipe
) -> list[Array]:
    """The trained layers. Only this trainer needs torch, which takes seconds to import."""
    import torch

    from pvdaemon.models.networks.levenberg_marquardt import optimise

    # One thread gives the same result on any number of cores. Sites run in parallel instead.
    torch.set_num_threads(1)
    tensors = Problem(*map(torch.tensor, vars(problem).values()))
    with torch.inference_mode():
        trained = optimise(list(map(torch.tensor, layers)), tensors, recipe)
    return [layer.float().numpy().copy() for layer in trained]
