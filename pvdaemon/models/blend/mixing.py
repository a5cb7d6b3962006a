"""`blend`: the members' forecasts combined into one expected power and one distribution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pvdaemon.forecast import Fallback
from pvdaemon.hourly import Floats, Mask
from pvdaemon.models.blend.calibration import energy_quantiles
from pvdaemon.models.blend.climatology import TYPICAL_INDEX, Climatology
from pvdaemon.models.blend.evidence import Evidence
from pvdaemon.models.blend.spread import (
    LEVELS,
    MEDIAN,
    assumed_spread,
    drawn_towards,
    mixture,
    recentred,
    stretched,
)
from pvdaemon.models.families.method import Prediction
from pvdaemon.models.inputs.grid import SNOW_LOSS
from pvdaemon.models.inputs.weather import mean_known
from pvdaemon.models.members import method_named

CONCENTRATION = np.array([6.0, 5.0, 2.5, 1.8])
"""Of the assumed spread, by `Fallback`. Less is wider."""
CLIMATOLOGY_SHARE = 0.4
"""Of a forecast that otherwise rests on the last days' measurements alone."""
SNOW_CERTAINTY = 0.88
"""The chance that an expected full cover is there."""


@dataclass(frozen=True)
class Mix:
    """The blend over some hours, before calibration."""

    power_kw: Floats
    quantiles_kw: Floats
    """One column for each of `LEVELS`."""
    tiers: Floats
    """Each hour's `Fallback`."""
    weights: dict[str, float]
    """Averaged over the hours by their clear-sky power."""
    derating: Floats
    """The factor by which each hour was lowered."""

    @property
    def fallback(self) -> Fallback:
        """That of the worst hour."""
        return Fallback(int(self.tiers.max()))


@cache
def fallback_of(member: str) -> Fallback:
    """A forecast's fallback when this is its best member."""
    return method_named(member).fallback


def mix_members(
    evidence: Evidence,
    rows: slice,
    predictions: Mapping[str, Prediction],
    part: slice = slice(None),
) -> Mix:
    """The blend over `part` of predictions that cover `rows`. An hour uses those that have it."""
    inputs = evidence.inputs
    clear_kw, sun_up = inputs.clear_kw[rows][part] * inputs.scale, inputs.sky.sun_up[rows][part]
    names = list(predictions)
    table = np.array([p.power_kw[part] for p in predictions.values()]).reshape(-1, len(sun_up)).T
    present: Mask = ~np.isnan(table) & sun_up[:, None]
    weights = np.zeros(table.shape)
    tiers = np.where(sun_up, float(Fallback.CLEAR_SKY), 0)
    codes = present @ (1 << np.arange(len(names)))
    for code in set(codes.tolist()) - {0}:
        hours = codes == code
        chosen = np.flatnonzero(present[hours][0])
        weights[np.flatnonzero(hours)[:, None], chosen] = evidence.weights(
            [names[i] for i in chosen]
        )
        tiers[hours] = min(fallback_of(names[i]) for i in chosen)
    power = np.where(
        codes > 0, np.where(present, weights * table, 0).sum(axis=1), TYPICAL_INDEX * clear_kw
    )
    power = np.minimum(power, inputs.limit_kw)

    unknown = np.where(sun_up[:, None], np.nan, np.zeros(len(LEVELS)))
    learned = [p.quantiles_kw[part] for p in predictions.values() if p.quantiles_kw is not None]
    quantiles = drawn_towards(mean_known(np.array([unknown, *learned])), power)
    if (open_ := np.isnan(quantiles).any(axis=1)).any():
        ceiling = 1.1 * clear_kw + 0.02 * inputs.capacity_kw
        concentration = CONCENTRATION[tiers[open_].astype(int)]
        quantiles[open_] = assumed_spread(power[open_], ceiling[open_], concentration)
    share = clear_kw @ weights / max(clear_kw.sum(), 1e-12)
    return Mix(
        power, quantiles, tiers, dict(zip(names, share.tolist(), strict=True)), np.ones(len(power))
    )


def without_weather(mix: Mix, evidence: Evidence, rows: slice) -> Mix:
    """The mix of some rows, with its hours that have no weather drawn towards climatology.

    A week of past days says little of the season, or of how far days stray. This needs a plant
    with earlier years.
    """
    blind = mix.tiers >= Fallback.HISTORY
    if not blind.any() or "seasons" not in evidence.fitted.arrays:
        return mix
    usual_kw, spread_kw = Climatology(evidence.inputs, evidence.fitted)(rows, 1)
    share = np.where(mix.tiers == Fallback.HISTORY, CLIMATOLOGY_SHARE, blind)
    power_kw = mix.power_kw + share * (usual_kw - mix.power_kw)
    quantiles_kw = np.where(blind[:, None], recentred(spread_kw, power_kw), mix.quantiles_kw)
    return replace(mix, power_kw=power_kw, quantiles_kw=quantiles_kw)


def derated(mix: Mix, evidence: Evidence) -> Mix:
    """The mix with the learned members' hours lowered, if the plant has lately fallen short."""
    factor = np.where(mix.tiers == Fallback.NONE, evidence.derating, 1)
    quantiles_kw = mix.quantiles_kw * factor[:, None]
    return replace(mix, power_kw=mix.power_kw * factor, quantiles_kw=quantiles_kw, derating=factor)


def under_snow(mix: Mix, cover: Floats) -> Mix:
    """A bare plant's mix under each hour's expected cover, which may or may not be there."""
    if not cover.any():
        return mix
    through = 1 - SNOW_LOSS / SNOW_CERTAINTY
    either = mixture(through * mix.quantiles_kw, mix.quantiles_kw, SNOW_CERTAINTY * cover)
    return replace(
        mix,
        power_kw=mix.power_kw * (1 - SNOW_LOSS * cover),
        quantiles_kw=np.where(cover[:, None] > 0, either, mix.quantiles_kw),
    )


def calibrated(mix: Mix, evidence: Evidence) -> tuple[Floats, Floats]:
    """One day's quantiles: of power in kW, shaped (hours, levels), and of its energy in kWh."""
    hourly, daily = evidence.stretches(mix.fallback)
    mean_kwh, summed_kwh = mix.power_kw.sum(keepdims=True), mix.quantiles_kw.sum(axis=0)[None]
    energy = energy_quantiles(mean_kwh, summed_kwh, MEDIAN)
    return stretched(mix.quantiles_kw, *hourly), stretched(energy, *daily)[0]
