"""Nothing that is published is impossible for its plant."""

from datetime import date

import numpy as np
import pytest

from pvdaemon.models.training import train
from pvdaemon.timeline import DAY, day_start
from tests.support.forecasting import forecast_on, known_on, mornings, scaled_from
from tests.support.plants import make_site, simulate

MODELS = {"members": ["calibrated_physical", "physical"], "quantiles": [0.999]}
SITE = make_site(models=MODELS)
MEASURED, WEATHER = simulate(SITE, date(2023, 1, 1), 730)
SUMMER, WINTER = date(2024, 6, 10), date(2024, 12, 10)


def fitted(day, measured=MEASURED):
    return train(known_on(SITE, day, measured, WEATHER))


def highest(forecast):
    return max(np.nanmax(forecast.power.values), forecast.quantiles.values.max())


@pytest.mark.parametrize("weather", [WEATHER, None])
def test_no_member_quantile_or_energy_passes_a_years_records(weather):
    # The inverter stops at 5 kW, which the settings do not say.
    measured = MEASURED.assign({"power_kw": np.minimum(MEASURED["power_kw"], 5)})
    best_kwh = measured["power_kw"].reshape(-1, 24).sum(axis=1).max()
    forecast = forecast_on(SITE, SUMMER, measured, weather, fitted(SUMMER, measured), days_ahead=7)
    assert 5 <= highest(forecast) <= 1.04 * 5
    assert max(max(day.values()) for day in forecast.energy.values()) <= 1.06 * best_kwh


def test_winter_is_held_to_what_a_low_sun_has_given():
    forecast = forecast_on(SITE, WINTER, MEASURED, None, fitted(WINTER), days_ahead=7)
    winter = [day_start(day, SITE.zone) for day in (date(2023, 11, 1), date(2024, 2, 10))]
    made_kw = MEASURED.between(*winter)["power_kw"].max()
    assert highest(forecast) < 1.1 * made_kw < 0.9 * MEASURED["power_kw"].max()


@pytest.mark.parametrize("day", [SUMMER, WINTER - 30 * DAY])
def test_a_plant_that_doubles_is_followed_past_its_records(day):
    doubled = scaled_from(MEASURED, SITE, day, 2)
    for forecast in mornings(SITE, day + 8 * DAY, 8, doubled, WEATHER, fitted(day)):
        made = doubled.between(forecast.power.start, forecast.power.end)["power_kw"]
        assert np.minimum(made, forecast.basis["ceiling_kw"]).sum() > 0.99 * made.sum()
        assert forecast.basis["size"][0] == pytest.approx(2 * 0.85, rel=0.15)


def test_a_plant_that_has_seen_only_winter_is_not_held_back_in_spring():
    day = date(2023, 2, 25)
    forecast = forecast_on(SITE, day + 40 * DAY, MEASURED, WEATHER, fitted(day), days_ahead=7)
    made = MEASURED.between(forecast.power.start, forecast.power.end)["power_kw"]
    assert (made <= forecast.basis["ceiling_kw"] + 0.05).all()


def test_the_arrays_own_limits_add_up_to_the_plants():
    arrays = [{"dc_kw": 5, "tilt": 30, "azimuth": a, "ac_limit_kw": 2} for a in (150, 210)]
    site = make_site(arrays=arrays, models=MODELS)
    nothing = MEASURED.between(MEASURED.start, MEASURED.start)
    assert highest(forecast_on(site, SUMMER, nothing, WEATHER, days_ahead=3)) == 4


def test_the_hour_of_sunrise_keeps_near_what_such_hours_gave():
    forecast = forecast_on(SITE, date(2023, 3, 10), MEASURED, None)
    dawn = np.flatnonzero(forecast.basis["ceiling_kw"])[0]
    assert forecast.quantiles["p99_9"][dawn] < 0.02 * SITE.nominal_kw
