"""The whole forecaster on a simulated plant that makes 85% of its nameplate."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from pvdaemon.forecast import Fallback, stitched
from pvdaemon.hourly import Hourly
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.methods import ensemble
from pvdaemon.models.plant import fit_plant
from pvdaemon.models.promotion import judge
from pvdaemon.models.training import train
from pvdaemon.physics import clear_sky_power, sky_over
from pvdaemon.store.model_file import decode, encode
from pvdaemon.timeline import DAY, day_start
from pvdaemon.vocabulary import Flag
from tests.support.forecasting import (
    FIRST,
    day_ahead,
    forecast_on,
    known_on,
    mornings,
    rmse,
    scaled_from,
)
from tests.support.plants import make_site, simulate

SITE = make_site()
MEASURED, WEATHER = simulate(SITE, days=130)
TRAINED_ON = FIRST + 80 * DAY
NOTHING = Hourly.empty(MEASURED.start, MEASURED.start)


def trained_on(site=SITE, measured=MEASURED, weather=WEATHER, day=TRAINED_ON):
    return train(known_on(site, day, measured, weather))


@pytest.fixture(scope="module")
def trained():
    return trained_on()


@pytest.fixture(scope="module")
def record(trained):
    return mornings(SITE, TRAINED_ON, 40, MEASURED, WEATHER, trained)


def energy_ratio(record, measured):
    forecast, truth = day_ahead(record, measured)
    return forecast.sum() / truth.sum()


def test_every_learned_member_beats_the_nameplate_model(trained, record):
    assert not trained.stood_aside
    for model in ("blend", *set(trained.members) - {"robust_mlp"}):
        assert rmse(record, MEASURED, model) < 0.8 * rmse(record, MEASURED, "physical"), model


def test_training_is_repeatable_and_follows_the_seed(trained):
    assert encode(trained_on()) == encode(trained)
    other = trained_on(make_site(models={"seed": 1, "members": ["ensemble"]}))
    layers = [models.members["ensemble"].arrays["layer0"] for models in (trained, other)]
    assert layers[0].shape[::2] == layers[1].shape[::2] == (10, 120)
    assert not np.array_equal(*layers)


def test_stored_models_forecast_the_same(trained, record):
    again = forecast_on(SITE, TRAINED_ON, MEASURED, WEATHER, decode(encode(trained)))
    assert again.power.same_as(record[0].power)
    assert again.quantiles.same_as(record[0].quantiles)


def test_the_band_holds_four_in_five_hours_and_days(record):
    span = record[0].tomorrow, record[-1].power.end
    band, truth = stitched(record, "quantiles", 1, *span), MEASURED.between(*span)["power_kw"]
    inside = (band["p10"] <= truth) & (truth <= band["p90"])
    assert 0.72 < inside[sky_over(SITE, *span).elevation > 5].mean() < 0.88
    days = [
        f.energy[1]["p10"] <= e <= f.energy[1]["p90"]
        for f, e in zip(record, truth.reshape(-1, 24).sum(1), strict=True)
    ]
    assert 0.65 <= np.mean(days) <= 0.95


def test_the_band_widens_when_recent_errors_do(trained, record):
    noise = np.random.default_rng(1).uniform(0.5, 1.5, len(MEASURED))
    noisy = scaled_from(MEASURED, SITE, TRAINED_ON, noise)
    calm, wild = record[19], mornings(SITE, TRAINED_ON, 20, noisy, WEATHER, trained)[-1]
    calm, wild = ((f.quantiles["p90"] - f.quantiles["p10"]).sum() for f in (calm, wild))
    assert wild > 1.4 * calm


def test_weights_are_per_lead_and_leave_a_member_that_went_bad(trained, record):
    assert record[-1].weights[0] != record[-1].weights[1]
    assert sum(record[-1].weights[1].values()) == pytest.approx(1, abs=1e-3)
    assert record[-1].weights[1]["kernel_regression"] > 0.1
    spoilt = [
        replace(f, power=f.power.assign({"kernel_regression": 2 * f.power["blend"]}))
        for f in record[:-1]
    ]
    after = forecast_on(SITE, record[-1].run.day, MEASURED, WEATHER, trained, spoilt)
    assert after.weights[1]["kernel_regression"] < 0.03


def test_power_and_quantiles_are_ordered_limited_and_zero_at_night():
    site = make_site(ac_limit_kw=4.3333333, models={"quantiles": [0.001, 0.25, 0.975, 0.999]})
    measured, weather = simulate(site, days=40)
    day = FIRST + 30 * DAY
    for models in (None, trained_on(site, measured, weather, day)):
        for forecast in mornings(site, day, 5, measured, weather, models):
            assert forecast.quantiles.names == (
                "p00_1",
                "p10",
                "p25",
                "p50",
                "p90",
                "p97_5",
                "p99_9",
            )
            assert (np.diff(forecast.quantiles.values) >= 0).all()
            assert (np.diff(list(forecast.energy[1].values())[1:]) >= 0).all()
            values = np.hstack([forecast.power.values, forecast.quantiles.values])
            assert values.min() == 0
            assert values.max() <= 4.3333333
            assert not values[
                ~sky_over(site, forecast.power.start, forecast.power.end).sun_up
            ].any()


def test_each_loss_of_input_falls_back_further_and_widens_the_band(trained):
    cases = {
        Fallback.NONE: (MEASURED, WEATHER, trained),
        Fallback.PHYSICAL: (NOTHING, WEATHER, None),
        Fallback.HISTORY: (MEASURED, NOTHING, trained),
        Fallback.CLEAR_SKY: (NOTHING, None, None),
    }
    widths = []
    for fallback, given in cases.items():
        forecast = forecast_on(SITE, TRAINED_ON, *given)
        assert forecast.fallback is fallback
        assert forecast.energy[1]["energy_kwh"] > 5
        assert not np.isnan(forecast.power["blend"] + forecast.quantiles["p90"]).any()
        assert ("ensemble" in forecast.stood_aside) == (fallback is not Fallback.NONE)
        widths.append((forecast.quantiles["p90"] - forecast.quantiles["p10"]).sum())
    assert 2 * widths[0] < min(widths[1:])


def test_with_no_history_the_blend_is_the_physical_model():
    forecast = forecast_on(SITE, TRAINED_ON, NOTHING, WEATHER)
    assert forecast.power["blend"].tolist() == forecast.power["physical"].tolist()


@pytest.mark.parametrize("column", ["temp_air", "cloud_cover", "power_kw"])
def test_a_lost_variable_or_a_silent_meter_costs_little(trained, record, column):
    measured, weather = (
        scaled_from(s, SITE, TRAINED_ON, np.nan, [column]) if column in s else s
        for s in (MEASURED, WEATHER)
    )
    degraded = mornings(SITE, TRAINED_ON, 30, measured, weather, trained)
    assert {forecast.fallback for forecast in degraded} == {Fallback.NONE}
    assert rmse(degraded, MEASURED) < 1.15 * rmse(record[:30], MEASURED)


@pytest.mark.parametrize("ghi", [np.nan, -13_000, 0])
def test_cloud_cover_stands_in_for_lost_or_absurd_irradiance(trained, ghi):
    weather = WEATHER.assign({"ghi": np.full(len(WEATHER), ghi)})
    degraded = mornings(SITE, TRAINED_ON, 15, MEASURED, weather, trained)
    assert rmse(degraded, MEASURED) < 0.7 * rmse(degraded, MEASURED, "persistence")


def test_a_second_source_is_used_and_may_go(record):
    # This source knows what will happen, so using it must show.
    informed = Hourly.of(WEATHER.start, {"ghi": 130 * MEASURED["power_kw"]})
    feeds = {"first": WEATHER, "second": informed}
    models = trained_on(weather=feeds)
    usual = rmse(record[:15], MEASURED)
    assert rmse(mornings(SITE, TRAINED_ON, 15, MEASURED, feeds, models), MEASURED) < 0.7 * usual
    feeds["second"] = scaled_from(informed, SITE, TRAINED_ON, np.nan)
    assert rmse(mornings(SITE, TRAINED_ON, 15, MEASURED, feeds, models), MEASURED) < 1.4 * usual


@pytest.mark.parametrize("factor", [0.5, 1.6])
def test_a_lost_string_or_added_panels_are_followed_within_a_week(trained, factor):
    changed = scaled_from(MEASURED, SITE, TRAINED_ON + 3 * DAY, factor)
    later = mornings(SITE, TRAINED_ON, 25, changed, WEATHER, trained)[10:]
    assert energy_ratio(later, changed) == pytest.approx(1, abs=0.08)
    # Retraining must not count the step a second time.
    day = TRAINED_ON + 12 * DAY
    retrained = mornings(SITE, day, 15, changed, WEATHER, trained_on(measured=changed, day=day))
    assert energy_ratio(retrained, changed) == pytest.approx(1, abs=0.08)


def test_soiling_is_followed_without_retraining(trained, record):
    days = (MEASURED.hours - day_start(TRAINED_ON, SITE.zone)) / 24
    soiled = scaled_from(MEASURED, SITE, TRAINED_ON, 1 - 0.005 * days)
    soiled = soiled.spliced(
        MEASURED.between(day_start(TRAINED_ON + 40 * DAY, SITE.zone), MEASURED.end)
    )
    clean = energy_ratio(record[14:39], MEASURED)
    record = mornings(SITE, TRAINED_ON, 47, soiled, WEATHER, trained)
    # On these days 14% is lost on average. Then rain washes it off.
    assert energy_ratio(record[14:39], soiled) == pytest.approx(clean, abs=0.14 / 4)
    assert record[30].basis["derating"].min() < 0.9
    assert record[-1].basis["derating"].min() > 0.97


def test_learned_members_yield_to_the_physical_model_under_a_sun_they_never_saw():
    site = make_site(latitude=60, models={"members": ["kernel_regression", "calibrated_physical"]})
    measured, weather = simulate(site, date(2023, 12, 1), 120)
    models = trained_on(site, measured, weather, date(2024, 1, 20))
    same_sun, higher = (
        forecast_on(site, day, measured, weather, models).weights[1]["kernel_regression"]
        for day in (date(2024, 1, 2), date(2024, 3, 20))
    )
    assert higher == pytest.approx(0.3 * same_sun, abs=1e-3)
    assert same_sun > 0.2


def test_a_steady_plant_is_not_derated(record):
    assert np.mean([forecast.basis["derating"] for forecast in record]) > 0.995


def test_an_old_dull_spell_is_no_step_when_the_window_starts_in_it():
    spell = scaled_from(MEASURED, SITE, FIRST + 50 * DAY, 0.6)
    spell = scaled_from(spell, SITE, FIRST + 63 * DAY, 1 / 0.6)
    plant = fit_plant(known_on(SITE, TRAINED_ON, spell, WEATHER)).plant
    for days in range(80, 118):
        known = known_on(SITE, FIRST + days * DAY, spell, WEATHER, days=60)
        assert Inputs(known, plant).scale == pytest.approx(plant.facts["scale"], rel=0.03)


def test_a_steady_plant_has_no_steps():
    assert fit_plant(known_on(SITE, FIRST + 128 * DAY, MEASURED, WEATHER)).size.changes == []


@pytest.mark.parametrize("dc_kw", [1, 10_000])
def test_a_wrong_nameplate_neither_caps_nor_spoils(record, dc_kw):
    site = make_site(arrays=[{"dc_kw": dc_kw, "tilt": 30, "azimuth": 180}])
    wrong = mornings(site, TRAINED_ON, 10, MEASURED, WEATHER, trained_on(site))
    assert rmse(wrong, MEASURED) < 1.1 * rmse(record[:10], MEASURED)
    new = scaled_from(MEASURED, SITE, FIRST, np.nan).spliced(
        MEASURED.between(day_start(TRAINED_ON, SITE.zone), MEASURED.end)
    )
    untrained = mornings(site, TRAINED_ON + DAY, 10, new, WEATHER)
    assert energy_ratio(untrained, MEASURED) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("tilt", "azimuth"), [(45, 120), (15, 240)])
def test_open_angles_and_the_size_are_fitted(tilt, azimuth):
    real = make_site(arrays=[{"dc_kw": 10, "tilt": tilt, "azimuth": azimuth}])
    rng, hours = np.random.default_rng(0), len(MEASURED)
    cloudy = np.repeat(rng.random(hours // 24 + 1) < 0.6, 24)[:hours]
    clear = clear_sky_power(real, sky_over(real, MEASURED.start, MEASURED.end))
    power = 0.85 * clear * np.where(cloudy, rng.uniform(0.2, 1, hours), rng.normal(1, 0.01, hours))
    measured = Hourly.of(MEASURED.start, {"power_kw": power})
    site = make_site(arrays=[{"dc_kw": 20}])
    facts = fit_plant(known_on(site, TRAINED_ON, measured, None)).plant.facts
    assert facts["angles"] == [pytest.approx({"tilt": tilt, "azimuth": azimuth}, abs=3)]
    assert facts["scale"] == pytest.approx(0.85 / 2, rel=0.03)


def test_forecast_snow_darkens_a_plant_that_never_saw_any(trained, record):
    night = WEATHER.hours == record[0].tomorrow + 1
    frost = WEATHER.assign({"temp_air": np.full(len(WEATHER), -15)})
    bare, covered = (
        forecast_on(
            SITE, TRAINED_ON, MEASURED, frost.assign({"snowfall": cm * night}), trained
        ).energy
        for cm in (0, 10)
    )
    assert covered[0] == bare[0]
    assert covered[1]["energy_kwh"] < 0.3 * bare[1]["energy_kwh"]


def test_flagged_hours_stay_out_of_training():
    faulty = MEASURED.hours // 24 % 9 == 0
    flags = {"flags": faulty * int(Flag.CURTAILED)}
    site = make_site(models={"members": ["ensemble", "robust_mlp"]})
    one, other = (
        trained_on(
            site, MEASURED.assign({"power_kw": np.where(faulty, kw, MEASURED["power_kw"]), **flags})
        )
        for kw in (0, 99)
    )
    assert encode(one) == encode(other)


def test_a_member_that_crashes_costs_only_itself(trained, monkeypatch):
    def crash(*_):
        raise ZeroDivisionError

    monkeypatch.setattr(ensemble, "METHOD", replace(ensemble.METHOD, predict=crash, fit=crash))
    forecast = forecast_on(SITE, TRAINED_ON, MEASURED, WEATHER, trained)
    assert forecast.stood_aside == {"ensemble": "failed: ZeroDivisionError"}
    assert forecast.fallback is Fallback.NONE
    partial = trained_on(make_site(models={"members": ["ensemble", "robust_mlp"]}))
    assert (list(partial.members), partial.provisional) == (["robust_mlp"], True)


def test_clearly_worse_models_are_refused_and_equal_ones_accepted(trained):
    day = TRAINED_ON + 7 * DAY
    known = known_on(SITE, day, MEASURED, WEATHER)
    assert judge(known, trained_on(day=day), trained).accepted
    shifted = Hourly.of(MEASURED.start, {"power_kw": np.roll(MEASURED["power_kw"], 2)})
    verdict = judge(known, trained_on(measured=shifted, day=day), trained)
    assert not verdict.accepted
    assert "28 recent days" in verdict.reason
