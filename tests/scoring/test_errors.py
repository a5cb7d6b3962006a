import numpy as np
import pytest

from pvdaemon.scoring.errors import errors_of, errors_of_each


def floats(*values):
    return np.array(values, float)


def test_scores_match_a_worked_example():
    quantiles = {"p10": floats(1, 5, 0), "p50": floats(2, 6, 0), "p90": floats(4, 7, 0)}
    scores = errors_of(
        floats(3, 7, 9), floats(2, 4, np.nan), floats(0, 10, 1), 10, quantiles, floats(1, 1, 1) > 0
    )
    assert scores.hours == 2
    assert scores.nrmse == pytest.approx(5**0.5 / 10)
    assert scores.skill == pytest.approx(0.5)  # the errors 1 and 3 against 2 and 6
    assert scores.nmae == pytest.approx(0.1)  # of P50
    assert scores.bias == pytest.approx(0.2)
    assert scores.coverage == 0.5
    assert scores.pinball == pytest.approx((0.1 + 0 + 0.2 + 0.9 + 1 + 0.3) / 6 / 10)


def test_no_hours_give_no_score_and_a_perfect_reference_no_skill():
    assert errors_of(floats(1), floats(1), floats(np.nan), 10) is None
    assert errors_of(floats(1), floats(0), floats(0), 10).skill is None


def test_many_models_at_once_get_the_errors_of_each_alone():
    rng = np.random.default_rng(0)
    table = np.where(rng.random((50, 6)) < 0.2, np.nan, 5 * rng.random((50, 6)))
    table[:, 5] = np.nan
    measured, persistence, forecasts = table[:, 0], table[:, 1], table[:, 2:]
    *found, empty = errors_of_each(forecasts, measured, persistence, 5)
    assert empty is None
    for errors, column in zip(found, forecasts.T, strict=False):
        assert vars(errors) == pytest.approx(vars(errors_of(column, measured, persistence, 5)))
