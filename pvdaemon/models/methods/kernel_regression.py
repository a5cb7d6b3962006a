"""`kernel_regression`: the distribution of power in hours like this one.

For each of some thresholds, kernel ridge regression estimates the chance that output stays below
it. The kernel is exp(-distance) to a sample of past hours, with each input weighted by how much a
first, rough fit depends on it. Having no iterations to overfit in, it suits short history.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve

from pvdaemon.hourly import Floats, Ints
from pvdaemon.models.families.distribution import LEVELS, expected_value
from pvdaemon.models.families.hourly_regression import as_multiple, hourly_examples, hourly_outputs
from pvdaemon.models.families.method import Method, Prediction
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.networks import Examples
from pvdaemon.models.networks.split import share_of_days
from pvdaemon.trained import Fitted

CENTRES, ROUGH_CENTRES = (700, 1200), 250
"""Between its limits, the sample is a seventh of the hours."""
THRESHOLDS = 40
FOLDS = 5
"""One fit leaves out each, and the forecast is their average."""
WIDTH = 2.0
"""In root-mean-square standard deviations of the inputs."""
PENALTY = 0.12
"""For the smallest sample. A longer history bears a finer fit."""


def _distance(points: Floats, centres: Floats) -> Floats:
    squares = points @ (-2 * centres.T)
    squares += (points**2).sum(axis=1)[:, None]
    squares += (centres**2).sum(axis=1)
    squares /= points.shape[1]
    return np.sqrt(np.maximum(squares, 1e-6, out=squares), out=squares)


def _kernel(points: Floats, centres: Floats) -> Floats:
    distance = _distance(points, centres)
    distance /= -WIDTH
    return np.exp(distance, out=distance)


def _normal_equations(kernel: Floats, target: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The upper triangle of KᵀWK, and KᵀWy.

    The large product is in single precision, which is enough once the columns' means are out of it.
    """
    root, total = np.sqrt(weight).astype(np.float32)[:, None], weight.sum()
    mean = weight @ kernel / max(total, 1e-12)
    centred = (kernel - mean.astype(np.float32)) * root
    matrix = blas.dsyr(total, mean, a=blas.ssyrk(1.0, centred.T).astype(float), overwrite_a=True)
    return matrix, centred.T @ (target * root).astype(np.float32) + np.outer(mean, weight @ target)


def _penalty(centres: Floats) -> Floats:
    strength = PENALTY * min(CENTRES[0] / len(centres), 1) ** 1.5
    return strength * _kernel(*[centres.astype(float)] * 2).T + 1e-4 * np.eye(len(centres))


def _solve(matrix: Floats, right: Floats) -> Floats:
    return cho_solve(cho_factor(matrix, overwrite_a=True, check_finite=False), right)


def _relevance(points: Floats, target: Floats, weight: Floats, sample: Ints) -> Floats:
    """A factor for each input, from the mean squared slope of a fit that treats them alike."""
    centres = points[sample[:ROUGH_CENTRES]]
    distance = _distance(points, centres)
    kernel = np.exp(-distance / WIDTH)
    centred = target[:, None] - np.average(target, weights=weight)
    matrix, right = _normal_equations(kernel, centred, weight)
    pull = _solve(matrix + _penalty(centres), right)[:, 0]
    pull = np.where(distance > 0.01, kernel / distance, 0) * pull
    slope = pull @ centres - pull.sum(axis=1)[:, None] * points
    importance = (weight @ slope**2) ** 0.7 + 1e-12
    return np.sqrt(importance / importance.mean()).astype(np.float32)


def fit_arrays(examples: Examples, seed: int) -> dict[str, Floats]:
    """The parameters of all folds, as they are stored."""
    target, weight = as_multiple(examples)
    sample = np.random.default_rng(seed).permutation(len(target))
    points = examples.inputs.astype(np.float32)
    relevance = _relevance(points, target, weight, sample)
    points *= relevance
    centres = points[sample[: np.clip(len(sample) // 7, *CENTRES)]]

    # Evenly spaced in part, and in part where the outcomes crowd.
    even = np.linspace(0, 1, THRESHOLDS)
    top = 1.05 * np.quantile(target, 0.999)
    thresholds = (even * top + np.minimum(np.quantile(target, even), top)) / 2
    below = (target[:, None] <= thresholds).astype(float)
    usual = np.average(below, axis=0, weights=weight)
    parts = [
        _normal_equations(_kernel(points[rows], centres), below[rows] - usual, weight[rows])
        for rows in share_of_days(examples.day, FOLDS, 1 / FOLDS)
    ]
    matrix = sum((own for own, _ in parts), _penalty(centres))
    right = sum(own for _, own in parts)
    folds = [_solve(matrix - own, right - own_right) for own, own_right in parts]
    return {
        "relevance": relevance,
        "centres": centres,
        "thresholds": thresholds,
        "usual": usual,
        "coefficients": np.array(folds, np.float32),
    }


def quantiles(fitted: Fitted, scaled: Floats, held_out: Ints | None) -> Floats:
    """(rows, levels), from the folds' mean. Given each row's day, from the fold without it."""
    arrays, folds = fitted.arrays, fitted.arrays["coefficients"]
    points = scaled.astype(np.float32) * arrays["relevance"]
    if held_out is None:
        chance = _kernel(points, arrays["centres"]) @ folds.mean(axis=0)
    else:
        chance = np.zeros((len(scaled), folds.shape[2]))
        unseen = share_of_days(held_out, len(folds), 1 / len(folds))
        for fold, own in zip(folds, unseen, strict=True):
            chance[own] = _kernel(points[own], arrays["centres"]) @ fold
    chance = np.sort(np.clip(chance + arrays["usual"], 0, 1), axis=1)
    found = [np.interp(LEVELS, row, arrays["thresholds"]) for row in chance]
    return np.reshape(found, (len(scaled), len(LEVELS)))


def fit(inputs: Inputs) -> Fitted:
    scaler, examples = hourly_examples(inputs)
    return scaler.fitted(fit_arrays(examples, inputs.settings.seed))


def predict(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Prediction:
    quantiles_kw = hourly_outputs(inputs, fitted, rows, held_out, partial(quantiles, fitted))
    return Prediction(expected_value(quantiles_kw), quantiles_kw)


METHOD = Method(predict, fit)
