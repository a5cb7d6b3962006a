"""Speed, as ratios to peers in the same run: the tables of docs/performance.md.

Usage: python -m benchmarks.speed DATA OPENSTEF_PYTHON [PART ...]

The parts are training, backtest, cycle, pool and scale; all by default. OPENSTEF_PYTHON is the
interpreter of an environment with `openstef==4.7.*` and `lightgbm`. Use an idle machine.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.fleet_morning import pool_seconds, seconds_a_site
from benchmarks.papers.mornings import mornings_of
from benchmarks.plants import GEFCOM_DAYS
from benchmarks.tables import print_table
from pvdaemon.execution.workers import ONE_THREAD
from pvdaemon.logs import configure_logs
from pvdaemon.models.families.hourly_regression import hourly_examples
from pvdaemon.models.methods import ensemble
from pvdaemon.models.networks import Examples, train_networks
from pvdaemon.models.plant import fit_plant


def timed(command: list[Any], environment: dict[str, str]) -> tuple[float, str]:
    """A command's CPU seconds, those of its workers included, and its output."""
    with subprocess.Popen(
        list(map(str, command)), env=os.environ | environment, stdout=subprocess.PIPE, text=True
    ) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"{command} failed"
    return usage.ru_utime + usage.ru_stime, output


def openstef(data: Path, python: str, days: tuple[date, date]) -> tuple[float, dict[str, float]]:
    script = Path(__file__).with_name("openstef_peer.py")
    cpu, output = timed([python, script, data / "gefcom-1", *days], ONE_THREAD)
    return cpu, json.loads(output)


def training(data: Path, python: str) -> None:
    """On the first year of gefcom-1, tested on the test year."""
    from sklearn.neural_network import MLPRegressor

    with mornings_of(data / "gefcom-1") as mornings:
        year = fit_plant(mornings.known(date(2013, 4, 1), for_training=True))
        whole = fit_plant(mornings.known(GEFCOM_DAYS[1], for_training=True))
    recipe, (_, every) = ensemble.recipe(year), hourly_examples(whole)
    assert every.gain is not None
    seen, test = every.day < date(2013, 4, 1).toordinal(), every.day >= GEFCOM_DAYS[0].toordinal()
    # Scaled afresh, so that neither side knows anything of the test year.
    inputs = (every.inputs - every.inputs[seen].mean(axis=0)) / every.inputs[seen].std(axis=0)
    examples = Examples(inputs[seen], every.target[seen], every.day[seen], every.gain[seen])

    def ours() -> Any:
        return train_networks(examples, recipe).mean(inputs[test])[:, 0] * gain[test]

    def peer(target: Any, factor: Any) -> Any:
        fits = [
            MLPRegressor(
                hidden_layer_sizes=(120,), activation="tanh", early_stopping=True, random_state=n
            )
            for n in range(10)
        ]
        return factor * np.mean(
            [fit.fit(inputs[seen], target).predict(inputs[test]) for fit in fits], axis=0
        )

    gain, power = every.gain[:, 0], every.target[:, 0]
    rows = []
    for name, run in (
        ("pvdaemon", ours),
        ("scikit-learn, on power", lambda: peer(power[seen], 1)),
        ("scikit-learn, on pvdaemon's target", lambda: peer((power / gain)[seen], gain[test])),
    ):
        start = time.process_time()
        error = np.maximum(run(), 0) - power[test]
        rows.append((name, time.process_time() - start, np.sqrt(np.mean(error**2))))
    print_table(
        "Training",
        ["Ten networks", "CPU", "pvdaemon ÷ it", "Daylight RMSE"],
        [[name, f"{cpu:.2f} s", f"{rows[0][1] / cpu:.2f}", f"{e:.2%}"] for name, cpu, e in rows],
    )


def backtest(data: Path, python: str) -> None:
    """A year of gefcom-1. Both sides run at once, so that they share the machine's condition."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as threads:
        theirs = threads.submit(openstef, data, python, GEFCOM_DAYS)
        command: list[Any] = [sys.executable, "-m", "pvdaemon", "backtest", "--retrain", "monthly"]
        command += ["--config", data / "gefcom-1/pvdaemon.toml", "--out", folder, "--state", folder]
        command += ["--from", GEFCOM_DAYS[0], "--to", GEFCOM_DAYS[1], "--lead-days", 1]
        cpu, _ = timed(command, {"PVDAEMON_COMPUTE__WORKERS": "1"})
        scores = json.loads(Path(folder, "scores.json").read_text())
        peer_cpu, peer = theirs.result()
    blend = scores["sites"]["gefcom-1"]["lead_days"]["1"]["models"]["blend"]
    error = blend["all_hours"]["overall"]["nominal"]["rmse"]
    rows = [
        ["OpenSTEF", f"{peer_cpu:.0f} s", "", f"{peer['nrmse']:.2%} on {peer['days']} days"],
        ["pvdaemon", f"{cpu:.0f} s", f"{cpu / peer_cpu:.2f}", f"{error:.2%}"],
    ]
    print_table("Backtest", ["A year's backtest", "CPU", "÷ OpenSTEF", "RMSE"], rows)


def cycle(data: Path, python: str) -> None:
    """A morning of 100 sites with a year of history. They take turns with OpenSTEF."""
    script, rows = Path(__file__).with_name("openstef_peer.py"), []
    with subprocess.Popen(
        [python, script, data / "gefcom-1", "2014-01-01", "2014-06-30", "--paced"],
        env=os.environ | ONE_THREAD,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as peer:
        theirs: list[float] = []

        def predict() -> None:
            assert peer.stdin and peer.stdout
            for _ in range(5):
                print(file=peer.stdin, flush=True)
                theirs.append(float(peer.stdout.readline()))

        predict()  # its first predictions load modules
        for name, pooled in (("Each site alone", False), ("In pools", True)):
            theirs.clear()
            ours, one = seconds_a_site(100, 1, pooled, predict), np.nanmean(theirs)
            rows.append(
                [name, f"{1000 * ours:.0f} ms", f"{1000 * one:.0f} ms", f"{ours / one:.2f}"]
            )
    print_table("Cycle", ["A morning", "CPU a site", "One OpenSTEF prediction", "Ratio"], rows)


def pool(data: Path, python: str) -> None:
    training, review = pool_seconds()
    rows = [
        ["Training a full pool, with two years at each site", f"{training:.1f} s"],
        ["Deciding which pools of 1,000 sites are due", f"{review:.2f} s"],
    ]
    print_table("Pools", ["", "CPU"], rows)


def scale(data: Path, python: str) -> None:
    """Whether a site's morning grows with the fleet or with its history."""
    seconds = {case: seconds_a_site(*case) for case in ((100, 1), (1000, 1), (100, 10))}
    rows = [
        [f"{sites:,}", years, f"{1000 * own:.0f} ms", f"{own / seconds[100, 1]:.2f}"]
        for (sites, years), own in seconds.items()
    ]
    print_table("Scale", ["Sites", "Years", "CPU a site", "÷ the first"], rows)


PARTS = {part.__name__: part for part in (training, backtest, cycle, pool, scale)}

if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[3:]) <= set(PARTS):
        sys.exit(__doc__)
    configure_logs("error")
    with threadpool_limits(1):
        for part in sys.argv[3:] or PARTS:
            PARTS[part](Path(sys.argv[1]).absolute(), sys.argv[2])
