"""Real plants under planted conditions: no history, missing inputs, a changed plant."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.plants import PVOD_SITES, TEST_DAYS, Change, Plant, errors
from pvdaemon.backtest.plan import Replay
from pvdaemon.backtest.scores import Calendar
from pvdaemon.config import Group, Settings
from pvdaemon.cycle import derive
from pvdaemon.cycle.groups import run_group
from pvdaemon.forecast import stitched
from pvdaemon.store import Store
from pvdaemon.timeline import DAY


def _year(plant: Plant) -> int:
    return TEST_DAYS[plant.name][1].year


def energy_coverage(replayed: Replay) -> float:
    """The share of days whose energy fell within the day's P10 to P90."""
    energy_kwh = Calendar(replayed).energy(replayed.measured.between(*replayed.span)["power_kw"])
    low, high = (
        np.array([f.energy[1][name] for f in replayed.forecasts]) for name in ("p10", "p90")
    )
    return float(((low <= energy_kwh) & (energy_kwh <= high))[~np.isnan(energy_kwh)].mean())


def cold_start(plant: Plant) -> dict[str, str]:
    """Measurements begin on the first day that is forecast."""
    first = TEST_DAYS[plant.name][0]
    replayed = plant.backtest(
        (first, first + 149 * DAY), measured=lambda m: m[plant.midnight(first) :]
    )
    spans = {"Days 1-14": slice(14), "Days 15-31": slice(14, 31)}
    spans |= {f"Month {n + 2}": slice(31 + 30 * n, 61 + 30 * n) for n in range(4)}
    result = {
        name: f"{errors(replayed, days=days).nrmse / errors(replayed, 'physical', days).nrmse:.3f}"
        for name, days in spans.items()
    }
    return result | {"In P10-P90, days 1-31": f"{errors(replayed, days=slice(31)).coverage:.2f}"}


def degraded(plant: Plant) -> dict[str, str]:
    """Each fault lasts through April, with models trained before it."""
    days = date(_year(plant), 4, 1), date(_year(plant), 4, 30)
    start = plant.midnight(days[0])

    def without(*columns: str) -> Change:
        def change(frame: pd.DataFrame) -> pd.DataFrame:
            frame.loc[start:, [c for c in columns or frame.columns if c in frame]] = np.nan
            return frame

        return change

    def same(frame: pd.DataFrame) -> pd.DataFrame:
        return frame

    def second_source(frame: pd.DataFrame) -> pd.DataFrame:
        """Simulated: the real forecast with more error, absent in every other spell of 5 days."""
        day = (frame.index - frame.index[0]).days.to_numpy()
        noise = np.random.default_rng(0).normal(1, 0.15, day.max() + 1)[day]
        return frame[["ghi"]].mul(noise, axis=0).clip(0, 1300)[day // 5 % 2 == 0]

    arrays = plant.site.model_dump(exclude_unset=True)["arrays"]
    cases: dict[str, dict[str, Any]] = {
        "No temperature": {"weather": (without("temp_air"),)},
        "No humidity or wind": {
            "weather": (without("relative_humidity", "wind_speed", "wind_direction"),)
        },
        "Irradiance alone": {"weather": (without(*plant.read("weather.csv").columns.drop("ghi")),)},
        "No irradiance": {"weather": (without("ghi", "bhi"),)},
        "No weather": {"weather": (without(),)},
        "A second, simulated source comes and goes": {"weather": (same, second_source)},
        "Meter silent": {"measured": without()},
        "Nameplate ÷ 10": {"site": {"arrays": [a | {"dc_kw": a["dc_kw"] / 10} for a in arrays]}},
        "Nameplate × 1000": {
            "site": {"arrays": [a | {"dc_kw": a["dc_kw"] * 1000} for a in arrays]}
        },
        "No tilt or azimuth given": {"site": {"arrays": [{"dc_kw": a["dc_kw"]} for a in arrays]}},
    }
    usual = plant.backtest(days)
    scores = {"Nothing": errors(usual)}
    scores |= {
        name: errors(plant.backtest(days, **case), truth=usual) for name, case in cases.items()
    }
    return {
        n: f"{e.nrmse / scores['Nothing'].nrmse:.2f} ({e.coverage:.2f})" for n, e in scores.items()
    }


def changes(plant: Plant) -> dict[str, str]:
    """Output changes on 5 April. The figures are for days 1-3, 4-7, 8-14 and 15-45 after."""
    first = date(_year(plant), 4, 5)
    cases: dict[str, Callable[[np.ndarray], Any]] = {
        "No change": lambda day: 1,
        "Half lost": lambda day: 0.5,
        "A fifth lost": lambda day: 0.8,
        "Half added": lambda day: 1.5,
    }
    spans = slice(3), slice(3, 7), slice(7, 14), slice(14, None)
    return {
        name: " / ".join(f"{share:.2f}" for share in _energy_ratios(plant, first, factor, spans))
        for name, factor in cases.items()
    }


def soiling(plant: Plant) -> dict[str, str]:
    """The share of a loss of 0.5% a day that is left as bias on days 15 to 45, by its start."""
    unfollowed, result = 1 / np.mean(1 - 0.005 * np.arange(14, 45)) - 1, {}
    for month in (2, 3, 4):
        first = date(_year(plant), month, 5)
        (soiled,), (clean,) = (
            _energy_ratios(plant, first, factor, [slice(14, None)])
            for factor in (lambda day: 1 - 0.005 * np.minimum(day, 60), lambda day: 1)
        )
        result[f"From 5 {first:%B}"] = f"{(soiled / clean - 1) / unfollowed:.2f}"
    return result


def _energy_ratios(
    plant: Plant, first: date, factor: Callable[[np.ndarray], Any], spans: Sequence[slice]
) -> list[float]:
    """Forecast over measured energy in spans of 45 days whose output is scaled by `factor`."""

    def change(frame: pd.DataFrame) -> pd.DataFrame:
        day = (frame.index - plant.midnight(first)).days.to_numpy()
        return frame.assign(power_kw=frame["power_kw"] * np.where(day < 0, 1, factor(day)))

    replayed = plant.backtest((first, first + 44 * DAY), measured=change)
    calendar, power = Calendar(replayed), replayed.measured.between(*replayed.span)["power_kw"]
    made = calendar.energy(power)
    expected = calendar.energy(replayed.table("power", 1)["blend"]) + 0 * made
    return [np.nansum(expected[span]) / np.nansum(made[span]) for span in spans]


def flags(plant: Plant) -> dict[str, str]:
    """With the quality checks, and with every reading taken as it is. All hours are scored."""
    usual = plant.backtest()
    with patch.object(derive, "assess", lambda site, measured: measured):
        unchecked = plant.backtest()
    return {
        "Flagged hours in the test days": str(usual.measured.flagged().sum()),
        "RMSE with flags ÷ without": f"{errors(usual).nrmse / errors(unchecked).nrmse:.3f}",
    }


def portfolio(data: Path) -> tuple[list[str], list[list[str]]]:
    """The three PVOD plants as one group, each morning totalled as the daemon would."""
    replays = [Plant(data, name).backtest() for name in PVOD_SITES]
    group = Group(id="hebei", sites=tuple(one.site.id for one in replays))
    settings = Settings(sites=tuple(one.site for one in replays), groups=(group,))
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder), durable=False) as store:
        for one in replays:
            store.measurements.replace(one.site.id, one.measured)
            for forecast in one.forecasts:
                store.forecasts.add(forecast)
        totals = [run_group(settings, group, f.run, store) for f in replays[0].forecasts]
    span = replays[0].span
    measured = np.sum([one.measured.between(*span)["power_kw"] for one in replays], axis=0)
    calendar = Calendar(replays[0])
    hours, energy_kwh = calendar.daylight & ~np.isnan(measured), calendar.energy(measured)
    nominal_kw = settings.portfolio(group).nominal_kw

    def row(name: str, parts: list[list[Any]]) -> list[str]:
        low, high = (
            np.sum([stitched(p, "quantiles", 1, *span)[q] for p in parts], 0)
            for q in ("p10", "p90")
        )
        least, most = (
            np.sum([[f.energy[1][q] for f in p] for p in parts], 0) for q in ("p10", "p90")
        )
        days = ((least <= energy_kwh) & (energy_kwh <= most))[~np.isnan(energy_kwh)]
        inside = ((low <= measured) & (measured <= high))[hours]
        return [
            name,
            f"{inside.mean():.3f}",
            f"{(high - low)[hours].mean() / nominal_kw:.1%}",
            f"{days.mean():.2f}",
        ]

    rows = [
        row("The group", [totals]),
        row("The sites' ranges added", [r.forecasts for r in replays]),
    ]
    return ["", "Hours in P10-P90", "Mean width", "Days in P10-P90"], rows
