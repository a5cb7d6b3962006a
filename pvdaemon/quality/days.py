"""Power arranged by local day, with what the days before make usual.

Every statistic is taken from raw readings, never from earlier flags. That is what bounds a day's
dependence on the past.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvdaemon.config import Site
from pvdaemon.hourly import Floats, Ints, Mask
from pvdaemon.physics import sky_over
from pvdaemon.timeline import day_numbers

LOOKBACK_DAYS = 30
NOISE = 0.02
"""The share of a plant's size that standby draw and a meter's offset stay under."""


def _quantile(rows: Floats, level: float) -> Floats:
    """Along the last axis, without NaN. `np.nanquantile` loops over rows in Python."""
    count = (~np.isnan(rows)).sum(axis=-1, keepdims=True)
    rank = (level * np.maximum(count - 1, 0)).astype(int)
    return np.take_along_axis(np.sort(rows, axis=-1), rank, axis=-1)[..., 0]


def _lately(daily: Floats, level: float) -> Floats:
    """For each day, a quantile over the days before it. NaN until three of them have a value."""
    lead_in = np.full((LOOKBACK_DAYS, *daily.shape[1:]), np.nan)
    windows = sliding_window_view(np.concatenate([lead_in, daily[:-1]]), LOOKBACK_DAYS, axis=0)
    return np.where((~np.isnan(windows)).sum(axis=-1) >= 3, _quantile(windows, level), np.nan)


class Days:
    """Every array here has one value an hour. Powers are in kW."""

    def __init__(self, site: Site, start: int, power: Floats) -> None:
        self.site, self.power = site, power
        end = start + len(power)
        numbers = day_numbers(start, end, site.zone)
        self._day = numbers - numbers[0]
        self._slot = np.arange(len(power)) - np.searchsorted(numbers, numbers)

        wider = sky_over(site, start - 1, end + 1)
        self.sky, clear, up = wider[1:-1], wider.clear_ghi, wider.sun_up
        self.clear_ghi = clear[1:-1]
        self.sure_ghi = np.minimum(self.clear_ghi, np.minimum(clear[:-2], clear[2:]))
        """Clear-sky irradiance that holds even if the clock is an hour off."""
        self.night = ~(up[:-2] | up[1:-1] | up[2:])
        """Dark even if the clock is an hour off."""

        output = np.where(self.sky.sun_up & (power > 0), power, 0)
        ranked = np.sort(np.nan_to_num(self._grid(output)), axis=1)
        peak = ranked[:, -1]
        self.peak = peak[self._day]
        self.usual_peak = _lately(np.where(peak > 0, peak, np.nan), 0.8)[self._day]
        """The peak of a good day lately."""
        self.proven = np.fmax(self.usual_peak, ranked[self._day, -min(3, ranked.shape[1])])
        """What the plant has shown that it can do, lately or for three hours of this day."""
        self.standby = np.nan_to_num(self._daily(np.where(self.night, power, np.nan), 0.5))

        # A low winter sun explains any shortfall, so only a high one can refute the nameplate.
        high_sun = self.any(self.clear_ghi > 300)
        too_large = high_sun & (self.proven > 0) & (self.proven < site.nominal_kw / 300)
        self.nameplate_holds = ~too_large & (self.proven <= 1.3 * site.nominal_kw)
        self.size = np.where(self.nameplate_holds, site.nominal_kw, self.proven)
        """The nameplate, unless the readings refute it."""

    def _grid(self, values: Floats) -> Floats:
        grid = np.full((self._day[-1] + 1, self._slot.max() + 1), np.nan)
        grid[self._day, self._slot] = values
        return grid

    def _daily(self, values: Floats, level: float) -> Floats:
        return _quantile(self._grid(values), level)[self._day]

    def best_hours(self) -> tuple[Floats, Floats]:
        """One value a day: its third-highest hour, and its highest. A repeat counts once."""
        moved = np.r_[True, self.power[1:] != self.power[:-1]] & np.isfinite(self.power)
        output = np.where(self.sky.sun_up & moved & (self.power > 0), self.power, 0)
        ranked = np.sort(np.nan_to_num(self._grid(output)), axis=1)
        return ranked[:, -min(3, ranked.shape[1])], ranked[:, -1]

    def hours_of(self, days: Mask) -> Mask:
        """One value a day, repeated for each of its hours."""
        return days[self._day]

    def highest(self, values: Floats) -> Floats:
        """The highest value of each hour's day."""
        return np.fmax.reduce(self._grid(values), axis=1)[self._day]

    def any(self, hours: Mask) -> Mask:
        """All hours of the days that have one of these."""
        return np.asarray(np.bincount(self._day, hours)[self._day] > 0)

    def runs(self, same_as_previous: Mask) -> Ints:
        """Numbers the stretches of hours that belong together. None crosses midnight."""
        return np.cumsum(np.r_[True, ~same_as_previous] | (self._slot == 0))

    def usual_at_this_hour(self) -> Floats:
        """The power of a good day lately, at the same UTC hour."""
        clock = self.sky.hours % 24
        grid = np.full((self._day[-1] + 1, 24), np.nan)
        grid[self._day, clock] = self.power
        return _lately(grid, 0.8)[self._day, clock]

    def resolution(self) -> Floats:
        """The meter's smallest step, as far as this day and those before show it."""
        steps = np.diff(np.sort(self._grid(self.power), axis=1), axis=1, append=np.nan)
        least = np.fmin.reduce(np.where(steps > 1e-9, steps, np.nan), axis=1)
        return np.nan_to_num(np.fmin(least, _lately(least, 0)))[self._day]


def count_in_run(runs: Ints, hours: Mask) -> Floats:
    """For each hour, how many of these hours its run has."""
    return np.bincount(runs, hours)[runs].astype(float)
