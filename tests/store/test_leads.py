from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pvdaemon.hourly import Hourly
from pvdaemon.store import Store
from pvdaemon.timeline import hour_of

ZONE, DEADLINE = ZoneInfo("UTC"), time(11)
FIRST = hour_of(datetime(2024, 6, 1, tzinfo=UTC))


@pytest.fixture
def weather(tmp_path):
    with Store(tmp_path) as store:
        yield store.weather


def flat(day, days, value):
    return Hourly.of(FIRST + 24 * day, {"ghi": np.full(24 * days, value)})


def at_noon(series):
    return np.nan_to_num(series["ghi"][12::24], nan=-1).tolist()


def test_an_archive_serves_no_day_further_ahead_than_it_was_made(weather):
    for lead in (1, 2, 3):
        weather.add("feed", flat(0, 10, lead), None, lead)
    june_3 = datetime(2024, 6, 3, 9, tzinfo=UTC)
    known = weather.as_of("feed", FIRST, FIRST + 24 * 8, june_3, ZONE, DEADLINE)
    assert at_noon(known) == [1, 1, 1, 1, 2, 3, -1, -1]


def test_a_past_day_has_at_each_lead_what_that_morning_knew(weather):
    for day in (1, 2):
        for hour in (8, 14):
            issued_at = datetime(2024, 6, day, hour, tzinfo=UTC)
            weather.add("feed", flat(day - 1, 6, 100 * day + hour), issued_at)
    aged = weather.by_lead("feed", FIRST, FIRST + 24 * 6, ZONE, DEADLINE, range(2, 4))
    assert at_noon(aged[2]) == [-1, -1, 108, 208, 214, -1]
    assert at_noon(aged[3]) == [-1, -1, -1, 108, 208, 214]
