"""The sun's position and the cloudless sky above a site."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
import pandas as pd
import pvlib
from pvlib import spa

from pvdaemon.config import Site
from pvdaemon.hourly import Floats, Ints, Mask

BLOCK_HOURS = 32 * 24
INSTANTS = np.array([600, 1800, 3000])
"""Seconds into the hour at which geometry is taken: the middles of its thirds."""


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

    @property
    def elevation(self) -> Floats:
        """At the middle of the hour."""
        return 90 - self.zenith[:, 1]

    @property
    def sun_up(self) -> Mask:
        """The sun is above the horizon at some instant. Other hours are night."""
        return np.asarray((self.zenith < 90).any(axis=1))

    @property
    def clear_ghi(self) -> Floats:
        return self.ghi.mean(axis=1)

    @property
    def extraterrestrial_ghi(self) -> Floats:
        return (self.dni_extra * np.maximum(np.cos(np.radians(self.zenith)), 0)).mean(axis=1)

    @property
    def day_of_year(self) -> Floats:
        return _day_of_year(self.hours)

    @property
    def declination(self) -> Floats:
        """The sun's, in degrees, by Cooper's formula: good to about one degree."""
        return np.degrees(pvlib.solarposition.declination_cooper69(self.day_of_year))


def _day_of_year(hours: Ints) -> Floats:
    stamps = hours.astype("datetime64[h]")
    return 1 + (stamps - stamps.astype("datetime64[Y]")).astype(np.float64) / 24


@lru_cache(maxsize=4096)
def _monthly_turbidity(latitude: float, longitude: float) -> Floats:
    """Linke turbidity from pvlib's climatology."""
    months = pd.DatetimeIndex(np.arange("2001-01", "2002-01", dtype="datetime64[M]"))
    return pvlib.clearsky.lookup_linke_turbidity(
        months, latitude, longitude, interp_turbidity=False
    ).to_numpy()


@lru_cache(maxsize=4096)
def _mapped_altitude(latitude: float, longitude: float) -> float:
    return float(pvlib.location.lookup_altitude(latitude, longitude))


def sky_over(site: Site, start: int, end: int) -> Sky:
    """The sky from hour `start` up to `end`, by the Ineichen-Perez clear-sky model."""
    place = site.latitude, site.longitude
    altitude = _mapped_altitude(*place) if site.altitude is None else site.altitude
    first, end = start // BLOCK_HOURS, max(start, end)
    blocks = [_block(place, altitude, n) for n in range(first, end // BLOCK_HOURS + 1)]
    whole = Sky(*(np.concatenate([getattr(b, f.name) for b in blocks]) for f in fields(Sky)))
    return whole[start - first * BLOCK_HOURS : end - first * BLOCK_HOURS]


@lru_cache(maxsize=256)
def _sun_over_greenwich(block: int) -> tuple[Floats, Floats]:
    """The hour angle and declination at each instant, which all sites share.

    Apart from the Earth's steady turn both change slowly, so the SPA runs once a day.
    """
    days = (block * BLOCK_HOURS + np.arange(0, BLOCK_HOURS + 1, 24)) * 3600.0
    sidereal, ascension, declination = spa.solar_position(days, 0, 0, 0, 0, 0, 69, 0, sst=True)
    seconds = (block * BLOCK_HOURS + np.arange(BLOCK_HOURS))[:, None] * 3600 + INSTANTS
    at_midnight = np.interp(seconds, days, (sidereal - ascension) % 360)
    return at_midnight + seconds % 86_400 / 240, np.interp(seconds, days, declination)


@lru_cache(maxsize=64)
def _block(place: tuple[float, float], altitude: float, number: int) -> Sky:
    """Fixed blocks make an hour's values the same in any span, and serve the mornings after."""
    hours = np.arange(number * BLOCK_HOURS, (number + 1) * BLOCK_HOURS)
    pressure = pvlib.atmosphere.alt2pres(altitude)
    greenwich, declination = _sun_over_greenwich(number)
    latitude, hour_angle = place[0], greenwich + place[1]
    # The steps of pvlib's SPA that depend on the place, less parallax, which is under 0.003°.
    elevation = spa.topocentric_elevation_angle_without_atmosphere(
        latitude, declination, hour_angle
    )
    refraction = spa.atmospheric_refraction_correction(pressure / 100, 12, elevation, 0.5667)
    zenith = 90 - elevation - refraction
    azimuth = (spa.topocentric_astronomers_azimuth(hour_angle, declination, latitude) + 180) % 360
    solar_time = hour_angle / 15 + 12

    day = _day_of_year(hours)
    mid_months = (np.arange(12) + 0.5) * 365.25 / 12
    turbidity = np.interp(day, mid_months, _monthly_turbidity(*place), period=365.25)[:, None]
    dni_extra = np.broadcast_to(pvlib.irradiance.get_extra_radiation(day)[:, None], zenith.shape)
    airmass = pvlib.atmosphere.get_absolute_airmass(
        pvlib.atmosphere.get_relative_airmass(zenith), pressure
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        clear = pvlib.clearsky.ineichen(zenith, airmass, turbidity, altitude, dni_extra)
    ghi, dni, dhi = (np.nan_to_num(clear[name]) for name in ("ghi", "dni", "dhi"))
    return Sky(hours, solar_time[:, 1] % 24, zenith, azimuth, dni_extra, ghi, dni, dhi)
