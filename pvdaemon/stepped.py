"""A table in steps of 15, 30 or 60 minutes, for what follows the hourly blend."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvdaemon.hourly import Floats, Hourly, Ints

STEP_MINUTES = (15, 30, 60)


@dataclass(frozen=True, eq=False)
class Stepped:
    """Means over consecutive steps of `minutes`. It is read-only, and NaN is missing.

    >>> Stepped.of(900, 15, {"power_kw": [5, 7]}).between(0, 1800)["power_kw"].tolist()
    [nan, 5.0]
    """

    start: int
    """The start of the first step in epoch seconds, a whole number of steps."""
    minutes: int
    names: tuple[str, ...]
    values: Floats
    """One row a step, one column a name."""

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Stepped, (self.start, self.minutes, self.names, self.values)

    @classmethod
    def of(cls, start: int, minutes: int, columns: Mapping[str, ArrayLike]) -> Stepped:
        hourly = Hourly.of(0, columns)
        return cls(int(start), minutes, hourly.names, hourly.values)

    @classmethod
    def from_hourly(cls, series: Hourly) -> Stepped:
        return cls(series.start * 3600, 60, series.names, series.values)

    @property
    def seconds(self) -> int:
        """The length of a step."""
        return 60 * self.minutes

    @property
    def end(self) -> int:
        """The end of the last step in epoch seconds."""
        return self.start + self.seconds * len(self)

    @property
    def times(self) -> Ints:
        """The start of each step in epoch seconds."""
        return np.arange(self.start, self.end, self.seconds)

    def __len__(self) -> int:
        return len(self.values)

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> Floats:
        """The column, or all NaN if there is none of that name."""
        return self._by_step[name]

    @property
    def _by_step(self) -> Hourly:
        """The same table with steps counted as hours are, to share that type's arithmetic."""
        return Hourly(self.start // self.seconds, self.names, self.values)

    def columns(self) -> dict[str, Floats]:
        return self._by_step.columns()

    def between(self, start: int, end: int) -> Stepped:
        """The steps that start from `start` and before `end`, in epoch seconds, padded with NaN."""
        part = self._by_step.between(-(-start // self.seconds), -(-end // self.seconds))
        return Stepped(part.start * self.seconds, self.minutes, self.names, part.values)

    def overlaid(self, other: Stepped) -> Stepped:
        """This span, with the values of a table of the same step wherever that has any."""
        if other.minutes != self.minutes:
            raise ValueError("the tables have different steps")
        own = self._by_step
        both = Hourly.layered([own, other._by_step], own.start, own.end)
        return Stepped(self.start, self.minutes, both.names, both.values)
