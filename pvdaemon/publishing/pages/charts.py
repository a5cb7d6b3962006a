"""The geometry of a chart. `parts.html` draws it.

Shapes live in a box that is stretched to the page's width, while labels are placed in percent and
keep their size. The box is one unit wide for each point, and `HEIGHT` high.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pvdaemon.hourly import Floats, Mask
from pvdaemon.publishing.pages import number

HEIGHT = 1000


class Series(NamedTuple):
    """One line, or one set of bars, with a value for each point."""

    label: str
    values: Floats
    style: str
    """A class of the style sheet: `forecast`, `measured`, `flagged`, `reference` or `second`."""


class Tick(NamedTuple):
    """A label below the plot."""

    at: float
    """In points from the left edge: the first point's middle is 0.5."""
    text: str
    minor: bool = False
    """Left out on a narrow screen."""


def _stretches(present: Mask) -> Iterator[list[tuple[float, int]]]:
    """Each run of points without a gap, as (x, point). A lone point is widened, to be seen."""
    edges = np.flatnonzero(np.diff(present, prepend=False, append=False))
    for low, high in edges.reshape(-1, 2).tolist():
        lone = [(low + 0.25, low), (low + 0.75, low)]
        yield lone if high == low + 1 else [(i + 0.5, i) for i in range(low, high)]


@dataclass(frozen=True)
class Chart:
    """Series over evenly spaced points, with an optional band."""

    title: str
    unit: str
    digits: int
    labels: Sequence[str]
    """One for each point."""
    series: Sequence[Series]
    ticks: Sequence[Tick]
    band: tuple[Floats, Floats] | None = None
    """P10 and P90."""
    bars: bool = False
    sections: Sequence[Tick] = ()
    """Named below the ticks, such as days. A narrow screen shows the first word."""
    dividers: Sequence[float] = ()
    now: float | None = None

    @cached_property
    def columns(self) -> list[Series]:
        band = zip(("P10", "P90"), self.band or (), strict=False)
        return [*self.series, *(Series(label, values, "band") for label, values in band)]

    @property
    def lines(self) -> list[Series]:
        """The series in the order of drawing, so that a reference lies under the others."""
        return sorted(self.series, key=lambda series: series.style != "reference")

    @cached_property
    def marks(self) -> list[float]:
        """Round values for the grid's lines. They enclose zero and every value."""
        values = np.concatenate([[0], *(column.values for column in self.columns)])
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        # An inverter's draw at night is not worth a line below zero.
        low = low if low < -0.02 * high else 0
        high = high if high > low else 1
        decade = 10 ** math.floor(math.log10((high - low) / 5))
        gap = next(n * decade for n in (1, 2, 2.5, 5, 10) if 5 * n * decade >= high - low - 1e-12)
        return [n * gap for n in range(math.floor(low / gap), math.ceil(high / gap) + 1)]

    def grid(self) -> list[tuple[str, str]]:
        """Each grid line's distance from the top, and its label."""
        digits = max(len(f"{mark:.6f}".rstrip("0").partition(".")[2]) for mark in self.marks)
        last = len(self.marks) - 1
        return [
            (f"{100 - 100 * n / last:.2f}%", number(mark, digits))
            for n, mark in enumerate(self.marks)
        ]

    def left(self, at: float) -> str:
        """A place in points as a CSS percentage of the width."""
        return f"{100 * at / len(self.labels):.3f}%"

    def _heights(self, values: Floats) -> list[int]:
        low, high = self.marks[0], self.marks[-1]
        return np.rint(HEIGHT * (high - np.nan_to_num(values)) / (high - low)).astype(int).tolist()

    def line(self, values: Floats) -> str:
        """The SVG path of a series. It breaks at gaps."""
        y = self._heights(values)
        return "".join(
            "M" + " ".join(f"{x} {y[i]}" for x, i in stretch)
            for stretch in _stretches(~np.isnan(values))
        )

    def area(self) -> str:
        """The SVG path of the band."""
        if self.band is None:
            return ""
        low, high = map(self._heights, self.band)
        return "".join(
            "M"
            + " ".join(f"{x} {high[i]}" for x, i in stretch)
            + "".join(f" {x} {low[i]}" for x, i in reversed(stretch))
            + "Z"
            for stretch in _stretches(~np.isnan(np.add(*self.band)))
        )

    def blocks(self, place: int) -> str:
        """The bars of one series, beside those of the others."""
        values = self.series[place].values
        width = min(0.7, 0.12 * len(self.labels)) / len(self.series)
        left = 0.5 + (place - len(self.series) / 2 + 0.05) * width
        y, zero = self._heights(values), self._heights(np.zeros(1))[0]
        return "".join(
            f"M{i + left:.3f} {zero}V{y[i]}h{0.9 * width:.3f}V{zero}Z"
            for i in np.flatnonzero(~np.isnan(values))
        )

    def rows(self) -> Iterator[tuple[str, list[str]]]:
        """Each point's label and its values as text, for the table."""
        table = np.column_stack([column.values for column in self.columns]).tolist()
        for label, row in zip(self.labels, table, strict=True):
            yield label, [number(value, self.digits) for value in row]
