from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvdaemon.config.sources import Column, Sampled
from pvdaemon.sources import resampling
from pvdaemon.sources.resampling import Channel, to_hourly
from pvdaemon.vocabulary import QUARTERS
from tests.support.exports import SITE

NINE = int(datetime(2024, 6, 21, 9, tzinfo=UTC).timestamp())


def channel(minutes, values, **reading):
    times = NINE + np.round(np.array(minutes) * 60).astype(np.int64)
    return Channel("power_kw", Column(**reading), times, np.array(values, float))


def quarters(*channels, until=None, **source):
    """By the minutes after nine at which each quarter starts."""
    series = to_hourly(channels, Sampled(**source), SITE, UTC, until and NINE + 60 * until)
    flat = np.column_stack([series[name] for name in QUARTERS]).ravel()
    first = series.start * 60 - NINE // 60
    return {first + 15 * n: round(v, 6) for n, v in enumerate(flat.tolist()) if v == v}


@pytest.mark.parametrize("step", [1, 3, 5, 15])
@pytest.mark.parametrize("label", ["start", "end"])
def test_power_energy_and_counter_give_the_quarters_of_a_running_hour(step, label):
    expected = dict(zip(range(0, 90, 15), [1, 4, 2, 8, 5, 7], strict=True))
    power = np.repeat(list(expected.values()), 15 // step)
    minutes = (np.arange(len(power)) + (label == "end")) * step
    assert quarters(channel(minutes, power), label=label) == expected
    assert quarters(channel(minutes, power * step / 60, unit="kWh"), label=label) == expected
    counted = 70 + np.r_[0, np.cumsum(power * step / 60)]
    assert quarters(channel(np.arange(len(counted)) * step, counted, cumulative=True)) == expected


def test_instants_are_joined_and_changes_are_held():
    assert quarters(channel([0, 15, 30], [0, 4, 2]), label="instant") == {0: 2, 15: 3}
    logged = channel([0, 5, 20, 25], [3, 6, 9, 0])
    assert quarters(logged, on_change=True) == {0: 5, 15: 5}


@pytest.mark.parametrize("step", [20, 30, 60])
def test_a_coarser_source_has_no_quarters(step):
    series = to_hourly([channel(range(0, 240, step), range(240 // step))], Sampled(), SITE)
    assert series.names == ("power_kw",)


def test_a_ten_minute_mean_counts_only_in_the_quarter_that_it_ends_in():
    assert quarters(channel([0, 10, 20], [3, 6, 9])) == {0: 3, 15: 8}


def test_an_unfinished_quarter_and_one_with_a_silent_part_are_missing():
    assert quarters(channel(range(0, 25, 5), [1] * 5)) == {0: 1}
    assert quarters(channel(range(31), [1] * 31), until=29) == {0: 1}
    parts = channel([0, 15, 30], [1, 2, 3]), channel([0, 15, 45], [4, 4, 4])
    assert quarters(*parts) == {0: 5, 15: 6}


def test_a_counter_s_glitch_leaves_its_quarters_missing():
    found = quarters(channel(range(0, 105, 15), [1, 2, 3, 0, 0, 4, 5], cumulative=True))
    assert found == {0: 4, 15: 4, 75: 4}


@settings(max_examples=150)
@given(
    seed=st.integers(0, 9999),
    step=st.sampled_from([1, 2, 5, 10, 15]),
    label=st.sampled_from(["start", "end", "center", "instant"]),
    kind=st.sampled_from([{}, {"unit": "kWh"}, {"cumulative": True}]),
    on_change=st.booleans(),
    cut=st.integers(4, 12),
)
def test_readings_after_a_quarter_change_nothing(seed, step, label, kind, on_change, cut):
    rng = np.random.default_rng(seed)
    minutes = np.cumsum(
        [step, step, *rng.choice([1, 2, 5], 240 // step, p=[0.9, 0.07, 0.03]) * step]
    )
    values = rng.uniform(0, 8, len(minutes)) * (step / 60 if kind else 1)
    values = np.cumsum(values) if "cumulative" in kind else values
    values[rng.integers(3, len(values), 4)] = rng.choice([0, 32768, -1], 4)
    known = minutes <= 15 * cut
    source = {"label": label, "on_change": on_change, "until": 15 * cut}
    live = quarters(channel(minutes[known], values[known], **kind), **source)
    assert live == quarters(channel(minutes, values, **kind), **source)


@pytest.mark.parametrize("kind", [{}, {"cumulative": True}])
def test_a_long_history_is_the_same_in_windows(monkeypatch, kind):
    values = np.random.default_rng(0).uniform(0, 0.5, 4000)
    long = channel(np.arange(4000) * 5, np.cumsum(values) if kind else values, **kind)
    whole = to_hourly([long], Sampled(), SITE)
    monkeypatch.setattr(resampling, "WINDOW_READINGS", 700)
    assert to_hourly([long], Sampled(), SITE).same_as(whole)
