"""From hourly means to quarter hours that keep each hour's energy."""

from __future__ import annotations

import numpy as np

from pvdaemon.hourly import Floats

ROUNDS = 50
"""Each leaves at most four fifths of the way to the smoothest curve."""


def quarter_hours(
    hourly_kw: Floats, limit_kw: float | None, floor_kw: Floats | None = None
) -> Floats:
    """The smoothest steps with these hourly means, from zero or `floor_kw` up to the limit.

    Smoothest means the least sum of squared changes from step to step. It is found by smoothing
    and restoring the means in turn. The result has one row an hour; a missing hour stays missing.

    >>> quarter_hours(np.array([0.0, 2.0, 0.0]), None).round(2).tolist()[1]
    [1.6, 2.4, 2.4, 1.6]
    """
    known = ~np.isnan(hourly_kw)
    if not known.any():
        return np.full((len(hourly_kw), 4), np.nan)
    hours = np.arange(len(hourly_kw))
    means = np.interp(hours, hours[known], hourly_kw[known])[:, None]
    low = np.zeros((len(means), 4)) if floor_kw is None else np.nan_to_num(floor_kw)
    # A forecast from before the limit was lowered keeps its energy.
    high = np.maximum(np.minimum(4 * means, limit_kw or np.inf), means) + np.zeros(4)
    steps: Floats = np.repeat(means, 4, axis=1)
    for _ in range(ROUNDS):
        line = steps.ravel()
        padded = np.concatenate([line[:1], line, line[-1:]])
        smooth = (padded[:-2] + line + padded[2:]) / 3
        steps = with_means(smooth.reshape(-1, 4), means, low, high)
    return np.where(known[:, None], steps, np.nan)


def with_means(steps: Floats, means: Floats, low: Floats, high: Floats) -> Floats:
    """Each row shifted so that, once clipped to its bounds, it has its mean."""
    # The mean is linear in the shift between those shifts at which a step meets a bound.
    shifts = np.sort(np.hstack([low - steps, high - steps]), axis=1)
    reached = np.clip(steps[:, None] + shifts[..., None], low[:, None], high[:, None]).mean(axis=2)
    share = np.clip((means - reached[:, :-1]) / np.maximum(np.diff(reached), 1e-300), 0, 1)
    shift = shifts[:, :1] + (share * np.diff(shifts)).sum(axis=1, keepdims=True)
    return np.clip(steps + shift, low, high)
