"""A simulated plant under snow for twelve days of frost."""

from datetime import date

import numpy as np
import pytest

from pvdaemon.models.plant import fit_plant
from pvdaemon.models.training import train
from pvdaemon.timeline import DAY, day_start
from pvdaemon.vocabulary import Flag
from tests.support.forecasting import day_ahead, known_on, mornings
from tests.support.plants import make_site, simulate

SITE = make_site(models={"members": ["kernel_regression", "calibrated_physical", "physical"]})
BARE, MILD = simulate(SITE, date(2023, 11, 1), 120)
FALL, THAW = date(2024, 1, 20), date(2024, 2, 1)
SNOWY = (BARE.hours >= day_start(FALL, SITE.zone)) & (BARE.hours < day_start(THAW, SITE.zone))
COVERED = BARE.assign({"power_kw": BARE["power_kw"] * np.where(SNOWY, 0.03, 1)})
FROST = MILD.assign({"temp_air": np.where(SNOWY, -6, MILD["temp_air"])})
ANNOUNCED = FROST.assign({"snowfall": 8 * (BARE.hours == day_start(FALL, SITE.zone))})
DEAD = BARE.assign({"power_kw": BARE["power_kw"] * ~SNOWY, "flags": SNOWY * int(Flag.OUTAGE)})


def over_bare(record):
    forecast, bare = day_ahead(record, BARE)
    return forecast.sum() / bare.sum()


@pytest.mark.parametrize(
    ("measured", "weather"), [(COVERED, FROST), (COVERED, ANNOUNCED), (DEAD, FROST)]
)
def test_cover_is_followed_and_forgotten_two_days_after_the_thaw(measured, weather):
    # The models are trained while the snow lies.
    trained = train(known_on(SITE, FALL + 5 * DAY, measured, weather))
    record = mornings(SITE, FALL + 5 * DAY, 14, measured, weather, trained)
    assert over_bare(record[:6]) < 0.45
    assert record[8].run.day == THAW + DAY
    assert over_bare(record[8:]) == pytest.approx(1, abs=0.1)
    assert not record[8].basis["snow_cover"].any()


def test_covered_days_do_not_make_the_plant_smaller():
    bare, covered = (fit_plant(known_on(SITE, THAW, m, FROST)) for m in (BARE, COVERED))
    assert covered.size.changes == []
    assert covered.scale == pytest.approx(bare.scale, rel=0.03)
    assert covered.snow.covered.sum() == SNOWY.sum()
    assert np.isnan(covered.power_kw[covered.snow.covered]).all()


def test_a_dark_spell_in_mild_weather_is_no_snow():
    assert not fit_plant(known_on(SITE, THAW, COVERED, MILD)).snow.covered.any()


def test_one_dark_day_in_frost_may_be_fog():
    assert not fit_plant(known_on(SITE, FALL + DAY, COVERED, FROST)).snow.covered.any()
    assert fit_plant(known_on(SITE, FALL + DAY, COVERED, ANNOUNCED)).snow.covered.any()
