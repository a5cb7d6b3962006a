"""What the five methods from papers, other than `ensemble`, must all do. Data is simulated."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from pvdaemon.hourly import Hourly
from pvdaemon.models.families.method import StandAside, TooLittleHistory
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.members import feasible, method_named
from pvdaemon.models.plant import fit_plant
from pvdaemon.models.training import train
from pvdaemon.physics import clear_sky_power, mean_poa, planes_of_array, sky_over
from pvdaemon.store.model_file import decode, encode
from pvdaemon.timeline import day_start
from tests.support.histories import known_on
from tests.support.plants import make_site, simulate

FROM_THE_PAST = ("robust_mlp", "csi_mlp", "csi_committee", "csi_ar")
METHODS = (*FROM_THE_PAST, "irradiance_hybrid")
QUICK = {
    "members": METHODS,
    "irradiance_hybrid": {"l2": 1e-4},
    "csi_committee": {"networks": 1, "lag_days": 2},
}
DAY = date(2024, 5, 20)


def forecast(name, inputs, fitted):
    prediction = method_named(name).predict(inputs, fitted, inputs.horizon, False)
    return replace(prediction, power_kw=feasible(inputs, inputs.horizon, prediction.power_kw))


def steady(site, last, days=40, index=0.8):
    """The sky, and a plant's power, with the same share of a clear sky every day."""
    first, end = (day_start(last + timedelta(n), site.zone) for n in (-days, 2))
    sky = sky_over(site, first, end)
    power = Hourly.of(first, {"power_kw": index * clear_sky_power(site, sky)})
    return sky, power, Hourly.of(first, {"ghi": sky.clear_ghi})


@pytest.fixture(scope="module")
def roof():
    site = make_site(models=QUICK)
    measured, weather = simulate(site)
    known = known_on(DAY, site, measured, weather)
    return known, decode(encode(train(known)))


@pytest.mark.parametrize("name", METHODS)
def test_stored_models_beat_persistence_on_days_they_never_saw(roof, name):
    known, trained = roof
    inputs = Inputs(known, trained.plant)
    rows, truth = inputs.history, inputs.power_kw[inputs.history]
    held_out, seen = (
        method_named(name).predict(inputs, trained.members[name], rows, flag).power_kw - truth
        for flag in (True, False)
    )
    usable = ~np.isnan(held_out) & inputs.sky.sun_up[rows]
    assert usable.sum() > (0.15 if name == "csi_committee" else 0.9) * inputs.sky.sun_up[rows].sum()
    assert np.std(held_out[usable]) < 0.9 * np.std((np.roll(truth, 48) - truth)[usable])
    assert name in trained.blend.facts["members"]
    assert trained.members[name].facts["summary"]
    if name != "csi_committee":  # its one network is the same either way
        assert np.mean(held_out[usable] ** 2) > np.mean(seen[usable] ** 2)


@pytest.mark.parametrize("name", METHODS)
def test_a_past_day_is_forecast_without_it_or_the_day_before(roof, name):
    known, trained = roof
    inputs = Inputs(known, trained.plant)
    rows, altered = slice(24 * 50, 24 * 51), Inputs(known, trained.plant)
    altered.power_kw = np.where(np.arange(len(inputs)) >= 24 * 49, 0.3, 1) * inputs.power_kw
    one, other = (
        method_named(name).predict(i, trained.members[name], rows, False) for i in (inputs, altered)
    )
    assert np.nanmax(one.power_kw) > 1
    np.testing.assert_array_equal(one.power_kw, other.power_kw)


@pytest.mark.parametrize("name", FROM_THE_PAST)
def test_gaps_are_tolerated_and_never_read_as_zero(roof, name):
    known, trained = roof
    power = known.measured["power_kw"].copy()
    whole = forecast(name, Inputs(known, trained.plant), trained.members[name]).power_kw
    power[-24 * 5 : -24 * 2] = power[-13:-10] = np.nan
    gappy = replace(known, measured=Hourly.of(known.measured.start, {"power_kw": power}))
    got = forecast(name, Inputs(gappy, trained.plant), trained.members[name]).power_kw
    assert got.sum() == pytest.approx(whole.sum(), rel=0.12)

    silent = replace(
        known, measured=known.measured.between(known.measured.start, known.today - 240)
    )
    inputs = Inputs(silent, trained.plant)
    got = forecast(name, inputs, trained.members[name]).power_kw
    assert np.isnan(got[inputs.sky.sun_up[inputs.horizon]]).all()


PLACES = {
    "before a 23-hour day": ({}, date(2024, 3, 30)),
    "on a 25-hour day": ({}, date(2024, 10, 27)),
    "polar day": ({"latitude": 78.2, "longitude": 15.6}, date(2024, 6, 25)),
    "half-hour zone": ({"longitude": 77, "timezone": "Asia/Kolkata"}, DAY),
    "noon at midnight": ({"latitude": 20, "longitude": -179, "timezone": "UTC"}, DAY),
}


@pytest.mark.parametrize("place", PLACES)
def test_a_steady_sky_is_forecast_for_both_days_anywhere(place):
    changes, day = PLACES[place]
    site = make_site(models=QUICK, **changes)
    _, power, weather = steady(site, day)
    # Trained some days earlier, and so on the other side of any clock change.
    training = fit_plant(known_on(day - timedelta(3), site, power, weather))
    inputs = Inputs(known_on(day, site, power, weather), training.plant)
    truth = power.between(inputs.known.today, inputs.known.end)["power_kw"]
    for name in METHODS:
        got = forecast(name, inputs, method_named(name).fit(training)).power_kw
        # The paper's robust_mlp knows nothing of the sun, so it lags behind the season.
        allowed = 0.2 if name == "robust_mlp" else 0.05
        np.testing.assert_allclose(got, truth, atol=allowed * truth.max(), err_msg=name)


def test_clocks_going_back_after_training_do_not_shift_the_day():
    site = make_site(models=QUICK)
    _, power, _ = steady(site, date(2024, 10, 29))
    training = fit_plant(known_on(date(2024, 10, 26), site, power))
    fitted = method_named("robust_mlp").fit(training)
    for day in (26, 29):
        inputs = Inputs(known_on(date(2024, 10, day), site, power), training.plant)
        got = forecast("robust_mlp", inputs, fitted).power_kw
        assert len(got) == (49 if day == 26 else 48)
        middles = inputs.sky.solar_time[inputs.horizon]
        assert np.average(middles, weights=got) == pytest.approx(12, abs=0.2)


@pytest.mark.parametrize("name", METHODS)
def test_polar_night_and_short_history_are_too_little(name):
    for site, days in ((make_site(latitude=80), 40), (make_site(), 9)):
        _, power, weather = steady(site, date(2024, 12, 30), days)
        with pytest.raises(TooLittleHistory, match=r"needs \d+ days .* has \d"):
            method_named(name).fit(fit_plant(known_on(date(2024, 12, 30), site, power, weather)))


def test_the_hybrid_says_that_it_needs_weather(roof):
    with pytest.raises(StandAside, match="no weather source"):
        method_named("irradiance_hybrid").fit(fit_plant(replace(roof[0], weather={})))


@pytest.mark.parametrize("index", ["clear-sky", "clearness", "raw"])
@pytest.mark.parametrize("column", ["ghi", "poa_global"])
def test_a_sensor_alone_gives_power_and_irradiance(column, index):
    site = make_site(models={"csi_ar": {"index": index, "window_hours": 9}})
    sky, _, _ = steady(site, DAY, 25)
    poa = mean_poa(site, planes_of_array(site, sky, 0.7 * sky.clear_ghi))
    measured = Hourly.of(sky.hours[0], {column: poa if column != "ghi" else 0.7 * sky.clear_ghi})
    inputs = fit_plant(known_on(DAY, site, measured))
    got = forecast("csi_ar", inputs, method_named("csi_ar").fit(inputs))
    np.testing.assert_allclose(np.nan_to_num(got.poa_global), poa[-48:], atol=45)
    noon = got.poa_global[12]
    cell = 15 + noon / 800 * (45 - 20)
    by_hand = 10 * noon / 1000 * (1 - 0.004 * (cell - 25)) * 0.98 * 0.97 * 0.96
    assert got.power_kw[12] == pytest.approx(by_hand, rel=0.01)


def test_the_papers_shapes_can_be_had():
    models = {"robust_mlp": {"window_hours": 14}, "csi_mlp": {"window_hours": 9, "hidden": [1]}}
    site = make_site(models=models)
    inputs = fit_plant(known_on(DAY, site, simulate(site)[0]))
    for name, sizes in (("robust_mlp", (98, 32, 14)), ("csi_mlp", (27, 1, 9))):
        arrays = method_named(name).fit(inputs).arrays
        first, last = (arrays[f"lead0.part0.layer{depth}"].shape for depth in (0, 1))
        assert (first[1] - 1, first[2], last[2]) == sizes


@pytest.fixture(scope="module")
def autoregressive():
    """A daily index with AR(1) slope 0.6, and a pressure that knows tomorrow's surprise."""
    site, days, rng = make_site(), 500, np.random.default_rng(0)
    sky, _, _ = steady(site, DAY, days)
    surprise, index = rng.normal(0, 0.1, days + 3), [0.6]
    for step in surprise[1:]:
        index.append(0.6 + 0.6 * (index[-1] - 0.6) + step)

    def hourly(daily):
        return np.repeat(daily, 24)[: len(sky.hours)]

    columns = {
        "ghi": hourly(index) * sky.clear_ghi,
        "pressure": hourly(100_000 + 5000 * surprise[1:]),
        "wind_speed": hourly(rng.uniform(0, 9, days + 3)),
    }
    return fit_plant(known_on(DAY, site, Hourly.of(sky.hours[0], columns)))


def test_autoregression_recovers_the_slope_and_its_square_a_day_later(autoregressive):
    fitted = method_named("csi_ar").fit(autoregressive)
    mean, slope, _ = fitted.arrays["coefficients"][:, -1, :, fitted.facts["hours"].index(12)].T
    assert mean == pytest.approx([0.6, 0.6], abs=0.03)
    assert slope == pytest.approx([0.6, 0.36], abs=0.08)


def test_only_weather_that_correlates_joins_the_inputs(autoregressive):
    facts = method_named("csi_mlp").fit(autoregressive).facts
    assert "measured:pressure" in facts["weather"][0]
    assert "wind_speed" not in str(facts["weather"])
    assert "with past pressure" in facts["summary"]


def test_cross_validation_keeps_the_best_penalty(roof, monkeypatch):
    monkeypatch.setattr("pvdaemon.models.methods.irradiance_hybrid.PENALTIES", (1.0, 1e-4, 0.5))
    inputs = fit_plant(replace(roof[0], site=make_site()))
    assert method_named("irradiance_hybrid").fit(inputs).facts["l2"] == 1e-4
