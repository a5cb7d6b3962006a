from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pvdaemon.hourly import Hourly
from pvdaemon.store import Store
from pvdaemon.timeline import hour_of

ZONE = ZoneInfo("UTC")


def at(day, hour=0):
    return datetime(2024, 6, day, hour, tzinfo=UTC)


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as opened:
        yield opened


def issue(store, day, hour):
    """Three days of weather whose value says when it was issued."""
    values = Hourly.of(hour_of(at(day)), {"ghi": np.full(72, 100 * day + hour)})
    store.weather.add("feed", values, at(day, hour))


def noons(store, now):
    seen = store.weather.as_of("feed", hour_of(at(1)), hour_of(at(6)), now, ZONE, time(11))
    return seen["ghi"][12::24].tolist()


def test_past_days_get_their_day_ahead_issue_and_coming_days_the_newest(store):
    for day in range(1, 6):
        issue(store, day, 9)
        issue(store, day, 12)
    # Day 1 had no issue in time, so it gets the first that came.
    assert noons(store, at(4, 9)) == [109, 109, 209, 409, 409]
    assert noons(store, at(4, 13)) == [109, 109, 209, 412, 412]


def test_an_issue_is_unknown_before_it_is_out(store):
    store.weather.add("feed", Hourly.of(hour_of(at(1)), {"ghi": np.ones(120)}), None)
    issue(store, 3, 10)
    assert noons(store, at(3, 9))[:4] == [1] * 4
    assert noons(store, at(3, 10)) == [1, 1, 310, 310, 310]


def test_each_new_or_corrected_hour_is_published_once(store):
    def taken(end):
        days = store.measurements.take_unpublished("roof", end)
        return [hour for day in days for hour in day.hours[~np.isnan(day["power_kw"])]]

    store.measurements.replace("roof", Hourly.of(22, {"power_kw": [1, 2, 3, 4]}))
    assert taken(25) == [22, 23, 24]
    assert taken(99) == [25]
    store.measurements.replace("roof", Hourly.of(23, {"power_kw": [2, 9]}))
    assert taken(99) == [24]
    assert taken(99) == []
    assert store.measurements.read("roof", 22, 26)["power_kw"].tolist() == [1, 2, 9, 4]
