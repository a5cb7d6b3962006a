"""`blend`: the members combined, with a calibrated spread.

Training gives the first evidence, from predictions for days that each member had not seen. The
published record then adds to it every morning, lead by lead.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pvdaemon.forecast import Fallback, stitched
from pvdaemon.hourly import Floats, Hourly, Mask
from pvdaemon.models.blend.calibration import RAW_BAND, stretch
from pvdaemon.models.blend.derating import derating
from pvdaemon.models.blend.spread import (
    HIGH,
    LEVELS,
    LOW,
    MEDIAN,
    assumed_spread,
    drawn_towards,
    stretched,
)
from pvdaemon.models.blend.weighting import best_weights, error_products
from pvdaemon.models.families.method import Prediction
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.weather import mean_known
from pvdaemon.models.members import feasible, method_named
from pvdaemon.trained import Fitted

TYPICAL_INDEX = 0.65
"""The share of clear-sky power to expect when nothing at all is known."""
CONCENTRATION = np.array([6.0, 5.0, 2.5, 1.8])
"""Of the assumed spread, by level of fallback. Less is wider."""
TRAINING_HALF_LIFE_DAYS = 90
TRAINING_WORTH = 0.5
"""A held-out day lies between days that were seen, so it proves less than a published one."""
RECORD_HALF_LIFE_DAYS = 20
STRETCH_PRIOR_DAYS = 8
HOURS_A_DAY = 12
"""Of daylight, on average."""
ENERGY_STRETCH = 0.75, 0.75
"""Hours' errors partly cancel, so a day's range is about this share of its hours' summed ranges."""


@dataclass(frozen=True)
class Mix:
    """The blend over some hours, before calibration."""

    power_kw: Floats
    quantiles_kw: Floats
    level: Floats
    """Each hour's `Fallback`."""
    weights: dict[str, float]
    """Averaged over the hours by their clear-sky power."""
    derating: Floats


@dataclass(frozen=True)
class Evidence:
    """What the blend knows of its members' errors at one lead."""

    inputs: Inputs
    fitted: Fitted
    lead_days: int | None = None
    """None ignores the record."""

    def _record(self, table: str) -> Hourly:
        inputs = self.inputs
        record = () if self.lead_days is None else inputs.known.record
        return stitched(record, table, self.lead_days or 0, inputs.start, inputs.end)

    @cached_property
    def _recency(self) -> Floats:
        """Each hour's weight. Forecasts made before a change of the plant was seen have none."""
        inputs = self.inputs
        weight = 0.5 ** ((inputs.known.day.toordinal() - inputs.day) / RECORD_HALF_LIFE_DAYS)
        for day, _ in inputs.level.steps:
            weight[(inputs.day >= day) & (inputs.day < day + 7)] = 0
        return weight

    @cached_property
    def _member_record(self) -> Hourly:
        return self._record("power")

    def weights(self, names: Sequence[str]) -> Floats:
        inputs = self.inputs
        products, days = np.zeros((len(names), len(names))), 0.0
        trained = self.fitted.facts.get("members", [])
        if set(names) <= set(trained):
            at = [trained.index(name) for name in names]
            products += TRAINING_WORTH * self.fitted.arrays["products"][np.ix_(at, at)]
            days += TRAINING_WORTH * self.fitted.facts["days"]
        forecasts = np.column_stack([self._member_record[name] for name in names])
        recent = _evidence(inputs, slice(None), forecasts, inputs.observed_kw, self._recency)
        return best_weights(names, products + recent[0], days + recent[1])

    @cached_property
    def _basis(self) -> Hourly:
        return self._record("basis")

    def derated(self, mix: Mix) -> Mix:
        """With the learned members' hours lowered, if the plant has lately fallen short of them."""
        basis = self._basis
        p90_kw = np.where(basis["level"] == Fallback.NONE, basis["raw_p90"], np.nan)
        factor = np.where(
            mix.level == Fallback.NONE, derating(self.inputs, p90_kw / basis["derating"]), 1
        )
        quantiles_kw = mix.quantiles_kw * factor[:, None]
        return replace(
            mix, power_kw=mix.power_kw * factor, quantiles_kw=quantiles_kw, derating=factor
        )

    def calibrated(self, mix: Mix, level: Fallback) -> tuple[Floats, Floats]:
        """The hours' quantiles in kW, and those of the day's energy in kWh."""
        inputs, basis = self.inputs, self._basis
        learned = level is Fallback.NONE and "stretch" in self.fitted.facts
        hourly, daily = self.fitted.facts["stretch"] if learned else ((1, 1), ENERGY_STRETCH)
        # A fallback's errors say nothing of the full blend's, nor the other way round.
        alike = basis["level"] == level
        band = np.column_stack([np.where(alike, basis[name], np.nan) for name in RAW_BAND])
        hourly, daily = _stretches(
            inputs,
            slice(None),
            inputs.observed_kw,
            basis["raw_mean"],
            band,
            self._recency,
            hourly,
            daily,
        )
        energy = _summed(
            mix.power_kw.sum(keepdims=True), mix.quantiles_kw.sum(axis=0)[None], MEDIAN
        )
        return stretched(mix.quantiles_kw, *hourly), stretched(energy, *daily)[0]


def _summed(energy: Floats, summed_quantiles: Floats, median: int) -> Floats:
    """Summed hourly quantiles, moved halfway to the mean: a sum is less skewed than its terms."""
    return summed_quantiles + (energy - summed_quantiles[:, median])[:, None] / 2


def _evidence(
    inputs: Inputs, rows: slice, forecasts: Floats, measured: Floats, recency: Floats
) -> tuple[Floats, float]:
    """Error products in units of capacity, and the days' worth of them, where all have a value."""
    errors = (forecasts - measured[rows, None]) / inputs.capacity_kw
    sun_up = inputs.sky.sun_up[rows]
    usable = sun_up & ~np.isnan(errors).any(axis=1)
    weight = recency[rows][usable]
    return error_products(errors[usable], weight), float(weight.sum()) / HOURS_A_DAY


def _stretches(
    inputs: Inputs,
    rows: slice,
    measured: Floats,
    mean: Floats,
    band: Floats,
    recency: Floats,
    hourly: tuple[float, float],
    daily: tuple[float, float],
) -> tuple[tuple[float, float], tuple[float, float]]:
    sky, measured, recency = inputs.sky[rows], measured[rows], recency[rows]
    lit = sky.elevation > 5
    hourly = stretch(
        measured[lit], band[lit], recency[lit], hourly, HOURS_A_DAY * STRETCH_PRIOR_DAYS
    )

    def by_day(values: Floats) -> Floats:
        return inputs.by_day(np.where(sky.sun_up, values, 0)).sum(axis=1)

    days = _summed(by_day(mean), np.column_stack([by_day(column) for column in band.T]), 1)
    days[days[:, 2] <= 0] = np.nan
    return hourly, stretch(by_day(measured), days, recency[::24], daily, 2 * STRETCH_PRIOR_DAYS)


def mix_members(
    evidence: Evidence,
    rows: slice,
    predictions: Mapping[str, Prediction],
    part: slice = slice(None),
) -> Mix:
    """Combine `part` of predictions that cover `rows`. Each hour uses the members that have it."""
    inputs = evidence.inputs
    clear_kw, sun_up = inputs.clear_kw[rows][part] * inputs.scale, inputs.sky.sun_up[rows][part]
    names = list(predictions)
    table = np.array([p.power_kw[part] for p in predictions.values()]).reshape(-1, len(sun_up)).T
    present: Mask = ~np.isnan(table) & sun_up[:, None]
    weights = np.zeros(table.shape)
    level = np.where(sun_up, float(Fallback.CLEAR_SKY), 0)
    codes = present @ (1 << np.arange(len(names)))
    for code in np.unique(codes[codes > 0]):
        hours = codes == code
        chosen = np.flatnonzero(present[hours][0])
        weights[np.ix_(hours, chosen)] = evidence.weights([names[i] for i in chosen])
        level[hours] = min(method_named(names[i]).level for i in chosen)
    power = np.where(
        codes > 0, (weights * np.nan_to_num(table)).sum(axis=1), TYPICAL_INDEX * clear_kw
    )
    power = np.minimum(power, inputs.known.site.ac_limit_kw or np.inf)

    unknown = np.where(sun_up[:, None], np.nan, np.zeros(len(LEVELS)))
    learned = [p.quantiles_kw[part] for p in predictions.values() if p.quantiles_kw is not None]
    quantiles = drawn_towards(mean_known([unknown, *learned]), power)
    if (open_ := np.isnan(quantiles).any(axis=1)).any():
        ceiling = 1.1 * clear_kw + 0.02 * inputs.capacity_kw
        concentration = CONCENTRATION[level[open_].astype(int)]
        quantiles[open_] = assumed_spread(power[open_], ceiling[open_], concentration)
    share = clear_kw @ weights / max(clear_kw.sum(), 1e-12)
    return Mix(
        power, quantiles, level, dict(zip(names, share.tolist(), strict=True)), np.ones(len(power))
    )


def fit_blend(inputs: Inputs, held_out: Mapping[str, Prediction]) -> Fitted:
    """Learn from the members' predictions for days of history that they had not seen."""
    rows = inputs.history
    if not held_out:
        return Fitted()
    recency = 0.5 ** ((inputs.today - np.arange(len(inputs)) // 24) / TRAINING_HALF_LIFE_DAYS)
    forecasts = np.column_stack([prediction.power_kw for prediction in held_out.values()])
    products, days = _evidence(inputs, rows, forecasts, inputs.power_kw, recency)
    nrmse = np.sqrt(products.diagonal() / (HOURS_A_DAY * days)).tolist() if days else []
    facts = {"members": list(held_out), "days": days}
    facts["held_out_nrmse"] = dict(zip(held_out, nrmse, strict=False))
    fitted = Fitted({"products": products}, facts)
    learned = [p.quantiles_kw for p in held_out.values() if p.quantiles_kw is not None]
    if not learned:
        return fitted
    mix = mix_members(Evidence(inputs, fitted), rows, held_out)
    band = feasible(inputs, rows, mix.quantiles_kw[:, [LOW, MEDIAN, HIGH]])
    band[np.isnan(learned[-1][:, 0])] = np.nan
    stretches = _stretches(
        inputs, rows, inputs.power_kw, mix.power_kw, band, recency, (1.2, 1.2), ENERGY_STRETCH
    )
    return Fitted(fitted.arrays, {**fitted.facts, "stretch": stretches})
