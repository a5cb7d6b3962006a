"""The parts of `scores.json` on steps under an hour, and on intraday updates."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np

from pvdaemon.backtest.measures import Measures, as_given, daylight, ratio
from pvdaemon.backtest.plan import Replay
from pvdaemon.config.methods import BLEND
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.quarters.steps import coarser
from pvdaemon.scoring.intraday import measured_steps
from pvdaemon.stepped import Stepped
from pvdaemon.update import HORIZON_HOURS, SMART_PERSISTENCE
from pvdaemon.vocabulary import FLAGS, QUARTERS

COLUMNS = ("power_kw", "p10", "p90", f"{BLEND}_power_kw", SMART_PERSISTENCE)


def _truths(replay: Replay, minutes: int) -> dict[str, Stepped]:
    """Measured kW in steps with the sun above 5°, with and without the flagged hours."""
    measured = replay.measured
    given = measured.assign({"power_kw": as_given(measured), FLAGS: np.zeros(len(measured))})
    ways = {
        "all_hours": measured_steps(given, minutes),
        "unflagged": measured_steps(measured, minutes),
    }
    lit = daylight(replay.place, ways["all_hours"].times, minutes)
    return {
        way: Stepped.of(
            steps.start, minutes, {"power_kw": np.where(lit, steps["power_kw"], np.nan)}
        )
        for way, steps in ways.items()
    }


def _measures(
    truth: Floats, own: Floats, references: dict[str, Floats], nominal_kw: float
) -> Measures | None:
    """Of a table whose columns are the mean, P10 and P90, on the steps that every model has."""
    rows = ~np.isnan(truth + own.sum(axis=1) + sum(references.values()))
    if not rows.any():
        return None
    truth, (power, low, high) = truth[rows], own[rows].T

    def rmse(values: Floats) -> float:
        return math.sqrt(np.mean((values - truth) ** 2))

    return {
        "steps": len(truth),
        "nrmse": ratio(rmse(power), nominal_kw),
        "bias": ratio(float(np.mean(power - truth)), nominal_kw),
        "coverage": ratio(float(np.mean((low <= truth) & (truth <= high)))),
        **{f"{n}_nrmse": ratio(rmse(values[rows]), nominal_kw) for n, values in references.items()},
    }


def has_quarters(measured: Hourly) -> bool:
    return any(map(measured.has, QUARTERS))


def step_scores(replay: Replay, lead_days: int) -> dict[str, Measures | None] | None:
    """The blend's errors in daylight steps, beside those of its hourly means held flat.

    None if the meter has no quarter hours.
    """
    if not has_quarters(replay.measured):
        return None
    steps = replay.steps(lead_days)
    own = np.column_stack([steps[name] for name in COLUMNS[:3]])
    flat = {"flat": np.repeat(replay.table("power", lead_days)[BLEND], 60 // steps.minutes)}
    return {
        way: _measures(
            truth.between(steps.start, steps.end)["power_kw"], own, flat, replay.site.nominal_kw
        )
        for way, truth in _truths(replay, steps.minutes).items()
    }


def intraday_scores(replay: Replay) -> dict[str, Any]:
    """The updates' errors by the minutes from the issue to the end of the step.

    A step counts if it and the step before the issue were measured with the sun above 5°. An hourly
    meter judges the hourly means of the updates that start on the hour.
    """
    minutes = replay.plan.step_minutes if has_quarters(replay.measured) else 60
    merged, count = minutes // replay.plan.step_minutes, 60 * HORIZON_HOURS // minutes
    updates = [update for update in replay.updates if update.steps.start % (60 * minutes) == 0]
    table = np.full((len(updates), count, len(COLUMNS)), np.nan)
    for rows, update in zip(table, updates, strict=True):
        at = [update.steps.names.index(name) for name in COLUMNS]
        rows[: len(update.steps) // merged] = coarser(update.steps.values[:, at], merged)
    starts = np.array([update.steps.start for update in updates], np.int64)
    by_lead: dict[str, dict[str, Measures | None]] = {}
    for way, truth in _truths(replay, minutes).items() if updates else ():
        power = np.concatenate([truth["power_kw"], np.full(count, np.nan)])
        first = (starts - truth.start) // truth.seconds
        for lead, rows in enumerate(table.transpose(1, 0, 2)):
            by_lead.setdefault(str((lead + 1) * minutes), {})[way] = _measures(
                np.where(np.isnan(power[first - 1]), np.nan, power[first + lead]),
                rows[:, :3],
                {BLEND: rows[:, 3], SMART_PERSISTENCE: rows[:, 4]},
                replay.site.nominal_kw,
            )
    return {
        "updates": len(replay.updates),
        "updates_by_meter": dict(Counter(update.meter for update in replay.updates).most_common()),
        "scored_step_minutes": minutes,
        "lead_minutes": {lead: ways for lead, ways in by_lead.items() if ways["all_hours"]},
    }
