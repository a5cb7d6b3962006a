"""From irradiance on the arrays to AC power."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pvlib

from pvdaemon.config import Site
from pvdaemon.hourly import Floats
from pvdaemon.physics.irradiance import planes_of_array
from pvdaemon.physics.sky import Sky

USUAL_TEMP_AIR = 15.0
"""°C where the temperature is unknown: the standard atmosphere's."""


def _array_kw(site: Site, planes: Sequence[Floats], temp_air: Floats | None) -> list[Floats]:
    """Each array's AC power in kW, before any inverter's limit."""
    air = (
        USUAL_TEMP_AIR
        if temp_air is None
        else np.where(np.isnan(temp_air), USUAL_TEMP_AIR, temp_air)
    )
    dc_kw = [
        pvlib.pvsystem.pvwatts_dc(
            poa,
            pvlib.temperature.ross(poa, air, noct=array.noct),
            array.dc_kw,
            array.temperature_coefficient,
        )
        for array, poa in zip(site.arrays, planes, strict=True)
    ]
    losses = site.soiling_factor * site.reflection_factor * site.inverter_efficiency
    return [power * losses for power in dc_kw]


def plant_power(site: Site, planes: Sequence[Floats], temp_air: Floats | None = None) -> Floats:
    """AC kW from each array's irradiance (W/m²) and the air temperature (°C).

    P = nominal × G/1000 × (1 + γ(T_cell - 25)) × soiling × reflection × inverter efficiency, with
    T_cell = T_air + G/800 × (NOCT - 20). An array's own limit applies to that array, and the
    site's to the arrays' sum.
    """
    arrays = zip(site.arrays, _array_kw(site, planes, temp_air), strict=True)
    total = np.sum([np.minimum(kw, array.ac_limit_kw or np.inf) for array, kw in arrays], axis=0)
    return np.clip(total, 0, site.ac_limit_kw or np.inf)


def power_from_poa(site: Site, poa: Floats, temp_air: Floats | None = None) -> Floats:
    """AC kW with the same irradiance on every array."""
    return plant_power(site, [poa] * len(site.arrays), temp_air)


def poa_from_power(site: Site, power_kw: Floats, temp_air: Floats | None = None) -> Floats:
    """The irradiance that a power implies: the inverse of `power_from_poa` below the limit."""
    poa = np.full(len(power_kw), 500.0)
    for _ in range(8):  # efficiency hardly depends on irradiance, so this converges fast
        probe = np.clip(np.nan_to_num(poa), 1, 1500)
        poa = power_kw * probe / sum(_array_kw(site, [probe] * len(site.arrays), temp_air))
    return np.maximum(poa, 0)


def clear_sky_power(site: Site, sky: Sky, temp_air: Floats | None = None) -> Floats:
    """AC kW in each hour of a cloudless sky."""
    return plant_power(site, planes_of_array(site, sky), temp_air)
