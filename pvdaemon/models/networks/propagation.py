"""The forward and backward passes of Levenberg-Marquardt, on tensors.

They are written out because its Jacobian needs the backward signals row by row.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from pvdaemon.models.networks.recipe import Loss


def forward(layers: Sequence[Tensor], inputs: Tensor) -> list[Tensor]:
    """The inputs, each hidden layer's activations and the outputs, as (networks, rows, units)."""
    signals = [inputs]
    for depth, layer in enumerate(layers, 1):
        weights, bias = layer[:, :-1], layer[:, -1:]
        if weights.shape[2] == 1:  # a row times a matrix is many times faster than the reverse
            signal = (weights.mT @ signals[-1].mT).mT.add_(bias)
        else:
            signal = torch.baddbmm(bias, signals[-1], weights)
        if depth < len(layers):
            # NumPy's tanh, on the tensor's own memory, is several times faster than torch's.
            np.tanh(signal.numpy(), out=signal.numpy())
        signals.append(signal)
    return signals


def backward(layers: Sequence[Tensor], signals: Sequence[Tensor], slope: Tensor) -> list[Tensor]:
    """From the slope at the outputs, the slope at each layer's weighted sums, first layer first."""
    slopes = [slope]
    for layer, hidden in zip(layers[:0:-1], signals[-2:0:-1], strict=True):
        weights = layer[:, :-1].mT
        spread = slopes[0] * weights if weights.shape[1] == 1 else slopes[0] @ weights
        slopes.insert(0, torch.ops.aten.tanh_backward(spread, hidden))
    return slopes


def loss_slope(loss: Loss, error: Tensor) -> Tensor:
    """The loss's derivative by the error, which is forecast minus target."""
    if loss.kind == "pseudo-huber":
        return error / torch.sqrt(1 + (error / loss.delta) ** 2)
    if loss.kind == "pinball":
        return (error > 0).to(error.dtype) - error.new_tensor(loss.levels)
    return error
