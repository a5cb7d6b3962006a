from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvdaemon.config.sources import Column, Sampled
from pvdaemon.sources.resampling import Channel, to_hourly
from tests.support.exports import SITE, by_hour

MIDNIGHT = int(datetime(2024, 6, 21, tzinfo=UTC).timestamp())


def hours(minutes, values, column="power_kw", start=9, source=None, **reading):
    """By hour of the day in UTC, from readings at minutes after `start` o'clock."""
    times = MIDNIGHT + start * 3600 + np.round(np.array(minutes) * 60).astype(np.int64)
    channel = Channel(column, Column(**reading), times, np.array(values, float))
    series = to_hourly([channel], Sampled(**source or {}), SITE, UTC)
    return {int(hour[-2:]): value for hour, value in by_hour(series, column).items()}


def counter(values, step=30, **options):
    return hours(np.arange(len(values)) * step, values, cumulative=True, **options)


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("start", {9: 1.5, 10: 6}),
        ("end", {9: 3, 10: 12}),
        ("center", {9: (1 / 2 + 2 + 4 / 2) / 2, 10: (4 / 2 + 8 + 16 / 2) / 2}),
        ("instant", {9: 2.25, 10: 9}),
    ],
)
def test_the_label_says_which_interval_a_reading_stands_for(label, expected):
    assert hours([0, 30, 60, 90, 120], [1, 2, 4, 8, 16], label=label) == expected


def test_instants_are_joined_by_lines_across_the_turn_of_the_hour():
    assert hours([-10, 30, 70], [0, 4, 8], label="instant") == {9: 4}


def test_power_is_averaged_and_energy_is_summed():
    assert hours([0, 30], [2, 4]) == {9: 3}
    assert hours([0, 30], [2, 4], unit="kWh") == {9: 6}
    assert hours([0, 30], [-2000, -4000], unit="Wh", scale=-1) == {9: 6}


def test_energy_follows_a_change_of_step():
    minutes = [*range(0, 120, 15), *range(120, 240, 5)]
    assert hours(minutes, [1.5] * 8 + [0.5] * 24, unit="kWh") == dict.fromkeys(range(9, 13), 6)


def test_a_missing_row_of_energy_is_not_zero_energy():
    assert hours([0, 15, 45, 60, 75, 90, 105], [1] * 7, unit="kWh") == {9: 4, 10: 4}


def test_an_hour_with_too_little_coverage_is_missing():
    minutes = [*range(0, 80, 5), *range(115, 180, 5)]
    assert hours(minutes, [3] * len(minutes)) == {9: 3, 11: 3}
    assert 10 in hours(minutes, [3] * len(minutes), source={"min_coverage": 0.4})


def test_a_lone_reading_of_a_fast_logger_does_not_fill_an_hour():
    assert hours([*range(0, 60, 5), 180], [3] * 13) == {9: 3}


def test_irregular_readings_are_weighted_by_time():
    assert hours([0, 7, 10, 31, 48, 60], [6, 0, 0, 0, 5, 0]) == {9: (7 * 6 + 12 * 5) / 60}


def test_a_value_logged_on_change_is_held_but_not_through_a_silent_noon():
    found = hours([0, 45, 60, 300, 360], [4, 8, 5, 2, 1], source={"on_change": True})
    assert found == {9: 5, 14: 2}


def test_an_unavailable_state_ends_the_hold():
    assert hours([0, 10, 60, 120], [4, np.nan, 5, 5], source={"on_change": True}) == {10: 5}


def test_silence_before_waking_is_zero_at_dawn_and_unknown_at_noon():
    minutes, values = range(40, 120, 5), [0.3] * 16
    assert hours(minutes, values, start=3) == {3: 0.1, 4: 0.3}
    assert hours(minutes, values, start=10) == {11: 0.3}


def test_directions_are_averaged_as_vectors():
    assert hours([0, 30], [350, 20], "wind_direction") == {9: 5}


@pytest.mark.parametrize(
    "values",
    [
        [500, 501, 502, 503, 504, 505, 506],
        [500, 501, 502, 0, 504, 505, 506],
        [500, 501, 502, 350, 504, 505, 506],
        [500, 501, 502, 4294967, 504, 505, 506],
        [500, 501, 502, 507, 504, 505, 506],
        [500, 501, 502, 1, 2, 3, 4],
    ],
    ids=["sound", "dropout", "dip", "spike", "small spike", "reset"],
)
def test_a_counter_gives_the_same_power_through_glitches_and_resets(values):
    assert counter(values) == {9: 2, 10: 2, 11: 2}


@pytest.mark.parametrize("after", [0, 120, 90_000])
def test_the_step_in_which_a_meter_was_replaced_is_unknown(after):
    assert counter([500, 501, 502, after, after + 1], step=60) == {9: 1, 10: 1, 12: 1}


def test_a_glitch_between_hourly_readings_leaves_both_hours_unknown():
    assert counter([500, 501, 0, 509, 510], step=60) == {9: 1, 12: 1}


def test_a_lifetime_counter_that_reads_zero_while_asleep_produces_nothing():
    found = counter([500, 501, 501, *[0] * 7, 501.5, 503], step=60, start=0)
    assert found == {0: 1, 1: 0, 9: 0.5, 10: 1.5}


def test_a_lifetime_counter_that_reads_zero_through_noon_is_unknown():
    assert counter([500, 501, *[0] * 5, 513, 515], step=60) == {9: 1, 16: 2}


def test_a_daily_counter_starts_afresh_each_night():
    day = [0] * 6 + [1, 3, 6] + [6] * 15
    found = hours(np.arange(34) * 60, (day * 2)[:34], start=0, cumulative=True)
    assert found == {**dict.fromkeys(range(24), 0), 5: 1, 6: 2, 7: 3}


def test_a_counter_does_not_spread_a_silent_noon_over_its_hours():
    assert hours([0, 60, 300, 360], [0, 2, 22, 25], cumulative=True) == {9: 2, 14: 3}


def test_a_counter_in_the_wrong_unit_is_kept_for_diagnosis():
    assert counter([0, 2000, 5000, 9000], step=60) == {9: 2000, 10: 3000, 11: 4000}


def test_a_known_reset_is_found_even_if_the_counter_does_not_fall():
    found = counter([1, 1, 3, 4], 60, column="precipitation", start=23, resets_at="00:00")
    assert found == {23: 0, 0: 3, 1: 1}


@given(
    st.sampled_from([1, 5, 10, 12, 15, 20, 30, 60]),
    st.lists(st.integers(0, 9), min_size=2, max_size=6),
    st.sampled_from(["start", "end"]),
)
def test_power_energy_and_counter_agree_at_any_step(step, kilowatts, label):
    power = np.repeat(kilowatts, 60 // step).astype(float)
    minutes = (np.arange(len(power)) + (label == "end")) * step
    expected = dict(enumerate(kilowatts, 9))
    assert hours(minutes, power, label=label) == expected
    assert hours(minutes, power * step / 60, label=label, unit="kWh") == expected
    assert counter(np.r_[0, np.cumsum(power * step / 60)] + 70, step) == expected


@pytest.mark.parametrize("spike", [32768, -32768, 65535, 19000, -2147483648])
@pytest.mark.parametrize("times", [1, 2])
def test_single_bad_samples_are_dropped_before_averaging(spike, times):
    watts = np.full(12, 6000.0)
    watts[5 : 5 + times] = spike
    assert hours(range(0, 60, 5), watts, unit="W") == {9: 6}
    assert hours(range(0, 60, 5), np.where(watts == 6000, 500, watts), unit="Wh") == {9: 6}


def test_a_register_s_limit_is_dropped_even_within_the_nameplate():
    assert hours(range(0, 60, 5), [300] * 5 + [6553.5] + [300] * 6, unit="W") == {9: 0.3}
    assert hours([0, 20, 40], [6000, 6553.5, 6046.5], unit="W") == {9: 6.2}


def test_power_in_the_wrong_unit_and_an_hourly_spike_are_kept_for_the_quality_checks():
    assert hours([0, 15, 30, 45], [4000, 9000, 2000, 5000]) == {9: 5000}
    assert hours([0, 60, 120], [4, 900, 2]) == {9: 4, 10: 900, 11: 2}


def test_a_sum_is_missing_where_one_part_is_silent():
    def part(minutes, value, scale=1):
        times = MIDNIGHT + 9 * 3600 + 60 * np.array(minutes)
        return Channel("power_kw", Column(scale=scale), times, np.full(len(times), value))

    parts = [part(range(0, 180, 5), 4.0), part(range(1, 120, 7), 3.0), part([0, 60, 120], 2.0, -1)]
    assert list(by_hour(to_hourly(parts, Sampled(), SITE)).values()) == [5, 5]
