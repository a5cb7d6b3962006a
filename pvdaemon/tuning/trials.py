"""One training and its error: the unit of work that is handed to a worker and written down."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pvdaemon.hourly import Floats, Mask
from pvdaemon.known import Known
from pvdaemon.models.families.hourly_regression import hourly_examples
from pvdaemon.models.families.method import TooLittleHistory
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.recent import as_known
from pvdaemon.models.members import feasible, method_named
from pvdaemon.models.methods import ensemble
from pvdaemon.models.networks import Examples, train_networks
from pvdaemon.models.plant import fit_plant
from pvdaemon.scoring.errors import rmse

TEST_DAYS_OF_20 = (0, 7, 14)
"""Not an arc of `share_of_days`, which would take all of some network's validation days."""
Result = dict[str, Any]

_prepared: dict[str, Inputs] = {}
"""The last history's inputs, which a worker keeps from one trial to the next."""


@dataclass(frozen=True)
class Trial:
    method: str
    changes: dict[str, Any]
    """To the method's settings, as JSON values."""
    repeat: int = 0
    """Trials that differ only in this start from other random weights."""


def with_changes(inputs: Inputs, trial: Trial) -> Inputs:
    section = getattr(inputs.settings, trial.method)
    section = section.model_validate(section.model_dump() | trial.changes)
    changed = copy.copy(inputs)
    seed = inputs.settings.seed + trial.repeat
    changed.settings = inputs.settings.model_copy(update={trial.method: section, "seed": seed})
    return changed


def _subset(examples: Examples, rows: Mask) -> Examples:
    return replace(examples, **{k: v[rows] for k, v in vars(examples).items() if v is not None})


def sizing_errors(inputs: Inputs) -> Result:
    """NMAE of each network alone, and of the average of the first 1, 2, 3... of them.

    All networks are tested on the same days, so that they differ by layout and random start alone.
    """
    _, examples = hourly_examples(inputs)
    tested = np.isin(examples.day % 20, TEST_DAYS_OF_20)
    if tested.all() or not tested.any():
        raise TooLittleHistory("too few days to set some aside for testing")
    recipe = replace(ensemble.recipe(inputs), test_share=0)
    networks = train_networks(_subset(examples, ~tested), recipe)
    test = _subset(examples, tested)
    assert test.gain is not None
    outputs = np.array([networks.output(n, test.inputs) * test.gain for n in range(len(networks))])
    nights = int((np.isin(inputs.day, test.day) & ~inputs.sky.sun_up).sum())
    limit = inputs.limit_kw / inputs.capacity_kw

    def nmae(forecasts: Floats) -> list[float]:
        error = np.abs(np.clip(forecasts, 0, limit) - test.target).sum(axis=(1, 2))
        return (error * inputs.scale / (len(test.day) + nights)).tolist()

    averages = outputs.cumsum(axis=0) / np.arange(1, len(outputs) + 1)[:, None, None]
    return {
        "alone": nmae(outputs),
        "averaged": nmae(averages),
        "parameters": sum(layer[0].size for layer in networks.layers),
    }


def held_out_errors(inputs: Inputs, name: str) -> Result:
    """Day-ahead errors in daylight on days left out of training, as fractions of nominal power."""
    method, rows = method_named(name), inputs.history
    assert method.fit is not None
    forecast = method.predict(inputs, method.fit(inputs), rows, True).power_kw
    error = feasible(inputs, rows, forecast) - inputs.power_kw[rows]
    # Only after a measured day, so that few lags and many are judged on the same hours.
    persistence = as_known(inputs, inputs.by_day(inputs.power_kw))[rows]
    error = error[inputs.sky.sun_up[rows] & ~np.isnan(error + persistence)] / inputs.site.nominal_kw
    if not len(error):
        raise TooLittleHistory("no day was left out of training to test on")
    return {"nrmse": rmse(error), "nmae": float(np.abs(error).mean())}


def run_trial(known: Known, digest: str, trial: Trial) -> Result:
    """`digest` identifies `known`."""
    if (inputs := _prepared.get(digest)) is None:
        _prepared.clear()
        inputs = _prepared[digest] = fit_plant(known)
    inputs = with_changes(inputs, trial)
    if trial.method == "ensemble":
        return sizing_errors(inputs)
    return held_out_errors(inputs, trial.method)
