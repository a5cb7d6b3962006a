"""Sensors, soiling and the calibrated conversion, on simulated plants."""

from datetime import date

import numpy as np
import pytest

from pvdaemon.hourly import Hourly
from pvdaemon.models.families.conversion import Conversion
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.plant import fit_plant
from pvdaemon.models.plant.sensor import Sensor, best_sensor
from pvdaemon.models.plant.soiling import describe_soiling, dry_days
from pvdaemon.physics import mean_poa, planes_of_array, power_from_poa, sky_over
from pvdaemon.timeline import day_start
from tests.support.histories import known_on
from tests.support.plants import make_site

SITE = make_site(timezone="UTC", longitude=0)
DAYS, DAY = 120, date(2023, 5, 1)
START = day_start(DAY, SITE.zone) - 24 * DAYS
SKY = sky_over(SITE, START, START + 24 * (DAYS + 2))


def hourly(daily):
    return np.repeat(daily, 24)


def light(index):
    ghi = SKY.clear_ghi * hourly(index)
    return ghi, mean_poa(SITE, planes_of_array(SITE, SKY, ghi))


def inputs_of(weather=None, **columns):
    feed = weather and Hourly.of(START, weather)
    return fit_plant(known_on(DAY, SITE, Hourly.of(START, columns), feed))


GHI, POA = light(np.random.default_rng(0).uniform(0.3, 1, DAYS + 2))
POWER = power_from_poa(SITE, POA)


@pytest.mark.parametrize(
    ("columns", "sensor"),
    [
        ({}, Sensor.NONE),
        ({"ghi": GHI}, Sensor.HORIZONTAL),
        ({"ghi": POA}, Sensor.TILTED),
        ({"ghi": GHI, "poa_global": POA}, Sensor.PLANE),
        ({"ghi": GHI, "poa_global": 0 * POA + 300}, Sensor.HORIZONTAL),
        ({"ghi": 0 * GHI}, Sensor.NONE),
        ({"ghi": np.roll(GHI, 6)}, Sensor.NONE),
        ({"ghi": np.where(np.arange(len(GHI)) < 500, GHI, np.nan)}, Sensor.NONE),
    ],
)
def test_a_sensor_is_taken_for_what_it_reads_like(columns, sensor):
    assert best_sensor(inputs_of(power_kw=POWER, **columns)) is sensor


@pytest.mark.parametrize("columns", [{}, {"ghi": GHI}, {"ghi": POA}])
def test_a_wrong_nameplate_does_not_spoil_the_conversion(columns):
    inputs = inputs_of(power_kw=3 * POWER, **columns)
    conversion, rows = Conversion.fit(inputs), inputs.history
    power = conversion(inputs, rows, conversion.past_poa(inputs)[rows]).power_kw
    np.testing.assert_allclose(power, 3 * POWER[rows], atol=0.01)


def dusty(loss_a_day, **extra):
    """Clear skies, with rain on every 21st day: the last clear day before it is 19 days dirty."""
    day = np.arange(DAYS + 2)
    rain = day % 21 == 15
    _, poa = light(np.where(rain, 0.3, 1))
    power = power_from_poa(SITE, poa) * hourly(1 - loss_a_day * ((day - 16) % 21))
    columns = {"power_kw": power, "precipitation": hourly(rain / 2), "poa_global": poa} | extra
    return inputs_of(**columns)


def test_soiling_is_the_step_across_rain():
    inputs = dusty(0.004)
    conversion = Conversion.fit(inputs)
    assert conversion.soiling.rains == 5
    assert conversion.soiling.loss == pytest.approx(19 * 0.004)
    assert conversion.soiling.loss_per_dry_day == pytest.approx(0.004)
    assert "7.6% before rain" in describe_soiling(inputs, conversion.soiling)

    # The same light gives less power on the 17th dry day than on the third.
    poa = np.full(len(inputs), 800.0)
    noons = conversion(inputs, slice(None), poa).power_kw[12::24]
    assert noons[117] / noons[103] == pytest.approx((1 - 17 * 0.004) / (1 - 3 * 0.004), abs=0.005)


def test_soiling_is_found_without_a_sensor():
    inputs = dusty(0.004, poa_global=np.nan * POA)
    assert Conversion.fit(inputs).soiling.loss == pytest.approx(0.076, abs=0.005)


def test_a_clean_plant_and_unknown_rain_say_so():
    inputs = dusty(0)
    assert Conversion.fit(inputs).soiling.loss == pytest.approx(0, abs=1e-9)
    inputs = dusty(0.004, precipitation=np.nan * POA)
    assert Conversion.fit(inputs).soiling is None
    assert "no precipitation" in describe_soiling(inputs, None)


def test_rain_forecast_for_today_cleans_tomorrow_and_a_gauge_corrects_the_past():
    day = np.arange(DAYS + 2)
    forecast = Hourly.of(START, {"precipitation": hourly(np.isin(day, (DAYS - 3, DAYS)))})
    gauge = Hourly.of(START, {"precipitation": hourly(day == DAYS - 10)})
    inputs = Inputs(known_on(DAY, SITE, gauge, forecast))
    assert dry_days(inputs)[inputs.horizon][::24].tolist() == [9, 0]
