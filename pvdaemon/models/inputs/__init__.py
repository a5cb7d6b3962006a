"""What the members are given: a grid of hours, the weather, and the plant's effective size."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pvdaemon.hourly import Floats
from pvdaemon.known import Known
from pvdaemon.models.inputs.grid import Grid
from pvdaemon.models.inputs.size import Size, follow_size, restatement
from pvdaemon.models.inputs.snow import Snow, follow_snow

__all__ = ["Inputs"]


class Inputs(Grid):
    """The grid, with the plant's effective size and its history restated at that size."""

    @cached_property
    def size(self) -> Size:
        """The plant's effective size, and its sudden changes."""
        return follow_size(self, self._bare_kw)

    @cached_property
    def snow(self) -> Snow:
        """The past days under snow, and the cover to expect."""
        return follow_snow(self)

    @cached_property
    def _bare_kw(self) -> Floats:
        return np.where(self.snow.covered, np.nan, self.observed_kw)

    @cached_property
    def restated_kw(self) -> Floats:
        """`observed_kw`, restated for the plant at the size that it has now."""
        return self.observed_kw * restatement(self, self.size.changes)

    @cached_property
    def power_kw(self) -> Floats:
        """What learned methods forecast: `restated_kw`, without the days under snow."""
        return np.where(self.snow.covered, np.nan, self.restated_kw)

    @cached_property
    def scale(self) -> float:
        """The plant's effective size over its nameplate."""
        return self.size.scale

    @cached_property
    def capacity_kw(self) -> float:
        """The effective nominal power. Learned methods work in fractions of it."""
        return self.scale * self.site.nominal_kw

    def given(self, known: Known, days_ahead: int = 1) -> Inputs:
        """The inputs of the same plant at the same size, under other weather or further ahead."""
        other = Inputs(known, self.plant, days_ahead)
        other.size = self.size
        return other
