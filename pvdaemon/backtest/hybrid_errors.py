"""How much of `irradiance_hybrid`'s error is its irradiance forecast's, and how much its physics'.

The conversion that each day's forecast used is applied to the irradiance that was then measured.
The forecast's error is the step from the published power to that; the conversion's is the rest.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pvdaemon.backtest.plan import Replay
from pvdaemon.config import Site
from pvdaemon.hourly import Floats, Ints
from pvdaemon.known import Known
from pvdaemon.models.families.conversion import past_temp_air
from pvdaemon.models.plant import fit_plant
from pvdaemon.models.plant.sensor import Sensor, best_sensor, measured_poa
from pvdaemon.physics import power_from_poa
from pvdaemon.scoring.errors import rmse
from pvdaemon.timeline import day_numbers, instant_of

MODEL = "irradiance_hybrid"


def _daily_factor(published_kw: Floats, nameplate_kw: Floats, day: Ints) -> Floats:
    """The plant's size, dirt and calibration as each day's forecast took them."""
    usable = ~np.isnan(published_kw + nameplate_kw)
    made, model = (np.bincount(day, np.where(usable, v, 0)) for v in (published_kw, nameplate_kw))
    return (made / np.where(model > 0, model, np.nan))[day]


def hybrid_errors(replay: Replay, lead_days: int) -> dict[str, Any] | None:
    """Over daylight hours without flags. None unless the model ran and a sensor and a meter read.

    Errors in power are fractions of nominal power. The two shares of the squared error sum to 1.
    """
    site, (start, end) = replay.site, replay.span
    poa, power = (replay.table(name, lead_days)[MODEL] for name in ("irradiance", "power"))
    sensed = replay.measured.has("poa_global") or replay.measured.has("ghi")
    if not isinstance(site, Site) or np.isnan(poa).all():
        return None
    if not sensed or not replay.measured.has("power_kw"):
        return None
    inputs = fit_plant(Known(site, instant_of(end), replay.measured, {"all": replay.weather}))
    if (sensor := best_sensor(inputs)) is Sensor.NONE:
        return None

    rows = slice(start - inputs.start, end - inputs.start)
    true_poa, true_kw = measured_poa(inputs, sensor)[rows], inputs.observed_kw[rows]
    temp_air = past_temp_air(inputs)[rows]
    limit_kw = site.limit_kw or np.inf
    day = day_numbers(start, end, site.zone)
    factor = _daily_factor(
        np.where(power < 0.999 * limit_kw, power, np.nan),
        power_from_poa(inputs.site, poa, inputs.weather["temp_air"][rows]),
        day - day[0],
    )
    converted = np.minimum(factor * power_from_poa(inputs.site, true_poa, temp_air), limit_kw)
    counted = (inputs.clear_poa[rows] > 0) & ~np.isnan(power + converted + true_kw)
    forecast, conversion = (
        error[counted] / site.nominal_kw for error in (power - converted, converted - true_kw)
    )
    total = forecast + conversion
    if not total.any():
        return None
    share = float(forecast @ total / (total @ total))
    return {
        "sensor": sensor.value,
        "daylight_hours": len(total),
        "irradiance_rmse_w_m2": rmse((poa - true_poa)[counted]),
        "total_nrmse": rmse(total),
        "irradiance_forecast_nrmse": rmse(forecast),
        "conversion_nrmse": rmse(conversion),
        "irradiance_forecast_share": share,
        "conversion_share": 1 - share,
    }
