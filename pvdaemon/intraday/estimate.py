"""The best estimate of each step: the newest update that covers it, else the forecast."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pvdaemon.forecast import Forecast
from pvdaemon.hourly import Floats
from pvdaemon.quarters.steps import DECIMALS, coarser, divided, forecast_steps
from pvdaemon.stepped import Stepped
from pvdaemon.update import Update


def best_estimate(
    forecast: Forecast, updates: Iterable[Update], minutes: int, limit_kw: float | None
) -> Stepped:
    """`power_kw` and the forecast's quantiles in kW, over its whole span.

    Updates may come in any order and with any step. Longer steps than `minutes` are divided in the
    forecast's shape, and shorter ones are averaged.
    """
    scheduled = forecast_steps(forecast, minutes, limit_kw)
    updates = sorted(updates, key=lambda update: update.issued_at)
    if not updates:
        return scheduled
    finest = min(minutes, *(update.steps.minutes for update in updates))
    fine = scheduled if finest == minutes else forecast_steps(forecast, finest, limit_kw)
    values, covered = fine.values.copy(), np.zeros(len(fine), bool)
    for update in updates:
        steps = update.steps.between(
            max(update.steps.start, fine.start), min(update.steps.end, fine.end)
        )
        if not len(steps):
            continue
        parts, first = steps.minutes // finest, (steps.start - fine.start) // fine.seconds
        rows = slice(first, first + parts * len(steps))
        new = np.column_stack([steps[name] for name in fine.names])
        if parts > 1:
            new = finer(new, fine["power_kw"][rows].reshape(-1, parts), limit_kw)
        values[rows] = np.where(np.isnan(new), values[rows], new)
        covered[rows] = True
    # A quantile that was added to the settings since an update is still the forecast's.
    values[:, 1:] = np.sort(values[:, 1:], axis=1)
    merged = minutes // finest
    touched = covered.reshape(-1, merged).any(axis=1, keepdims=True)
    best = np.where(touched, np.round(coarser(values, merged), DECIMALS), scheduled.values)
    return Stepped(scheduled.start, minutes, scheduled.names, best)


def finer(values: Floats, pattern_kw: Floats, limit_kw: float | None) -> Floats:
    """Columns in kW with each row divided like its row of `pattern_kw`, shaped (rows, parts)."""
    pattern = np.nan_to_num(pattern_kw) + 1e-12
    return divided(values, (pattern / pattern.mean(axis=1, keepdims=True))[:, None], limit_kw)
