"""Fitting a site's correction, once a day, to the updates that its record would have allowed.

The band has the defaults' form, and conformal quantiles for each lead from the site's own errors.
"""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from pvdaemon.config.site import Portfolio, Site
from pvdaemon.forecast import Forecast
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.intraday.defaults import LEVELS, Defaults, defaults
from pvdaemon.intraday.past import Past
from pvdaemon.intraday.regression import regression

BAND_PRIOR_DAYS = 6
BAND_HALF_LIFE_DAYS = 20
ASSUMED_NARROWING = {1: 1.0, 2: 0.95, 4: 0.9}
"""The band of a mean of so many readings, over the mean of their bands, for a new site."""


@dataclass(frozen=True)
class Fit:
    """What a day's updates need to know of the days before. Daily curves start at 00:00 UTC."""

    mean: Floats
    """Coefficients, shaped (leads, features). Leads count the meter's steps."""
    scores: Floats
    """As `Defaults.scores`, shaped (leads, levels), for the update's step that ends at a lead."""
    usual_kw: Floats
    """A good day lately, with one value for each of the meter's steps."""
    clear_shape: Floats
    """Clear-sky power in each of those steps, over the mean of its hour."""
    meter_kw: Floats
    """The plant's usual daily peak, and the meter's resolution. Zero if unknown."""

    def to_bytes(self) -> bytes:
        arrays = [getattr(self, field.name) for field in fields(self)]
        shapes = json.dumps([values.shape for values in arrays]).encode()
        return shapes + b"\n" + b"".join(values.astype("<f8").tobytes() for values in arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Fit:
        head, _, body = data.partition(b"\n")
        shapes = json.loads(head)
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        parts = np.split(np.frombuffer(body, "<f8"), ends[:-1])
        return cls(*(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)))


def learn(
    subject: Site | Portfolio,
    record: Sequence[Forecast],
    measured: Hourly,
    per_hour: int,
    minutes: int,
) -> Fit:
    """The fit for the day that starts where `measured` ends, for updates in steps of `minutes`.

    `measured` spans whole blocks of 24 hours, and `per_hour` is 4 to use its quarter hours.
    """
    past, prior = Past(subject, record, measured, per_hour), defaults(per_hour)
    situations = past.situations
    features = situations.of_mean()
    coefficients = regression(past, features, prior)
    power = situations.corrected(np.einsum("ilf,lf->il", features, coefficients))
    band = band_around(power, situations.of_band(power), prior.band)
    merged = max(minutes * per_hour // 60, 1)
    turn = measured.end % 24 * per_hour
    return Fit(
        coefficients,
        _conformal_scores(past, band, merged, prior),
        np.roll(past.usual_kw[-1], turn),
        np.roll(past.clear_shape.ravel(), turn),
        _meter(past.readings_kw.reshape(-1, 24 * per_hour)[-14:]),
    )


def band_around(power: Floats, features: Floats, coefficients: Floats) -> Floats:
    """P50 and the widths below and above it before calibration, shaped (issues, leads, 3)."""
    band = (features.transpose(1, 0, 2) @ coefficients).transpose(1, 0, 2)
    band[..., 0] += power
    return np.maximum(band, 0)


def scores_of(outcome: Floats, band: Floats) -> Floats:
    """Each outcome's distance from P50, in widths of the side that it fell on."""
    distance = outcome - band[..., 0]
    return distance / (np.where(distance < 0, band[..., 1], band[..., 2]) + 1e-6)


def _conformal_scores(past: Past, band: Floats, merged: int, prior: Defaults) -> Floats:
    """Weighted quantiles of past scores, shaped (leads, levels), for means of `merged` steps."""

    def means(values: Floats) -> Floats:
        windows = np.lib.stride_tricks.sliding_window_view(values, merged, axis=1)
        return np.asarray(windows.mean(axis=-1))

    scores = scores_of(means(np.where(past.judged, past.outcome, np.nan)), means(band))
    recency = 0.5 ** (past.age_days / BAND_HALF_LIFE_DAYS)
    issues_a_day = 8 * (1 + (past.outlook.per_hour > 1))
    draws = np.linspace(0.005, 0.995, 100)
    assumed = np.interp(draws, LEVELS, prior.scores) * ASSUMED_NARROWING[merged]
    assumed_weight = np.full(len(draws), BAND_PRIOR_DAYS * issues_a_day / len(draws))
    table = []
    for of_lead in scores.T:
        known = ~np.isnan(of_lead)
        values = np.concatenate([of_lead[known], assumed])
        order = np.argsort(values)
        weight = np.concatenate([recency[known], assumed_weight])[order]
        below = (np.cumsum(weight) - weight / 2) / weight.sum()
        table.append(np.interp(LEVELS, below, values[order]))
    # No step ends sooner than its own length.
    return np.array(table[:1] * (merged - 1) + table)


def _meter(days_kw: Floats) -> Floats:
    """The usual peak of a good day, and the smallest difference between two readings, in kW."""
    peaks = np.nan_to_num(days_kw).max(axis=1)
    gaps = np.diff(np.unique(days_kw[days_kw > 0]))
    gaps = gaps[gaps > 1e-9]
    peak = np.quantile(peaks[peaks > 0], 0.9) if peaks.any() else 0
    return np.array([peak, gaps.min() if len(gaps) else 0])
