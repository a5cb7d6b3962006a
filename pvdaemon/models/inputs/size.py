"""The plant's effective size, as it is now.

Drift and soiling are left to the recent ratios in `recent`. A sudden change is too abrupt for
those, and a network cannot extrapolate it. So history before one is restated at today's size, and
every learned method is scaled to that size, without waiting for the next training.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pvdaemon.hourly import Floats, Mask
from pvdaemon.models.inputs.grid import Grid
from pvdaemon.models.inputs.size_changes import AFTER_DAYS, BEFORE_DAYS, Days, find_changes
from pvdaemon.models.inputs.weather import first_known

SETTLED_DAYS = 30
DAILY_NOISE = 0.3, 0.8
"""Of one clear day's log ratio of measured to physical power: upwards, and downwards."""


@dataclass(frozen=True)
class Size:
    """A plant's effective size, and the sudden changes that led to it."""

    scale: float
    """The effective size over the nameplate."""
    changes: list[tuple[int, float]]
    """Each change's first day as an ordinal date, and its factor."""

    def facts(self, today: int) -> dict[str, Any]:
        """What a later forecast needs, by its stored names. A recent change may be withdrawn."""
        open_from = today - AFTER_DAYS - 7
        recent = [change for change in self.changes if change[0] >= open_from]
        return {"scale": self.scale, "steps": recent, "steps_open_from": open_from}


def restatement(inputs: Grid, changes: list[tuple[int, float]]) -> Floats:
    """For each hour, the factor that brings its measurement to today's size."""
    factors = np.ones(len(inputs))
    for day, factor in changes:
        factors[inputs.day < day] *= factor
    return factors


def follow_size(inputs: Grid, observed_kw: Floats) -> Size:
    """The size that training fitted, times the changes since; without training, fitted anew."""
    unclipped = observed_kw < 0.98 * inputs.limit_kw
    changes = _changes(inputs, np.where(unclipped, observed_kw, np.nan))
    facts = inputs.plant.facts
    if "scale" not in facts:
        restated_kw = observed_kw * restatement(inputs, changes)
        return Size(_scale(inputs, restated_kw, unclipped), changes)
    # Near the window's start there is too little to compare with: the end of an old dull spell
    # would pass for a gain.
    since = max(facts["steps_open_from"], inputs.day[0] + BEFORE_DAYS)
    now, then = (
        math.prod(f for day, f in known if day >= since) for known in (changes, facts["steps"])
    )
    return Size(facts["scale"] * now / then, changes)


def _changes(inputs: Grid, observed_kw: Floats) -> list[tuple[int, float]]:
    """Each sudden change's first day as an ordinal date, and its factor."""
    observed, physical, clear = map(
        inputs.by_day, (observed_kw, inputs.physical_kw, inputs.clear_kw)
    )
    both = ~np.isnan(observed + physical)
    made, expected, possible = (
        np.where(both, v, 0).sum(axis=1) for v in (observed, physical, clear)
    )
    high = both & (clear > 0.3 * clear.max(axis=1, keepdims=True))
    peak = np.where(high, observed / np.maximum(clear, 1e-12), 0).max(axis=1)
    usable = (possible > 0.2 * clear.sum(axis=1)) & (expected > 0.15 * possible)
    days = np.flatnonzero(usable & (made > 0) & (peak > 0))
    freezing = np.fmin.reduce(inputs.by_day(inputs.weather["temp_air"])[days], axis=1) < 0
    # A forecast of clear sky is right far more often than one of cloud.
    weight = np.minimum(expected[days] / possible[days], 1) ** 3
    found = find_changes(
        Days(np.log(made[days] / expected[days]), weight, np.log(peak[days]), freezing)
    )
    return [(int(inputs.day[24 * days[first]]), factor) for first, factor in found]


def _scale(inputs: Grid, observed: Floats, unclipped: Mask) -> float:
    """What the plant makes in its best hours, as a share of what the nameplate would."""
    clear = inputs.clear_kw
    high = (clear > 0.4 * np.repeat(inputs.by_day(clear).max(axis=1), 24)) & (observed > 0)
    rows = high & unclipped if (high & unclipped).sum() > high.sum() / 4 else high
    if rows.sum() < 3:
        return 1.0
    days = len(np.unique(inputs.day[rows]))
    if days >= SETTLED_DAYS:
        return float(np.quantile(observed[rows] / clear[rows], 0.85))
    # A few days may all be dull. Compare their best hours with the forecast's, and keep the
    # benefit of the doubt: fog that was not forecast is commoner than a wrong nameplate.
    expected = first_known(inputs.physical_kw, 0.8 * clear)
    best, possible = (np.quantile(v[rows] / clear[rows], 0.9) for v in (observed, expected))
    seen = np.log(best / max(possible, 0.1))
    variance = DAILY_NOISE[bool(seen < 0)] ** 2 / (days * np.clip(possible, 0.1, 1) ** 2) ** 1.5
    return float(np.exp(_believed(seen, variance)))


def _believed(seen: float, variance: float) -> float:
    """The posterior mean of a log size, when most nameplates are near and a few are far off."""
    share, spread = np.array([0.85, 0.15]), np.array([0.1, 1.5]) ** 2
    total = spread + variance
    log_odds = np.log(share) - (np.log(total) + seen**2 / total) / 2
    odds = np.exp(log_odds - log_odds.max())
    # One that is far off says nothing of the size, so then the measurements stand as they are.
    return float(seen * (odds @ [spread[0] / total[0], 1]) / odds.sum())
