"""The sun's position and the cloudless sky above a site."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np
import pvlib
from pvlib import spa

from pvdaemon.config import Site
from pvdaemon.hourly import Floats, Ints, Mask
from pvdaemon.physics.maps import mapped_altitude, monthly_turbidity

BLOCK_HOURS = 32 * 24
INSTANTS = np.array([600, 1800, 3000])
"""Seconds into the hour at which geometry is taken: the middles of its thirds."""
MID_MONTHS = (np.arange(12) + 0.5) * 365.25 / 12


@dataclass(frozen=True)
class Sky:
    """One row an hour. Angles (degrees) and irradiance (W/m²) have one column for each instant."""

    hours: Ints
    solar_time: Floats
    """True solar time at the middle of the hour, from 0 to 24."""
    zenith: Floats
    azimuth: Floats
    dni_extra: Floats
    ghi: Floats
    dni: Floats
    dhi: Floats

    def __getitem__(self, rows: slice | Mask | Ints) -> Sky:
        return Sky(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def elevation(self) -> Floats:
        """The sun's, in degrees at the middle of the hour."""
        return 90 - self.zenith[:, 1]

    @cached_property
    def sun_up(self) -> Mask:
        """The sun is above the horizon at some instant. Other hours are night."""
        return hourly_mean(self.zenith < 90) > 0

    @cached_property
    def daylight(self) -> Sky:
        """The hours with `sun_up`."""
        return self[np.flatnonzero(self.sun_up)]

    @cached_property
    def towards_sun(self) -> tuple[Floats, Floats, Floats]:
        """The unit vector to the sun at each instant: its parts to the east, the north and up."""
        zenith, azimuth = np.radians(self.zenith), np.radians(self.azimuth)
        flat = np.sin(zenith)
        return flat * np.sin(azimuth), flat * np.cos(azimuth), np.cos(zenith)

    @cached_property
    def clear_ghi(self) -> Floats:
        """Each hour's mean horizontal irradiance without cloud, in W/m²."""
        return hourly_mean(self.ghi)

    @cached_property
    def extraterrestrial_ghi(self) -> Floats:
        """Each hour's mean horizontal irradiance above the atmosphere, in W/m²."""
        lit, result = self.daylight, np.zeros(len(self.hours))
        result[self.sun_up] = hourly_mean(lit.dni_extra * np.maximum(lit.towards_sun[2], 0))
        return result

    @cached_property
    def day_of_year(self) -> Floats:
        """Of each hour's start in UTC, from 1, with the day's fraction."""
        return _day_of_year(self.hours)

    @property
    def declination(self) -> Floats:
        """The sun's, in degrees, by Cooper's formula: good to about one degree."""
        return np.degrees(pvlib.solarposition.declination_cooper69(self.day_of_year))


def hourly_mean(instants: Floats | Mask) -> Floats:
    """Each row's mean. Adding whole columns is much faster than reducing such short rows."""
    return sum(instants.T[1:], instants[:, 0] * 1.0) / instants.shape[1]


def _day_of_year(hours: Ints) -> Floats:
    if not len(hours):
        return np.empty(0)
    first, last = np.array([hours.min(), hours.max()], "datetime64[h]").astype("datetime64[Y]")
    new_years = np.arange(first, last + 1).astype("datetime64[h]").astype(np.int64)
    return 1 + (hours - new_years[np.searchsorted(new_years, hours, side="right") - 1]) / 24


def sky_over(site: Site, start: int, end: int) -> Sky:
    """The sky from hour `start` up to `end`, by the Ineichen-Perez clear-sky model."""
    place = site.latitude, site.longitude
    altitude = mapped_altitude(*place) if site.altitude is None else site.altitude
    first, end = start // BLOCK_HOURS, max(start, end)
    blocks = [_block(place, altitude, n) for n in range(first, end // BLOCK_HOURS + 1)]
    rows = slice(start - first * BLOCK_HOURS, end - first * BLOCK_HOURS)
    return Sky(*(np.concatenate([getattr(b, f.name) for b in blocks])[rows] for f in fields(Sky)))


@dataclass(frozen=True)
class _Sun:
    """What all sites share of one block, with one row an hour and one column an instant."""

    hour_angle: Floats
    """At Greenwich, in degrees."""
    sin_declination: Floats
    cos_declination: Floats
    dni_extra: Floats
    day_of_year: Floats


@lru_cache(maxsize=96)
def _sun(block: int) -> _Sun:
    """The sun in one block. Apart from the Earth's turn it moves slowly, so the SPA runs daily."""
    hours = block * BLOCK_HOURS + np.arange(BLOCK_HOURS)
    days = (block * BLOCK_HOURS + np.arange(0, BLOCK_HOURS + 1, 24)) * 3600.0
    sidereal, ascension, declination = spa.solar_position(days, 0, 0, 0, 0, 0, 69, 0, sst=True)
    seconds = hours[:, None] * 3600 + INSTANTS
    hour_angle = np.interp(seconds, days, (sidereal - ascension) % 360) + seconds % 86_400 / 240
    north, day = np.radians(np.interp(seconds, days, declination)), _day_of_year(hours)
    dni_extra = np.broadcast_to(pvlib.irradiance.get_extra_radiation(day)[:, None], seconds.shape)
    return _Sun(hour_angle, np.sin(north), np.cos(north), dni_extra, day)


@lru_cache(maxsize=64)
def _block(place: tuple[float, float], altitude: float, number: int) -> Sky:
    """The sky in one block. Fixed blocks give an hour the same values in any span, and recur."""
    sun, pressure = _sun(number), pvlib.atmosphere.alt2pres(altitude)
    # The part of pvlib's SPA that depends on the place, less parallax, which is under 0.003°.
    sin_north, cos_north = np.sin(np.radians(place[0])), np.cos(np.radians(place[0]))
    turn = np.radians(sun.hour_angle + place[1])
    cos_turn, sin_sun, cos_sun = np.cos(turn), sun.sin_declination, sun.cos_declination
    height = sin_north * sin_sun + cos_north * cos_sun * cos_turn
    elevation = np.degrees(np.arcsin(np.clip(height, -1, 1)))
    south = sin_north * cos_sun * cos_turn - cos_north * sin_sun
    azimuth = np.degrees(np.arctan2(cos_sun * np.sin(turn), south)) + 180

    zenith, near = 90 - elevation, elevation > -1
    zenith[near] -= spa.atmospheric_refraction_correction(
        pressure / 100, 12, elevation[near], 0.5667
    )
    up = zenith <= 90
    monthly = np.interp(sun.day_of_year, MID_MONTHS, monthly_turbidity(*place), period=365.25)
    turbidity = np.broadcast_to(monthly[:, None], up.shape)
    airmass = pvlib.atmosphere.get_absolute_airmass(
        pvlib.atmosphere.get_relative_airmass(zenith[up]), pressure
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        clear = pvlib.clearsky.ineichen(
            zenith[up], airmass, turbidity[up], altitude, sun.dni_extra[up]
        )
    ghi, dni, dhi = light = np.zeros((3, *up.shape))
    for table, name in zip(light, ("ghi", "dni", "dhi"), strict=True):
        table[up] = np.fmax(clear[name], 0)
    solar_time = ((sun.hour_angle[:, 1] + place[1]) / 15 + 12) % 24
    hours = np.arange(number * BLOCK_HOURS, (number + 1) * BLOCK_HOURS)
    return Sky(hours, solar_time, zenith, azimuth, sun.dni_extra, ghi, dni, dhi)
