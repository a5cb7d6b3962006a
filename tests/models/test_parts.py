"""The arithmetic beneath the blend and its members."""

import lightgbm
import numpy as np
import pytest
from scipy.stats import norm

from pvdaemon.models.blend.calibration import stretch
from pvdaemon.models.blend.spread import (
    LEVELS,
    assumed_spread,
    at_levels,
    expected_value,
    recentred,
)
from pvdaemon.models.blend.weighting import best_weights, error_products
from pvdaemon.models.families.trees import leaves_of, summed_leaves, tree_arrays, with_leaf_sets
from pvdaemon.models.inputs.scaling import Scaler
from pvdaemon.models.networks.split import share_of_days


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_independent_errors_are_weighted_by_their_inverse_variance(rng):
    errors = rng.normal(size=(50_000, 2)) * [1, 2]
    weights = best_weights(["ensemble", "physical"], error_products(errors, np.ones(50_000)), 4000)
    assert weights == pytest.approx([0.8, 0.2], abs=0.01)


def test_a_member_a_thousand_times_off_gets_no_weight(rng):
    errors = rng.normal(size=(24, 2)) + np.array([0, 1000])
    weights = best_weights(
        ["calibrated_physical", "physical"], error_products(errors, np.ones(24)), 2
    )
    assert weights[1] < 1e-3
    assert weights.sum() == pytest.approx(1)


def test_calibration_finds_how_wrong_each_side_of_a_band_is(rng):
    noise = rng.normal(size=20_000)
    band = np.tile(norm.ppf([0.1, 0.5, 0.9]), (len(noise), 1))
    measured = np.where(noise < 0, 2 * noise, 0.5 * noise)
    assert stretch(measured, band, np.ones(len(noise)), (1, 1), 10) == pytest.approx(
        (2, 0.5), rel=0.03
    )


def test_calibration_without_outcomes_keeps_the_prior():
    factors = stretch(np.empty(0), np.empty((0, 3)), np.empty(0), (1.3, 0.7), 10)
    assert factors == pytest.approx((1.3, 0.7), rel=0.01)


def test_a_normal_distribution_is_interpolated_and_extended_exactly():
    quantiles = norm.ppf(LEVELS, 5, 2)[None]
    levels = [0.001, 0.25, 0.5, 0.975]
    assert at_levels(quantiles, levels)[0] == pytest.approx(norm.ppf(levels, 5, 2))
    assert expected_value(quantiles) == pytest.approx([5])


def test_spreads_keep_the_mean_that_they_are_given():
    mean = np.array([2.0, 7.5])
    assumed = assumed_spread(mean, np.full(2, 10.0), np.full(2, 5.0))
    assert expected_value(assumed) == pytest.approx(mean, rel=0.01)
    assert expected_value(recentred(assumed, mean + 0.5)) == pytest.approx(mean + 0.5)


def test_a_missing_column_is_inferred_from_its_neighbours(rng):
    a, other = rng.normal(size=(2, 2000))
    columns, rows = {"a": a, "b": 10 - 3 * a, "other": other, "constant": 0 * a}, np.arange(2000)
    scaler = Scaler.fit(columns, rows)
    assert scaler.names == ("a", "b", "other")
    assert scaler({"a": a, "other": other}, rows) == pytest.approx(scaler(columns, rows), abs=0.1)


@pytest.mark.parametrize("least_gain", [0, 8, 1e9])  # full trees, ragged ones, and a lone leaf
def test_trees_as_sets_of_leaves_give_what_lightgbm_does(rng, least_gain):
    rows, new = rng.normal(size=(800, 4)), rng.normal(size=(200, 4))
    data = lightgbm.Dataset(rows, 3 + np.sin(rows[:, 0]) + rows[:, 1] * rows[:, 2])
    parameters = {"verbose": -1, "num_threads": 1, "num_leaves": 16, "min_split_gain": least_gain}
    booster = lightgbm.train(parameters, data, 20)
    trees = with_leaf_sets(tree_arrays(booster.model_to_string()))
    assert summed_leaves(trees, new) == pytest.approx(booster.predict(new), abs=1e-5)


def test_stored_trees_give_what_lightgbm_does(rng):
    rows = rng.normal(size=(500, 4))
    data = lightgbm.Dataset(rows, np.sin(rows[:, 0]) + rows[:, 1] * rows[:, 2])
    booster = lightgbm.train({"verbose": -1, "num_threads": 1}, data, 20)
    trees, new = tree_arrays(booster.model_to_string()), rng.normal(size=(200, 4))
    ours = trees["value"].ravel()[leaves_of(trees, new)].sum(axis=1)
    assert ours == pytest.approx(booster.predict(new), abs=1e-5)


def test_splits_are_by_whole_days_and_test_every_day():
    day = np.repeat(np.arange(738_000, 738_365), 24)
    test, validation = share_of_days(day, 10, 0.15), share_of_days(day, 10, 0.15, skip=0.15)
    assert test.mean(axis=1) == pytest.approx([0.15] * 10, abs=0.01)
    assert test.any(axis=0).all()
    assert not (test & validation).any()
    assert (test.reshape(10, -1, 24).std(axis=2) == 0).all()
