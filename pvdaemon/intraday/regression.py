"""The mean of the correction: a ridge regression for each lead, drawn towards the defaults."""

from __future__ import annotations

import numpy as np

from pvdaemon.hourly import Floats
from pvdaemon.intraday.defaults import Defaults
from pvdaemon.intraday.past import Past

HALF_LIFE_DAYS = 25
PRIOR_DAYS = 30
"""The defaults count as much as this many days of the site's own."""
GATE_PRIOR_DAYS = 3
# These vary with the lead, between the values at two leads in hours. Hours ahead there is little
# to gain, and on some plants nothing, so caution grows.
RIDGE = (1, 5), (0.01, 2)
"""The pull towards the defaults in directions that the data hardly shows."""
THRESHOLD = (1, 4), (0, 0.4)
"""A site on which less than this share of the default correction came true is not corrected."""
DAMPING = (2, 4), (1, 0.6)


def regression(past: Past, features: Floats, prior: Defaults) -> Floats:
    """The coefficients of the scheduled forecast's error, shaped (leads, features)."""
    error = past.outcome - past.outlook.mean[past.situations.then]
    known, error = ~np.isnan(error), np.nan_to_num(error)
    hours = np.arange(1, len(prior.mean) + 1) / past.outlook.per_hour
    days = np.unique(np.ceil(past.age_days))

    weight = known * 0.5 ** (past.age_days[:, None] / HALF_LIFE_DAYS)
    weighted = (features * weight[..., None]).transpose(1, 2, 0)
    moments, products = weighted @ features.transpose(1, 0, 2), weighted @ error.T[..., None]
    # A typical day's squared error, so that the defaults weigh the same for any plant.
    worth = max((0.5 ** (days / HALF_LIFE_DAYS)).sum(), 1e-9)
    daily = (weight * error**2).sum(axis=0) / worth + 1e-3
    ridge = np.interp(hours, *RIDGE)[:, None, None] * np.eye(features.shape[2])
    pull = PRIOR_DAYS * daily[:, None, None] * (prior.moments + ridge)
    fitted = np.linalg.solve(moments + pull, products + pull @ prior.mean[..., None])[..., 0]

    # The defaults were not fitted to these days, so how they fared is evidence out of sample.
    default = np.einsum("ilf,lf->il", features, prior.mean) * known
    size = (default**2).sum(axis=0)
    assumed = GATE_PRIOR_DAYS * (size / max(len(days), 1) + 1e-5)
    came_true = ((default * error).sum(axis=0) + assumed) / (size + assumed)
    threshold = np.interp(hours, *THRESHOLD)
    gate = np.clip((came_true - threshold) / (1 - threshold), 0, 1)
    return np.asarray(fitted * (gate * np.interp(hours, *DAMPING))[:, None])
