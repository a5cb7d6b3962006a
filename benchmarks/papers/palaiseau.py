"""The robust-loss paper: `robust_mlp` at Palaiseau, trained once before 2024, at lead 0.

python -m benchmarks.papers.palaiseau DATA
"""

from __future__ import annotations

import sys
import tempfile
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.papers.mornings import days_from, mornings_of
from benchmarks.tables import print_table
from pvdaemon.hourly import Floats
from pvdaemon.known import Known
from pvdaemon.models.families.past_days import solar_window
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.members import feasible
from pvdaemon.models.methods import robust_mlp
from pvdaemon.models.plant import fit_plant
from pvdaemon.timeline import DAY, day_start
from pvdaemon.tuning.bench import Bench
from pvdaemon.tuning.budget import DEFAULT
from pvdaemon.tuning.studies import both_errors, delta
from pvdaemon.tuning.trials import Trial, with_changes

FIRST, LAST = date(2024, 1, 1), date(2024, 12, 31)
PAPER = {"window_hours": 14}
SEEDS = 5


def jaya_delta(known: Known, inputs: Inputs) -> float:
    models = with_changes(inputs, Trial("robust_mlp", PAPER)).settings
    known = replace(known, site=known.site.model_copy(update={"models": models}))
    with tempfile.TemporaryDirectory() as folder:
        finding = next(delta(Bench(known, Path(folder) / "trials.jsonl"), DEFAULT))
    return min((row for row in finding.rows if "delta" in row), key=both_errors)["delta"]


def both(error: Floats) -> Floats:
    """RMSE and MAE of each seed, which is the first axis."""
    error = error.reshape(len(error), -1)
    return np.array([np.sqrt(np.nanmean(error**2, axis=1)), np.nanmean(np.abs(error), axis=1)])


def pair(values: Floats, digits: int = 4) -> str:
    return " / ".join(f"{value:.{digits}f}" for value in values.mean(axis=1))


def main(data: Path) -> None:
    with mornings_of(data / "palaiseau") as mornings:
        site, known = mornings.site, mornings.known(FIRST, for_training=True)
        training = fit_plant(known)
        tuned = jaya_delta(known, training)
        variants: dict[str, dict[str, Any]] = {
            "Squared loss": {**PAPER, "loss": "squared"},
            "Robust, δ = 0.1": PAPER,
            f"Robust, δ = {tuned} by Jaya": {**PAPER, "delta": tuned},
        }
        fits = [
            robust_mlp.fit(with_changes(training, Trial("robust_mlp", changes, seed)))
            for changes in variants.values()
            for seed in range(SEEDS)
        ]
        hours = np.array(solar_window(site.latitude, site.longitude, 14))  # of UTC, here
        errors = []
        for day in days_from(FIRST, LAST):
            inputs = Inputs(mornings.known(day), training.plant)
            rows, start = inputs.horizon, day_start(day, site.zone)
            at = (hours - start) % 24
            span = mornings.store.measurements.read(
                site.id, start - 24, day_start(day + DAY, site.zone)
            )["power_kw"]
            powers = (robust_mlp.predict(inputs, fit, rows, False).power_kw for fit in fits)
            forecasts = [span[at], *(feasible(inputs, rows, power)[at] for power in powers)]
            errors.append((np.array(forecasts) - span[24 + at]) / site.nominal_kw)
    error = np.stack(errors, axis=1)
    error[:, np.isnan(error).any(axis=0)] = np.nan
    by_name = {"Persistence": error[:1]}
    by_name |= dict(zip(variants, np.split(error[1:], len(variants)), strict=True))
    reference = both(error[:1])
    print_table(
        f"RMSE / MAE over nominal power, {np.isfinite(error[0]).sum()} hours, {SEEDS} seeds",
        ["Method", "Hourly", "Deviation over seeds", "Over persistence", "Daily totals"],
        [
            [
                name,
                pair(both(e)),
                pair(both(e).std(axis=1, keepdims=True)),
                pair(both(e) / reference, 3),
                pair(both(e.sum(axis=2)), 3),
            ]
            for name, e in by_name.items()
        ],
    )
    print_table(
        "By hour of standard time",
        ["Hour", *by_name],
        [
            [f"{hour + 1}:00", *(pair(both(e[..., column])) for e in by_name.values())]
            for column, hour in enumerate(hours)
        ],
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
