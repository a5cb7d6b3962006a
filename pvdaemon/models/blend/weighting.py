"""The members' weights in the blend, from the products of their out-of-sample errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from pvdaemon.hourly import Floats

USUAL_SHARE = {
    "pooled": 2.5,
    "ensemble": 0.4,
    "quantile_ensemble": 1.0,
    "kernel_regression": 1.0,
    "quantile_forest": 0.6,
    "boosted_trees": 0.6,
    "irradiance_hybrid": 0.3,
    "calibrated_physical": 0.35,
    "physical": 0.02,
    "robust_mlp": 0.002,
    "clear_sky_persistence": 0.0003,
    "persistence": 0.0002,
}
"""Before any evidence. Each kind dwarfs the next, which counts only when those above are absent."""
OTHER_SHARE = 0.001
SHRINKAGE = 0.05
PRIOR_DAYS = 12.0


def usual_weights(names: Sequence[str]) -> Floats:
    shares = np.array([USUAL_SHARE.get(name, OTHER_SHARE) for name in names])
    if "calibrated_physical" in names:
        # It starts out as `physical`, and unlike it cannot be off by a factor of a thousand.
        shares[[name == "physical" for name in names]] = 0
    return shares / shares.sum()


def error_products(errors: Floats, weight: Floats) -> Floats:
    """The weighted sum over hours of each pair of members' errors multiplied."""
    return (errors * weight[:, None]).T @ errors


def best_weights(names: Sequence[str], products: Floats, days: float) -> Floats:
    """The weights, none negative and summing to one, with the least squared error.

    Members' errors are much alike, so the bare optimum is mostly noise. It is drawn to the usual
    weights, and the more so the fewer `days` of evidence there are.
    """
    usual = usual_weights(names)
    unit = usual @ products @ usual
    if days <= 0 or unit <= 0:
        return usual
    ridge = SHRINKAGE + PRIOR_DAYS / days
    factor = np.linalg.cholesky(
        products / unit + (ridge + 1e-9 * products.max() / unit) * np.eye(len(names))
    )
    target = np.linalg.solve(factor, ridge * usual)
    # A heavy extra row holds the sum at one.
    heavy = 1e3
    weights, _ = nnls(np.vstack([factor.T, np.full(len(names), heavy)]), np.append(target, heavy))
    return weights / weights.sum()
