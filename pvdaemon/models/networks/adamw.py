"""AdamW with a one-cycle learning rate, on all networks at once, in NumPy.

At this size a framework's import and bookkeeping cost more than the arithmetic. So the passes are
written out, on buffers that every step reuses.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pvdaemon.models.networks.problem import Array, Problem
from pvdaemon.models.networks.recipe import Loss, Recipe

MOMENTUM, SMOOTHING = 0.9, 0.99
WARM_UP = 0.15
"""The share of the steps in which the learning rate rises."""


class Passes:
    """The forward and backward pass of a batch of networks, for a fixed number of rows.

    Signals are (networks, units + 1, rows), and their last unit is the 1 that biases multiply.
    """

    def __init__(self, layers: Sequence[Array], rows: int) -> None:
        self._layers = layers
        self._hidden = [np.ones((*layer.shape[:2], rows), layer.dtype) for layer in layers[1:]]
        self._signals: list[Array] = []

    def forward(self, inputs: Array) -> Array:
        """The outputs as (networks, outputs, rows), for inputs that end with the unit of ones."""
        self._signals = [inputs, *self._hidden]
        for layer, signal, hidden in zip(self._layers, self._signals, self._hidden, strict=False):
            np.matmul(layer.swapaxes(1, 2), signal, out=hidden[:, :-1])
            np.tanh(hidden, out=hidden)
            hidden[:, -1] = 1
        return self._layers[-1].swapaxes(1, 2) @ self._signals[-1]

    def backward(self, slope: Array, gradients: Sequence[Array]) -> None:
        """Fill in each layer's gradient, from the loss's slope at the last pass's outputs."""
        for depth in reversed(range(len(self._layers))):
            signal, weights = self._signals[depth], self._layers[depth][:, :-1]
            np.matmul(signal, slope.swapaxes(1, 2), out=gradients[depth])
            if depth == 0:
                return
            steepness = np.subtract(1, np.square(signal, out=signal), out=signal)[:, :-1]
            if depth == 1 and slope.shape[1] == 1:
                # With one output the slope and the weights factor out, which spares two passes.
                np.matmul(self._signals[0] * slope, steepness.swapaxes(1, 2), out=gradients[0])
                np.multiply(gradients[0], weights.swapaxes(1, 2), out=gradients[0])
                return
            slope = weights @ slope
            slope *= steepness


def loss_slope(loss: Loss, error: Array) -> Array:
    """The loss's derivative by the error, forecast minus target, as (networks, outputs, rows)."""
    if loss.kind == "pseudo-huber":
        return error / np.sqrt(1 + (error / loss.delta) ** 2)
    if loss.kind == "pinball":
        return (error > 0) - np.array(loss.levels, error.dtype)[:, None]
    return error


def _views(flat: Array, like: Sequence[Array]) -> list[Array]:
    parts = np.split(flat, np.cumsum([layer.size for layer in like])[:-1])
    return [part.reshape(layer.shape) for part, layer in zip(parts, like, strict=True)]


def _draws(problem: Problem[Array], count: int, rng: np.random.Generator) -> Array:
    """(networks, count): each network's rows, in one shuffled pass after another."""
    draws = []
    for test in problem.test:
        rows = np.flatnonzero(test if test.all() else ~test).astype(np.int32)
        passes = [rng.permutation(rows) for _ in range(0, count, len(rows))]
        draws.append(np.concatenate(passes)[:count])
    return np.stack(draws)


def _one_cycle(progress: float) -> float:
    """The learning rate as a share of its peak, when that share of the steps is done."""
    if progress < WARM_UP:
        return 0.04 + 0.96 * progress / WARM_UP
    return (1 + math.cos(math.pi * (progress - WARM_UP) / (1 - WARM_UP))) / 2


def optimise(
    layers: list[Array], problem: Problem[Array], recipe: Recipe, rng: np.random.Generator
) -> list[Array]:
    """The trained layers, shaped like the first ones."""
    rows = max(int(len(problem.inputs) * (1 - recipe.test_share)), 1)
    batch = min(recipe.batch_size, rows)
    steps = max(math.ceil(recipe.epochs * rows / batch), recipe.min_steps)

    flat = np.concatenate([layer.ravel() for layer in layers])
    gradient, mean, square, move = (np.zeros_like(flat) for _ in range(4))
    layers, gradients = _views(flat, layers), _views(gradient, layers)
    inputs = np.column_stack([problem.inputs, np.ones(len(problem.inputs), np.float32)])
    columns = problem.target, problem.gain, problem.weight * problem.gain / batch
    aims, edges = np.hstack(columns), np.cumsum([column.shape[1] for column in columns])
    passes = Passes(layers, batch)

    draws = _draws(problem, steps * batch, rng).reshape(recipe.networks, steps, batch)
    for step in range(1, steps + 1):
        draw = draws[:, step - 1]
        aim = aims.take(draw, axis=0).swapaxes(1, 2).copy()
        target, gain, weight = aim[:, : edges[0]], aim[:, edges[0] : edges[1]], aim[:, edges[1] :]
        outputs = passes.forward(inputs.take(draw, axis=0).swapaxes(1, 2))
        passes.backward(loss_slope(recipe.loss, outputs * gain - target) * weight, gradients)

        rate = recipe.learning_rate * _one_cycle(step / steps)
        for layer, own in zip(layers, gradients, strict=True):
            if recipe.l2:
                own[:, :-1] += recipe.l2 * layer[:, :-1]
            if recipe.weight_decay:
                layer[:, :-1] *= 1 - rate * recipe.weight_decay
        # Both moments are kept as sums. `unbias` turns them into means.
        mean *= MOMENTUM
        mean += gradient
        square *= SMOOTHING
        square += np.square(gradient, out=gradient)
        np.sqrt(np.add(square, 1e-14, out=move), out=move)
        np.divide(mean, move, out=move)
        unbias = math.sqrt((1 - SMOOTHING**step) / (1 - SMOOTHING))
        move *= rate * unbias * (1 - MOMENTUM) / (1 - MOMENTUM**step)
        flat -= move
    return [layer.copy() for layer in layers]
