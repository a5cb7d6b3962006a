"""The weather feeds' weights in the consensus, from how well each has forecast the site's power."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from pvdaemon.models.inputs import Inputs
from pvdaemon.physics import planes_of_array, plant_power

HALF_LIFE_DAYS = 120
MIN_DAYS = 7
"""Of hours that all feeds forecast and the site measured. A feed with fewer is not judged."""
PRIOR_DAYS = 8.0
SHRINKAGE = 0.02
LEAST_WEIGHT = 0.01
"""So that the worst feed still serves when it is the only one left."""


def fit_feed_weights(inputs: Inputs) -> dict[str, float] | None:
    """By feed, the weights whose mean of irradiance would have erred least. They sum to one.

    Each feed's irradiance goes through the physical model, at the scale that suits it best, since
    the members learn a steady bias anyway. The weights are drawn to equal ones while days are few.
    None if fewer than two feeds can be compared.
    """
    measured = inputs.sky.sun_up & ~np.isnan(inputs.power_kw)
    rows = measured
    names: list[str] = []
    for name, feed in sorted(inputs.feeds.items(), key=lambda f: np.isnan(f[1]["ghi"]).sum()):
        shared = rows & ~np.isnan(feed["ghi"])
        if len(np.unique(inputs.day[shared])) >= MIN_DAYS:
            rows, names = shared, [*names, name]
    if len(names) < 2:
        return None

    sky, power_kw, day = inputs.sky[rows], inputs.power_kw[rows], inputs.day[rows]
    weight, errors = 0.5 ** ((day.max() - day) / HALF_LIFE_DAYS), []
    for name in names:
        feed = inputs.feeds[name]
        planes = planes_of_array(inputs.site, sky, feed["ghi"][rows], feed["dhi"][rows])
        physical_kw = plant_power(inputs.site, planes, inputs.weather["temp_air"][rows])
        scale = (weight * physical_kw) @ power_kw / max(weight @ physical_kw**2, 1e-12)
        errors.append(np.minimum(scale * physical_kw, inputs.limit_kw) - power_kw)
    products = (np.array(errors) * weight) @ np.array(errors).T
    if not (unit := products.diagonal().min()) > 0:
        return None

    days = weight[np.unique(day, return_index=True)[1]].sum()
    ridge = (SHRINKAGE + PRIOR_DAYS / days) * np.eye(len(names))
    # With weights that sum to one, a penalty on their squares draws them to equal ones.
    factor = np.linalg.cholesky(products / unit + ridge)
    weights, _ = nnls(factor.T, np.linalg.solve(factor, np.ones(len(names))))
    weights = np.maximum(weights / weights.sum(), LEAST_WEIGHT)
    return dict(zip(names, np.round(weights / weights.sum(), 4).tolist(), strict=True))
