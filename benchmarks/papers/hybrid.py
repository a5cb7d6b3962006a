"""The hybrid paper on the PVOD sites: day-ahead, monthly retraining, beside four peers.

    python -m benchmarks.papers.hybrid DATA

It needs the `benchmark` extra. Every irradiance forecast goes through the same conversion.
"""

from __future__ import annotations

import sys
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.papers.mornings import Mornings, days_from, mornings_of
from benchmarks.papers.peers import PEERS
from benchmarks.plants import PVOD_DAYS, PVOD_SITES
from benchmarks.tables import print_table
from pvdaemon.hourly import Floats
from pvdaemon.models.families.conversion import Conversion
from pvdaemon.models.families.method import Prediction
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.features import forecast_rows, training_rows
from pvdaemon.models.members import feasible
from pvdaemon.models.methods import irradiance_hybrid as hybrid
from pvdaemon.models.networks import Examples
from pvdaemon.models.plant import fit_plant
from pvdaemon.models.plant.sensor import measured_poa
from pvdaemon.scoring.day_classes import CLOUDINESS, day_classes
from pvdaemon.timeline import DAY
from pvdaemon.tuning.trials import Trial, with_changes

OURS, NO_L2, DIRECT = "irradiance_hybrid", "without L2", "straight to power"
SECONDS: dict[str, float] = defaultdict(float)
"""CPU time spent on training, by model."""


class Month:
    """All the models of one training."""

    def __init__(self, inputs: Inputs) -> None:
        self.plant, self.conversion = inputs.plant, Conversion.fit(inputs)
        self.scaler, examples = hybrid.irradiance_examples(inputs, self.conversion)
        trainings: dict[str, Callable[[], Any]] = {
            name: partial(train, examples) for name, train in PEERS.items()
        }
        trainings[OURS] = partial(hybrid.fit, inputs)
        trainings[NO_L2] = partial(hybrid.fit, with_changes(inputs, Trial(OURS, {"l2": 0})))
        self.models = {}
        for name, train in trainings.items():
            began = time.process_time()
            self.models[name] = train()
            SECONDS[name] += time.process_time() - began
        power = inputs.power_kw[training_rows(inputs), None] / inputs.capacity_kw
        l2 = self.models[OURS].facts["l2"]
        _, self.direct = hybrid.cross_validated(inputs, replace(examples, target=power), l2)

    def predict(self, inputs: Inputs) -> dict[str, Prediction]:
        rows, lit = inputs.horizon, np.flatnonzero(forecast_rows(inputs))
        scaled, gain = self.scaler(hybrid.columns(inputs), lit), hybrid.gain(inputs)[lit]
        target = self.conversion.past_poa(inputs)[lit, None] / 1000
        past, coming = ~np.isnan(target[:, 0]), (lit >= rows.start) & (lit < rows.stop)
        day = inputs.day[lit]
        recent = Examples(scaled[past], target[past], day[past], gain[past])

        def hourly(multiples: Floats) -> Floats:
            values = np.full(len(inputs), np.nan)
            values[lit[coming]] = multiples * gain[coming, 0]
            return values[rows]

        results = {n: hybrid.predict(inputs, self.models[n], rows, False) for n in (OURS, NO_L2)}
        for name in PEERS if coming.any() else ():
            poa = 1000 * hourly(self.models[name](recent, scaled[coming], day[coming]))
            results[name] = self.conversion(inputs, rows, poa)
        direct = hourly(self.direct.mean(scaled[coming])[:, 0]) * inputs.capacity_kw
        return results | {DIRECT: Prediction(direct)}


def hours_of(mornings: Mornings) -> pd.DataFrame:
    """One row for each model and daylight hour in which both meter and sensor read."""
    first, last = PVOD_DAYS
    truth = fit_plant(mornings.known(last + DAY, for_training=True))
    classes = day_classes(mornings.site, truth.known.measured)
    frames = []
    for day in days_from(first, last):
        if day.day == 1:
            month = Month(fit_plant(mornings.known(day - DAY, for_training=True)))
            true_poa = measured_poa(truth, month.conversion.sensor)
        if day not in classes:
            continue
        inputs = Inputs(mornings.known(day - DAY), month.plant)
        at = inputs.known.tomorrow - truth.start + np.arange(24)
        for name, prediction in month.predict(inputs).items():
            poa = prediction.poa_global
            columns = {
                "power": feasible(inputs, inputs.horizon, prediction.power_kw)[24:],
                "poa": np.nan if poa is None else poa[24:],
                "true_power": truth.observed_kw[at],
                "true_poa": true_poa[at],
            }
            frame = pd.DataFrame(columns)[truth.sky.sun_up[at]]
            frames.append(frame.assign(model=name, day=day, kind=classes[day].cloudiness))
    hours = pd.concat(frames).dropna(subset=["power", "true_power", "true_poa"])
    hours[["power", "true_power"]] /= mornings.site.nominal_kw
    return hours.assign(site=mornings.site.id)


def errors(hours: pd.DataFrame, column: str) -> str:
    error = 100 * (hours[column] - hours[f"true_{column}"]) / hours[f"true_{column}"].mean()
    return f"{np.sqrt((error**2).mean()):.1f} / {error.abs().mean():.1f}"


def main(data: Path) -> None:
    parts = []
    for name in PVOD_SITES:
        with mornings_of(data / name) as mornings:
            parts.append(hours_of(mornings))
    hours = pd.concat(parts)
    days = hours.drop_duplicates(["site", "day"])["kind"].value_counts()
    columns = ["Model", *(f"{kind} ({days[kind]} days)" for kind in CLOUDINESS), "all"]
    for column, title in (("poa", "Irradiance"), ("power", "Power")):
        models = hours.dropna(subset=column).groupby("model", sort=False)
        rows = [
            [
                name,
                *(errors(own[own["kind"] == k], column) for k in CLOUDINESS),
                errors(own, column),
            ]
            for name, own in models
        ]
        print_table(f"{title}: RMSE / MAE in % of the mean measurement", columns, rows)
    trainings = len(PVOD_SITES) * PVOD_DAYS[1].month
    rows = [[name, f"{total / trainings:.2f}"] for name, total in SECONDS.items()]
    print_table("One training, with its choice of settings", ["Model", "CPU s"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
