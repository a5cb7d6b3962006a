"""The conversion model, held to what the plant really makes of its light."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pvdaemon.hourly import Floats
from pvdaemon.models.families.method import Prediction
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.recent import as_known, latest, recent_ratio
from pvdaemon.models.inputs.weather import first_known
from pvdaemon.models.plant.sensor import Sensor, best_sensor, measured_poa
from pvdaemon.models.plant.soiling import Soiling, dry_days, estimate_soiling
from pvdaemon.physics import poa_from_power, power_from_poa
from pvdaemon.trained import Fitted

HALF_LIFE_DAYS = 10


def past_temp_air(inputs: Inputs) -> Floats:
    """Each hour's air temperature in °C: as measured, or else as forecast."""
    return first_known(inputs.measured["temp_air"], inputs.weather["temp_air"])


def _expected_temp_air(inputs: Inputs) -> Floats:
    """Each hour's air temperature in °C: as forecast, or else as last measured at that hour."""
    measured = latest(inputs.by_day(inputs.measured["temp_air"]), within=7)
    return first_known(inputs.weather["temp_air"], as_known(inputs, measured))


@dataclass(frozen=True)
class Conversion:
    """The fitted way from irradiance on the arrays to the plant's power."""

    sensor: Sensor
    soiling: Soiling | None = None
    ratio: float = 1.0
    """What the plant made over what the model makes of the sensor's readings, in training."""

    @classmethod
    def fit(cls, inputs: Inputs) -> Conversion:
        sensor = best_sensor(inputs)
        poa = measured_poa(inputs, sensor)
        soiling = estimate_soiling(inputs, poa, past_temp_air(inputs))
        modelled = cls(sensor, soiling)._modelled_kw(inputs, poa)
        both = (modelled > 0) & ~np.isnan(inputs.power_kw)
        ratio = inputs.power_kw[both].sum() / modelled[both].sum() if both.any() else 1.0
        return cls(sensor, soiling, float(ratio) if ratio > 0 else 1.0)

    @classmethod
    def of(cls, fitted: Fitted) -> Conversion:
        """The conversion that was stored with a method."""
        facts = fitted.facts["conversion"]
        soiling = Soiling(**facts["soiling"]) if facts["soiling"] else None
        return cls(Sensor(facts["sensor"]), soiling, facts["ratio"])

    @property
    def facts(self) -> dict[str, Any]:
        """The conversion as JSON values."""
        return {"conversion": {**asdict(self), "sensor": self.sensor.value}}

    def _size(self, inputs: Inputs) -> Floats:
        """The plant's effective size, with the estimated dirt in place of `soiling_factor`."""
        if self.soiling is None:
            return np.full(len(inputs), inputs.scale)
        dirt = 1 - self.soiling.loss_per_dry_day * dry_days(inputs)
        return inputs.scale * dirt / inputs.site.soiling_factor

    def _modelled_kw(self, inputs: Inputs, poa: Floats) -> Floats:
        """Power in kW under `poa`. NaN where the inverter would hide what the arrays made."""
        power = power_from_poa(inputs.site, poa, past_temp_air(inputs)) * self._size(inputs)
        clipped = inputs.observed_kw >= 0.98 * inputs.limit_kw
        return np.where(clipped, np.nan, power)

    def past_poa(self, inputs: Inputs) -> Floats:
        """W/m² on the arrays: as measured, or else as measured power implies."""
        nameplate_kw = inputs.power_kw / self._size(inputs) / self.ratio
        implied = poa_from_power(inputs.site, nameplate_kw, past_temp_air(inputs))
        return first_known(measured_poa(inputs, self.sensor), implied)

    def __call__(self, inputs: Inputs, rows: slice, poa: Floats) -> Prediction:
        """The power in these rows under a forecast of the irradiance on the arrays."""
        size = self._size(inputs)
        if self.sensor is not Sensor.NONE:
            modelled = self._modelled_kw(inputs, measured_poa(inputs, self.sensor))
            size *= recent_ratio(inputs, modelled, HALF_LIFE_DAYS, by_hour=False, prior=self.ratio)
        poa = np.maximum(poa, 0)
        power = power_from_poa(inputs.site, poa, _expected_temp_air(inputs)[rows])
        return Prediction(power * (size * inputs.uncovered)[rows], poa_global=poa)
