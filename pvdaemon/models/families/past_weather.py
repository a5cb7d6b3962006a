"""The past weather that says something about a coming day's clear-sky index."""

from __future__ import annotations

import numpy as np

from pvdaemon.hourly import Floats
from pvdaemon.models.families.past_days import PastDays
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.weather import mean_known

VARIABLES = ("pressure", "cloud_cover", "precipitation", "relative_humidity", "wind_speed")
SIGNIFICANCE = 0.01
"""Stricter than usual, since several variables are tried and days are not independent."""
MIN_DAYS = 30


def daily_weather(inputs: Inputs, name: str) -> Floats:
    """Daily means of `measured:VARIABLE` or `forecast:VARIABLE`; with `:change`, their changes."""
    source, variable, *change = name.split(":")
    series = inputs.measured if source == "measured" else inputs.weather
    means = mean_known(inputs.by_day(series[variable]).T)
    return np.diff(means, prepend=np.nan) if change else means


def _candidates(inputs: Inputs) -> list[str]:
    """Each variable from one source, since a station and a weather model differ by an offset."""
    names = []
    for variable in VARIABLES:
        measured, forecast = (
            (~np.isnan(series[variable][inputs.history])).sum()
            for series in (inputs.measured, inputs.weather)
        )
        names.append(f"{'measured' if 2 * measured >= forecast else 'forecast'}:{variable}")
    return [*names, f"{names[0]}:change"]


def correlated_weather(past: PastDays, lead_days: int) -> list[str]:
    """The variables whose value on the last known day correlates with the index at this lead."""
    from scipy.stats import pearsonr

    known = ~np.isnan(past.target)
    with np.errstate(invalid="ignore"):
        index = np.nansum(past.target, axis=1) / np.where(known, past.clear, 0).sum(axis=1)
    index = index[lead_days + 1 :]
    chosen = []
    for name in _candidates(past.inputs):
        values = daily_weather(past.inputs, name)[: len(index)]
        both = ~np.isnan(values + index)
        pair = values[both], index[both]
        varied = both.sum() >= MIN_DAYS and all(np.ptp(v) > 1e-9 * np.abs(v).max() for v in pair)
        if varied and pearsonr(*pair).pvalue < SIGNIFICANCE:
            chosen.append(name)
    return chosen
