"""SVR, XGBoost, LSTM and ARIMA, from the hybrid's inputs to its target.

Each learns the same multiple of the clear sky as the hybrid's networks, and chooses among a few
settings on a fifth of the training days, as the hybrid chooses its penalty.
"""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from sklearn.svm import SVR
from statsmodels.tsa.arima.model import ARIMA
from xgboost import XGBRegressor

from pvdaemon.hourly import Floats, Ints
from pvdaemon.models.networks import Examples
from pvdaemon.models.networks.split import share_of_days

Peer = Callable[[Examples, Floats, Ints], Floats]
"""From the recent past's examples, and the inputs and days of the hours after it, to multiples."""
LSTM_UNITS, LSTM_EPOCHS, LSTM_DAYS_A_BATCH = 32, 60, 32


def _multiples(examples: Examples) -> tuple[Floats, Floats]:
    """And the weights under which their squared error is that of the irradiance."""
    assert examples.gain is not None
    weight = examples.gain[:, 0] ** 2
    return (examples.target / examples.gain)[:, 0], weight / weight.mean()


def _regressor(candidates: Sequence[Any], examples: Examples) -> Peer:
    (target, weight), inputs = _multiples(examples), examples.inputs
    test = share_of_days(examples.day, 1, 0.2)[0]

    def error(model: Any) -> float:
        model.fit(inputs[~test], target[~test], sample_weight=weight[~test])
        return weight[test] @ (model.predict(inputs[test]) - target[test]) ** 2

    best = min(candidates, key=error).fit(inputs, target, sample_weight=weight)
    return lambda _, coming, __: best.predict(coming)


def svr(examples: Examples) -> Peer:
    return _regressor([SVR(C=c, epsilon=0.05) for c in (0.03, 0.2, 1.0)], examples)


def xgboost(examples: Examples) -> Peer:
    shared = {"n_estimators": 150, "learning_rate": 0.04, "subsample": 0.7, "n_jobs": 1}
    return _regressor([XGBRegressor(max_depth=depth, **shared) for depth in (2, 3, 5)], examples)


def arima(examples: Examples) -> Peer:
    """A regression on the inputs with ARMA errors over daylight hours, its order chosen by AIC."""
    warnings.simplefilter("ignore")
    target, _ = _multiples(examples)
    fits = [
        ARIMA(target, examples.inputs, order=order).fit(method="hannan_rissanen", cov_type="none")
        for order in ((1, 0, 0), (2, 0, 0), (1, 0, 1))
    ]
    best = min(fits, key=lambda fit: fit.aic)

    def forecast(past: Examples, coming: Floats, _: Ints) -> Floats:
        applied = best.model.clone(_multiples(past)[0], past.inputs)
        return applied.filter(best.params, cov_type="none").forecast(len(coming), exog=coming)

    return forecast


def _by_day(values: Floats, day: Ints) -> torch.Tensor:
    parts = np.split(values, np.flatnonzero(np.diff(day)) + 1)
    tensors = [torch.tensor(part, dtype=torch.float32) for part in parts]
    return torch.nn.utils.rnn.pad_sequence(tensors, batch_first=True)


def lstm(examples: Examples) -> Peer:
    """Over each day's daylight hours, kept at its best epoch."""
    torch.manual_seed(0)
    inputs, target, weight = (
        _by_day(values, examples.day) for values in (examples.inputs, *_multiples(examples))
    )
    memory = torch.nn.LSTM(inputs.shape[2], LSTM_UNITS, batch_first=True)
    head = torch.nn.Linear(LSTM_UNITS, 1)
    model = torch.nn.ModuleList([memory, head])

    def loss(days: torch.Tensor) -> torch.Tensor:
        return (weight[days] * (head(memory(inputs[days])[0])[..., 0] - target[days]) ** 2).mean()

    test = torch.tensor(share_of_days(np.unique(examples.day), 1, 0.2)[0])
    seen, states = torch.nonzero(~test)[:, 0], []
    optimiser = torch.optim.Adam(model.parameters(), lr=0.005)
    for _ in range(LSTM_EPOCHS):
        for days in seen[torch.randperm(len(seen))].split(LSTM_DAYS_A_BATCH):
            optimiser.zero_grad()
            loss(days).backward()
            optimiser.step()
        states.append((loss(test).item(), copy.deepcopy(model.state_dict())))
    model.load_state_dict(min(states, key=lambda state: state[0])[1])

    def forecast(_: Examples, coming: Floats, day: Ints) -> Floats:
        outputs = head(memory(_by_day(coming, day))[0])[..., 0].detach().numpy()
        return outputs[_by_day(np.ones(len(day)), day).numpy() > 0]

    return forecast


PEERS: dict[str, Callable[[Examples], Peer]] = {
    "SVR": svr,
    "LSTM": lstm,
    "ARIMA": arima,
    "XGBoost": xgboost,
}
