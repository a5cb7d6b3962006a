"""One source's trouble is its own, and a run with time left waits for late weather."""

import os
from datetime import time

import pytest

from pvdaemon.cycle import ingest
from pvdaemon.cycle.run import run_forecast
from pvdaemon.cycle.watch import watched
from pvdaemon.errors import SourceError
from pvdaemon.forecast import Fallback
from pvdaemon.sources.contract import Request


def insist(owner, day, clock=time(9)):
    run = owner.run_of(day, clock)
    return run_forecast(owner.settings, owner.plant, run, owner.store, insist=True)


@pytest.mark.parametrize(
    ("error", "message"), [(MemoryError, "not enough memory"), (KeyError, "KeyError")]
)
@pytest.mark.parametrize("source", ["measurements", "file1"])
def test_any_failure_is_blamed_on_its_source_alone(owner, monkeypatch, source, error, message):
    def fail(*_):
        raise error

    owner.measure(range(10))
    reader = "read_measurements" if source == "measurements" else "read_weather"
    monkeypatch.setattr(ingest, reader, fail)
    failures = owner.read(10)
    assert list(failures) == [source] and message in str(failures[source])
    known = owner.known(10)
    assert known.measured.has("power_kw") == (source == "file1")
    assert known.weather["file1"].has("ghi") == (source == "measurements")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_source_that_keeps_killing_its_reader_is_left_out_and_blamed(owner):
    def die_reading():
        if (child := os.fork()) == 0:
            with watched(request, "measurements:roof"):
                os._exit(1)
        os.waitpid(child, 0)

    request = Request(owner.plant, owner.at(10), scratch=owner.store.scratch)
    owner.measure(range(10))
    die_reading()
    assert not owner.read(10)
    die_reading()
    die_reading()
    assert "killed the process" in str(owner.read(10)["measurements"])
    assert not owner.read(10)


@pytest.mark.parametrize("late", ["short", "absent", "half written"])
def test_a_late_weather_file_is_waited_for(owner, late):
    owner.site = {"measurements": None}
    owner.deliver(range(31))
    if late == "absent":
        (owner.folder / "w.csv").unlink()
    elif late == "half written":
        (owner.folder / "w.csv").write_text("ti")
    with pytest.raises(SourceError, match=r"No fresh weather for roof: .*w\.csv"):
        insist(owner, 30)
    owner.deliver(range(32))
    forecast = insist(owner, 30, time(9, 5))
    assert (forecast.fallback, forecast.stale_weather) == (Fallback.PHYSICAL, False)


def test_after_the_deadline_no_file_is_waited_for(owner):
    owner.site = {"measurements": None}
    owner.deliver(range(31))
    assert insist(owner, 30, time(11, 10)).stale_weather


def test_a_daily_file_is_waited_for_though_yesterdays_reaches_tomorrow(owner):
    owner.site = {"measurements": None}
    for day in (28, 29):
        owner.deliver(range(day, day + 5))
        insist(owner, day)
    with pytest.raises(SourceError, match="has not come today"):
        insist(owner, 30)


def test_issue_times_tell_that_a_file_is_daily(owner):
    owner.site = {"measurements": None}
    owner.deliver_issues(range(27, 30))
    with pytest.raises(SourceError, match="has not come today"):
        insist(owner, 30)
    owner.deliver_issues(range(27, 31))
    assert not insist(owner, 30).stale_weather


def test_a_file_that_holds_the_whole_season_is_never_waited_for(owner):
    owner.site = {"measurements": None}
    assert not any(insist(owner, day).stale_weather for day in (28, 29, 30))
