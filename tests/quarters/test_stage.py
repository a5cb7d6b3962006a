from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvdaemon.hourly import Hourly
from pvdaemon.known import Known
from pvdaemon.quarters import forecast_steps
from pvdaemon.quarters.shape import clear_quarters
from pvdaemon.quarters.smoothing import quarter_hours
from pvdaemon.quarters.stage import with_group_quarters, with_quarters
from pvdaemon.timeline import day_start
from pvdaemon.vocabulary import FLAGS, QUARTERS, Flag
from tests.support.plants import make_site
from tests.support.quarters import forecast_of
from tests.support.record import TODAY, make_forecast

SITE = make_site()


def shaped(forecast, measured=None, record=(), site=SITE):
    measured = Hourly.empty() if measured is None else measured
    return with_quarters(forecast, Known(site, forecast.run.issued_at, measured, record=record))


def past(days, factor=1, site=SITE):
    """The days before today in quarter hours: the clear sky times a factor."""
    end = day_start(TODAY, site.zone)
    quarters = factor * clear_quarters(site, end - 24 * days, end)
    columns = dict(zip(QUARTERS, quarters.T, strict=True))
    return Hourly.of(end - 24 * days, {"power_kw": quarters.mean(axis=1), **columns})


def by_hour(forecast, name="power_kw", limit_kw=None):
    return forecast_steps(forecast, 15, limit_kw)[name].reshape(-1, 4)


@given(
    hours=st.lists(st.floats(0, 8), min_size=48, max_size=48),
    limit_kw=st.sampled_from([None, 8.0]),
    minutes=st.sampled_from([15, 30]),
)
def test_each_hour_keeps_its_energy_within_the_limit(hours, limit_kw, minutes):
    forecast = shaped(forecast_of(SITE, power=np.array(hours), limit_kw=8))
    steps = forecast_steps(forecast, minutes, limit_kw)
    assert steps["power_kw"].reshape(48, -1).mean(axis=1) == pytest.approx(hours, abs=1e-7)
    assert 0 <= steps.values.min() <= steps.values.max() <= (limit_kw or np.inf)
    assert (np.diff(steps.values[:, 1:]) >= 0).all()


@pytest.mark.parametrize(
    ("place", "day", "count"),
    [
        ({}, date(2024, 3, 31), 92),
        ({}, date(2024, 10, 27), 100),
        ({"latitude": 19, "longitude": 73, "timezone": "Asia/Kolkata"}, TODAY, 96),
        ({"latitude": 27.7, "longitude": 85.3, "timezone": "Asia/Kathmandu"}, TODAY, 96),
    ],
)
def test_the_shape_follows_the_sun_in_any_zone_and_over_clock_changes(place, day, count):
    site = make_site(**place)
    forecast = shaped(forecast_of(site, day), site=site)
    steps = forecast_steps(forecast, 15, None).between(*(3600 * h for h in forecast.span(0)))
    middles = pd.to_datetime(steps.times + 450, unit="s", utc=True)
    sun = pvlib.solarposition.get_solarposition(middles, site.latitude, site.longitude)
    power, elevation = steps["power_kw"], sun["elevation"].to_numpy()
    assert len(steps) == count
    assert not power[elevation < -3].any() and power[elevation > 1].all()
    assert abs(power.argmax() - elevation.argmax()) <= 1
    assert (np.diff(power[: power.argmax()]) >= 0).all()


def test_too_much_power_at_dawn_does_not_make_the_next_hour_fall():
    power = forecast_of(SITE).power["blend"].copy()
    dawn = np.flatnonzero(power)[0]
    power[dawn] += 0.5
    assert (np.diff(by_hour(shaped(forecast_of(SITE, power=power)))[dawn + 1]) > 0).all()


def test_the_edge_of_a_shadow_is_learned_and_applied_under_sun_alone():
    shadow = np.ones((24, 4))
    shadow[:10], shadow[10, :3] = 0.25, 0.25  # until 10:45 local
    measured = past(20, np.tile(shadow, (20, 1)))
    truth = clear_quarters(SITE, measured.end, measured.end + 24) * shadow
    sunny = truth.mean(axis=1)
    forecast = forecast_of(SITE, power=np.r_[sunny, 0.12 * sunny])
    learned, unlearned = by_hour(shaped(forecast, measured)), by_hour(shaped(forecast))
    assert learned[10] == pytest.approx(truth[10], rel=0.03)
    assert abs(unlearned[10] - truth[10]).max() > 1.5
    assert learned[34] == pytest.approx(unlearned[34])

    flagged = measured.assign({FLAGS: np.full(len(measured), Flag.CURTAILED)})
    assert by_hour(shaped(forecast, flagged)) == pytest.approx(unlearned)


def test_passing_clouds_teach_no_pattern():
    clouds = np.random.default_rng(0).uniform(0.3, 1, (24 * 30, 4))
    forecast = forecast_of(SITE)
    change = by_hour(shaped(forecast, past(30, clouds))) - by_hour(shaped(forecast))
    assert np.abs(change).mean() < 0.01


def test_the_band_widens_as_far_as_measured_quarter_hours_need():
    rng = np.random.default_rng(1)
    hours = 0.6 * (1 + rng.normal(0, 0.2 / 1.2816, (24 * 60, 1)))  # which the hourly band fits
    measured = past(60, hours + 0.6 * rng.normal(0, 0.2 / 1.2816, (24 * 60, 4)))
    record = tuple(shaped(forecast_of(SITE, TODAY - timedelta(n))) for n in range(60, 0, -1))
    forecast = forecast_of(SITE)

    def widening(one):
        width = by_hour(one, "p90") - by_hour(one, "p10")
        return width[12].mean() / (one.quantiles["p90"] - one.quantiles["p10"])[12]

    assert widening(shaped(forecast, measured, record)) == pytest.approx(2**0.5, rel=0.07)
    hourly_meter = Hourly.of(measured.start, {"power_kw": measured["power_kw"]})
    assert widening(shaped(forecast, hourly_meter, record)) == pytest.approx(1.12)


def test_a_band_that_narrows_towards_noon_has_no_teeth():
    forecast = forecast_of(SITE)
    ratio = 0.9 - 0.08 * np.abs(np.arange(48) % 24 - 13)
    low = forecast.quantiles.assign({"p10": np.maximum(ratio, 0) * forecast.power["blend"]})
    forecast = shaped(replace(forecast, quantiles=low))
    morning = (by_hour(forecast, "p10")[8:12] / by_hour(forecast)[8:12]).ravel()
    assert np.diff(morning) == pytest.approx(1.12 * 0.02, abs=0.005)


def test_the_band_stays_near_the_plants_ceiling():
    forecast = forecast_of(SITE)
    top = forecast.power["blend"].max()
    capped = replace(forecast, basis=forecast.basis.assign({"ceiling_kw": np.full(48, top)}))
    assert by_hour(shaped(forecast), "p90").max() > 1.2 * top
    assert by_hour(shaped(capped), "p90").max() == pytest.approx(1.15 * top)


def test_members_and_forecasts_without_a_shape_are_smoothed():
    old = make_forecast(SITE)
    assert by_hour(old) == pytest.approx(quarter_hours(old.power["blend"], None), abs=1e-8)
    member = forecast_steps(shaped(old), 15, None, "physical")
    assert member.names == ("power_kw",)
    assert member["power_kw"] == pytest.approx(2 * by_hour(old).ravel(), abs=1e-7)


def test_a_groups_quarter_hours_are_the_sum_of_its_sites():
    sites = [make_site(arrays=[{"dc_kw": 10, "tilt": 40, "azimuth": a}]) for a in (90, 270)]
    parts = [shaped(forecast_of(site), site=site) for site in sites]
    total = forecast_of(SITE, power=sum(part.power["blend"] for part in parts))
    total = with_group_quarters(total, parts, Hourly.empty(), ())
    assert by_hour(total) == pytest.approx(sum(map(by_hour, parts)), abs=0.01)
