"""What the blend knows of past errors, and the weights and calibration that follow from it.

Training gives the first evidence, from predictions for days that each member had not seen. The
published record then adds to it every morning, lead by lead.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pvdaemon.forecast import Fallback, stitched
from pvdaemon.hourly import Floats, Hourly, Mask
from pvdaemon.models.blend.calibration import RAW_BAND, energy_quantiles, stretch
from pvdaemon.models.blend.derating import derating
from pvdaemon.models.blend.extrapolation import handed_over
from pvdaemon.models.blend.weighting import best_weights, error_products
from pvdaemon.models.inputs import Inputs
from pvdaemon.trained import Fitted

TRAINING_HALF_LIFE_DAYS = 90
TRAINING_WORTH = 0.5
"""A held-out day lies between days that were seen, so it proves less than a published one."""
RECORD_HALF_LIFE_DAYS = 20
STRETCH_PRIOR_DAYS = 8
"""The days of evidence that a calibration's starting point is worth."""
LATER_PATIENCE = 2.5
"""Multiplies both from lead 2 on, where a day's hours err together and so prove less."""
LATER_WIDENING = 1.07
"""Of the starting point from lead 2 on: climatology's spread leaves out its own uncertainty."""
HOURS_A_DAY = 12
"""Of daylight, on average."""
ENERGY_STRETCH = 0.75, 0.75
"""Hours' errors partly cancel, so a day's range is about this share of its hours' summed ranges."""
SAME_SIZE = 0.08
"""Sizes within this share of each other differ only by the noise of fitting."""
SNOW_COVER = "snow_cover"
"""The column of `Forecast.basis` that holds the share of the arrays expected under snow."""

Stretches = tuple[tuple[float, float], tuple[float, float]]
"""The factors below and above the median: for hours' power, and for days' energy."""
UNSTRETCHED: Stretches = (1, 1), ENERGY_STRETCH


@dataclass(frozen=True)
class Evidence:
    """What the blend knows of its members' errors at one lead."""

    inputs: Inputs
    fitted: Fitted
    lead_days: int | None = None
    """None ignores the record."""
    _weights: dict[tuple[str, ...], Floats] = field(default_factory=dict, init=False)

    @property
    def _later(self) -> bool:
        return (self.lead_days or 0) > 1

    @property
    def _patience(self) -> float:
        return LATER_PATIENCE if self._later else 1

    def _record(self, table: str) -> Hourly:
        inputs = self.inputs
        record = () if self.lead_days is None else inputs.known.record
        return stitched(record, table, self.lead_days or 0, inputs.start, inputs.end)

    @cached_property
    def basis(self) -> Hourly:
        """The published forecasts' `basis` at this lead, on the grid."""
        return self._record("basis")

    @cached_property
    def _band_kw(self) -> Floats:
        """The published P10, P50 and P90 before calibration, shaped (hours, 3)."""
        return np.array([self.basis[name] for name in RAW_BAND]).T

    @cached_property
    def _member_record(self) -> Hourly:
        return self._record("power")

    @cached_property
    def _recency(self) -> Floats:
        """Each hour's weight. Forecasts made before a change of the plant was seen have none."""
        inputs = self.inputs
        age = inputs.today - np.arange(len(inputs) // 24)
        weight = np.repeat(0.5 ** (age / (RECORD_HALF_LIFE_DAYS * self._patience)), 24)
        unseen_days = 6 + max(self.lead_days or 0, 1)
        for day, _ in inputs.size.changes:
            weight[(inputs.day >= day) & (inputs.day < day + unseen_days)] = 0
        return weight

    @cached_property
    def _bare(self) -> Mask:
        """The hours without snow, seen or expected, which says nothing of the members."""
        return ~self.inputs.snow.covered & ~(self.basis[SNOW_COVER] > 0.1)

    def weights(self, names: Sequence[str]) -> Floats:
        """The shares of these members in the blend. They sum to one."""
        if (key := tuple(names)) not in self._weights:
            self._weights[key] = self._best_weights(names)
        return self._weights[key]

    def _best_weights(self, names: Sequence[str]) -> Floats:
        inputs = self.inputs
        products, days = np.zeros((len(names), len(names))), 0.0
        trained = self.fitted.facts.get("members", [])
        if set(names) <= set(trained):
            at = [trained.index(name) for name in names]
            products += TRAINING_WORTH * self.fitted.arrays["products"][np.ix_(at, at)]
            days += TRAINING_WORTH * self.fitted.facts["days"]
        errors = (np.array([self._member_record[name] for name in names]) - inputs.observed_kw).T
        recent = summed_products(inputs, errors, self._recency * self._bare)
        weights = best_weights(names, products + recent[0], days + recent[1])
        if self.lead_days is None or "sun" not in self.fitted.facts:
            return weights
        return handed_over(weights, names, inputs, self.fitted.facts["sun"])

    @cached_property
    def derating(self) -> float:
        """The factor, at most 1, by which the plant has lately fallen short of learned members."""
        # Forecasts made at another size were already lowered, or raised, by a sudden change.
        resized = np.abs(self.basis["size"] / self.inputs.scale - 1) > SAME_SIZE
        counts = (self.basis["level"] == Fallback.NONE) & self._bare & ~resized
        factor = np.where(counts, self.basis["derating"], np.nan)
        return derating(self.inputs, self._band_kw / factor[:, None])

    def stretches(self, fallback: Fallback) -> Stretches:
        """The calibration of forecasts at this lead and fallback: training's, and the record's."""
        facts, basis = self.fitted.facts, self.basis
        if self._later:
            facts = facts.get("leads", {}).get(str(self.lead_days), {})
        prior = facts.get("stretch", UNSTRETCHED) if fallback is Fallback.NONE else UNSTRETCHED
        if self._later:
            prior = (LATER_WIDENING * np.array(prior)).tolist()
        # A fallback's errors say nothing of the full blend's, nor the other way round.
        alike = basis["level"] == fallback
        band = np.where(alike[:, None], self._band_kw, np.nan)
        measured, weight = self.inputs.observed_kw, self._recency / self._patience
        return fit_stretches(self.inputs, measured, basis["raw_mean"], band, weight, prior)


def training_recency(inputs: Inputs) -> Floats:
    """Each hour's weight as evidence in training."""
    return 0.5 ** ((inputs.today - np.arange(len(inputs)) // 24) / TRAINING_HALF_LIFE_DAYS)


def summed_products(inputs: Inputs, columns_kw: Floats, weight: Floats) -> tuple[Floats, float]:
    """Each pair of columns multiplied and summed, in units of capacity, and the days' worth of it.

    The rows are the grid's first. Daylight hours count where every column has a value.
    """
    rows = slice(len(columns_kw))
    usable = inputs.sky.sun_up[rows] & ~np.isnan(columns_kw @ np.ones(columns_kw.shape[1]))
    weight = weight[rows][usable]
    products = error_products(columns_kw[usable] / inputs.capacity_kw, weight)
    return products, float(weight.sum()) / HOURS_A_DAY


def fit_stretches(
    inputs: Inputs,
    measured_kw: Floats,
    mean_kw: Floats,
    band_kw: Floats,
    weight: Floats,
    prior: Stretches,
) -> Stretches:
    """The factors with which P10 to P90 would have held 80% of hours, and of days' energy.

    `mean_kw` and `band_kw`, whose columns are P10, P50 and P90, cover the grid's first whole days.
    """
    rows, sky = slice(len(mean_kw)), inputs.sky
    measured_kw, weight, lit = measured_kw[rows], weight[rows], sky.elevation[rows] > 5
    hourly = stretch(
        measured_kw[lit], band_kw[lit], weight[lit], prior[0], HOURS_A_DAY * STRETCH_PRIOR_DAYS
    )
    power = np.where(sky.sun_up[rows], np.array([measured_kw, mean_kw, *band_kw.T]), 0)
    energy = (power.reshape(5, -1, 24) @ np.ones(24)).T
    days = energy_quantiles(energy[:, 1], energy[:, 2:], 1)
    days[days[:, 2] <= 0] = np.nan
    return hourly, stretch(energy[:, 0], days, weight[::24], prior[1], 2 * STRETCH_PRIOR_DAYS)
