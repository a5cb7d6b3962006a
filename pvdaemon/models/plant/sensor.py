"""What a site's irradiance sensor says about the light on its arrays."""

from __future__ import annotations

from enum import StrEnum

import numpy as np

from pvdaemon.hourly import Floats
from pvdaemon.models.inputs import Inputs
from pvdaemon.physics import mean_poa, planes_of_array, power_from_poa

MIN_CORRELATION = 0.7
"""A sensor that follows the plant's power less closely is broken, or stands somewhere else."""
CLEARLY_BETTER = 0.9
"""A `ghi` column is taken as tilted only if that shrinks the misfit to this share."""


class Sensor(StrEnum):
    PLANE = "poa_global"
    HORIZONTAL = "ghi"
    TILTED = "tilted_ghi"
    """A `ghi` column that reads like a sensor in the arrays' plane."""
    NONE = "power_kw"

    @property
    def described(self) -> str:
        return {
            Sensor.PLANE: "measured poa_global",
            Sensor.HORIZONTAL: "measured ghi",
            Sensor.TILTED: "measured ghi, which reads like a tilted sensor",
            Sensor.NONE: "measured power",
        }[self]


def reading(inputs: Inputs, sensor: Sensor) -> Floats:
    """W/m² as measured. Darkness while the plant produces is a dead sensor, and so a gap."""
    if sensor is Sensor.NONE:
        return np.full(len(inputs), np.nan)
    values = inputs.measured["poa_global" if sensor is Sensor.PLANE else "ghi"]
    dead = (values < 2) & (inputs.measured["power_kw"] > 0.05 * inputs.capacity_kw)
    return np.where(dead, np.nan, np.maximum(values, 0))


def on_arrays(inputs: Inputs, sensor: Sensor, irradiance: Floats, rows: slice) -> Floats:
    """Irradiance as the sensor would read it in these rows, in the plane of the arrays."""
    if sensor is not Sensor.HORIZONTAL:
        return irradiance
    return mean_poa(inputs.site, planes_of_array(inputs.site, inputs.sky[rows], irradiance))


def measured_poa(inputs: Inputs, sensor: Sensor) -> Floats:
    return on_arrays(inputs, sensor, reading(inputs, sensor), slice(None))


def _misfit(model: Floats, truth: Floats) -> float:
    """The mean error that remains after scaling the model to the truth."""
    return float(np.abs(model * truth.sum() / max(model.sum(), 1e-9) - truth).mean())


def _reads_tilted(inputs: Inputs) -> bool:
    """Whether `ghi` explains the meter better as it stands than transposed to the arrays."""
    ghi = reading(inputs, Sensor.HORIZONTAL)
    rows = (inputs.sky.elevation > 10) & ~np.isnan(ghi) & (inputs.measured["power_kw"] > 0)
    if rows.sum() < 24:
        return False
    flat, tilted = (
        _misfit(power_from_poa(inputs.site, poa)[rows], inputs.power_kw[rows])
        for poa in (measured_poa(inputs, Sensor.HORIZONTAL), ghi)
    )
    return tilted < CLEARLY_BETTER * flat


def _usable(inputs: Inputs, sensor: Sensor) -> bool:
    """Whether it covers at least half of what the meter does, and agrees with it."""
    values, power = reading(inputs, sensor), inputs.measured["power_kw"]
    read, metered = (inputs.sky.sun_up & ~np.isnan(v) for v in (values, power))
    if not np.any(values[read] > 0) or 2 * read.sum() < metered.sum():
        return False
    both = read & metered
    if both.sum() < 24 or np.ptp(power[both]) == 0:
        return True
    if np.ptp(values[both]) == 0:
        return False
    poa = measured_poa(inputs, sensor)
    return bool(np.corrcoef(poa[both], inputs.power_kw[both])[0, 1] >= MIN_CORRELATION)


def best_sensor(inputs: Inputs) -> Sensor:
    if _usable(inputs, Sensor.PLANE):
        return Sensor.PLANE
    if not inputs.measured.has("ghi"):
        return Sensor.NONE
    sensor = Sensor.TILTED if _reads_tilted(inputs) else Sensor.HORIZONTAL
    return sensor if _usable(inputs, sensor) else Sensor.NONE
