"""Named columns with gaps as a scaled, complete matrix."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pvdaemon.hourly import Floats, Ints, Mask
from pvdaemon.trained import Fitted

LIMIT = 4.0
"""In standard deviations: beyond what training saw, an input counts no further."""


def _matrix(columns: Mapping[str, Floats], names: tuple[str, ...], rows: Mask | Ints) -> Floats:
    """(rows, names). A column that is absent is NaN."""
    missing = np.full(len(next(iter(columns.values()))), np.nan)
    return np.ascontiguousarray(np.array([columns.get(name, missing)[rows] for name in names]).T)


@dataclass(frozen=True)
class Scaler:
    """A standardisation that fills each gap with its regression on the row's other columns.

    So a variable or a whole weather source that drops out is replaced by what the rest imply.
    """

    names: tuple[str, ...]
    mean: Floats
    deviation: Floats
    correlation: Floats
    facts: Mapping[str, object] = field(default_factory=dict)
    """Of the examples, to be stored with each method that learns from them."""

    @classmethod
    def fit(cls, columns: Mapping[str, Floats], rows: Mask | Ints, least: int = 100) -> Scaler:
        """The scaler of these rows, without columns that are constant or have too few values."""
        table = _matrix(columns, tuple(columns), rows)
        usable = (~np.isnan(table)).sum(axis=0) >= min(least, len(table) / 2)
        usable[usable] = np.nanstd(table[:, usable], axis=0) > 1e-9
        names, table = tuple(np.array(list(columns))[usable].tolist()), table[:, usable]
        mean, deviation = np.nanmean(table, axis=0), np.nanstd(table, axis=0)
        scaled = np.clip((table - mean) / deviation, -LIMIT, LIMIT)
        filled, present = np.nan_to_num(scaled), (~np.isnan(scaled)).astype(float)
        pairwise = filled.T @ filled / np.maximum(present.T @ present, 1)
        # Pairs measured over different rows need not form a valid correlation matrix.
        spectrum, axes = np.linalg.eigh(pairwise)
        return cls(names, mean, deviation, axes * np.maximum(spectrum, 0) @ axes.T)

    def __call__(self, columns: Mapping[str, Floats], rows: Mask | Ints) -> Floats:
        """(rows, inputs) in standard deviations, without gaps."""
        table = _matrix(columns, self.names, rows)
        table = np.clip((table - self.mean) / self.deviation, -LIMIT, LIMIT)
        if not (gaps := np.isnan(table)).any():
            return table
        patterns: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(gaps.any(axis=1)).tolist():
            patterns.setdefault(gaps[row].tobytes(), []).append(row)
        for alike in patterns.values():
            gap = gaps[alike[0]]
            known = self.correlation[np.ix_(~gap, ~gap)] + 0.02 * np.eye((~gap).sum())
            slopes = np.linalg.solve(known, self.correlation[np.ix_(~gap, gap)])
            table[np.ix_(alike, gap)] = np.clip(table[np.ix_(alike, ~gap)] @ slopes, -LIMIT, LIMIT)
        return table

    def fitted(self, arrays: Mapping[str, Floats], **facts: object) -> Fitted:
        """The scaler, together with the rest of a method's parameters."""
        own = {"mean": self.mean, "deviation": self.deviation, "correlation": self.correlation}
        return Fitted({**own, **arrays}, {"inputs": list(self.names), **self.facts, **facts})

    @classmethod
    def of(cls, fitted: Fitted) -> Scaler:
        """The scaler that was stored with a method."""
        names, arrays = tuple(fitted.facts["inputs"]), fitted.arrays
        return cls(names, arrays["mean"], arrays["deviation"], arrays["correlation"])
