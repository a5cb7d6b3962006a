"""When intraday updates are made. The test plays the workers."""

from datetime import timedelta

import pytest

from pvdaemon.service.jobs import Kind
from tests.support.bench import CRASH, METER, at, site

EQUATOR = {"latitude": 0, "longitude": 0, **METER}
"""On 20 May the sun is up from 05:56 to 17:56."""


@pytest.fixture
def updating(bench):
    def make(*names, minutes=15, **more):
        sites = [site(name, **EQUATOR) for name in names or "a"]
        made = bench(*sites, schedule={"intraday_minutes": minutes}, **more)
        for subject in made.settings.sites:
            made.train(subject, at("00:00"))
        return made

    return make


def updated(jobs):
    return [job.site for job in jobs if job.kind is Kind.UPDATE]


@pytest.mark.parametrize(("minutes", "first", "count"), [(15, "05:45", 49), (60, "05:00", 13)])
def test_each_sunlit_step_has_one_update(updating, minutes, first, count):
    b = updating(minutes=minutes)
    times = [at("00:01") + n * timedelta(minutes=5) for n in range(288)]
    made = [now for now in times for _ in updated(b.work(now)) if f"{now:%H:%M}" != "11:31"]
    assert made[0] == at(first) + timedelta(minutes=1)
    assert made[-1] - made[0] == (count - 1) * timedelta(minutes=minutes)
    assert len(made) == count - (minutes == 15)


def test_there_are_none_without_the_setting_or_a_meter(bench):
    assert updated(bench(site("a", **EQUATOR)).work(at("10:01"))) == []
    unmetered = site("b", latitude=0, longitude=0)
    assert updated(bench(unmetered, schedule={"intraday_minutes": 15}).work(at("10:01"))) == []


def test_an_update_waits_for_the_last_reading_of_the_step_before(updating):
    b = updating()
    b.work(at("07:59"))
    assert updated(b.work(at("08:00:29"))) == []
    assert updated(b.work(at("08:00:30"))) == ["a"]


def test_a_hung_update_delays_no_run_and_none_starts_while_a_run_waits(updating):
    b = updating("a", "b")
    b.work(at("08:44"))
    assert b.tick(at("08:46")) == [("a", None, Kind.UPDATE)]
    assert b.tick(at("09:00:40"))[1:] == [("a", "morning", Kind.INSIST)]
    b.succeed(b.running[0])
    assert b.tick(at("09:00:40")) == [("a", "morning", Kind.INSIST)]


def test_a_long_training_holds_up_no_update(updating):
    b = updating()
    b.work(at("12:00", 26))
    b.store.reports.put("a", "health", {}, at("00:00", 27))
    assert b.tick(at("00:00", 27)) == [("a", None, Kind.RETRAINING)]
    assert b.tick(at("07:01", 27))[1:] == [("a", None, Kind.UPDATE)]


def test_a_failed_update_is_counted_and_left_to_the_next_step(updating):
    b = updating()
    b.work(at("07:59"))
    b.tick(at("08:01"))
    assert b.fail(CRASH, at("08:01")) == b.tick(at("08:14")) == []
    assert b.dispatcher.failures["a", "intraday"].count == 1
    assert updated(b.work(at("08:16"))) == ["a"]
    assert b.dispatcher.failures == {}


def test_a_group_follows_its_sites_for_half_a_step_at_most(updating):
    b = updating("a", "b", groups=[{"id": "all", "sites": ["a", "b"]}], workers=2)
    assert updated(b.work(at("07:01"))) == ["a", "b", "all"]
    b.tick(at("07:16"))
    b.succeed(b.running[0])
    assert b.tick(at("07:22")) == [("b", None, Kind.UPDATE)]
    assert b.tick(at("07:22:30"))[1:] == [("all", None, Kind.UPDATE)]
