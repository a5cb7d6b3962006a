"""The one kind of time series inside the program.

It is a read-only NumPy table rather than a DataFrame: a value handed to a model cannot be changed,
and a site's morning makes thousands of small operations, where pandas' overhead would dominate.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvdaemon.vocabulary import FAULTS, FLAGS, Flag

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Hourly:
    """Hourly means in consecutive UTC hours from `start`. NaN is missing.

    >>> Hourly.of(10, {"ghi": [5, 7]}).between(9, 12)["ghi"].tolist()
    [nan, 5.0, 7.0]
    """

    start: int
    names: tuple[str, ...]
    values: Floats
    """One row an hour, one column a name."""

    def __post_init__(self) -> None:
        self.values.setflags(write=False)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that a worker's copy is read-only too.
        return Hourly, (self.start, self.names, self.values)

    @classmethod
    def of(cls, start: int, columns: Mapping[str, ArrayLike]) -> Hourly:
        if not columns:
            return cls.empty(start, start)
        table = np.column_stack([np.asarray(c, dtype=np.float64) for c in columns.values()])
        return cls(int(start), tuple(columns), table)

    @classmethod
    def empty(cls, start: int = 0, end: int = 0) -> Hourly:
        return cls(start, (), np.empty((max(end - start, 0), 0)))

    @classmethod
    def layered(cls, layers: Iterable[Hourly], start: int, end: int) -> Hourly:
        """The layers over one span. Later layers win wherever they have a value."""
        layers = list(layers)
        names = tuple(dict.fromkeys(name for layer in layers for name in layer.names))
        table = np.full((max(end - start, 0), len(names)), np.nan)
        reached = start
        for layer in layers:
            low, high = max(start, layer.start), min(end, layer.start + len(layer.values))
            if low >= high:
                continue
            new = layer.values[low - layer.start : high - layer.start]
            rows = table[low - start : high - start]
            at = slice(None) if layer.names == names else [names.index(n) for n in layer.names]
            rows[:, at] = new if low >= reached else np.where(np.isnan(new), rows[:, at], new)
            reached = max(reached, high)
        return cls(start, names, table)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Hourly:
        """From a frame indexed by distinct, aware starts of UTC hours, in any order."""
        if len(frame) == 0:
            return cls.empty()
        hours = frame.index.as_unit("s").asi8 // 3600
        start = int(hours.min())
        table = np.full((int(hours.max()) - start + 1, frame.shape[1]), np.nan)
        table[hours - start] = frame.to_numpy(dtype=np.float64, na_value=np.nan)
        return cls(start, tuple(map(str, frame.columns)), table)

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        index = pd.to_datetime(self.hours * 3600, unit="s", utc=True).rename("time")
        return pd.DataFrame(self.values.copy(), index=index, columns=list(self.names))

    @property
    def end(self) -> int:
        """The hour after the last one."""
        return self.start + len(self.values)

    @property
    def hours(self) -> Ints:
        return np.arange(self.start, self.end)

    def __len__(self) -> int:
        return len(self.values)

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> Floats:
        """The column, or all NaN if there is none of that name."""
        if name not in self.names:
            return np.full(len(self), np.nan)
        return self.values[:, self.names.index(name)]

    def has(self, name: str) -> bool:
        """Whether the column holds any value."""
        return name in self.names and not np.isnan(self[name]).all()

    def between(self, start: int, end: int) -> Hourly:
        """A copy of exactly this span, padded with NaN. It keeps no view of other hours."""
        if self.start <= start <= end <= self.end:
            inside = self.values[start - self.start : end - self.start]
            return Hourly(start, self.names, inside.astype(np.float64, order="C"))
        table = np.full((max(end - start, 0), len(self.names)), np.nan)
        low, high = max(start, self.start), min(end, self.end)
        if low < high:
            table[low - start : high - start] = self.values[low - self.start : high - self.start]
        return Hourly(start, self.names, table)

    def trimmed(self) -> Hourly:
        """Without the empty hours at either end."""
        filled = np.flatnonzero(~np.isnan(self.values).all(axis=1))
        if not len(filled):
            return self.between(self.start, self.start)
        return self.between(self.start + int(filled[0]), self.start + int(filled[-1]) + 1)

    def columns(self) -> dict[str, Floats]:
        return {name: self.values[:, i] for i, name in enumerate(self.names)}

    def assign(self, columns: Mapping[str, ArrayLike]) -> Hourly:
        return Hourly.of(self.start, {**self.columns(), **columns})

    def spliced(self, other: Hourly) -> Hourly:
        """This span, with the hours that `other` covers taken from it, gaps included."""
        covered = (self.hours >= other.start) & (self.hours < other.end)
        rest = Hourly(self.start, self.names, np.where(covered[:, None], np.nan, self.values))
        return Hourly.layered([rest, other], self.start, self.end)

    def differs_from(self, other: Hourly) -> Mask:
        """The hours of this span in which any column has another value."""
        other = other.between(self.start, self.end)
        differs = np.zeros(len(self), bool)
        for name in {*self.names, *other.names}:
            ours, theirs = self[name], other[name]
            differs |= (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))
        return differs

    def same_as(self, other: Hourly) -> bool:
        same_span = (self.start, self.end) == (other.start, other.end)
        return same_span and not self.differs_from(other).any()

    def flagged(self, flags: Flag = FAULTS) -> Mask:
        """The hours of a measurement series that carry any of the flags."""
        return np.fmax(self[FLAGS], 0).astype(np.int64) & int(flags) != 0

    def sound_power(self) -> Floats:
        """Measured power, with faulty hours as missing."""
        return np.where(self.flagged(), np.nan, self["power_kw"])
