"""Updates of a forecast of 0.6 of the clear sky, on simulated days."""

from dataclasses import replace
from datetime import date, time, timedelta
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from pvdaemon.hourly import Hourly
from pvdaemon.intraday.correction import correct
from pvdaemon.intraday.learning import Fit, learn
from pvdaemon.known import Known
from pvdaemon.quarters import forecast_steps
from pvdaemon.quarters.shape import clear_quarters
from pvdaemon.quarters.stage import with_quarters
from pvdaemon.timeline import day_start, local_instant
from pvdaemon.vocabulary import CURTAILED, FLAGS, QUARTERS, Flag
from tests.support.plants import make_site
from tests.support.quarters import forecast_of
from tests.support.record import TODAY

SITE = make_site()
START = day_start(TODAY, SITE.zone)
CLEAR = clear_quarters(SITE, START, START + 24).ravel()
RIPPLE = 1 + 0.04 * np.sin(2.1 * np.arange(96))
METERS = pytest.mark.parametrize(("fine", "minutes"), [(1, 15), (1, 60), (0, 15), (0, 60)])


@cache
def scheduled(day=TODAY, site=SITE):
    forecast = forecast_of(site, day)
    return with_quarters(forecast, Known(site, forecast.run.issued_at, Hourly.empty()))


def readings(quarters_kw, fine=True, start=START, **more):
    quarters = np.reshape(quarters_kw, (-1, 4))
    columns = dict(zip(QUARTERS, quarters.T, strict=True)) if fine else {}
    return Hourly.of(start, {"power_kw": quarters.mean(axis=1), **columns, **more})


@cache
def new_fit(per_hour, minutes, site=SITE, day=TODAY):
    start = day_start(day, site.zone)
    return learn(site, (), Hourly.empty(start - 24 * 60, start), per_hour, minutes)


def update_at(hour, measured, minutes=60, site=SITE, day=TODAY, fit=None, forecast=None):
    start = int(local_instant(day, time(hour), site.zone).timestamp())
    start -= start % (60 * minutes)
    forecast = forecast or scheduled(day, site)
    return correct(
        site, forecast, measured, start, minutes, lambda n: fit or new_fit(n, minutes, site, day)
    )


def share(update):
    """The update over the scheduled forecast, step by step."""
    with np.errstate(invalid="ignore"):
        return update.steps["power_kw"] / update.steps["blend_power_kw"]


@METERS
@pytest.mark.parametrize("index", [0.3, 0.9])
def test_a_new_site_follows_its_meter_and_returns_to_the_schedule(fine, minutes, index):
    update = update_at(11, readings(index * CLEAR * RIPPLE, fine), minutes)
    moved = (share(update) - 1) / (index / 0.6 - 1)
    assert (len(update.steps), update.meter, update.weight) == (360 // minutes, "fresh", 1)
    assert 0.6 < moved[0] < 1.15
    assert 0 <= moved[-1] < 0.45
    clear = CLEAR[44:68].reshape(len(moved), -1).mean(axis=1)
    assert update.steps["smart_persistence"] == pytest.approx(index * clear, rel=0.05)


def faulty(fault, hour=10):
    """A day as forecast, with a fault from an hour on."""
    power, after = 0.6 * CLEAR * RIPPLE, np.arange(96) >= 4 * hour
    wander = 1 + 0.001 * np.sin(np.arange(96))
    return np.where(
        after,
        {
            "none": np.nan,
            "zero": 0,
            "stuck": power[4 * hour - 1],
            "held": wander,
            "huge": 1000 * power,
        }[fault],
        power,
    )


@METERS
@pytest.mark.parametrize(
    ("fault", "meter"),
    [
        ("none", "silent"),
        ("zero", "silent"),
        ("stuck", "frozen"),
        ("held", "curtailed"),
        ("huge", "implausible"),
    ],
)
def test_a_faulty_meter_fades_the_update_to_the_schedule(fine, minutes, fault, meter):
    measured = readings(faulty(fault), fine)
    first, *rest = share(update_at(12, measured, minutes))
    if fault == "zero" and minutes == 15 and fine:  # the plant itself may be off
        assert first == pytest.approx(0.5, abs=0.01)
    else:
        assert first > 0.8
    assert min(rest) > 0.8
    last = update_at(14, measured, minutes)
    assert (last.meter, last.weight) == (meter, 0)
    for name in ("power_kw", "p10", "p50", "p90"):
        assert last.steps[name].tolist() == last.steps[f"blend_{name}"].tolist()


@METERS
def test_a_late_meter_fades_by_degrees(fine, minutes):
    measured = readings(np.where(np.arange(96) < 40, 0.25 * CLEAR * RIPPLE, np.nan), fine)
    updates = [update_at(hour, measured, minutes) for hour in (10, 11, 12, 13)]
    assert [update.weight for update in updates] == [1, 1, 0.5, 0]
    assert [update.meter for update in updates] == ["fresh", "late", "late", "silent"]
    assert (np.diff([share(update)[0] for update in updates]) > 0).all()


@pytest.mark.parametrize("value", [0, 0.05, 3])
def test_a_meter_that_has_been_stuck_since_the_night_corrects_nothing(value):
    assert update_at(12, readings(np.full(96, value)), 15).weight == 0


def test_declared_curtailment_is_not_taken_for_cloud():
    low = np.where(np.arange(96) >= 36, 0.1, 0.6) * CLEAR * RIPPLE
    assert share(update_at(11, readings(low)))[0] < 0.5
    column = readings(low, **{CURTAILED: np.arange(24) >= 9})
    period = make_site(curtailment=[{"start": f"{TODAY}T09:00", "end": f"{TODAY}T16:00"}])
    for update in (update_at(11, column), update_at(11, readings(low), site=period)):
        assert update.meter == "curtailed"
        assert share(update) == pytest.approx(1, abs=0.05)


def test_an_inverter_at_its_limit_and_a_coarse_meter_are_not_frozen():
    def fit(top_kw, resolution_kw):
        return replace(new_fit(4, 15), meter_kw=np.array([top_kw, resolution_kw]))

    clipped, coarse = np.minimum(CLEAR, 6.0), np.round(0.3 * CLEAR / 0.4) * 0.4
    for power, known in ((clipped, fit(6, 0)), (coarse, fit(8, 0.4))):
        assert update_at(14, readings(power), 15).meter == "frozen"
        assert update_at(14, readings(power), 15, fit=known).meter == "fresh"


@given(
    seed=st.integers(0, 1000),
    step=st.integers(16, 88),
    minutes=st.sampled_from([15, 30, 60]),
    fine=st.booleans(),
)
def test_later_readings_and_flags_change_nothing_and_any_update_is_well_formed(
    seed, step, minutes, fine
):
    rng, step = np.random.default_rng(seed), step - step % (minutes // 15)
    site = make_site(ac_limit_kw=7)
    power = CLEAR * rng.choice([np.nan, 0, -0.01, 0.2, 0.7, 1.2, 50], 96) * rng.uniform(0.9, 1, 96)
    later = np.where(np.arange(96) < step, power, rng.uniform(0, 9, 96))
    doubts = {FLAGS: np.full(24, Flag.FROZEN), CURTAILED: np.arange(24) >= step // 4}
    first, second = (
        correct(
            site,
            scheduled(),
            measured,
            3600 * START + 900 * step,
            minutes,
            lambda n: new_fit(n, minutes),
        ).steps
        for measured in (readings(power, fine), readings(later, fine, **doubts))
    )
    np.testing.assert_array_equal(first.values, second.values)
    published = forecast_steps(scheduled(), minutes, 7).between(first.start, first.end)
    np.testing.assert_array_equal(first.values[:, 4:8], published.values)
    own = first.values[:, :4]
    assert len(own) == 360 // minutes
    assert 0 <= own.min() <= own.max() <= 7
    assert (np.diff(own[:, 1:]) >= 0).all()
    assert not own[first["blend_p90"] == 0].any()


@pytest.mark.parametrize(
    ("place", "day"),
    [
        ({}, date(2024, 3, 31)),
        ({}, date(2024, 10, 27)),
        ({"latitude": 19, "longitude": 73, "timezone": "Asia/Kolkata"}, TODAY),
        ({"latitude": 27.7, "longitude": 85.3, "timezone": "Asia/Kathmandu"}, TODAY),
        ({"latitude": 78, "longitude": 15, "timezone": "Europe/Oslo"}, TODAY),
    ],
)
def test_quarter_hours_line_up_in_any_zone_and_over_clock_changes(place, day):
    site = make_site(**place)
    start = day_start(day, site.zone)
    truth = 0.6 * clear_quarters(site, start, start + 24).ravel()
    update = update_at(9, readings(truth, start=start), 15, site, day)
    assert update.issued_at.astimezone(site.zone).time() == time(9)
    first = (update.steps.start - 3600 * start) // 900
    # A reading set against its neighbour's forecast would be a tenth off at this time of day.
    for name in ("power_kw", "smart_persistence"):
        assert update.steps[name] == pytest.approx(truth[first : first + 24], rel=0.03)


def test_an_update_ends_with_its_forecast():
    yesterday = scheduled(TODAY - timedelta(1))
    update = update_at(21, readings(0.5 * CLEAR * RIPPLE), 15, forecast=yesterday)
    assert (len(update.steps), update.corrected) == (12, yesterday.run)


def lived(memory, days=90):
    """The record and the readings of a plant whose errors keep `memory` of themselves an hour."""
    noise = np.random.default_rng(2).normal(0, 0.1 * (1 - memory**2) ** 0.5, 24 * days)
    index = np.repeat(0.6 + lfilter([1], [1, -memory], noise), 4)
    start = START - 24 * 60
    power = clear_quarters(SITE, start, start + 24 * days).ravel() * index
    record = [scheduled(TODAY + timedelta(n)) for n in range(-60, 0)]
    return record, readings(power, False, start)


@pytest.mark.parametrize("memory", [0, 0.95])
def test_a_site_learns_how_long_its_errors_last_and_how_wide_they_are(memory):
    record, measured = lived(memory)
    fit = learn(SITE, record, measured.between(measured.start, START), 1, 60)
    fit, rows = Fit.from_bytes(fit.to_bytes()), []
    for day in (TODAY + timedelta(n) for n in range(30)):
        for hour in range(8, 14):
            steps = update_at(hour, measured, day=day, fit=fit).steps
            truth = measured.between(steps.start // 3600, steps.end // 3600)["power_kw"]
            rows.append([truth, *(steps[n] for n in ("power_kw", "blend_power_kw", "p10", "p90"))])
    truth, power, blend, low, high = np.transpose(rows, (1, 0, 2))
    over_blend = np.sqrt(((power - truth) ** 2).sum(axis=0) / ((blend - truth) ** 2).sum(axis=0))
    # The best possible is the square root of 1 less the memory squared.
    assert over_blend[0] == pytest.approx((1 - memory**2) ** 0.5, abs=0.1)
    assert over_blend.max() < 1.03
    assert ((low <= truth) & (truth <= high)).mean(axis=0) == pytest.approx(0.8, abs=0.1)
