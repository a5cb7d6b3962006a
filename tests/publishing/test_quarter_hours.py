import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvdaemon.publishing.quarter_hours import quarter_hours
from scipy.optimize import minimize

HOURS = st.lists(st.one_of(st.sampled_from([0.0, 8.0]), st.floats(0, 8)), min_size=1, max_size=12)


@given(HOURS, st.sampled_from([None, 8]), st.floats(0, 1))
def test_steps_keep_each_hours_energy_within_their_bounds(hours, limit, share):
    hourly = np.array(hours)
    below = quarter_hours(share * hourly * (np.arange(len(hours)) % 2), limit)
    steps = quarter_hours(hourly, limit, below)
    assert steps.mean(axis=1) == pytest.approx(hourly, abs=1e-9)
    assert below.min() >= 0
    assert (steps >= below - 1e-12).all()
    assert steps.max() <= (limit or np.inf)


def test_steps_are_as_smooth_as_a_general_solver_gets_them():
    hourly = np.array([0, 0.2, 3, 7.8, 8, 5, 6, 0.5, 0])
    best = minimize(
        lambda steps: (np.diff(steps) ** 2).sum(),
        np.repeat(hourly, 4),
        bounds=[(0, 8)] * 36,
        constraints={"type": "eq", "fun": lambda steps: steps.reshape(-1, 4).mean(axis=1) - hourly},
        method="SLSQP",
        tol=1e-10,
    )
    assert quarter_hours(hourly, 8).ravel() == pytest.approx(best.x, abs=2e-3)


def test_a_gap_stays_a_gap_and_pulls_no_neighbour_down():
    steps = quarter_hours(np.array([4, np.nan, 4]), None)
    assert np.isnan(steps[1]).all()
    assert steps[[0, 2]] == pytest.approx(4)


def test_an_hour_above_a_limit_that_was_lowered_since_keeps_its_energy():
    assert quarter_hours(np.array([0.0, 9.0, 0.0]), 8)[1] == pytest.approx(9)
