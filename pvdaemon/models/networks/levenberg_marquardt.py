"""Levenberg-Marquardt with early stopping, one network after another.

It minimises the summed loss plus the L2 penalty. Losses other than the squared one become least
squares by reweighting the residuals at every step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from pvdaemon.errors import InputError
from pvdaemon.memory import memory_limit
from pvdaemon.models.networks.jacobian import CHUNK_ROWS, Jacobian
from pvdaemon.models.networks.problem import Problem
from pvdaemon.models.networks.propagation import forward, loss_slope
from pvdaemon.models.networks.recipe import Loss, Recipe

SCHEDULES = {"lm-fast": (0.001, 10.0, 0.1), "lm-slow": (1.0, 2.0, 0.5)}
"""The first damping, and its factors after a failed step and after a good one."""
LEAST_DAMPING, MOST_DAMPING = 1e-7, 1e10
CONVERGED = 1e-6
"""A step that gains less than this share of the objective is the last."""
KINK = 0.003
"""The pinball loss is reweighted as if errors were at least this large."""
MEMORY_SHARE = 0.5
"""Of the limit. The rest is for the libraries, the data and other workers."""


def loss_value(loss: Loss, error: Tensor) -> Tensor:
    if loss.kind == "pseudo-huber":
        # δ²(√(1 + (e/δ)²) - 1), in a form that does not cancel for small errors.
        return error**2 / (torch.sqrt(1 + (error / loss.delta) ** 2) + 1)
    return error * loss_slope(loss, error) if loss.kind == "pinball" else error**2 / 2


def _curvature(loss: Loss, error: Tensor) -> Tensor:
    """Of the parabola that touches the loss at this error and lies above it elsewhere."""
    if loss.kind == "pseudo-huber":
        return torch.rsqrt(1 + (error / loss.delta) ** 2)
    return 0.5 / error.abs().clamp(min=KINK) if loss.kind == "pinball" else torch.ones_like(error)


def _by_residuals(residuals: int, parameters: int) -> bool:
    """Whether the step is cheaper from JJᵀ than from JᵀJ. Both give the same one."""
    return residuals <= 1.5 * parameters


@dataclass(frozen=True)
class Objective:
    """The loss of one network on some of a problem's rows. Parameters are one flat vector."""

    shapes: Sequence[torch.Size]
    loss: Loss
    inputs: Tensor
    target: Tensor
    gain: Tensor
    weight: Tensor
    penalty: Tensor
    """For each parameter. Biases have none."""

    @classmethod
    def on(
        cls, rows: Tensor, layers: Sequence[Tensor], problem: Problem[Tensor], loss: Loss, l2: float
    ) -> Objective:
        shape = int(rows.sum()), layers[-1].shape[2]
        penalties = [torch.full_like(layer[0], l2 * shape[0]) for layer in layers]
        for penalty in penalties:
            penalty[-1] = 0
        return cls(
            [layer[:1].shape for layer in layers],
            loss,
            problem.inputs[rows],
            problem.target[rows].expand(shape),
            problem.gain[rows].expand(shape),
            problem.weight[rows].expand(shape),
            torch.cat([penalty.ravel() for penalty in penalties]),
        )

    def layers(self, flat: Tensor) -> list[Tensor]:
        parts = flat.split([shape.numel() for shape in self.shapes])
        return [part.view(shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def _error(self, flat: Tensor) -> Tensor:
        return forward(self.layers(flat), self.inputs[None])[-1][0] * self.gain - self.target

    def __call__(self, flat: Tensor) -> float:
        losses = loss_value(self.loss, self._error(flat)) * self.weight
        return float(losses.sum(dtype=torch.float64) + self.penalty @ flat**2 / 2)

    def linearised(self, flat: Tensor) -> tuple[Jacobian, Tensor]:
        """J and r such that Jᵀr is the loss's gradient, and JᵀJ stands in for its Hessian."""
        error = self._error(flat)
        counted = torch.nonzero(self.weight * self.gain, as_tuple=True)
        root = (self.weight * _curvature(self.loss, error))[counted].sqrt()
        residuals = (self.weight * loss_slope(self.loss, error))[counted] / root
        row, output = counted
        factor = root * self.gain[counted]
        return Jacobian.of(self.layers(flat), self.inputs, row, output, factor), residuals


def _solved(lower: Tensor, right: Tensor) -> Tensor:
    """NaN where rounding has left the matrix indefinite, which makes the step a failed one."""
    factor, failed = torch.linalg.cholesky_ex(lower)
    if failed:
        return torch.full_like(right, torch.nan)
    half = torch.linalg.solve_triangular(factor, right[:, None], upper=False)
    return torch.linalg.solve_triangular(factor.T, half, upper=True)[:, 0]


def stepper(objective: Objective, flat: Tensor) -> Callable[[float], Tensor]:
    """From a damping μ to the parameters w - (JᵀJ + λ + μ)⁻¹(Jᵀr + λw)."""
    jacobian, residuals = objective.linearised(flat)
    penalty = objective.penalty
    if not _by_residuals(len(residuals), len(flat)):
        normal = jacobian.normal()
        diagonal = normal.diagonal() + penalty
        gradient = jacobian.transposed_times(residuals) + penalty * flat

        def by_parameters(damping: float) -> Tensor:
            normal.diagonal().copy_(diagonal + damping)
            return flat - _solved(normal, gradient)

        return by_parameters

    weights, biases = jacobian.grams()

    def by_residuals(damping: float) -> Tensor:
        # Woodbury's identity, with each parameter's share of the damping in its diagonal.
        share = damping / (penalty + damping)
        shrunk = flat * share
        gram = torch.add(biases, weights, alpha=float(share.min()))
        gram.diagonal().add_(damping)
        dual = _solved(gram, residuals + jacobian.times(shrunk - flat))
        return shrunk - share * jacobian.transposed_times(dual)

    return by_residuals


def _descend(flat: Tensor, fit: Objective, validation: Objective | None, recipe: Recipe) -> Tensor:
    damping, after_failure, after_success = SCHEDULES[recipe.trainer]
    value, failures = fit(flat), 0
    best, least = flat, validation(flat) if validation else 0.0
    for _ in range(recipe.epochs):
        step = stepper(fit, flat)
        while not (reached := fit(trial := step(damping))) < value:
            damping *= after_failure
            if damping > MOST_DAMPING:
                return best
        del step  # its matrices, before the next step's are made
        converged = value - reached < CONVERGED * value
        flat, value, damping = trial, reached, max(damping * after_success, LEAST_DAMPING)
        if validation is None:
            best = flat
        elif (checked := validation(flat)) < least:
            best, least, failures = flat, checked, 0
        else:
            failures += 1
        if converged or failures >= recipe.patience:
            break
    return best


def bytes_needed(residuals: int, layers: Sequence[Tensor]) -> int:
    """The square matrices of one step, with the Jacobian's factors and their working copies."""
    parameters = sum(layer[0].numel() for layer in layers)
    factors = 3 * residuals * sum(sum(layer.shape[1:]) for layer in layers)
    if _by_residuals(residuals, parameters):
        return 4 * (4 * residuals**2 + factors)
    return 4 * (2 * parameters**2 + 2 * CHUNK_ROWS * parameters + factors)


def _check_memory(residuals: int, layers: Sequence[Tensor], recipe: Recipe) -> None:
    needed, allowed = bytes_needed(residuals, layers), MEMORY_SHARE * memory_limit()
    if needed > allowed:
        parameters = sum(layer[0].numel() for layer in layers)
        raise InputError(
            f'trainer = "{recipe.trainer}" with hidden = {list(recipe.hidden)} needs '
            f"{needed / 1e9:.1f} GB for a Jacobian of {residuals:,} residuals by {parameters:,} "
            f"parameters, and may use {allowed / 1e9:.1f} GB, half of this process's memory "
            'limit. Lower hidden or history_days, or set trainer = "adamw".'
        )


def optimise(layers: list[Tensor], problem: Problem[Tensor], recipe: Recipe) -> list[Tensor]:
    splits = []
    for test, validation in zip(problem.test, problem.validation, strict=True):
        seen = ~test if not test.all() else test
        validation = validation & seen
        stops_early = bool(validation.any() and (seen & ~validation).any())
        splits.append((seen & ~validation, validation) if stops_early else (seen, None))
    counted = (problem.weight * problem.gain).expand(-1, layers[-1].shape[2]).count_nonzero(1)
    _check_memory(max(int(counted[rows].sum()) for rows, _ in splits), layers, recipe)

    trained = []
    for number, (rows, checked) in enumerate(splits):
        fit = Objective.on(rows, layers, problem, recipe.loss, recipe.l2)
        check = None if checked is None else Objective.on(checked, layers, problem, recipe.loss, 0)
        flat = torch.cat([layer[number].ravel() for layer in layers])
        trained.append(fit.layers(_descend(flat, fit, check, recipe)))
    return [torch.cat(parts) for parts in zip(*trained, strict=True)]
