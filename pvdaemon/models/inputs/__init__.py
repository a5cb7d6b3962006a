"""What the members are given: a grid of hours, the weather, and the plant's effective size."""

from __future__ import annotations

from functools import cached_property

from pvdaemon.hourly import Floats
from pvdaemon.models.inputs.grid import Grid
from pvdaemon.models.inputs.size import Level, follow_level

__all__ = ["Inputs"]


class Inputs(Grid):
    """The grid, with the plant's effective size and its history restated at that size."""

    @cached_property
    def level(self) -> Level:
        return follow_level(self)

    @cached_property
    def power_kw(self) -> Floats:
        """What learned methods forecast: `observed_kw`, restated for the plant as it is now."""
        return self.observed_kw * self.level.restatement

    @property
    def scale(self) -> float:
        """The plant's effective size over its nameplate."""
        return self.level.scale

    @property
    def capacity_kw(self) -> float:
        """The effective nominal power. Learned methods work in fractions of it."""
        return self.scale * self.site.nominal_kw
