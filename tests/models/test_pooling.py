"""What simulated plants learn from each other."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from pvdaemon.forecast import Fallback, Run
from pvdaemon.hourly import Hourly
from pvdaemon.models import pooling
from pvdaemon.models.forecasting import predict
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.members import predict_members
from pvdaemon.models.pooling import contribution_of, train_pools
from pvdaemon.timeline import DAY
from tests.support.forecasting import FIRST, known_on
from tests.support.plants import make_site, simulate

TRAINED_ON = date(2024, 4, 20)


def plant(name, seed, dc_kw=10):
    """(site, measured, weather). Humid days are hazier than the forecast irradiance says."""
    site = make_site(id=name, arrays=[{"dc_kw": dc_kw, "tilt": 30, "azimuth": 180}])
    measured, weather = simulate(site, FIRST, 70, seed)
    humidity = np.repeat(np.random.default_rng(seed).uniform(30, 95, 71), 24)[: len(weather)]
    power = measured["power_kw"] * (1.35 - 0.6 * humidity / 100)
    return (
        site,
        measured.assign({"power_kw": power}),
        weather.assign({"relative_humidity": humidity}),
    )


def contribution(name, seed, fault=lambda power: power, dc_kw=10):
    site, measured, weather = plant(name, seed, dc_kw)
    measured = measured.assign({"power_kw": fault(measured["power_kw"])})
    return contribution_of(known_on(site, TRAINED_ON, measured, weather))


@pytest.fixture(scope="module")
def sound():
    return [contribution("a", 1), contribution("b", 2, dc_kw=4000)]


@pytest.fixture(scope="module")
def model(sound):
    (pool,) = train_pools(sound)
    return pool.model


def error_without_history(pool):
    """The day-ahead RMSE in kW of a 10 kW plant on twelve days, each taken as its first."""
    site, measured, weather = plant("new", 9)
    errors = []
    for day in (TRAINED_ON + n * DAY for n in range(12)):
        known = replace(known_on(site, day, measured, weather, days=1), measured=Hourly.empty())
        forecast = predict(replace(known, pool=pool), None, Run("morning", day, known.issued_at))
        assert forecast.fallback is (Fallback.NONE if pool else Fallback.PHYSICAL)
        assert ("pooled" in {*forecast.power.names, *forecast.stood_aside}) == bool(pool)
        truth = measured.between(*known.span(1))["power_kw"]
        errors.append(forecast.fields("blend", 1)["power_kw"] - truth)
    return np.sqrt(np.mean(np.concatenate(errors) ** 2))


def test_a_new_site_gets_a_learned_forecast_on_its_first_day(model):
    assert error_without_history(model) < 0.85 * error_without_history(None)


def shuffled_days(power):
    days = power[: 24 * 60].reshape(-1, 24)
    return np.r_[np.random.default_rng(0).permutation(days).ravel(), power[24 * 60 :]]


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda power: np.roll(power, 2), "hours late"),
        (lambda power: np.roll(power, -1), "hours early"),
        (shuffled_days, "does not follow the weather"),
        (lambda power: -power, "needs 14 days"),
        (lambda power: power * np.random.default_rng(0).lognormal(0, 1, len(power)), "no one size"),
    ],
)
def test_a_faulty_plant_leaves_the_model_as_it_was(sound, model, fault, reason):
    (pool,) = train_pools([*sound, contribution("bad", 3, fault)])
    assert reason in pool.left_out["bad"]
    assert (pool.sites, pool.contributors) == (("a", "b", "bad"), ["a", "b"])
    for name, array in model.arrays.items():
        np.testing.assert_array_equal(pool.model.arrays[name], array)


def test_an_erratic_plant_is_told_by_its_neighbours(sound):
    noisy = contribution("c", 3)
    noise = np.random.default_rng(0).normal(0, 0.2, len(noisy.target))
    (pool,) = train_pools([*sound, replace(noisy, target=noisy.target + noise)])
    assert list(pool.left_out) == ["c"]


@pytest.mark.parametrize("factor", [0.001, 1000])
def test_a_plant_in_the_wrong_unit_teaches_what_it_would_in_the_right_one(factor):
    right, wrong = contribution("c", 3), contribution("c", 3, lambda power: power * factor)
    assert wrong.target == pytest.approx(right.target, abs=1e-3)


def test_an_input_in_the_wrong_unit_does_not_set_the_scale_for_all(sound, model):
    third, name = contribution("c", 3), "weather:relative_humidity"
    third = replace(third, columns={**third.columns, name: third.columns[name] * 1000})
    (pool,) = train_pools([*sound, third])
    place = pool.model.facts["inputs"].index(name)
    assert pool.model.arrays["deviation"][place] == pytest.approx(65 / 12**0.5, rel=0.2)


def test_sites_with_other_weather_columns_share_nothing(sound):
    other = replace(sound[0], site="other", weather=frozenset({"ghi", "pressure", "snowfall"}))
    pools = {pool.sites: pool.model for pool in train_pools([*sound, other])}
    assert pools["a", "b"] and pools[("other",)] is None


def test_a_large_pool_learns_from_a_bounded_number_of_hours(sound, monkeypatch):
    seen = []
    monkeypatch.setattr(pooling, "POOL_ROWS", 900)
    monkeypatch.setattr(pooling.boosted_trees, "fit_arrays", lambda e, *_: seen.append(e) or {})
    train_pools([replace(sound[n % 2], site=str(n)) for n in range(24)])
    assert len(seen[0].target) == 900


def test_a_days_held_out_forecast_rests_on_no_sites_power_that_day(sound, model):
    day = date(2024, 4, 2).toordinal()
    halved = [replace(c, target=np.where(c.day == day, c.target / 2, c.target)) for c in sound]
    site, measured, weather = plant("a", 1)
    known = known_on(site, TRAINED_ON, measured, weather)

    def energy(pool, held_out):
        inputs = Inputs(replace(known, pool=pool))
        rows = inputs.history
        member = predict_members(inputs, ["pooled"], {}, rows, held_out)[0]["pooled"]
        return member.power_kw[inputs.day[rows] == day].sum()

    altered = train_pools(halved)[0].model
    assert energy(altered, False) < 0.85 * energy(model, False)
    assert energy(altered, True) == pytest.approx(energy(model, True), rel=0.06)
