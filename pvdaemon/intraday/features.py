"""What the correction and its band are linear in.

Each function serves one update and the thousands that it learns from alike. Powers are shares of
the day's clear-sky peak. The small constants keep ratios tame at low sun.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pvdaemon.hourly import Floats, Ints
from pvdaemon.intraday.outlook import Outlook

ASSUMED_USUAL = 0.85
"""A good day over the clear sky, at a time of day that has never been measured."""
DAY_HOURS = 10
"""How far back "the day so far" reaches: never across a usual night."""


class Situations:
    """Issue times, each with the steps after it. Results are shaped (issues, leads, features)."""

    def __init__(
        self, outlook: Outlook, readings: Floats, usual: Floats, newest: Ints, leads: int
    ) -> None:
        """`readings` and `usual`, a good day lately, have a value a step, or NaN if unknown.

        `newest` is the step of each issue's last reading. Nothing later is read.
        """
        self.outlook, self.readings = outlook, readings
        self.usual = np.where(np.isnan(usual), ASSUMED_USUAL * outlook.clear, usual)
        self.now = newest[:, None]
        self.then = np.minimum(self.now + np.arange(1, leads + 1), len(outlook) - 1)
        self.read = ~np.isnan(readings) & outlook.lit
        self.error = np.where(self.read, readings - outlook.mean, 0)

    def _summed(self, values: Floats, first: int, last: int) -> Floats:
        """The sum over the readings from `first` to `last` steps before each newest one."""
        total = np.concatenate([[0], np.cumsum(values * self.read)])
        return total[np.maximum(self.now + 1 - first, 0)] - total[np.maximum(self.now - last, 0)]

    def _earlier(self, first: int, last: int) -> Floats:
        """The error over those readings, as a share of their P90."""
        floor = 0.03 * (last - first + 1)
        return self._summed(self.error, first, last) / (
            self._summed(self.outlook.high, first, last) + floor
        )

    def of_mean(self) -> Floats:
        """The features of the scheduled forecast's error."""
        o, now, then = self.outlook, self.now, self.then
        power, error, width = self.readings[now], self.error[now], o.high - o.low
        mean, high, clear, usual = o.mean[then], o.high[then], o.clear[then], self.usual[then]
        relative, in_widths = error / (o.high[now] + 0.03), error / (width[now] + 0.03)
        day = DAY_HOURS * o.per_hour
        so_far = self._summed(self.error, 0, day) / (self._summed(width, 0, day) + 0.2 * o.per_hour)
        sunniness = np.clip(power / (self.usual[now] + 0.01), 0, 1.6)
        held = (sunniness * usual - mean) * self.usual[now] / (self.usual[now] + 0.05)
        change = mean - o.mean[now] / (o.clear[now] + 0.03) * clear
        collapse = np.clip(1 - power / (0.6 * o.low[now] + 0.005), 0, 1)
        index = np.where(self.read, self.readings, np.nan) / (o.clear + 0.01)
        trend = np.nan_to_num(np.clip(np.diff(index, prepend=np.nan), -0.3, 0.3))
        persisted = np.minimum(index[now], 1.5) * clear - mean
        persisted *= o.clear[now] / (o.clear[now] + 0.03)
        calm = 1 / (1 + self._unrest / 0.05)
        features = [
            # The newest error, carried on in three ways, and trusted more under a high sun.
            relative * high,
            in_widths * width[then],
            error * np.minimum(high / (o.high[now] + 0.01), 1),
            relative * o.clear[now] * high,
            # The errors before it.
            self._earlier(1, 1) * high,
            self._earlier(2, 1 + (o.per_hour + 1) // 2) * high,
            so_far * width[then],
            # Persistence along the plant's own curve, which holds best under a clear sky.
            held,
            held * np.minimum(sunniness, 1.1) ** 4,
            # The clear-sky index and its trend, which go on while the sky is calm.
            persisted,
            persisted * calm,
            trend[now] * clear,
            trend[now] * clear * calm,
            trend[np.maximum(now - 1, 0)] * clear * calm,
            # A change of weather that was forecast, but whose start was already wrong.
            change * np.minimum(np.abs(in_widths), 1),
            # Output far below the band, as under snow or fog, lasts.
            collapse * error / (o.mean[now] + 0.05) * mean,
            o.median[then] - mean,
        ]
        if o.per_hour > 1:
            features.append(self._earlier(4, 7) * high)
        return np.stack(features, axis=-1)

    @cached_property
    def _unrest(self) -> Floats:
        """How much the error has jumped from step to step lately, as a share of P90."""
        jumps = np.abs(np.diff(self.error, prepend=0)) * np.roll(self.read, 1)
        reach = self.outlook.per_hour
        return self._summed(jumps, 0, reach) / (self._summed(self.outlook.high, 0, reach) + 0.1)

    def corrected(self, correction: Floats) -> Floats:
        """The scheduled mean plus a correction, within what the sun allows."""
        o, then = self.outlook, self.then
        ceiling = np.maximum(1.25 * o.clear[then], np.maximum(1.1 * o.high[then], o.mean[then]))
        return np.clip(o.mean[then] + correction, 0, np.maximum(ceiling, 1.2 * self.usual[then]))

    def of_band(self, power: Floats) -> Floats:
        """The features of the band around a corrected mean. None is negative."""
        o, then = self.outlook, self.then
        high = o.high[then]
        headroom = np.maximum(np.maximum(high, self.usual[then]) - power, 0)
        features = [
            o.median[then] - o.low[then],
            high - o.median[then],
            power,
            headroom,
            np.sqrt(power * headroom),
            np.abs(power - o.mean[then]),
            self._unrest * power,
            self._unrest * headroom,
            np.minimum(high, 0.05),
        ]
        return np.stack(features, axis=-1)
