"""Fitting what the settings leave open or have wrong: the arrays' angles and the plant's size."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.optimize import least_squares

from pvdaemon.hourly import Floats, Ints
from pvdaemon.known import Known
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.features import weather_shapes
from pvdaemon.models.inputs.feed_weights import fit_feed_weights
from pvdaemon.models.plant.ceiling import records_of
from pvdaemon.models.plant.shading import fit_shading
from pvdaemon.physics import clear_sky_power
from pvdaemon.physics.irradiance import orientation
from pvdaemon.trained import Fitted

REVISION = 2
"""Of the fit: from 2 on it has records and shading, and members learn the plant without snow."""
MIN_CLEAR_DAYS = 3
MOST_CLEAR_DAYS = 60


def fit_plant(known: Known) -> Inputs:
    """The inputs for training. Their `plant` holds what was fitted."""
    inputs = Inputs(known)
    facts: dict[str, object] = {"revision": REVISION, "metered": known.measured.has("power_kw")}
    if facts["metered"] and (angles := _fit_angles(inputs)):
        facts["angles"] = angles
        inputs = Inputs(known, Fitted(facts=facts))
    if facts["metered"] and (shading := fit_shading(inputs)) is not None:
        inputs = Inputs(known, Fitted({"shading": shading}, facts))
    if weights := fit_feed_weights(inputs):
        facts["feed_weights"] = weights
        inputs = Inputs(known, Fitted(inputs.plant.arrays, facts))
    if np.any(inputs.observed_kw > 0):
        facts |= inputs.size.facts(known.day.toordinal())
    facts["shapes"] = weather_shapes(inputs)
    facts["records"] = records_of(inputs)
    inputs.plant = Fitted(inputs.plant.arrays, facts)
    return inputs


def _clear_days(inputs: Inputs) -> Ints:
    """The indexes of complete days that are smooth and among the best of their fortnight."""
    power = inputs.by_day(np.where(inputs.sky.sun_up, inputs.power_kw, 0))
    energy = np.nan_to_num(power.sum(axis=1))
    days = np.flatnonzero((energy > 0) & (energy >= 0.85 * maximum_filter1d(energy, 15)))
    roughness = np.abs(np.diff(power[days], 3, axis=1)).sum(axis=1) / energy[days]
    if len(days) > 2 * MIN_CLEAR_DAYS:
        days = days[roughness <= 1.2 * np.median(roughness)]
    return days[:: -(-len(days) // MOST_CLEAR_DAYS) or 1]


def _fit_angles(inputs: Inputs) -> list[dict[str, float]] | None:
    """The open angles under which clear days look most like the clear-sky model."""
    site = inputs.site
    unknown = [
        (number, name, guess)
        for number, array in enumerate(site.arrays)
        for name, guess in zip(("tilt", "azimuth"), orientation(site, array), strict=True)
        if array.tracker is None and getattr(array, name) is None
    ]
    if not unknown or len(days := _clear_days(inputs)) < MIN_CLEAR_DAYS:
        return None
    rows = np.isin(np.arange(len(inputs)) // 24, days) & (inputs.sky.elevation > 5)
    rows &= inputs.observed_kw < 0.98 * inputs.limit_kw
    if rows.sum() < 4 * MIN_CLEAR_DAYS:
        return None
    sky, power = inputs.sky[rows], inputs.power_kw[rows] / inputs.power_kw[rows].max()
    temp_air = inputs.weather["temp_air"][rows]
    guess = np.array([value for *_, value in unknown], dtype=float)

    def angles(values: Floats) -> list[dict[str, float]]:
        result: list[dict[str, float]] = [{} for _ in site.arrays]
        for (number, name, _), value in zip(unknown, values, strict=True):
            result[number][name] = float(value % 360)
        return result

    def misfit(values: Floats) -> Floats:
        arrays = [a.model_copy(update=u) for a, u in zip(site.arrays, angles(values), strict=True)]
        model = clear_sky_power(site.model_copy(update={"arrays": arrays}), sky, temp_air)
        # The slight pull to the usual angles decides where the data cannot, as on a flat roof.
        return np.r_[model * (model @ power) / (model @ model) - power, (values - guess) / 2000]

    is_tilt = np.array([name == "tilt" for _, name, _ in unknown])
    bounds = np.where(is_tilt, 0, guess - 200), np.where(is_tilt, 90, guess + 200)
    # Arrays that start alike would stay alike, so each is turned a little.
    start = guess + np.where(is_tilt, 0, [10 * number for number, *_ in unknown])
    fit = least_squares(misfit, start, bounds=bounds, loss="soft_l1", f_scale=0.03, xtol=1e-4)
    return angles(np.round(fit.x, 1))
