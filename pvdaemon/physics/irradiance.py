"""From horizontal irradiance to the plane of each array. All in W/m², as hourly means."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pvlib

from pvdaemon.config import Array, Site
from pvdaemon.hourly import Floats
from pvdaemon.physics.sky import Sky, hourly_mean

ALBEDO = 0.2
"""Grass and bare soil."""


def clear_sky_index(value: Floats, clear: Floats, floor: float = 20) -> Floats:
    """A value over its clear-sky counterpart. `floor` keeps the ratio tame at dawn and dusk."""
    return np.clip(value / np.maximum(clear, floor), 0, 2)


def ghi_from_cloud(clear_ghi: Floats, cloud_cover: Floats) -> Floats:
    """Kasten and Czeplak's relation, with cloud cover in percent."""
    return clear_ghi * (1 - 0.75 * np.clip(cloud_cover / 100, 0, 1) ** 3.4)


def orientation(site: Site, array: Array) -> tuple[float, float]:
    """Tilt and azimuth. Until they are given or fitted, a usual slope facing the equator."""
    tilt = min(max(0.75 * abs(site.latitude), 10), 35) if array.tilt is None else array.tilt
    equator = 180 if site.latitude >= 0 else 0
    return tilt, equator if array.azimuth is None else array.azimuth


def _surface(site: Site, array: Array, sky: Sky) -> tuple[Floats | float, Floats | float]:
    """An array's tilt and azimuth in degrees; a tracker's at each instant."""
    if (tracker := array.tracker) is None:
        return orientation(site, array)
    angles = pvlib.tracking.singleaxis(
        sky.zenith.ravel(),
        sky.azimuth.ravel(),
        axis_tilt=tracker.axis_tilt,
        axis_azimuth=tracker.axis_azimuth,
        max_angle=tracker.max_angle,
        backtrack=tracker.backtrack,
        gcr=tracker.ground_coverage_ratio,
    )
    tilt, azimuth = (
        np.nan_to_num(angles[name]).reshape(sky.zenith.shape)
        for name in ("surface_tilt", "surface_azimuth")
    )
    return tilt, azimuth


def _components(sky: Sky, ghi: Floats, dhi: Floats) -> tuple[Floats, Floats, Floats]:
    """GHI, DNI and DHI at each instant: hourly means spread as the sun's height is, then split."""
    height = sky.towards_sun[2]
    shape = np.maximum(height, 0)
    shape /= np.maximum(hourly_mean(shape), 1e-9)[:, None]
    total = np.maximum(ghi, 0)[:, None] * shape
    diffuse = np.minimum(np.maximum(dhi, 0)[:, None] * shape, total)
    if (open_ := np.isnan(dhi)).any():
        day = sky.day_of_year[open_, None]
        diffuse[open_] = pvlib.irradiance.erbs(total[open_], sky.zenith[open_], day)["dhi"]
    # Near the horizon a small horizontal beam implies a huge normal one, so bound it.
    cosine = np.maximum(height, 0.02)
    dni = np.minimum((total - diffuse) / cosine, 1.15 * sky.dni + 30)
    return total, dni, total - dni * cosine


def _hay_davies(
    surface: tuple[Floats | float, Floats | float], sky: Sky, ghi: Floats, dni: Floats, dhi: Floats
) -> Floats:
    """Irradiance on a surface at each instant, as `pvlib.irradiance.get_total_irradiance` has it.

    That works out the sun's direction anew for each part of the light, at several times the cost.
    """
    tilt, azimuth = map(np.radians, surface)
    east, north, up = sky.towards_sun
    slope, flat = np.sin(tilt), np.cos(tilt)
    facing = slope * np.sin(azimuth) * east + slope * np.cos(azimuth) * north + flat * up
    facing = np.maximum(facing, 0)
    circumsolar = dhi * dni / sky.dni_extra
    return (
        facing * (dni + np.maximum(circumsolar, 0) / np.maximum(up, 0.01745))
        + np.maximum(dhi - circumsolar, 0) * ((1 + flat) / 2)
        + ghi * (ALBEDO * (1 - flat) / 2)
    )


def planes_of_array(
    site: Site,
    sky: Sky,
    ghi: Floats | None = None,
    dhi: Floats | None = None,
    beam: Floats | None = None,
) -> list[Floats]:
    """Irradiance on each array by the Hay-Davies model; under a clear sky if `ghi` is None.

    Without `dhi` the Erbs model splits beam from diffuse. The horizon blocks the beam alone, and
    so does other shade: `beam` is the share of it that gets through in each hour.
    """
    rows, lit = sky.sun_up, sky.daylight
    total, dni, diffuse = lit.ghi, lit.dni, lit.dhi
    if ghi is not None:
        given = np.full(len(lit.hours), np.nan) if dhi is None else dhi[rows]
        total, dni, diffuse = _components(lit, ghi[rows], given)
    if beam is not None:
        dni = dni * beam[rows, None]
    if site.horizon:
        bearings, heights = zip(*site.horizon, strict=True)
        dni = dni * (90 - lit.zenith >= np.interp(lit.azimuth, bearings, heights, period=360))
    night = np.zeros(len(rows)) if ghi is None else np.where(np.isnan(ghi), np.nan, 0)
    planes = [night.copy() for _ in site.arrays]
    for plane, array in zip(planes, site.arrays, strict=True):
        plane[rows] = hourly_mean(_hay_davies(_surface(site, array, lit), lit, total, dni, diffuse))
    return planes


def mean_poa(site: Site, planes: Sequence[Floats]) -> Floats:
    """The site's plane-of-array irradiance: its arrays', weighted by their size."""
    return np.array([array.dc_kw for array in site.arrays]) / site.nominal_kw @ np.array(planes)
