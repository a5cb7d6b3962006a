"""What was known, laid out on one grid of hours together with the physics that follows from it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvdaemon.config import Site
from pvdaemon.hourly import Floats, Hourly, Ints
from pvdaemon.known import Known
from pvdaemon.models.inputs.weather import completed, consensus, first_known, plausible
from pvdaemon.physics import mean_poa, planes_of_array, plant_power, power_from_poa, sky_over
from pvdaemon.physics.irradiance import orientation
from pvdaemon.physics.snow import snow_cover
from pvdaemon.trained import Fitted

MIN_DAYS = 10
DECLINATIONS = np.linspace(-22.5, 22.5, 13)
"""The sun's, in degrees: the rows of a fitted plant's `shading`. Trained models depend on these."""
SNOW_LOSS = 0.85
"""Under full forecast cover. Less than all, since forecast snow does not always come or stay."""


class Grid:
    """Every array has one value an hour, over whole blocks of 24 hours, which are its *days*.

    One block starts with the day of issue. A clock change thus never moves an hour to another
    column of `by_day`, and the grid always reaches past the end of its last day ahead. It sees no
    weather beyond that day, so today and tomorrow come out the same however far a site forecasts.
    """

    def __init__(self, known: Known, plant: Fitted | None = None, days_ahead: int = 1) -> None:
        self.known, self.plant = known, plant or Fitted()
        self.settings = known.site.models
        today, end = known.today, known.span(days_ahead)[1]
        first = min(
            (s.start for s in (known.measured, *known.weather.values()) if len(s)), default=today
        )
        self.today = max(-(-(today - first) // 24), MIN_DAYS)
        """The index of the day of issue."""
        self.start = today - 24 * self.today
        self.end = today + 24 * -(-(end - today) // 24)
        self.horizon = slice(today - self.start, end - self.start)
        """The rows of today and the days ahead."""
        self.history = slice(0, today - self.start)
        self.sky = sky_over(known.site, self.start, self.end)
        self.site = _as_fitted(known.site, self.plant)
        """With fitted angles, and without the plant's limit, which is applied last."""
        self.limit_kw = known.site.limit_kw or np.inf
        """The most AC power that the inverters allow. Infinite if the settings name no limit."""

    def __len__(self) -> int:
        return self.end - self.start

    @property
    def first_release(self) -> bool:
        """Whether the plant was fitted by the first release, whose models forecast as they did."""
        return bool(self.plant.facts) and "revision" not in self.plant.facts

    @property
    def tilt(self) -> float:
        """The arrays' mean slope in degrees."""
        site = self.site
        return sum(orientation(site, a)[0] * a.dc_kw for a in site.arrays) / site.nominal_kw

    @staticmethod
    def by_day(values: NDArray[Any]) -> NDArray[Any]:
        """Hourly values, shaped (days, 24)."""
        return values.reshape(-1, 24)

    @cached_property
    def day(self) -> Ints:
        """Each hour's day as an ordinal date, for splitting by days."""
        return self.known.day.toordinal() - self.today + np.arange(len(self)) // 24

    @cached_property
    def last_known_day(self) -> Ints:
        """For each day, the index of the last day whose measurements its forecast may use.

        Past days are treated as day-ahead forecasts. Negative where there is no such day.
        """
        days = np.arange(len(self) // 24)
        return np.where(days < self.today, days - 2, self.today - 1)

    @cached_property
    def feeds(self) -> dict[str, Hourly]:
        """Each weather forecast by name, with the columns that its others imply."""
        end, feeds = self.start + self.horizon.stop, {}
        for name, feed in self.known.weather.items():
            within = feed.between(self.start, end) if feed.end > end else feed
            feeds[name] = completed(within.between(self.start, self.end), self.sky)
        return feeds

    @cached_property
    def weather(self) -> Hourly:
        """The consensus of the weather forecasts."""
        return consensus(self.feeds, self.sky, self.plant.facts.get("feed_weights"))

    @cached_property
    def measured(self) -> Hourly:
        """With faulty power and impossible weather as missing."""
        measured = self.known.measured.between(self.start, self.end)
        return Hourly.of(self.start, plausible(measured) | {"power_kw": measured.sound_power()})

    @cached_property
    def _beam(self) -> Floats | None:
        """The share of the sun's beam that gets past the fitted shading, if there is any."""
        if (shading := self.plant.arrays.get("shading")) is None:
            return None
        place = np.interp(self.sky.declination, DECLINATIONS, np.arange(len(DECLINATIONS)))
        below, hour = np.minimum(place.astype(int), len(DECLINATIONS) - 2), self.sky.hours % 24
        return shading[below, hour] + (place - below) * np.diff(shading, axis=0)[below, hour]

    @cached_property
    def _clear_planes(self) -> list[Floats]:
        return planes_of_array(self.site, self.sky, beam=self._beam)

    @cached_property
    def _planes(self) -> list[Floats]:
        light = self.weather["ghi"], self.weather["dhi"]
        planes = planes_of_array(self.site, self.sky, *light, self._beam)
        return [first_known(plane, self.weather["poa_global"]) for plane in planes]

    @cached_property
    def clear_poa(self) -> Floats:
        return mean_poa(self.site, self._clear_planes)

    @cached_property
    def poa(self) -> Floats:
        """The forecast irradiance on the arrays."""
        return mean_poa(self.site, self._planes)

    @cached_property
    def clear_kw(self) -> Floats:
        """The nameplate plant's power under a clear sky."""
        return plant_power(self.site, self._clear_planes)

    @cached_property
    def physical_kw(self) -> Floats:
        """The nameplate plant's power under the forecast weather, times `uncovered`."""
        planes = [plane * self.uncovered for plane in self._planes]
        return plant_power(self.site, planes, self.weather["temp_air"])

    @cached_property
    def uncovered(self) -> Floats:
        """The share of light that members expect to get past snow.

        It is 1 but for models of the first release, since `snow` now follows the members.
        """
        if not self.first_release:
            return np.ones(len(self))
        weather = self.weather
        snow = weather["snowfall"], weather["snow_depth"]
        return 1 - SNOW_LOSS * snow_cover(self.tilt, *snow, self.poa, weather["temp_air"])

    @cached_property
    def observed_kw(self) -> Floats:
        """Measured power; for a site that measures only irradiance, the power that it implies."""
        measured = self.measured
        if self.known.measured.has("power_kw") or self.plant.facts.get("metered"):
            return measured["power_kw"]
        planes = planes_of_array(self.site, self.sky, measured["ghi"], measured["dhi"])
        return first_known(
            power_from_poa(self.site, measured["poa_global"], measured["temp_air"]),
            plant_power(self.site, planes, measured["temp_air"]),
        )


def _as_fitted(site: Site, plant: Fitted) -> Site:
    arrays = site.arrays
    if angles := plant.facts.get("angles"):
        arrays = tuple(a.model_copy(update=fit) for a, fit in zip(arrays, angles, strict=True))
    if len(arrays) == 1 and arrays[0].ac_limit_kw:
        arrays = (arrays[0].model_copy(update={"ac_limit_kw": None}),)  # it is the plant's limit
    return site.model_copy(update={"arrays": arrays, "ac_limit_kw": None})
