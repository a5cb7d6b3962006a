"""From horizontal irradiance to the plane of each array. All in W/m², as hourly means."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pvlib

from pvdaemon.config import Array, Site
from pvdaemon.hourly import Floats
from pvdaemon.physics.sky import Sky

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


def _components(sky: Sky, ghi: Floats, dhi: Floats | None) -> tuple[Floats, Floats, Floats]:
    """Hourly means spread over the instants in the shape of the clear sky, then split."""
    shape = np.maximum(np.cos(np.radians(sky.zenith)), 0)
    shape = shape / np.maximum(shape.mean(axis=1, keepdims=True), 1e-9)
    total = np.maximum(ghi, 0)[:, None] * shape
    diffuse = pvlib.irradiance.erbs(total, sky.zenith, sky.day_of_year[:, None])["dhi"]
    if dhi is not None:
        given = np.clip(dhi[:, None] * shape, 0, total)
        diffuse = np.where(np.isnan(given), diffuse, given)
    # Near the horizon a small horizontal beam implies a huge normal one, so bound it.
    cosine = np.maximum(np.cos(np.radians(sky.zenith)), 0.02)
    dni = np.minimum((total - diffuse) / cosine, 1.15 * sky.dni + 30)
    return total, dni, total - dni * cosine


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
    total, dni, diffuse = (sky.ghi, sky.dni, sky.dhi) if ghi is None else _components(sky, ghi, dhi)
    if beam is not None:
        dni = dni * beam[:, None]
    if site.horizon:
        bearings, heights = zip(*site.horizon, strict=True)
        dni = dni * (90 - sky.zenith >= np.interp(sky.azimuth, bearings, heights, period=360))
    return [
        pvlib.irradiance.get_total_irradiance(
            *_surface(site, array, sky),
            sky.zenith,
            sky.azimuth,
            dni,
            total,
            diffuse,
            dni_extra=sky.dni_extra,
            albedo=ALBEDO,
            model="haydavies",
        )["poa_global"].mean(axis=1)
        for array in site.arrays
    ]


def mean_poa(site: Site, planes: Sequence[Floats]) -> Floats:
    """The site's plane-of-array irradiance: its arrays', weighted by their size."""
    return np.average(planes, axis=0, weights=[array.dc_kw for array in site.arrays])
