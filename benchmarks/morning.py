"""A site's morning in CPU time, as a ratio to another checkout of pvdaemon in the same run.

    python -m benchmarks.morning PATH_TO_OTHER_CHECKOUT [FOLDER]

Each side has its own process and state, and the same two growing files of a simulated plant. Both
train once and build a record of 60 days. Then they take turns at the timed mornings, with default
settings. FOLDER keeps the states, so that a second run starts at the timed mornings.
"""

from __future__ import annotations

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from datetime import date, timedelta
from pathlib import Path

from tests.support.plants import write_plant

FIRST, HISTORY_DAYS, RECORD_DAYS, TIMED_DAYS = date(2023, 9, 1), 180, 60, 30
SIDE = """
import sys, time
from datetime import datetime
from pathlib import Path
from pvdaemon.config import load_settings
from pvdaemon.cycle.run import run_forecast, run_training
from pvdaemon.cycle.schedule import run_at
from pvdaemon.logs import configure_logs
from pvdaemon.store import Store

configure_logs("error")
settings = load_settings(Path(sys.argv[1]), Path(sys.argv[2]))
(site,) = settings.sites
for line in sys.stdin:
    job, day = line.split()
    at = datetime.fromisoformat(f"{day}T09:00").replace(tzinfo=site.zone)
    began = time.process_time()
    with Store(settings.state_dir) as store:
        if job == "train":
            run_training(settings, site, store, at)
        else:
            run_forecast(settings, site, run_at(settings.schedule, at, site.zone), store)
    print(time.process_time() - began, flush=True)
"""


def mornings(
    folder: Path, checkouts: dict[str, Path], days: range, state: str
) -> list[list[float]]:
    """Each day's CPU seconds for each checkout. The first day of all also trains."""
    whole = {path.name: path.read_text().splitlines(True) for path in folder.glob("whole/*.csv")}
    seconds = []
    with ExitStack() as stack:
        sides = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-P", "-c", SIDE, "pvdaemon.toml", folder / state / name],
                    cwd=folder,
                    env={**os.environ, "PYTHONPATH": str(path), "OMP_NUM_THREADS": "1"},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for name, path in checkouts.items()
        ]
        for number in days:
            for name, lines in whole.items():
                last = FIRST + timedelta(number + (1 if name == "weather.csv" else -1))
                rows = (line for line in lines[1:] if line < f"{last}T22")
                (folder / name).write_text(lines[0] + "".join(rows))
            for job in ("train", "run") if number == HISTORY_DAYS else ("run",):
                taken = [_ask(side, f"{job} {FIRST + timedelta(number)}") for side in sides]
            seconds.append(taken)
    return seconds


def _ask(side: subprocess.Popen[str], order: str) -> float:
    assert side.stdin and side.stdout
    print(order, file=side.stdin, flush=True)
    return float(side.stdout.readline())


def main(other: Path, folder: Path) -> None:
    checkouts = {"this": Path(__file__).parents[1], "other": other}
    timed_from = HISTORY_DAYS + RECORD_DAYS
    if not (folder / "prepared").exists():
        config = write_plant(folder / "whole", FIRST, timed_from + TIMED_DAYS + 5)
        shutil.copy(config, folder)
        mornings(folder, checkouts, range(HISTORY_DAYS, timed_from), "prepared")
    shutil.rmtree(folder / "timed", ignore_errors=True)
    shutil.copytree(folder / "prepared", folder / "timed")
    # The first mornings of a process load its modules.
    seconds = mornings(folder, checkouts, range(timed_from, timed_from + TIMED_DAYS), "timed")[2:]
    this, that = (statistics.median(side) for side in zip(*seconds, strict=True))
    print(
        f"Median of {len(seconds)} mornings: {1000 * this:.1f} ms here, {1000 * that:.1f} ms there"
    )
    print(f"Ratio: {this / that:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).resolve(), Path(sys.argv[2] if sys.argv[2:] else scratch).resolve())
