"""Scheduled forecasts and readings side by side, in the steps of the meter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pvdaemon.hourly import Floats, Hourly, Mask
from pvdaemon.stepped import Stepped
from pvdaemon.vocabulary import QUARTERS

BAND = ("p10", "p50", "p90")
DIM = 0.01
"""The share of the day's clear-sky peak below which a reading says nothing of the sky."""


@dataclass(frozen=True)
class Outlook:
    """What was forecast, with one value a step. Powers are shares of `peak_kw`, and never NaN."""

    per_hour: int
    """Steps an hour: 1 or 4."""
    peak_kw: Floats
    """The clear-sky peak of each step's day."""
    mean: Floats
    low: Floats
    median: Floats
    high: Floats
    """With the two before it, P10, P50 and P90."""
    clear: Floats
    """Clear-sky power. Zero where there is no forecast."""

    @classmethod
    def of(cls, steps: Stepped, clear_kw: Floats, peak_kw: Floats | float) -> Outlook:
        """From `power_kw` and quantiles over whole hours, and clear-sky kW in the same steps."""
        values = np.column_stack([steps[name] for name in ("power_kw", *BAND)])
        peak = np.maximum(np.nan_to_num(peak_kw), 1e-9) + np.zeros(len(values))
        table = np.column_stack([values, clear_kw]) / peak[:, None]
        table[np.isnan(table).any(axis=1)] = 0
        return cls(60 // steps.minutes, peak, *table.T.copy())

    def __len__(self) -> int:
        return len(self.mean)

    @property
    def lit(self) -> Mask:
        """The steps whose readings tell of the sky."""
        return self.clear > DIM


def readings_of(measured: Hourly, per_hour: int) -> Floats:
    """Measured kW with one value a step: the hours, or with `per_hour` 4 the quarter hours."""
    if per_hour == 1:
        return measured["power_kw"]
    return np.column_stack([measured[name] for name in QUARTERS]).ravel()
