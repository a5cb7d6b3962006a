from datetime import UTC, date, datetime

import numpy as np
import pytest

from pvdaemon.hourly import Hourly
from pvdaemon.physics import clear_sky_power, sky_over
from pvdaemon.quality import LOOKBACK_DAYS, assess
from pvdaemon.timeline import DAY, day_start, hour_of
from pvdaemon.vocabulary import Flag
from tests.support.plants import make_site, simulate

SITE = make_site()
MEASURED, _ = simulate(SITE, date(2024, 3, 1), 70)
DAY_AT = hour_of(datetime(2024, 4, 20, tzinfo=UTC))
"""On this day the sun is up from 04:28 to 18:17 UTC, and highest at 11:22."""
CLEAR = 0.85 * clear_sky_power(SITE, sky_over(SITE, DAY_AT, DAY_AT + 24))


def with_day(power, measured=MEASURED):
    values = measured["power_kw"].copy()
    values[DAY_AT - measured.start :][: len(power)] = power
    return measured.assign({"power_kw": values})


def changed(hours, value):
    power = CLEAR.copy()
    power[list(hours)] = value
    return with_day(power)


def hours_with(flag, measured, site=SITE):
    result = assess(site, measured)
    return (result.hours[result.flagged(flag)] - DAY_AT).tolist()


def faults(site, measured):
    return int(assess(site, measured).flagged().sum())


@pytest.mark.parametrize(
    ("flag", "hours", "value"),
    [
        (Flag.FROZEN, range(7, 11), 2.345),
        (Flag.FROZEN, range(12, 22), 6.1),
        (Flag.IMPOSSIBLE, [10], 65.535),
        (Flag.IMPOSSIBLE, [10], np.inf),
        (Flag.IMPOSSIBLE, [9, 10], -4),
        (Flag.NIGHT_OUTPUT, [0, 1], [1.5, 0.7]),
        (Flag.OUTAGE, [10, 11], 0),
        (Flag.OUTAGE, range(4, 19), -0.01),
    ],
)
def test_a_fault_is_flagged_in_its_hours_and_the_readings_are_kept(flag, hours, value):
    measured = changed(hours, value)
    assert hours_with(flag, measured) == list(hours)
    assert np.array_equal(assess(SITE, measured)["power_kw"], measured["power_kw"])


def test_a_day_logged_in_watts_is_impossible():
    assert hours_with(Flag.IMPOSSIBLE, with_day(CLEAR * 1000)) == list(range(4, 19))


def test_an_outage_longer_than_the_lookback_stays_flagged():
    power = np.where(MEASURED.hours >= MEASURED.start + 240, 0, MEASURED["power_kw"])
    result = assess(SITE, MEASURED.assign({"power_kw": power}))
    assert result.flagged(Flag.OUTAGE)[result.hours % 24 == 11][10:].all()


@pytest.mark.parametrize("ripple", [0, 0.003])
def test_a_cap_below_the_plants_record_is_curtailment(ripple):
    cap = 3.5 * (1 + ripple * np.sin(np.arange(24)))
    held = np.flatnonzero(cap < CLEAR).tolist()
    assert len(held) >= 6
    assert hours_with(Flag.CURTAILED, with_day(np.minimum(CLEAR, cap))) == held


def test_curtailment_comes_from_a_column_or_from_periods():
    column = MEASURED.assign({"curtailed": np.isin(MEASURED.hours - DAY_AT, [9, 10]) * 0.25})
    assert hours_with(Flag.CURTAILED, column) == [9, 10]
    day = make_site(curtailment=[{"start": date(2024, 4, 20), "end": date(2024, 4, 20)}])
    assert hours_with(Flag.CURTAILED, MEASURED, day) == list(range(4, 19))
    local = {"start": datetime(2024, 4, 20, 12, 30), "end": datetime(2024, 4, 20, 14)}
    assert hours_with(Flag.CURTAILED, MEASURED, make_site(curtailment=[local])) == [10, 11]


@pytest.mark.parametrize("dc_kw", [0.6, 5, 10, 20, 10_000])
def test_a_wrong_nameplate_flags_nothing_sound_and_hides_no_spike(dc_kw):
    site = make_site(arrays=[{"dc_kw": dc_kw}])
    assert faults(site, MEASURED) == 0
    assert hours_with(Flag.IMPOSSIBLE, changed([10], 80), site) == [10]


@pytest.mark.parametrize("factor", [50, 1000])
def test_readings_far_over_the_nameplate_are_impossible_from_the_first_day(factor):
    result = assess(SITE, MEASURED.assign({"power_kw": factor * MEASURED["power_kw"]}))
    learned = result.sound_power()
    assert np.nanmax(learned) < 200
    assert (learned > 0).sum() < 0.05 * (MEASURED["power_kw"] > 0).sum()


@pytest.mark.parametrize("factor", [4, 5, 10, 1000])
def test_a_leap_never_becomes_the_plants_size_until_the_nameplate_says_so(factor):
    measured, _ = simulate(SITE, date(2024, 3, 1), 150)
    after = measured.hours >= DAY_AT
    leapt = measured.assign({"power_kw": np.where(after, factor, 1) * measured["power_kw"]})
    flagged, output = assess(SITE, leapt).flagged(), measured["power_kw"] > 0
    assert not flagged[~after].any()
    assert flagged[output & (measured.hours > DAY_AT + 14 * 24)].mean() > 0.85
    assert flagged[leapt["power_kw"] > 13].mean() > 0.95
    if factor <= 10:
        assert faults(make_site(arrays=[{"dc_kw": 10 * factor}]), leapt) == 0


def test_the_days_after_a_leap_are_sound_again():
    during = (MEASURED.hours >= DAY_AT - 240) & (MEASURED.hours < DAY_AT)
    leapt = MEASURED.assign({"power_kw": np.where(during, 1000, 1) * MEASURED["power_kw"]})
    hours = hours_with(Flag.IMPOSSIBLE, leapt)
    assert -240 < min(hours) < -230 and max(hours) < 48
    assert faults(SITE, leapt) == len(hours)


SOUND = {
    "added capacity": lambda p: p * np.where(MEASURED.hours > DAY_AT, 3, 1),
    "lost string": lambda p: p * np.where(MEASURED.hours > DAY_AT, 0.5, 1),
    "clipping": lambda p: np.minimum(p, 4),
    "standby draw": lambda p: np.where(p > 0, p, -0.03),
    "a meter's offset": lambda p: p + 0.03,
    "a coarse meter": lambda p: p.round(1),
    "clock an hour early": lambda p: np.roll(p, -1),
    "clock an hour late": lambda p: np.roll(p, 1),
    "snow": lambda p: with_day(0.01 * CLEAR)["power_kw"],
    "a late start in the gloom": lambda p: with_day(np.maximum(0.04 * CLEAR - 0.15, 0))["power_kw"],
}


@pytest.mark.parametrize("case", SOUND)
def test_sound_data_is_left_alone(case):
    assert faults(SITE, MEASURED.assign({"power_kw": SOUND[case](MEASURED["power_kw"])})) == 0


def test_a_stated_limit_is_no_curtailment_even_when_it_is_new():
    assert faults(make_site(ac_limit_kw=4), with_day(np.minimum(CLEAR, 4))) == 0


@pytest.mark.parametrize(
    "changes",
    [
        {"latitude": 78.2, "longitude": 15.6, "timezone": "Arctic/Longyearbyen"},
        {"latitude": 28.6, "longitude": 77.2, "timezone": "Asia/Kolkata"},
        {"arrays": [{"dc_kw": 10, "tracker": {}}], "ac_limit_kw": 6},
    ],
)
def test_a_year_of_polar_light_a_half_hour_zone_or_a_tracker_is_sound(changes):
    site = make_site(**changes)
    assert faults(site, simulate(site, date(2023, 1, 1), 365)[0]) == 0


def test_silence_is_zero_at_night_and_unknown_at_noon():
    result = assess(SITE, changed([0, 1, 2, 11, 20, 21], np.nan)).between(DAY_AT, DAY_AT + 24)
    assert np.flatnonzero(result.flagged(Flag.NIGHT_FILLED)).tolist() == [0, 1, 2, 20, 21]
    assert result["power_kw"][[0, 21]].tolist() == [0, 0]
    assert np.isnan(result["power_kw"][11])
    assert not result.flagged().any()


def test_a_silent_day_stays_missing_even_if_it_was_filled_before():
    filled = assess(SITE, changed([0, 1, 2], np.nan))
    first = day_start(date(2024, 4, 20), SITE.zone)
    withdrawn = (filled.hours >= first) & (filled.hours < first + 24)
    withdrawn &= ~filled.flagged(Flag.NIGHT_FILLED)
    again = assess(
        SITE, filled.assign({"power_kw": np.where(withdrawn, np.nan, filled["power_kw"])})
    )
    assert np.isnan(again.between(first, first + 24).values).all()


def test_day_by_day_equals_all_at_once_and_assessing_again_changes_nothing():
    rng = np.random.default_rng(1)
    power = MEASURED["power_kw"].copy()
    for value in [0, np.nan, 2.5, 90, -3] * 8:
        power[rng.integers(len(power)) :][: rng.integers(1, 30)] = value
    measured = MEASURED.assign({"power_kw": power})
    whole = assess(SITE, measured)
    assert whole.flagged().sum() > 100
    assert assess(SITE, whole).same_as(whole)
    for day in (date(2024, 3, 1) + n * DAY for n in range(70)):
        early, start, end = (day_start(day + n * DAY, SITE.zone) for n in (-LOOKBACK_DAYS, 0, 1))
        alone = assess(SITE, measured.between(early, end))
        assert alone.between(start, end).same_as(whole.between(start, end)), day


def test_series_without_power_pass_through():
    assert len(assess(SITE, Hourly.empty())) == 0
    assert assess(SITE, Hourly.of(DAY_AT, {"ghi": [1, 2]})).names == ("ghi", "flags")
    assert assess(SITE, Hourly.of(DAY_AT + 11, {"power_kw": [5]}))["flags"].tolist() == [0]
