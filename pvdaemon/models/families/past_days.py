"""A measured series as one row a day, for the methods that forecast a day from the days before."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvdaemon.hourly import Floats, Ints, Mask
from pvdaemon.models.families.method import TooLittleHistory
from pvdaemon.models.inputs import Inputs

MIN_TRAINING_DAYS = 21
MIN_DAYS_AN_HOUR = 7
"""An hour of the day that history saw lit less often than this is not learned."""
LOW_SUN = 0.03
"""Below this reference, a ratio to it is noise."""
OBLIQUITY = 23.44


@dataclass(frozen=True)
class Series:
    """Hourly values of about 1 in full sun: kW/m², or fractions of the plant's capacity."""

    measured: Floats
    clear: Floats
    reference: Floats | None
    """What `measured` is divided by to make it stationary. None leaves it raw."""


def solar_window(latitude: float, longitude: float, hours: int | None) -> list[int]:
    """That many hours around noon, or those of the longest day, as hours of the solar zone.

    The solar zone is the whole-hour offset from UTC that is nearest to mean solar time.

    >>> solar_window(0, 0, 4), len(solar_window(48, 2, None)), len(solar_window(70, 19, None))
    ([10, 11, 12, 13], 17, 24)
    """
    from_noon = np.abs(np.arange(24) + 0.5 + longitude / 15 - round(longitude / 15) - 12)
    if hours is None:
        cosine = -math.tan(math.radians(abs(latitude))) * math.tan(math.radians(OBLIQUITY))
        half_day = math.degrees(math.acos(max(cosine, -1))) / 15
        hours = int((from_noon <= half_day + 0.5).sum())
    return sorted(np.argsort(from_noon, kind="stable")[:hours].tolist())


def _mean(values: Floats, axis: int | tuple[int, ...]) -> Floats:
    with np.errstate(invalid="ignore"):
        count = (~np.isnan(values)).sum(axis, keepdims=True)
        return np.nansum(values, axis, keepdims=True) / count


class PastDays:
    """Tables with one row for each day of the inputs and one column for each of `hours`.

    Columns follow the sun, so neither a clock change nor an odd time zone moves them.
    """

    def __init__(self, inputs: Inputs, series: Series, hours: Sequence[int]) -> None:
        self.inputs, self.series, self.hours = inputs, series, list(hours)
        self._solar_hour = (inputs.start + round(inputs.site.longitude / 15) + np.arange(24)) % 24
        self._columns = np.argsort(self._solar_hour)[self.hours]
        self.measured, self.clear = self._table(series.measured), self._table(series.clear)
        self.lit = self.clear > 0
        if series.reference is None:
            self.gain: Floats = np.ones(self.clear.shape)
            self.index = np.where(self.lit, np.maximum(self.measured, 0), 0)
        else:
            self.gain = self._table(series.reference)
            ratio = np.clip(self.measured / np.maximum(self.gain, LOW_SUN), 0, 2)
            self.index = np.where(self.gain > LOW_SUN, ratio, np.nan)
        self.target = np.where(self.lit, np.maximum(self.measured, 0), np.nan)

    @classmethod
    def for_training(cls, inputs: Inputs, series: Series, window_hours: int | None) -> PastDays:
        """Over the hours of the window that history has seen in daylight."""
        site = inputs.site
        whole = cls(inputs, series, solar_window(site.latitude, site.longitude, window_hours))
        seen = (~np.isnan(whole.target)).sum(axis=0) >= MIN_DAYS_AN_HOUR
        days = int((whole.target > 0).any(axis=1).sum())
        if days < MIN_TRAINING_DAYS or not seen.any():
            raise TooLittleHistory(
                f"needs {MIN_TRAINING_DAYS} days with measurements in daylight, has {days}"
            )
        return cls(inputs, series, np.array(whole.hours)[seen].tolist())

    def _table(self, values: Floats) -> Floats:
        return self.inputs.by_day(values)[:, self._columns]

    def before(self, last_days: Ints, lag_days: int) -> tuple[Floats, Mask]:
        """The index on the days up to each of `last_days`, as (rows, lags, hours), newest first.

        A gap takes the same hour of the other days, or else the mean of all that is known; what
        stays NaN is left to the training's mean. The mask marks the rows that are worth a
        forecast: those with at least half a day's worth of their daylight measured.
        """
        days = last_days[:, None] - np.arange(lag_days)
        exists, days = (days >= 0)[..., None], np.maximum(days, 0)
        index = np.where(exists, self.index[days], np.nan)
        known = (exists & ~np.isnan(self.target[days])).sum(axis=(1, 2))
        enough = (2 * lag_days * known >= self.lit[days].sum(axis=(1, 2))) & (last_days >= 0)
        filler = _mean(index, 1)
        if self.series.reference is not None:
            filler = np.where(np.isnan(filler), _mean(index, (1, 2)), filler)
        return np.where(np.isnan(index), filler, index), enough

    def training_days(self, lead_days: int, lag_days: int) -> tuple[Ints, Floats]:
        """The days that can be learned from at a lead, and the index before each."""
        days = np.flatnonzero(~np.isnan(self.target).all(axis=1))
        index, enough = self.before(days - lead_days - 1, lag_days)
        if enough.sum() < MIN_TRAINING_DAYS // 2:
            raise TooLittleHistory(
                f"needs {MIN_TRAINING_DAYS // 2} measured days that closely follow other measured "
                f"days, has {enough.sum()}"
            )
        return days[enough], index[enough]

    def ordinals(self, days: Ints) -> Ints:
        """The ordinal dates of days given by their index."""
        return self.inputs.day[24 * days]

    def days_of(self, rows: slice) -> tuple[Ints, Ints, Ints]:
        """The days that hold the rows, the last day that each may use, and each one's lead."""
        start, stop, _ = rows.indices(len(self.inputs))
        days = np.arange(start // 24, -(-stop // 24))
        last = self.inputs.last_known_day[days]
        # The 25th hour of a long day spills into a third block.
        return days, last, np.minimum(days - last - 1, 1)

    def hourly(self, rows: slice, index: Floats) -> Floats:
        """A forecast of the index for `days_of(rows)` as values of the series, hour by hour.

        An hour outside the window is as clear as the nearest one inside.
        """
        days, by_day = self.days_of(rows)[0], self.inputs.by_day
        apart = np.abs(self._solar_hour[:, None] - np.array(self.hours))
        nearest = apart.argmin(axis=1)
        edge = np.maximum(self.clear[days][:, nearest], LOW_SUN)
        beyond = np.where(apart.min(axis=1) == 0, 1, by_day(self.series.clear)[days] / edge)
        gain = self.gain[days][:, nearest] * beyond
        start, stop, _ = rows.indices(len(self.inputs))
        return (np.maximum(index[:, nearest], 0) * gain).ravel()[start % 24 :][: stop - start]
