"""`pooled`: kernel regression and boosted trees, trained on the history of a pool of sites.

The site's own training does not fit it: `models.pooling` does, and it arrives as `Known.pool`. It
knows no site by name. Power is a share of each plant's effective size, and the plant's recent
behaviour is among the inputs, so it also forecasts a site that it has never seen.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from pvdaemon.hourly import Floats, Ints
from pvdaemon.models.families.distribution import expected_value
from pvdaemon.models.families.hourly_regression import hourly_outputs
from pvdaemon.models.families.method import Method, Prediction, StandAside
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.features import features_shaped
from pvdaemon.models.methods import boosted_trees, kernel_regression
from pvdaemon.trained import Fitted

TREES_SHARE = 0.5
"""Of the mean. The kernel gives the rest, and the spread."""


def _quantiles(pool: Fitted, scaled: Floats, held_out: Ints | None) -> Floats:
    """(rows, levels): the kernel's distribution, moved towards the trees' mean."""
    quantiles = kernel_regression.quantiles(pool, scaled, held_out)
    gap = boosted_trees.mean(pool, scaled, held_out) - expected_value(quantiles)[:, None]
    return np.maximum(quantiles + TREES_SHARE * gap, 0)


def predict(inputs: Inputs, fitted: Fitted, rows: slice, held_out: bool) -> Prediction:
    if (pool := inputs.known.pool) is None:
        raise StandAside("the site shares no trained pool with others")
    columns = features_shaped(inputs, pool.facts["shapes"])
    quantiles = hourly_outputs(inputs, pool, rows, held_out, partial(_quantiles, pool), columns)
    return Prediction(expected_value(quantiles), quantiles)


METHOD = Method(predict)
