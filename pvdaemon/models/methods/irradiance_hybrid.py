"""`irradiance_hybrid`: networks forecast the light on the arrays, and physics turns it to power."""

from __future__ import annotations

import numpy as np

from pvdaemon.hourly import Floats
from pvdaemon.models.families.conversion import Conversion
from pvdaemon.models.families.method import Method, Prediction
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.features import forecast_rows, training_rows
from pvdaemon.models.inputs.scaling import Scaler
from pvdaemon.models.networks import Examples, Networks, Recipe, train_networks
from pvdaemon.models.plant.soiling import describe_soiling
from pvdaemon.physics import clear_sky_index
from pvdaemon.trained import Fitted

WEATHER = (
    "temp_air",
    "wind_speed",
    "relative_humidity",
    "cloud_cover",
    "cloud_cover_low",
    "cloud_cover_mid",
    "cloud_cover_high",
)
PENALTIES = (1e-5, 1e-4, 1e-3)
FOLDS = 5


def columns(inputs: Inputs) -> dict[str, Floats]:
    """The networks' inputs by name. Those that a site lacks are NaN, and are left out."""
    return {
        "sky:poa": inputs.poa,
        "sky:index": clear_sky_index(inputs.poa, inputs.clear_poa),
        "sun:clear_poa": inputs.clear_poa,
        "sun:hour_sin": np.sin(inputs.sky.solar_time * np.pi / 12),
        **{f"weather:{name}": inputs.weather[name] for name in WEATHER},
    }


def gain(inputs: Inputs) -> Floats:
    """Each hour's factor on the networks' output, so that they need not learn the sun's course."""
    return inputs.clear_poa[:, None] / 1000 + 0.01


def irradiance_examples(inputs: Inputs, conversion: Conversion) -> tuple[Scaler, Examples]:
    """Daylight hours, with the irradiance on the arrays in kW/m²."""
    poa, named = conversion.past_poa(inputs), columns(inputs)
    rows = training_rows(inputs) & ~np.isnan(poa)
    scaler = Scaler.fit(named, rows)
    target = poa[rows, None] / 1000
    return scaler, Examples(scaler(named, rows), target, inputs.day[rows], gain(inputs)[rows])


def cross_validated(inputs: Inputs, examples: Examples, l2: float) -> tuple[float, Networks]:
    """The RMSE in W/m² on days left out, and the networks, each of which is one fold."""
    recipe = Recipe.of(
        inputs.settings.irradiance_hybrid,
        inputs.settings.seed,
        l2=l2,
        weight_decay=0,
        gaussian_start=True,
        test_share=1 / FOLDS,
    )
    networks = train_networks(examples, recipe)
    assert examples.gain is not None
    error = networks.mean(examples.inputs, examples.day) * examples.gain - examples.target
    return 1000 * float(np.sqrt(np.nanmean(error**2))), networks


def fit(inputs: Inputs) -> Fitted:
    training_rows(inputs)  # stands aside before any work is done
    conversion = Conversion.fit(inputs)
    scaler, examples = irradiance_examples(inputs, conversion)
    given = inputs.settings.irradiance_hybrid.l2
    trials = {
        l2: cross_validated(inputs, examples, l2)
        for l2 in (PENALTIES if given is None else (given,))
    }
    l2 = min(trials, key=lambda l2: trials[l2][0])
    rmse, networks = trials[l2]
    summary = (
        f"irradiance from {conversion.sensor.described}, held-out RMSE {rmse:.0f} W/m² "
        f"at L2 {l2:g}; {describe_soiling(inputs, conversion.soiling)}"
    )
    return scaler.fitted(networks.arrays(), **conversion.facts, l2=l2, summary=summary)


def predict(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Prediction:
    answerable = forecast_rows(inputs)[rows]
    chosen = np.arange(len(inputs))[rows][answerable]
    scaled = Scaler.of(fitted)(columns(inputs), chosen)
    outputs = Networks.of(fitted).mean(scaled, inputs.day[chosen] if held_out else None)
    poa = np.full(len(answerable), np.nan)
    poa[answerable] = 1000 * (outputs * gain(inputs)[chosen])[:, 0]
    return Conversion.of(fitted)(inputs, rows, poa)


METHOD = Method(predict, fit)
