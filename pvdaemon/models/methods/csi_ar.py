"""`csi_ar`: for each hour, a first-order autoregression on that hour's clear-sky index."""

from __future__ import annotations

import numpy as np

from pvdaemon.forecast import Fallback
from pvdaemon.hourly import Floats
from pvdaemon.models.families.method import Method, Prediction
from pvdaemon.models.families.sky_index import as_power, known_series, training_series
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.networks.split import share_of_days
from pvdaemon.timeline import LEADS
from pvdaemon.trained import Fitted

FOLDS = 5


def autoregression(before: Floats, target: Floats, gain: Floats) -> Floats:
    """By column, the least squares of target = gain × (mean + slope × (before - centre)).

    Returns the rows mean, slope and centre. The slope stays within ±1, so the process is stable.
    """
    known = ~np.isnan(target)
    target, gain = np.nan_to_num(target), np.where(known, gain, 0)
    weight = np.where(np.isnan(before), 0, gain**2)
    centre = (weight * np.nan_to_num(before)).sum(0) / np.maximum(weight.sum(0), 1e-12)
    spread = gain * np.nan_to_num(before - centre)
    mean = (gain * target).sum(0) / np.maximum((gain**2).sum(0), 1e-12)
    slope = (spread * target).sum(0) / np.maximum((spread**2).sum(0), 1e-12)
    return np.array([mean, np.clip(slope, -1, 1), centre])


def fit(inputs: Inputs) -> Fitted:
    past, facts = training_series(inputs, inputs.settings.csi_ar)
    coefficients = []
    for lead in LEADS:
        days, index = past.training_days(lead, 1)
        tables = index[:, 0], past.target[days], past.gain[days]
        folds = share_of_days(past.ordinals(days), FOLDS, 1 / FOLDS)
        # One fit without each fold, for held-out predictions, and last the fit on all days.
        subsets = [*~folds, slice(None)]
        coefficients.append([autoregression(*(t[rows] for t in tables)) for rows in subsets])
    return Fitted({"coefficients": np.array(coefficients)}, facts)


def ar_series(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Floats:
    """The autoregression's forecast of the series, one value for each of `rows`."""
    past = known_series(inputs, fitted)
    days, last_days, leads = past.days_of(rows)
    index, enough = past.before(last_days, 1)
    fold = np.full(len(days), FOLDS)
    if held_out:
        fold = share_of_days(past.ordinals(days), FOLDS, 1 / FOLDS).argmax(axis=0)
    mean, slope, centre = fitted.arrays["coefficients"][leads, fold].transpose(1, 0, 2)
    outputs = mean + slope * np.nan_to_num(index[:, 0] - centre)
    return past.hourly(rows, np.where(enough[:, None], outputs, np.nan))


def predict(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Prediction:
    return as_power(inputs, fitted, rows, ar_series(inputs, fitted, rows, held_out))


METHOD = Method(predict, fit, Fallback.HISTORY)
