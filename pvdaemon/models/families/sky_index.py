"""What `csi_mlp`, `csi_committee` and `csi_ar` share: the series they forecast, and its power."""

from __future__ import annotations

from collections.abc import Sequence

from pvdaemon.config.methods import CsiArSettings, CsiMlpSettings
from pvdaemon.hourly import Floats
from pvdaemon.models.families.conversion import Conversion
from pvdaemon.models.families.day_networks import TEST_SHARE, fit_days, predict_days
from pvdaemon.models.families.method import Prediction
from pvdaemon.models.families.past_days import PastDays, Series
from pvdaemon.models.families.past_weather import correlated_weather, daily_weather
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.weather import first_known
from pvdaemon.models.networks import Recipe
from pvdaemon.models.plant.sensor import Sensor, on_arrays, reading
from pvdaemon.physics import clear_sky_index, poa_from_power
from pvdaemon.timeline import LEADS
from pvdaemon.trained import Fitted

VALIDATION_SHARE = 0.2 * (1 - TEST_SHARE)
"""The days that a network may see are split 80/20."""
PATIENCE = 3
PENALTY = 0.5
"""The L2 penalty times the days of history, for each hour that a network forecasts."""


def _series(inputs: Inputs, sensor: Sensor, index: str) -> Series:
    clear_power = inputs.clear_kw / inputs.site.nominal_kw
    measured, clear = inputs.power_kw / inputs.capacity_kw, clear_power
    if sensor is not Sensor.NONE:
        clear = (inputs.sky.clear_ghi if sensor is Sensor.HORIZONTAL else inputs.clear_poa) / 1000
        # The meter bridges the hours in which the sensor is silent.
        bridge = clear * clear_sky_index(measured, clear_power, floor=0.02)
        measured = first_known(reading(inputs, sensor) / 1000, bridge)
    references = {"clear-sky": clear, "clearness": inputs.sky.extraterrestrial_ghi / 1000}
    return Series(measured, clear, references.get(index))


def training_series(inputs: Inputs, settings: CsiArSettings) -> tuple[PastDays, dict[str, object]]:
    """The days to learn from, and the facts from which `known_series` makes the same table."""
    conversion = Conversion.fit(inputs)
    series = _series(inputs, conversion.sensor, settings.index)
    past = PastDays.for_training(inputs, series, settings.window_hours)
    kind = "raw values" if settings.index == "raw" else f"{settings.index} index"
    summary = f"{kind} of {conversion.sensor.described}, {len(past.hours)} hours a day"
    facts = {"index": settings.index, "hours": past.hours, "summary": summary}
    return past, {**conversion.facts, **facts}


def known_series(inputs: Inputs, fitted: Fitted) -> PastDays:
    """The past days of the series that a method was trained on."""
    series = _series(inputs, Conversion.of(fitted).sensor, fitted.facts["index"])
    return PastDays(inputs, series, fitted.facts["hours"])


def as_power(inputs: Inputs, fitted: Fitted, rows: slice, values: Floats) -> Prediction:
    """A forecast of the series as power and as irradiance on the arrays."""
    conversion = Conversion.of(fitted)
    if conversion.sensor is Sensor.NONE:
        poa = poa_from_power(inputs.site, values * inputs.site.nominal_kw)
        return Prediction(values * inputs.capacity_kw, poa_global=poa)
    return conversion(inputs, rows, on_arrays(inputs, conversion.sensor, 1000 * values, rows))


def _weather(inputs: Inputs, names: Sequence[Sequence[str]]) -> dict[int, list[Floats]]:
    return {lead: [daily_weather(inputs, name) for name in names[lead]] for lead in LEADS}


def fit_networks(inputs: Inputs, settings: CsiMlpSettings, *, by_hour: bool) -> Fitted:
    """Networks that forecast the sky index: one for the day, or `by_hour` one for each hour."""
    past, facts = training_series(inputs, settings)
    names = [correlated_weather(past, lead) if settings.past_weather else [] for lead in LEADS]
    days = int((past.target > 0).any(axis=1).sum())
    recipe = Recipe.of(
        settings,
        inputs.settings.seed,
        validation_share=VALIDATION_SHARE,
        patience=PATIENCE,
        l2=PENALTY * (1 if by_hour else len(past.hours)) / days,
        weight_decay=0,
    )
    fitted = fit_days(past, settings.lag_days, recipe, _weather(inputs, names), by_hour=by_hour)
    if used := dict.fromkeys(" ".join(n.split(":")[1:]) for lead in names for n in lead):
        facts["summary"] = f"{facts['summary']}, with past {', '.join(used)}"
    return Fitted(fitted.arrays, {**fitted.facts, **facts, "weather": names})


def network_series(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Floats:
    """The networks' forecast of the series, one value for each of `rows`."""
    weather = _weather(inputs, fitted.facts["weather"])
    return predict_days(known_series(inputs, fitted), fitted, rows, held_out, weather)


def predict_networks(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Prediction:
    """The networks' forecast as power, and as irradiance on the arrays."""
    return as_power(inputs, fitted, rows, network_series(inputs, fitted, rows, held_out))
