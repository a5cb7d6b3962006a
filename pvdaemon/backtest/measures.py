"""Error measures of one forecast, over all rows and by group, under each normalisation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pvlib

from pvdaemon.config import Site
from pvdaemon.forecast import quantile_level
from pvdaemon.hourly import Floats, Hourly, Ints, Mask
from pvdaemon.vocabulary import Flag

NORMALISATIONS = {
    "nominal": "divided by nominal DC power; for daily energy, by nominal power times 24 hours",
    "mean": "divided by the mean of the measurements",
    "quadratic_mean": "divided by the quadratic mean of the measurements",
}
DAYLIGHT_ELEVATION = 5
Measures = dict[str, Any]


@dataclass(frozen=True)
class Grouping:
    names: Sequence[str]
    places: Ints
    """For each row, the place of its group in `names`, or -1 for none."""


def ratio(value: float, divisor: float = 1) -> float | None:
    """To six figures. A ratio that does not exist is None, never zero."""
    return float(f"{value / divisor:.6g}") if divisor > 0 and math.isfinite(value) else None


def as_given(measured: Hourly) -> Floats:
    """Power as the source gave it: faults included, and no inferred zeros."""
    return np.where(measured.flagged(Flag.NIGHT_FILLED), np.nan, measured["power_kw"])


def daylight(site: Site, starts: Ints, minutes: int) -> Mask:
    """Whether the sun is above 5° in the middle of each step, given its start in epoch seconds."""
    middles = pd.to_datetime(starts + 30 * minutes, unit="s", utc=True)
    sun = pvlib.solarposition.get_solarposition(middles, site.latitude, site.longitude)
    return np.asarray(sun["elevation"].to_numpy() > DAYLIGHT_ELEVATION)


class Comparison:
    """A forecast beside the truth and persistence. Rows are hours in kW, or days in kWh."""

    def __init__(
        self,
        forecast: Floats,
        quantiles: Hourly | None,
        truth: Floats,
        persistence: Floats,
        daylight: Mask,
        nominal: float,
        daily: bool = False,
    ) -> None:
        self.nominal = nominal
        self.rows, self.unit = ("days", "kwh") if daily else ("hours", "kw")
        wanted = ~np.isnan(truth + persistence)
        counted = wanted & ~np.isnan(forecast)
        error = forecast - truth
        terms = {
            "error": error,
            "squared": error**2,
            "absolute": np.abs((forecast if quantiles is None else quantiles["p50"]) - truth),
            "reference": (persistence - truth) ** 2,
            "truth": truth,
            "truth_squared": truth**2,
        }
        if quantiles is not None:
            levels = np.array([quantile_level(name) for name in quantiles.names])
            gap = truth[:, None] - quantiles.values
            terms["pinball"] = np.maximum(levels * gap, (levels - 1) * gap).mean(axis=1)
            terms["daylight"] = daylight.astype(float)
            terms["inside"] = daylight & (quantiles["p10"] <= truth) & (truth <= quantiles["p90"])
        self.terms = {name: np.where(counted, values, 0) for name, values in terms.items()}
        self.terms |= {"counted": counted, "missing": wanted & ~counted}

    def overall(self) -> Measures | None:
        """None if there is no row to score."""
        sums = {name: float(values.sum()) for name, values in self.terms.items()}
        return self._measures(sums) if sums["counted"] else None

    def by(self, grouping: Grouping) -> dict[str, Measures]:
        """A group with no row to score has no entry."""
        size = len(grouping.names) + 1
        sums = {
            name: np.bincount(grouping.places + 1, values, size)[1:].tolist()
            for name, values in self.terms.items()
        }
        return {
            group: self._measures({name: values[place] for name, values in sums.items()})
            for place, group in enumerate(grouping.names)
            if sums["counted"][place]
        }

    def _measures(self, sums: dict[str, float]) -> Measures:
        count = sums["counted"]
        errors = {
            "rmse": math.sqrt(sums["squared"] / count),
            "mae": sums["absolute"] / count,
            "bias": sums["error"] / count,
        }
        reference = math.sqrt(sums["reference"] / count)
        divisors = (self.nominal, sums["truth"] / count, math.sqrt(sums["truth_squared"] / count))
        return {
            self.rows: int(count),
            f"missing_{self.rows}": int(sums["missing"]),
            "skill": ratio(reference - errors["rmse"], reference),
            **{f"{name}_{self.unit}": ratio(value) for name, value in errors.items()},
            f"persistence_rmse_{self.unit}": ratio(reference),
            **{
                normalisation: {name: ratio(value, divisor) for name, value in errors.items()}
                for normalisation, divisor in zip(NORMALISATIONS, divisors, strict=True)
            },
            "pinball": ratio(sums.get("pinball", math.nan), count * self.nominal),
            "coverage": ratio(sums.get("inside", 0), sums.get("daylight", 0)),
        }
