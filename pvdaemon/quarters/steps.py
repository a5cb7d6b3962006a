"""A forecast in steps of 15, 30 or 60 minutes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pvdaemon.config.methods import BLEND
from pvdaemon.forecast import Forecast
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.quarters.smoothing import quarter_hours, with_means
from pvdaemon.stepped import Stepped

SHAPE = ("shape_00", "shape_15", "shape_30", "shape_45")
"""Columns of `Forecast.quarters`: each quarter's power in thousandths of its UTC hour's mean."""
WIDENING = ("widening_below", "widening_above")
"""Its other columns: a quarter hour's band over its hour's, on each side of P50, in thousandths."""
WHOLE = 1000
"""Whole numbers compress to a fraction of the size."""
DECIMALS = 8
CLOUD_ENHANCEMENT = 1.15
"""How far part of an hour can pass the ceiling of that hour and its neighbours."""


def forecast_steps(
    forecast: Forecast, minutes: int, limit_kw: float | None, model: str = BLEND
) -> Stepped:
    """`power_kw`, and the blend's quantiles, in kW over the forecast's whole span.

    Each hour keeps its energy. Members, and forecasts without a `quarters` table, get the smoothest
    curve that does so.
    """
    columns = {"power_kw": forecast.power[model]}
    if model == BLEND:
        columns |= forecast.quantiles.columns()
    layout = forecast.quarters if model == BLEND else Hourly.empty()
    steps = in_steps(Hourly.of(forecast.power.start, columns), layout, minutes, limit_kw)
    if minutes == 60 or not layout.names:
        return steps
    most = np.maximum(ceiling_kw(forecast, minutes), steps["power_kw"])
    return replace(steps, values=np.minimum(steps.values, most[:, None]))


def ceiling_kw(forecast: Forecast, minutes: int) -> Floats:
    """The most that the plant can make in each step of a forecast. Infinite if it does not say."""
    hourly = forecast.basis.between(forecast.power.start, forecast.power.end)["ceiling_kw"]
    hourly = np.where(np.isnan(hourly), np.inf, hourly)
    if minutes == 60:
        return hourly
    padded = np.concatenate([[0], hourly, [0]])
    around = np.maximum(hourly, np.maximum(padded[:-2], padded[2:]))
    return np.round(np.repeat(CLOUD_ENHANCEMENT * around, 60 // minutes), DECIMALS)


def in_steps(hourly: Hourly, layout: Hourly, minutes: int, limit_kw: float | None) -> Stepped:
    """A table of `power_kw` and then ascending quantiles, divided as a `quarters` table says."""
    if minutes == 60:
        return Stepped.from_hourly(hourly)
    merged = minutes // 15
    if not layout.names:
        values = coarser(_smoothed(hourly, limit_kw), merged)
    else:
        layout = layout.between(hourly.start, hourly.end)
        values = coarser(unwidened(hourly.values, shape_of(layout), limit_kw), merged)
        if "p50" in hourly:
            factors = np.nan_to_num(np.column_stack([layout[n] for n in WIDENING]) / WHOLE, nan=1)
            # Half an hour averages out about half of what a quarter hour adds.
            factors = np.repeat(1 + (factors - 1) / merged, 4 // merged, axis=0)
            values[:, 1:] = _widened(
                values[:, 1:], hourly.names.index("p50") - 1, factors, limit_kw
            )
    return Stepped(hourly.start * 3600, minutes, hourly.names, np.round(values, DECIMALS) + 0.0)


def shape_of(layout: Hourly) -> Floats:
    """Each quarter's power over its hour's mean, shaped (hours, 4). Flat where none is given."""
    shape = np.nan_to_num(np.column_stack([layout[name] for name in SHAPE]), nan=WHOLE)
    return np.asarray(shape / shape.mean(axis=1, keepdims=True))


def unwidened(hourly_kw: Floats, shape: Floats, limit_kw: float | None) -> Floats:
    """Consecutive hours of the mean and then its quantiles, as (quarter hours, columns).

    A quantile's ratio to the mean changes from hour to hour. Within each it keeps its trend, so
    that the band has no teeth.
    """
    mean = hourly_kw[:, :1]
    ratio = np.log(np.maximum(hourly_kw, 1e-12) / np.where(mean > 1e-9, mean, np.nan))
    change = np.diff(ratio, axis=0, prepend=np.nan, append=np.nan)
    trend = np.nan_to_num(np.clip((change[:-1] + change[1:]) / 2, -0.5, 0.5))
    shapes = shape[:, None, :] * (1 + trend[..., None] * (np.arange(4) - 1.5) / 4)
    return divided(hourly_kw, shapes / shapes.mean(axis=2, keepdims=True), limit_kw)


def divided(hourly_kw: Floats, shapes: Floats, limit_kw: float | None) -> Floats:
    """Each row in parts, by shapes of (rows, columns or 1, parts) that have a mean of 1.

    What a limit cuts off one part goes to the others.
    """
    quarters = hourly_kw[:, :, None] * shapes
    if limit_kw and (over := (quarters > limit_kw).any(axis=2)).any():
        means, zero = hourly_kw[over][:, None], np.zeros(quarters[over].shape)
        # A forecast from before the limit was lowered keeps its energy.
        quarters[over] = with_means(quarters[over], means, zero, zero + np.maximum(means, limit_kw))
    return quarters.transpose(0, 2, 1).reshape(-1, hourly_kw.shape[1])


def coarser(values: Floats, merged: int) -> Floats:
    """The means of every `merged` rows. One missing row makes its mean missing."""
    return np.asarray(values.reshape(-1, merged, *values.shape[1:]).mean(axis=1))


def _widened(quantiles: Floats, median: int, factors: Floats, limit_kw: float | None) -> Floats:
    """Quantiles shaped (steps, levels), moved away from P50 by factors shaped (steps, 2)."""
    quantiles = np.sort(quantiles, axis=1)
    middle = quantiles[:, [median]]
    side = (np.arange(quantiles.shape[1]) > median).astype(int)
    moved = middle + (quantiles - middle) * factors[:, side]
    ceiling = np.maximum(quantiles, limit_kw or np.inf)
    return np.maximum.accumulate(np.clip(moved, 0, ceiling), axis=1)


def _smoothed(hourly: Hourly, limit_kw: float | None) -> Floats:
    """Each column's smoothest quarter hours, shaped (quarter hours, columns)."""
    columns, below = [], None
    for name, values in hourly.columns().items():
        # Each quantile rests on the one below it, so they cannot cross.
        shaped = quarter_hours(values, limit_kw, below)
        below = None if name == "power_kw" else shaped
        columns.append(shaped.ravel())
    return np.column_stack(columns)
