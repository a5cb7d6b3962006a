"""A trained batch of networks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pvdaemon.hourly import Floats, Ints
from pvdaemon.models.networks.split import share_of_days
from pvdaemon.trained import Fitted


@dataclass(frozen=True)
class Networks:
    layers: tuple[Floats, ...]
    """Each (networks, inputs + 1, outputs), with the biases as the last row."""
    test_share: float

    def __len__(self) -> int:
        return len(self.layers[0])

    def output(self, network: int, inputs: Floats) -> Floats:
        """One network's (rows, outputs)."""
        signal: Floats = inputs.astype(np.float32)
        for depth, layer in enumerate(self.layers):
            signal = (np.tanh(signal) if depth else signal) @ layer[network, :-1]
            signal += layer[network, -1]
        return signal

    def mean(self, inputs: Floats, held_out: Ints | None = None) -> Floats:
        """The networks' average.

        Given the day of each row, only networks that never saw that day count, and a row that all
        of them saw is NaN.
        """
        counts = (
            np.ones((len(self), len(inputs)), bool)
            if held_out is None
            else share_of_days(held_out, len(self), self.test_share)
        )
        total = np.zeros((len(inputs), self.layers[-1].shape[2]))
        for network, rows in enumerate(counts):
            total[rows] += self.output(network, inputs[rows])
        with np.errstate(invalid="ignore"):
            return total / counts.sum(axis=0)[:, None]

    def arrays(self, prefix: str = "") -> dict[str, Floats]:
        layers = {f"{prefix}layer{depth}": layer for depth, layer in enumerate(self.layers)}
        return {**layers, f"{prefix}test_share": np.array([self.test_share])}

    @classmethod
    def of(cls, fitted: Fitted, prefix: str = "") -> Networks:
        names = sorted(name for name in fitted.arrays if name.startswith(f"{prefix}layer"))
        layers = tuple(fitted.arrays[name] for name in names)
        return cls(layers, float(fitted.arrays[f"{prefix}test_share"][0]))
