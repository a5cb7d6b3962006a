"""What the members are given: a grid of hours, the weather, and the plant's effective size."""

from __future__ import annotations

from functools import cached_property

from pvdaemon.hourly import Floats
from pvdaemon.known import Known
from pvdaemon.models.inputs.grid import Grid
from pvdaemon.models.inputs.size import Size, follow_size, restatement

__all__ = ["Inputs"]


class Inputs(Grid):
    """The grid, with the plant's effective size and its history restated at that size."""

    @cached_property
    def size(self) -> Size:
        """The plant's effective size, and its sudden changes."""
        return follow_size(self)

    @cached_property
    def power_kw(self) -> Floats:
        """What learned methods forecast: `observed_kw`, restated for the plant as it is now."""
        return self.observed_kw * restatement(self, self.size.changes)

    @property
    def scale(self) -> float:
        """The plant's effective size over its nameplate."""
        return self.size.scale

    @property
    def capacity_kw(self) -> float:
        """The effective nominal power. Learned methods work in fractions of it."""
        return self.scale * self.site.nominal_kw

    def given(self, known: Known, days_ahead: int = 1) -> Inputs:
        """The inputs of the same plant at the same size, under other weather or further ahead."""
        other = Inputs(known, self.plant, days_ahead)
        other.size = self.size
        return other
