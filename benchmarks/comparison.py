"""Scoring a backtest's forecasts.csv, and comparing two, with none of the product's code."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from pvlib.solarposition import get_solarposition

DRAWS = 2000


@cache
def _measured(plant: Path) -> pd.DataFrame:
    """By hour: `power` as a share of nominal, `persistence`, and whether the sun is above 5°."""
    site = tomllib.loads((plant / "pvdaemon.toml").read_text())["sites"][0]
    nominal_kw = sum(array["dc_kw"] for array in site["arrays"])
    read = pd.read_csv(plant / "measurements.csv", index_col="time", parse_dates=True)
    power = read["power_kw"].asfreq("h") / nominal_kw
    hours = pd.DataFrame({"power": power, "persistence": power.shift(48)}).dropna()
    middle = hours.index + pd.Timedelta(minutes=30)
    sun = get_solarposition(middle, site["latitude"], site["longitude"])
    return hours.assign(daylight=sun["elevation"].to_numpy() > 5, nominal_kw=nominal_kw)


@dataclass(frozen=True)
class Scored:
    """One plant's day-ahead forecasts, as shares of nominal power.

    Every hour with a measurement and a persistence value counts, nights and faults included.
    """

    measured: pd.DataFrame
    power: pd.DataFrame
    """One column a model."""
    quantiles: pd.DataFrame
    """The blend's, such as `p10`."""

    @classmethod
    def read(cls, plant: Path, forecasts: Path) -> Scored:
        rows = pd.read_csv(forecasts).query("site == @plant.name and lead_days == 1")
        rows = rows.set_index(pd.to_datetime(rows["time"], utc=True))
        measured = _measured(plant)[rows.index.min() : rows.index.max()]
        tables = (
            rows.pivot(columns="model", values="power_kw"),
            rows[rows["model"] == "blend"].filter(regex=r"^p\d\d$"),
        )
        nominal_kw = measured["nominal_kw"].iloc[0]
        power, quantiles = (table.reindex(measured.index) / nominal_kw for table in tables)
        assert power["blend"].notna().all(), f"{forecasts} lacks hours"
        return cls(measured, power, quantiles)

    def squares(self, model: str = "blend") -> pd.Series:
        """Each hour's squared error."""
        return (self.power[model] - self.measured["power"]) ** 2

    def rmse(self, model: str = "blend") -> float:
        return float(self.squares(model).mean() ** 0.5)

    @property
    def mae(self) -> float:
        """Of the median."""
        return float((self.quantiles["p50"] - self.measured["power"]).abs().mean())

    @property
    def skill(self) -> float:
        """One minus the blend's RMSE over that of persistence."""
        error = self.measured["persistence"] - self.measured["power"]
        return 1 - self.rmse() / float((error**2).mean() ** 0.5)

    @property
    def coverage(self) -> float:
        """The share of daylight hours within P10 to P90."""
        inside = self.measured["power"].between(self.quantiles["p10"], self.quantiles["p90"])
        return float(inside[self.measured["daylight"]].mean())

    def pinball(self) -> pd.Series:
        """Each hour's pinball loss, as the mean over the quantiles."""
        levels = np.array([int(name[1:]) / 100 for name in self.quantiles])
        error = self.quantiles.rsub(self.measured["power"], axis=0)
        return np.maximum(levels * error, (levels - 1) * error).mean(axis=1)


def ratio(
    losses: Mapping[str, tuple[pd.Series, pd.Series]], exponent: float = 0.5, days: int = 7
) -> str:
    """The plants' mean ratio of two summed hourly losses, with its 95% interval, as text.

    `exponent` 0.5 makes squared errors a ratio of RMSE. The interval comes from drawing whole
    spans of `days` with replacement. Plants of one data set share weather, and so their draws.
    """
    rng, ratios = np.random.default_rng(0), []
    for data_set in sorted({name.partition("-")[0] for name in losses}):
        sums = []
        for name, pair in losses.items():
            if name.startswith(data_set):
                both = pd.concat(pair, axis=1, keys=("new", "old")).dropna()
                sums.append(both.groupby(both.index.floor(f"{24 * days}h")).sum())
        spans = pd.concat(sums).index.unique()
        counts = rng.multinomial(len(spans), np.full(len(spans), 1 / len(spans)), DRAWS)
        counts = np.vstack([np.ones(len(spans)), counts])
        for own in sums:
            new, old = (counts @ own.reindex(spans, fill_value=0).to_numpy()).T
            ratios.append((new / np.where(old > 0, old, np.nan)) ** exponent)
    actual, *drawn = np.mean(ratios, axis=0)
    low, high = np.nanquantile(drawn, (0.025, 0.975))
    return f"{actual:.3f} ({low:.3f} to {high:.3f})"
