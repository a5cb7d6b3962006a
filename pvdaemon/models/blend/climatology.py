"""Climatology: the plant's usual day at this time of year, and how far days stray from it.

It is the plant's share of clear-sky power at each hour of the day, over the last weeks and over the
same season of earlier years. It needs no weather, so all of a plant's history counts.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvdaemon.hourly import Floats, Ints
from pvdaemon.models.blend.spread import LEVELS, assumed_spread, recentred
from pvdaemon.models.inputs import Inputs
from pvdaemon.trained import Fitted

TYPICAL_INDEX = 0.65
"""The share of clear-sky power to expect when nothing at all is known."""
TYPICAL_DAYS = 3.0
"""The measured days that `TYPICAL_INDEX` is worth, and that a day's mean is worth to each hour."""
ASSUMED_CONCENTRATION, ASSUMED_DAYS = 1.8, 8.0
"""The assumed spread about the usual day, and the measured days that it is worth."""
HALF_LIFE_DAYS = 30
SEASONS, SEASON_DAYS = 36, 15.0
"""The points of the year that are kept, and the standard deviation of the days around each."""
EARLIER_DAYS = 180
"""Only days older than this count as earlier years."""


def _clear_kw(inputs: Inputs) -> Floats:
    """The plant's clear-sky power, with a floor that keeps shares of it tame at dawn and dusk."""
    return (inputs.clear_kw * inputs.scale + 0.01 * inputs.capacity_kw) * inputs.sky.sun_up


def _sums(inputs: Inputs) -> Floats:
    """Power and clear-sky power in the measured hours, shaped (2, days, 24).

    Both are in shares of the plant's capacity.
    """
    read = inputs.sky.sun_up & ~np.isnan(inputs.restated_kw)
    made, clear = np.fmax(inputs.restated_kw, 0), _clear_kw(inputs)
    hourly = np.array([made, clear]) / inputs.capacity_kw
    return (hourly * read).reshape(2, -1, 24)


def _season(inputs: Inputs) -> Floats:
    """Each day's place in the year, from 0 up to `SEASONS`."""
    return inputs.sky.day_of_year[12::24] / 365.25 * SEASONS % SEASONS


def fit_seasons(inputs: Inputs) -> dict[str, Floats]:
    """The array `seasons`: earlier years' `_sums` around each season, by UTC hour. Or nothing."""
    earlier = slice(max(inputs.today - EARLIER_DAYS, 0))
    if not earlier.stop:
        return {}
    apart = (np.arange(SEASONS)[:, None] - _season(inputs)[earlier] + SEASONS / 2) % SEASONS
    weight = np.exp(-0.5 * ((apart - SEASONS / 2) * 365.25 / SEASONS / SEASON_DAYS) ** 2)
    seasons = np.roll(weight @ _sums(inputs)[:, earlier], inputs.start % 24, axis=2)
    return {"seasons": seasons.astype(np.float32)}


@dataclass(frozen=True)
class Climatology:
    """A plant's usual day, from its inputs and from what `fit_seasons` left in the blend's fit."""

    inputs: Inputs
    fitted: Fitted

    def __call__(self, rows: slice, lead_days: int) -> tuple[Floats, Floats]:
        """Expected kW shaped (hours,), and quantiles in kW shaped (hours, levels).

        A row of history is given as it was known `lead_days` before its day.
        """
        inputs = self.inputs
        day, hour = np.divmod(np.arange(len(inputs))[rows], 24)
        days = np.arange(day[0], day[-1] + 1)
        last = np.where(days < inputs.today, days - lead_days - 1, inputs.today - 1)
        share = self._share(days, last)[day - day[0], hour]
        clear_kw = _clear_kw(inputs)[rows]
        return share * clear_kw, recentred(self._spread[hour], share) * clear_kw[:, None]

    @cached_property
    def _recent(self) -> Floats:
        """`_sums` up to each day, with older days fading."""
        sums = _sums(self.inputs)
        age = np.subtract.outer(*[np.arange(sums.shape[1])] * 2)
        return np.tril(0.5 ** (np.abs(age) / HALF_LIFE_DAYS)) @ sums

    def _share(self, days: Ints, last_known: Ints) -> Floats:
        """The usual share of clear-sky power on some days, shaped (days, 24)."""
        inputs = self.inputs
        sums = self._recent[:, np.maximum(last_known, 0)] * (last_known >= 0)[:, None]
        if (seasons := self.fitted.arrays.get("seasons")) is not None:
            nearest = np.round(_season(inputs)[days]).astype(int) % SEASONS
            sums += np.roll(seasons[:, nearest], -inputs.start % 24, axis=2)
        made, clear = sums
        pull = TYPICAL_DAYS * inputs.by_day(_clear_kw(inputs))[days] / inputs.capacity_kw + 1e-9
        daily = (made + TYPICAL_INDEX * pull).sum(axis=1) / (clear + pull).sum(axis=1)
        return (made + daily[:, None] * pull) / (clear + pull)

    @cached_property
    def _spread(self) -> Floats:
        """Quantiles of the share of clear-sky power at each hour of the day: (24, levels).

        Neighbouring hours lend their days, brought to this hour's mean.
        """
        made, clear = _sums(self.inputs)
        mean = (made.sum(axis=0) + 1e-9 * TYPICAL_INDEX) / (clear.sum(axis=0) + 1e-9)
        with np.errstate(invalid="ignore", divide="ignore"):
            relative = made / clear / mean
        ordered = np.sort(np.vstack([np.roll(relative, by, axis=1) for by in (-1, 0, 1)]), axis=0)
        count = (~np.isnan(ordered)).sum(axis=0)
        place = np.round(LEVELS[:, None] * np.maximum(count - 1, 0)).astype(int)
        seen = np.nan_to_num(np.take_along_axis(ordered, place, axis=0) * mean).T
        usual = np.array([made.sum() + TYPICAL_INDEX]) / (clear.sum() + 1)
        assumed = assumed_spread(usual, np.array([1.1]), np.array([ASSUMED_CONCENTRATION]))
        believed = (count**2 / (count**2 + (3 * ASSUMED_DAYS) ** 2))[:, None]
        return believed * seen + (1 - believed) * assumed
