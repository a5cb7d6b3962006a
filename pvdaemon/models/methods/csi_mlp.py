"""`csi_mlp`: a whole day's clear-sky index from the days before, by one small network."""

from __future__ import annotations

from pvdaemon.forecast import Fallback
from pvdaemon.models.families.method import Method
from pvdaemon.models.families.sky_index import fit_networks, predict_networks
from pvdaemon.models.inputs import Inputs
from pvdaemon.trained import Fitted


def fit(inputs: Inputs) -> Fitted:
    return fit_networks(inputs, inputs.settings.csi_mlp, by_hour=False)


METHOD = Method(predict_networks, fit, Fallback.HISTORY)
