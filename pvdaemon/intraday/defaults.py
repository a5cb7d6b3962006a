"""The correction of a site with no record, which every site's own is drawn towards."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from pvdaemon.hourly import Floats

DEFAULTS = Path(__file__).with_name("defaults.json")
"""Written by benchmarks/intraday_defaults.py."""
LEVELS = np.array([0.001, 0.01, 0.025, 0.05, *np.arange(1, 10) / 10, 0.95, 0.975, 0.99, 0.999])


@dataclass(frozen=True)
class Defaults:
    """What several plants have in common, for hourly or for quarter-hourly readings."""

    mean: Floats
    """Coefficients, shaped (leads, features)."""
    band: Floats
    """Those of P50 less the mean, of P50 less P10, and of P90 less P50: (leads, features, 3)."""
    scores: Floats
    """Quantiles at `LEVELS` of the outcome's distance from P50, in widths of its side."""
    moments: Floats
    """Second moments of the mean's features over that of the error: (features, features)."""


@cache
def defaults(per_hour: int) -> Defaults:
    tables = json.loads(DEFAULTS.read_text("utf-8"))[str(60 // per_hour)]
    return Defaults(**{name: np.array(values) for name, values in tables.items()})
