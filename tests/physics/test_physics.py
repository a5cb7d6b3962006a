from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pvlib
import pytest

from pvdaemon.physics import (
    clear_sky_power,
    planes_of_array,
    plant_power,
    poa_from_power,
    power_from_poa,
    sky_over,
)
from pvdaemon.physics.snow import fresh_snow, snow_cover
from pvdaemon.timeline import hour_of
from tests.support.plants import make_site

JUNE = hour_of(datetime(2024, 6, 21, tzinfo=UTC))
NAN = np.full(6, np.nan)


def clear_day(start=JUNE, **changes):
    site = make_site(**changes)
    return clear_sky_power(site, sky_over(site, start, start + 24))


def array(**values):
    return [{"dc_kw": 10, **values}]


def test_conversion_matches_a_worked_example():
    # The cell is at 20 + 800/800 × 25 = 45 °C, so 8 kW × 0.92 × 0.98 × 0.97 × 0.96.
    power = power_from_poa(make_site(), np.array([800.0]), np.array([20.0]))
    assert power == pytest.approx([6.71656], abs=1e-4)
    assert poa_from_power(make_site(), power, np.array([20.0])) == pytest.approx([800], abs=0.01)


def test_the_sun_is_where_the_spa_algorithm_puts_it():
    sky = sky_over(make_site(), JUNE + 5, JUNE + 18)
    times = pd.to_datetime(sky.hours * 3600 + 1800, unit="s", utc=True)
    spa = pvlib.solarposition.get_solarposition(times, 45.5, 9.2, 120)
    assert sky.elevation == pytest.approx(spa["apparent_elevation"].to_numpy(), abs=0.005)
    assert sky.azimuth[:, 1] == pytest.approx(spa["azimuth"].to_numpy(), abs=0.005)
    assert sky.solar_time[6] == pytest.approx(12.08, abs=0.005)  # 11:30 + 36.8 - 1.9 minutes


def test_a_level_array_gets_the_horizontal_irradiance():
    site = make_site(arrays=array(tilt=0, azimuth=180))
    sky = sky_over(site, JUNE + 6, JUNE + 17)
    ghi = 0.6 * sky.clear_ghi
    assert planes_of_array(site, sky, ghi)[0] == pytest.approx(ghi, rel=1e-3)


def test_azimuth_is_a_compass_bearing():
    east, south, west = (
        clear_day(arrays=array(tilt=45, azimuth=a)).argmax() for a in (90, 180, 270)
    )
    assert east < south == 11 < west  # solar noon at 9.2° E is 11:25 UTC


def test_an_array_without_angles_faces_the_equator():
    south = {"latitude": -35, "timezone": "UTC"}
    guessed = clear_day(**south, arrays=array())
    assert guessed == pytest.approx(clear_day(**south, arrays=array(tilt=26.25, azimuth=0)))


def test_two_arrays_share_one_inverter_limit():
    arrays = array(tilt=20, azimuth=150) + array(tilt=20, azimuth=210)
    alone = [clear_day(arrays=[one]) for one in arrays]
    assert max(power.max() for power in alone) < 12
    both = clear_day(arrays=arrays, ac_limit_kw=12)
    assert both == pytest.approx(np.minimum(sum(alone), 12))
    assert both.max() == 12


def test_an_arrays_own_inverter_limits_that_array_alone():
    east, west = array(tilt=40, azimuth=100), array(tilt=40, azimuth=260)
    limited = clear_day(arrays=array(tilt=40, azimuth=100, ac_limit_kw=3) + west)
    assert clear_day(arrays=east).max() > 7
    assert limited == pytest.approx(np.minimum(clear_day(arrays=east), 3) + clear_day(arrays=west))


@pytest.mark.parametrize(("tilt", "azimuth"), [(35, 180), (90, 70), (10, 350)])
def test_transposition_is_pvlibs_hay_davies(tilt, azimuth):
    site = make_site(arrays=array(tilt=tilt, azimuth=azimuth))
    sky = sky_over(site, JUNE, JUNE + 24)
    light = sky.zenith, sky.azimuth, sky.dni, sky.ghi, sky.dhi, sky.dni_extra
    expected = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, *light, albedo=0.2, model="haydavies"
    )
    assert planes_of_array(site, sky)[0] == pytest.approx(expected["poa_global"].mean(axis=1))


def test_a_tracker_gains_in_the_morning_and_lies_flat_at_noon():
    tracking, level = (
        clear_day(arrays=array(tracker={})),
        clear_day(arrays=array(tilt=0, azimuth=0)),
    )
    assert tracking[6] > 1.5 * level[6]
    assert tracking[11] == pytest.approx(level[11], rel=0.01)


def test_a_hill_in_the_east_takes_the_morning_beam_alone():
    shaded, open_ = clear_day(horizon=[(0, 0), (45, 40), (130, 40), (150, 0)]), clear_day()
    assert 0 < shaded[6] < 0.5 * open_[6]
    assert shaded[11:] == pytest.approx(open_[11:])


def test_polar_night_is_dark_and_polar_day_is_not():
    place = {"latitude": 78.2, "longitude": 15.6}
    assert not clear_day(JUNE + 183 * 24, **place).any()
    assert clear_day(**place).all()


def test_missing_irradiance_is_missing_power():
    site = make_site()
    sky = sky_over(site, JUNE + 8, JUNE + 14)
    assert np.isnan(plant_power(site, planes_of_array(site, sky, NAN))).all()


def test_light_snow_adds_up_stays_in_frost_and_slides_in_a_thaw():
    snowfall, air = np.array([0.5, 0.5, 2, 0, 0, 0]), np.array([-5, -5, -5, -5, 2, 2.0])
    cover = snow_cover(30, snowfall, NAN, np.zeros(6), air)
    assert cover == pytest.approx([0.25, 0.5, 1, 1, 1 - 0.0985, 1 - 0.197])


def test_snow_settles_only_in_the_cold_and_frozen_rain_stands_in_for_it():
    air, cm = np.array([-3, 0, 1, 2, 8, np.nan]), np.full(6, 2.0)
    assert fresh_snow(cm, NAN, NAN, air).tolist() == [2, 2, 1, 0, 0, 2]
    assert fresh_snow(NAN, NAN, cm, air).tolist() == [2, 0, 0, 0, 0, 0]


def test_snow_depth_alone_covers_and_clears():
    cover = snow_cover(30, NAN, np.array([0, 0, 3, 3, 1, 0.0]), np.zeros(6), np.full(6, -5.0))
    assert cover.tolist() == [0, 0, 1, 1, 1, 0]
