"""The updates that a site's record would have allowed, each with what was measured after it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pvdaemon.config.methods import BLEND
from pvdaemon.config.site import Portfolio, Site
from pvdaemon.forecast import Forecast, stitched
from pvdaemon.hourly import Floats, Hourly, Mask
from pvdaemon.intraday.features import Situations
from pvdaemon.intraday.outlook import BAND, Outlook, readings_of
from pvdaemon.quarters.shape import clear_quarters, sun_shape
from pvdaemon.quarters.steps import SHAPE, WHOLE, in_steps
from pvdaemon.update import HORIZON_HOURS

USUAL_HALF_LIFE_DAYS = 7
SAMPLED_SITES = 8
"""So many of a group's sites give its clear sky a shape within the hour."""


class Past:
    """The record beside the sound readings, over whole blocks of 24 hours before a day."""

    def __init__(
        self, subject: Site | Portfolio, record: Sequence[Forecast], measured: Hourly, per_hour: int
    ) -> None:
        start, end, slots = measured.start, measured.end, 24 * per_hour

        def table(name: str) -> Hourly:
            return stitched(record, name, 0, start, end)

        basis, layout, power = table("basis"), table("quarters"), table("power")[BLEND]
        clear_kw = np.nan_to_num(basis["clear_sky_kw"])
        peak_kw = np.repeat(clear_kw.reshape(-1, 24).max(axis=1), slots)
        self.clear_shape = np.ones(slots)
        if per_hour > 1:
            sites = subject.sites if isinstance(subject, Portfolio) else (subject,)
            sample = sites[:: -(-len(sites) // SAMPLED_SITES)]
            sun = np.sum([clear_quarters(site, start, end + 24) for site in sample], axis=0)
            shape = (sun + 1e-12) / (sun + 1e-12).mean(axis=1, keepdims=True)
            clear_kw, self.clear_shape = (clear_kw[:, None] * shape[:-24]).ravel(), shape[-24:]
            # Forecasts of an earlier release have no shape of their own.
            assumed = Hourly(start, SHAPE, WHOLE * sun_shape(power, sun[:-24]))
            layout = Hourly.layered([assumed, layout], start, end)
        quantiles = table("quantiles")
        hourly = Hourly.of(start, {"power_kw": power} | {name: quantiles[name] for name in BAND})
        steps = in_steps(hourly, layout, 60 // per_hour, subject.limit_kw)
        self.outlook = Outlook.of(steps, clear_kw, peak_kw)
        sound = ~np.repeat(measured.flagged(), per_hour)
        self.readings_kw = np.where(sound, np.maximum(readings_of(measured, per_hour), 0), np.nan)
        self.usual_kw = _usual(self.readings_kw.reshape(-1, slots))
        self.daylight: Mask = np.repeat(basis["daylight"] > 0, per_hour) & self.outlook.lit

        readings = self.readings_kw / self.outlook.peak_kw
        # Neighbouring quarter hours teach much the same, so every other one will do.
        newest = np.flatnonzero(self.outlook.lit & (readings > 0))[:: (per_hour + 1) // 2]
        usual = self.usual_kw[:-1].ravel() / self.outlook.peak_kw
        self.situations = Situations(
            self.outlook, readings, usual, newest, HORIZON_HOURS * per_hour
        )
        then = self.situations.then
        self.outcome = np.where(
            self.outlook.lit[then] & (then < len(readings) - 1), readings[then], np.nan
        )
        """What was measured after each issue, shaped (issues, leads)."""
        self.age_days = (len(readings) - newest) / slots
        self.judged: Mask = self.daylight[newest, None] & self.daylight[then]
        """Where the band is to hold: with the sun above 5° at the issue and in the step."""


def _usual(days_kw: Floats) -> Floats:
    """For each day and the one after the last, a good day among those before it, in kW.

    It is the fourth-power mean at each time of day, which leans to the clear days. It is NaN
    until there is a reading.
    """
    age = np.arange(len(days_kw) + 1)[:, None] - np.arange(len(days_kw))
    weight = np.where(age > 0, 0.5 ** (age / USUAL_HALF_LIFE_DAYS), 0)
    total, count = weight @ np.nan_to_num(days_kw) ** 4, weight @ ~np.isnan(days_kw)
    return np.asarray((total / np.where(count > 0, count, np.nan)) ** 0.25)
