"""Dirt on the modules, estimated from clear days on either side of rain."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pvdaemon.hourly import Floats, Ints, Mask
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.weather import first_known
from pvdaemon.physics import power_from_poa

CLEANING_MM = 3.0
"""A day's rain that washes the modules."""
MIN_DRY_DAYS, MOST_DRY_DAYS = 5, 45
"""Dirt is taken to stop building up after the latter, which a forecast can still look back to."""
WITHIN_DAYS = 5
"""How far from the rain a clear day may be."""
MIN_RAINS = 3
MOST_LOSS_A_DAY = 0.01


@dataclass(frozen=True)
class Soiling:
    rains: int
    """How many had a dry spell before them and a clear day on either side."""
    loss: float
    """The median of (after - before) / after. The dirt coefficient before rain is 1 - loss."""
    loss_per_dry_day: float


def _rained(inputs: Inputs, precipitation: Floats) -> Mask:
    return np.asarray(np.nansum(inputs.by_day(precipitation), axis=1) >= CLEANING_MM)


def _past_rain(inputs: Inputs) -> Floats:
    """From a gauge, or else as it was forecast."""
    return first_known(inputs.measured["precipitation"], inputs.weather["precipitation"])


def _last(rained: Mask) -> Ints:
    """For each day the last one with rain, or -1."""
    return np.maximum.accumulate(np.where(rained, np.arange(len(rained)), -1))


def dry_days(inputs: Inputs) -> Floats:
    """For each hour, the whole days since rain as that hour's forecast knows them."""
    known = inputs.last_known_day
    past = np.where(known < 0, -1, _last(_rained(inputs, _past_rain(inputs)))[known])
    expected = np.r_[-1, _last(_rained(inputs, inputs.weather["precipitation"]))[:-1]]
    last = np.where(expected > known, expected, past)
    return np.repeat(np.minimum(np.arange(len(last)) - last - 1.0, MOST_DRY_DAYS), 24)


def _clear_day_yields(inputs: Inputs, poa: Floats, temp_air: Floats) -> Floats:
    """Energy over what the light should have given, on clear days; NaN on the others."""
    high = inputs.sky.elevation > 10
    power = np.where(np.isnan(inputs.measured["power_kw"]), np.nan, inputs.observed_kw)
    unclipped = high & (power < 0.98 * inputs.limit_kw)
    clear_kw = power_from_poa(inputs.site, inputs.clear_poa, temp_air)
    expected_kw = power_from_poa(inputs.site, poa, temp_air)
    sensed = not np.isnan(poa).all()

    def daily(values: Floats) -> Floats:
        return inputs.by_day(np.where(unclipped, values, 0)).sum(axis=1)

    with np.errstate(invalid="ignore", divide="ignore"):
        share = daily(inputs.power_kw) / daily(clear_kw * inputs.scale)
        ratio = inputs.by_day(np.where(unclipped, power / clear_kw, np.nan))
        steps = np.abs(np.diff(ratio, axis=1))
        roughness = np.nansum(steps, axis=1) / (~np.isnan(steps)).sum(axis=1) / inputs.scale
        yields = daily(power) / daily(expected_kw if sensed else clear_kw)
    whole = ~np.isnan(inputs.by_day(np.where(high, power, 0))).any(axis=1)
    bright = whole & (share > 0.8) & ~np.isnan(roughness)
    # Fixed shade makes even a plant's clearest days rough.
    smoothest = np.quantile(roughness[bright], 0.1) if bright.any() else 0
    return np.where(bright & (roughness < np.clip(1.5 * smoothest, 0.06, 0.12)), yields, np.nan)


def describe_soiling(inputs: Inputs, soiling: Soiling | None) -> str:
    if soiling is None and np.isnan(_past_rain(inputs)).all():
        return "no precipitation data to estimate soiling from"
    if soiling is None:
        return f"soiling unknown until {MIN_RAINS} rains have had a clear day on either side"
    if not soiling.loss_per_dry_day:
        return f"no soiling seen across {soiling.rains} rains"
    return (
        f"soiling costs {soiling.loss:.1%} before rain, {soiling.loss_per_dry_day:.2%} a dry day "
        f"({soiling.rains} rains)"
    )


def estimate_soiling(inputs: Inputs, poa: Floats, temp_air: Floats) -> Soiling | None:
    """None unless enough rains are known. `poa` is measured, and all NaN without a sensor."""
    rained = _rained(inputs, _past_rain(inputs))
    if not rained.any():
        return None
    yields, last = _clear_day_yields(inputs, poa, temp_air), _last(rained)
    clear = np.flatnonzero(~np.isnan(yields) & ~rained)
    losses, spells = [], []
    for before, after in pairwise(clear):
        wet = before + np.flatnonzero(rained[before:after])
        near = len(wet) and max(wet[0] - before, after - wet[-1]) <= WITHIN_DAYS
        if near and (dry := before - last[before] - 1) >= MIN_DRY_DAYS:
            losses.append((yields[after] - yields[before]) / yields[after])
            spells.append(max(min(dry, MOST_DRY_DAYS) - (after - wet[-1] - 1), 1))
    if len(losses) < MIN_RAINS:
        return None
    loss = max(float(np.median(losses)), 0.0)
    return Soiling(len(losses), loss, min(loss / float(np.median(spells)), MOST_LOSS_A_DAY))
