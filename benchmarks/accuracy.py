"""The default blend on real plants beside an earlier release: the tables of docs/accuracy.md.

Usage: python -m benchmarks.accuracy DATA RELEASE OUT [TABLE ...] [--set-aside]

DATA has a folder for each plant, with pvdaemon.toml, measurements.csv and weather.csv. RELEASE is a
checkout of the release. The tables are alone, fleet, young, blind and ablation; all by default.
Backtests are kept in OUT/release and OUT/current, and not run again: delete the latter after a
change. Four plants are set aside for one last measurement, and run only with --set-aside.
"""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from benchmarks.comparison import Scored, ratio
from benchmarks.tables import print_table
from pvdaemon.config.methods import DEFAULT_MEMBERS

GEFCOM, PVOD_END = (date(2013, 7, 1), date(2014, 6, 30)), date(2019, 6, 12)
PVOD = tuple(f"pvod-{number:02}" for number in (1, 2, 3, 5, 7, 9))
TEST_DAYS = {
    **dict.fromkeys(("gefcom-1", "gefcom-2"), GEFCOM),
    **dict.fromkeys(PVOD, (date(2019, 1, 1), PVOD_END)),
    "trondheim-b": (date(2022, 11, 1), date(2023, 4, 30)),
}
SET_ASIDE = "gefcom-2", "pvod-03", "pvod-05", "pvod-09"
MADE_YOUNG = {
    "pvod-01": date(2019, 1, 1),
    "pvod-02": date(2019, 3, 1),
    "pvod-09": date(2019, 4, 1),
    "pvod-07": date(2019, 5, 1),
}
"""The day on which an older plant's files are made to start. The other two are young anyway."""
MEMBERS = "PVDAEMON_MODELS__MEMBERS"
PROGRAM = """
import os
if group := os.environ.get("WITHOUT_INPUTS"):
    from pvdaemon.models.inputs.scaling import Scaler
    fit = Scaler.fit
    Scaler.fit = lambda columns, *rest, **named: fit(
        {name: v for name, v in columns.items() if not name.startswith(group)}, *rest, **named
    )
from pvdaemon.cli import main
main()
"""
"""The command, in which `WITHOUT_INPUTS` keeps a group of inputs from every learned member."""


@dataclass(frozen=True)
class Yardstick:
    data: Path
    release: Path
    out: Path
    plants: tuple[str, ...]

    @property
    def fleet(self) -> list[str]:
        return [name for name in self.plants if name in PVOD]

    def test_days(self, plant: str) -> tuple[date, date]:
        """The data set's, or from the plant's first measured day if that is later."""
        first, last = TEST_DAYS[plant]
        stamp = pd.read_csv(self.data / plant / "measurements.csv", nrows=1)["time"][0]
        return max(first, (pd.Timestamp(stamp) + pd.Timedelta(hours=12)).date()), last

    def backtest(
        self,
        side: str,
        case: str,
        plant: str,
        fleet: Sequence[str] = (),
        young: bool = False,
        options: Sequence[str] = (),
        variables: Mapping[str, str] | None = None,
    ) -> Scored:
        """One plant's backtest by `release` or `current`, with the `fleet` in its settings file."""
        together = bool(fleet) and not young
        folder = self.out / side / case / ("all" if together else plant)
        if not (folder / "scores.json").exists():
            first, last = TEST_DAYS[plant] if together else self.test_days(plant)
            if young:
                first = MADE_YOUNG.get(plant, first)
                last = first + timedelta(13)
            # As the daemon would where the season or the history changes fast.
            retrain = "weekly" if young or plant == "trondheim-b" else "monthly"
            code = self.release if side == "release" else Path(__file__).parents[1]
            own = {"PYTHONPATH": str(code), "PVDAEMON_COMPUTE__WORKERS": "1"}
            with tempfile.TemporaryDirectory() as scratch:
                config = self._settings(Path(scratch), plant, fleet, first if young else None)
                command = ["backtest", "--config", config, "--out", folder]
                command += [] if together else ["--site", plant]
                command += ["--from", first, "--to", last, "--lead-days", 1, "--retrain", retrain]
                subprocess.run(
                    [sys.executable, "-P", "-c", PROGRAM, *map(str, command), *options],
                    env={**os.environ, **own, **(variables or {})},
                    stdout=subprocess.DEVNULL,
                    check=True,
                )
        return Scored.read(self.data / plant, folder / "forecasts.csv")

    def _settings(
        self, scratch: Path, plant: str, fleet: Sequence[str], since: date | None
    ) -> Path:
        """A settings file of the plant and the fleet. The plant's files start on `since`."""
        text = ""
        for name in fleet or [plant]:
            entry = (self.data / name / "pvdaemon.toml").read_text()
            for file in ("measurements.csv", "weather.csv"):
                path = self.data / name / file
                if since and name == plant:
                    header, *lines = path.read_text().splitlines(keepends=True)
                    midnight = f"{since - timedelta(1)}T16"  # in China
                    path = scratch / file
                    path.write_text(header + "".join(line for line in lines if line >= midnight))
                entry = entry.replace(f'"{file}"', f"'{path}'")
            text += entry + "\n"
        (scratch / "pvdaemon.toml").write_text(text)
        return scratch / "pvdaemon.toml"


def print_comparison(title: str, pairs: Mapping[str, tuple[Scored, Scored]], days: int = 7) -> None:
    """A row for each plant's new and old forecasts, and the means with and without the chosen."""
    squares = {name: (new.squares(), old.squares()) for name, (new, old) in pairs.items()}
    rows = []
    for name, (new, _) in pairs.items():
        whole = [m for m in new.power if m != "blend" and new.power[m].notna().mean() > 0.98]
        rows.append(
            [
                f"**{name}**" if name in SET_ASIDE else name,
                f"{100 * new.rmse():.2f}",
                ratio({name: squares[name]}, days=days),
                f"{new.rmse() / min(map(new.rmse, whole)):.3f}",
                f"{100 * new.mae:.2f}",
                f"{new.skill:.2f}",
                f"{new.coverage:.3f}",
            ]
        )
    aside = {name: pair for name, pair in squares.items() if name in SET_ASIDE}
    for label, chosen in (("**Mean, set aside**", aside), ("Mean, all", squares)):
        if chosen:
            rows.append([label, "", ratio(chosen, days=days), *[""] * 4])
    columns = ["Plant", "RMSE", "÷ release", "÷ best member", "MAE of P50", "Skill", "In P10-P90"]
    print_table(title, columns, rows)


def alone(y: Yardstick) -> None:
    pairs = {
        name: (y.backtest("current", "alone", name), y.backtest("release", "alone", name))
        for name in y.plants
    }
    print_comparison("Each plant alone", pairs)


def fleet(y: Yardstick) -> None:
    pairs = {
        name: (y.backtest("current", "fleet", name, y.fleet), y.backtest("release", "alone", name))
        for name in y.fleet
    }
    print_comparison("As one fleet", pairs)


def young(y: Yardstick) -> None:
    pairs = {
        name: (
            y.backtest("current", "young", name, y.fleet, young=True),
            y.backtest("release", "young", name, young=True),
        )
        for name in y.fleet
    }
    print_comparison("The first fortnight in a fleet; whole days resampled", pairs, days=1)


def blind(y: Yardstick) -> None:
    rows = []
    for name in (name for name in y.plants if name.startswith("gefcom")):
        new, old = (
            y.backtest(side, "blind", name, options=("--blind", "--percentiles")).pinball()
            for side in ("current", "release")
        )
        rows.append([name, f"{new.mean():.5f}", ratio({name: (new, old)}, exponent=1)])
    print_table("Blind", ["Plant", "Pinball", "÷ release"], rows)


def ablation(y: Yardstick) -> None:
    """Optional members and groups of inputs, on the plants that are not set aside."""
    usual = {n: y.backtest("current", "alone", n) for n in y.plants if n not in SET_ASIDE}
    cases = {
        f"Without `{name}`": {MEMBERS: ",".join(m for m in DEFAULT_MEMBERS if m != name)}
        for name in ("quantile_ensemble", "kernel_regression", "boosted_trees")
    }
    cases["With `quantile_forest`"] = {MEMBERS: ",".join([*DEFAULT_MEMBERS, "quantile_forest"])}
    cases["Without the neighbouring hours"] = {"WITHOUT_INPUTS": "around:"}
    cases["Without the plant's recent output"] = {"WITHOUT_INPUTS": "recent:"}
    rows = []
    for title, variables in cases.items():
        case = re.sub(r"\W+", "-", title.lower()).strip("-")
        runs = {n: y.backtest("current", case, n, variables=variables) for n in usual}
        squares = {n: (runs[n].squares(), usual[n].squares()) for n in usual}
        pinballs = {n: (runs[n].pinball(), usual[n].pinball()) for n in usual}
        rows.append([title, ratio(squares), ratio(pinballs, exponent=1)])
    print_table("Over the defaults", ["", "RMSE", "Pinball"], rows)


TABLES: dict[str, Callable[[Yardstick], None]] = {
    table.__name__: table for table in (alone, fleet, young, blind, ablation)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    for folder in ("data", "release", "out"):
        parser.add_argument(folder, type=lambda text: Path(text).absolute())
    parser.add_argument("tables", nargs="*")
    parser.add_argument("--set-aside", action="store_true")
    given = parser.parse_args()
    if unknown := set(given.tables) - set(TABLES):
        parser.error(f"no such table: {', '.join(unknown)}")
    plants = tuple(name for name in TEST_DAYS if given.set_aside or name not in SET_ASIDE)
    for chosen in given.tables or TABLES:
        TABLES[chosen](Yardstick(given.data, given.release, given.out, plants))
