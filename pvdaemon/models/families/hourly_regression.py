"""What the methods that map an hour's weather forecast to its power have in common."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from pvdaemon.config.methods import NetworkSettings
from pvdaemon.hourly import Floats, Ints
from pvdaemon.models.families.reach import reach_of, within_reach
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.features import features, forecast_rows, training_rows
from pvdaemon.models.inputs.scaling import Scaler
from pvdaemon.models.networks import Examples, Recipe
from pvdaemon.trained import Fitted

HALF_LIFE_DAYS = 730
FULL_ROWS = 4400
"""A year of daylight hours."""


def gain_of(inputs: Inputs) -> Floats:
    """Each hour's factor from a model's output to a share of the plant's effective size.

    It follows the clear sky, so that models learn the weather and not the sun's course.
    """
    return (inputs.clear_poa / 1000 + 0.1) * inputs.uncovered


def recency(day: Ints) -> Floats:
    """The weights of examples from these days: 1 for the newest."""
    return 0.5 ** ((day.max() - day) / HALF_LIFE_DAYS)


@lru_cache(maxsize=1)
def hourly_examples(inputs: Inputs) -> tuple[Scaler, Examples]:
    """Daylight hours, with power as a fraction of the effective capacity."""
    rows = training_rows(inputs)
    day, columns = inputs.day[rows], dict(features(inputs))
    if np.ptp(day) < 365:
        # Before a whole year has been seen, the season would only be a way to memorise dates.
        del columns["sun:season"]
    scaler = replace(Scaler.fit(columns, rows), facts={"reach": reach_of(inputs, rows)})
    return scaler, Examples(
        inputs=scaler(features(inputs), rows),
        target=np.maximum(inputs.power_kw[rows, None], 0) / inputs.capacity_kw,
        day=day,
        gain=gain_of(inputs)[rows, None],
        weight=recency(day),
    )


def as_multiple(examples: Examples) -> tuple[Floats, Floats]:
    """The target over the gain, and the weights that keep the loss, for models with no gain."""
    assert examples.gain is not None and examples.weight is not None
    return (examples.target / examples.gain)[:, 0], examples.gain[:, 0] ** 2 * examples.weight


def hourly_recipe(
    settings: NetworkSettings, seed: int, examples: Examples, effort: float, **rest: Any
) -> Recipe:
    """The recipe of the settings, with AdamW's passes suited to the history unless `epochs` is set.

    A year of history gets `effort` times the usual passes. A shorter one gets fewer, lest it
    overfit. From two years on they fall again, since the days bring the steps by themselves.
    """
    recipe = Recipe.of(settings, seed, min_steps=60, **rest)
    if recipe.trainer != "adamw" or settings.epochs:
        return recipe
    years = len(examples.inputs) / FULL_ROWS
    share = min(max(years, 0.4), 1.3, max(2.25 / years, 0.5))
    return replace(recipe, epochs=max(round(recipe.epochs * share * effort), 1))


def hourly_outputs(
    inputs: Inputs,
    fitted: Fitted,
    rows: slice,
    held_out: bool,
    model: Callable[[Floats, Ints | None], Floats],
    columns: Mapping[str, Floats] | None = None,
) -> Floats:
    """A model's outputs in kW, one row for each of `rows`. NaN without a weather forecast.

    `columns` are its inputs, if they are not the site's own `features`.
    """
    asked = np.arange(len(inputs))[rows]
    answerable = forecast_rows(inputs)[rows]
    chosen = asked[answerable]
    columns, gain = columns or features(inputs), gain_of(inputs)[chosen]
    outputs = model(Scaler.of(fitted)(columns, chosen), inputs.day[chosen] if held_out else None)
    if reach := fitted.facts.get("reach"):
        physical = columns["recent:physical"][chosen] / gain
        outputs = within_reach(inputs, chosen, outputs, physical, reach)
    result = np.full((len(asked), outputs.shape[1]), np.nan)
    result[answerable] = outputs * gain[:, None] * inputs.capacity_kw
    return result
