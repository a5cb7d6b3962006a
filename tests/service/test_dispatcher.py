"""The scheduling rules, on the real store. The test plays the workers."""

from collections import Counter
from datetime import UTC, date, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from pvdaemon.errors import StateError
from pvdaemon.service import dispatcher
from pvdaemon.service.jobs import Kind
from tests.support.bench import CRASH, METER, OUTAGE, Bench, at, site


def test_each_run_goes_out_once_at_its_time(bench):
    b = bench()
    for clock, names in (
        ("08:59:59", []),
        ("09:00:00", ["morning"]),
        ("11:29:59", []),
        ("11:30:00", ["update"]),
        ("23:59:59", []),
    ):
        assert [job.run for job in b.work(at(clock))] == names
        b.restart()
        assert b.work(at(clock)) == []


@examples(max_examples=12)
@given(
    st.sampled_from(["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "Asia/Kathmandu"]),
    st.sampled_from([date(2024, 3, 30), date(2024, 4, 6), date(2024, 9, 7), date(2024, 10, 26)]),
    st.sampled_from(["00:30", "02:30", "09:00", "22:30"]),
)
def test_clock_changes_neither_skip_nor_double_a_run(tmp_path_factory, zone, first, clock):
    schedule = {"runs": {"morning": clock}, "deadline": "23:30"}
    with pytest.MonkeyPatch.context() as patch:
        b = Bench(
            tmp_path_factory.mktemp("s"), patch, [site("a", timezone=zone)], schedule=schedule
        )
    start = datetime(first.year, first.month, first.day, tzinfo=UTC) - timedelta(2)
    for quarter in range(6 * 96):
        b.work(start + quarter * timedelta(minutes=15))
    days = Counter((day, late) for _, day, name, late in b.runs() if name == "morning")
    assert [days[str(first + timedelta(n)), 0] for n in (0, 1, 2)] == [1, 1, 1]


def test_after_days_away_only_today_is_made_up_and_marked_late(bench):
    b = bench()
    b.work(at("15:00", 23))
    assert b.runs()[1:] == [("a", "2024-05-23", "morning", 1), ("a", "2024-05-23", "update", 1)]


def test_a_site_without_a_forecast_gets_one_at_once(bench):
    b = bench(new=True)
    assert not b.dispatcher.started
    assert [job.run for job in b.work(at("03:00"))] == ["interim"]
    assert b.dispatcher.started


def test_the_first_run_waits_for_the_first_training(bench):
    b = bench(site("a", **METER), new=True)
    assert [job.run for job in b.work(at("09:30"))] == ["interim", None, "morning"]


@pytest.mark.parametrize(("start", "end"), [("09:00:00", "09:10:00"), ("10:45:00", "10:50:00")])
def test_the_wait_for_a_first_training_is_bounded(bench, start, end):
    b = bench(site("a", **METER))
    assert b.tick(at(start)) == [("a", None, Kind.TRAINING)]
    assert len(b.tick(at(end) - timedelta(seconds=2))) == 1
    assert b.tick(at(end))[1][:2] == ("a", "morning")


def test_a_failed_training_holds_up_no_run(bench):
    b = bench(site("a", **METER))
    b.tick(at("09:00"))
    assert ("a", "morning", Kind.INSIST) in b.fail(CRASH, at("09:00:05"))


def test_retries_back_off_even_across_a_restart(bench):
    b = bench()
    b.tick(at("09:00"))
    assert b.fail(OUTAGE, at("09:00")) == [("a", "interim", Kind.FALLBACK)]
    b.work(at("09:00"))
    now = at("09:00")
    for pause in (10, 20, 40, 80, 160, 320, 600, 600):
        b.restart()
        now += timedelta(seconds=pause)
        assert b.tick(now - timedelta(seconds=1)) == []
        assert b.tick(now) == [("a", "morning", Kind.INSIST)]
        b.fail(OUTAGE, now)
    b.work(at("10:00"))
    assert b.store.failures.all() == {}


def failing_until(b, error, end):
    now = at("09:00")
    while now < end:
        for _, run, _ in b.tick(now):
            b.succeed(b.running[0]) if run == "interim" else b.fail(error, now)
        now += timedelta(seconds=10)


@pytest.mark.parametrize(("error", "kind"), [(OUTAGE, Kind.FINAL), (CRASH, Kind.FALLBACK)])
def test_at_last_call_the_run_goes_out_with_what_there_is(bench, error, kind):
    b = bench()
    failing_until(b, error, at("10:50"))
    assert b.tick(at("10:50")) == [("a", "morning", kind)]


def test_hung_runs_give_way_to_fallbacks_before_the_deadline(bench):
    b = bench(site("a"), site("b"), site("c"))
    assert len(b.tick(at("09:00"))) == len(b.tick(at("10:54"))) == 1
    assert [(job.run, job.kind) for job in b.work(at("10:55"))] == 3 * [("morning", Kind.FALLBACK)]


def test_a_start_just_before_the_deadline_tries_the_real_run_first(bench):
    assert bench().tick(at("10:58")) == [("a", "morning", Kind.FINAL)]


def test_a_run_that_overruns_the_deadline_is_made_again_as_late(bench):
    b = bench()
    b.tick(at("10:59:50"))
    b.work(at("11:00:01"))
    b.work(at("11:00:20"))
    assert [(name, late) for _, _, name, late in b.runs()[1:]] == [("interim", 0), ("morning", 1)]


def test_a_start_in_the_deadlines_own_second_waits_to_be_late(bench):
    b = bench()
    assert b.tick(at("11:00:00")) == [] and b.store.failures.all() == {}
    assert b.tick(at("11:00:01")) == [("a", "morning", Kind.INSIST)]


def test_the_nearest_deadline_goes_first_and_a_lost_one_can_wait(bench):
    zones = {"hours": "UTC", "lost": "Europe/Berlin", "minutes": "Europe/London"}
    b = bench(*(site(name, timezone=zone) for name, zone in zones.items()))
    assert [job.site for job in b.work(at("09:20")) if job.run == "morning"][-1] == "hours"
    order = [job.site for job in b.work(at("09:45", 21)) if job.run == "morning"]
    assert order == ["minutes", "lost", "hours"]


def test_one_sites_failure_stops_no_other(bench):
    b = bench(site("a"), site("b"))
    b.tick(at("09:00"))
    b.fail(RuntimeError("a bug"), at("09:00"))
    assert {(job.site, job.run) for job in b.work(at("09:00"))} == {
        ("a", "interim"),
        ("b", "morning"),
    }


def test_training_starts_only_when_no_run_waits_and_takes_no_runs_place(bench):
    b = bench(site("a", **METER), site("b"), site("c"))
    b.train(b.settings.sites[0], at("00:00", 10))
    b.tick(at("09:00"))
    b.succeed(b.running[0])
    assert b.tick(at("09:00")) == [("b", "morning", Kind.INSIST)]
    b.succeed(b.running[0])
    assert b.tick(at("09:00")) == [("c", "morning", Kind.INSIST), ("a", None, Kind.RETRAINING)]
    b.succeed(b.running[0])
    assert b.tick(at("11:30")) == [("a", None, Kind.RETRAINING), ("a", "update", Kind.INSIST)]


@pytest.mark.parametrize(("pool", "training"), [(False, Kind.RETRAINING), (True, Kind.POOLING)])
def test_a_training_that_may_hold_a_runs_feed_gives_way(bench, monkeypatch, pool, training):
    weather = {"weather": [{"source": "brightsky", "url": "http://127.0.0.1:9"}]}
    weather["models"] = {"pool": pool}
    b = bench(site("a", **METER, **weather), site("b", **weather))
    b.train(b.settings.sites[0], at("00:00", 10))
    b.store.reports.put("a", "health", {}, at("08:59"))
    b.tick(at("08:59"))
    assert [kind for _, _, kind in b.tick(at("09:00"))] == [training, Kind.INSIST]
    monkeypatch.setattr(dispatcher, "FEED_WAIT_SECONDS", -1)
    assert [kind for _, _, kind in b.tick(at("09:00:30"))] == [Kind.INSIST]
    assert b.store.failures.all() == {}


def test_a_fleet_trained_on_one_day_spreads_over_the_week(bench):
    b = bench(*(site(f"s{n}", **METER) for n in range(84)), new=True, workers=4)

    def trainings(day):
        count = 0
        for hour in ("01:00", "02:00"):
            b.restart()
            count += sum(
                job.kind in (Kind.TRAINING, Kind.RETRAINING) for job in b.work(at(hour, day))
            )
        return count

    assert trainings(10) == 84
    assert [trainings(day) for day in range(16, 26)] == [0, *[12] * 9]
    counts = b.store.database.rows("SELECT count(*) FROM models GROUP BY site")
    assert Counter(counts) == {(2,): 60, (3,): 24}


def test_measurements_are_rescored_every_three_hours(bench):
    b = bench(site("a", **METER))
    b.work(at("12:10"))
    hours = [hour for hour in range(13, 24) if b.work(at(f"{hour}:05"))]
    assert hours == [15, 18, 21]


def test_a_group_follows_its_sites(bench):
    b = bench(site("a"), site("b"), groups=[{"id": "all", "sites": ["a", "b"]}], workers=4)
    assert [job.site for job in b.work(at("09:00"))] == ["a", "b", "all"]


def test_a_group_waits_for_a_site_only_until_just_before_the_deadline(bench):
    b = bench(site("a"), groups=[{"id": "all", "sites": ["a"]}])
    b.tick(at("09:00"))
    assert b.tick(at("10:57")) == [("a", "morning", Kind.FALLBACK)]
    assert b.tick(at("10:57:30"))[1] == ("all", "morning", Kind.GROUP)


def test_back_off_holds_when_failures_cannot_be_stored(bench, monkeypatch):
    def full(*_):
        raise StateError("database or disk is full")

    b = bench()
    monkeypatch.setattr(b.store.failures, "put", full)
    b.tick(at("09:00"))
    b.fail(StateError("database or disk is full"), at("09:00"))
    assert b.fail(StateError("database or disk is full"), at("09:00")) == []
    assert b.tick(at("09:00:10")) != []


def test_a_job_that_leaves_no_record_is_not_repeated_at_once(bench):
    b = bench(new=True)
    b.tick(at("03:00"))
    b.running[0].future.set_result(None)
    assert b.tick(at("03:00")) == []
    assert "nothing on record" in b.store.failures.all()["a", "run:interim"].error


def test_runs_that_a_wrong_clock_dated_ahead_stand_in_for_no_real_one(bench):
    b = bench()
    b.work(at("09:00"))
    b.tick(at("09:00", 22))
    b.fail(OUTAGE, at("09:00", 22))
    b.work(at("09:10", 22))
    assert ("a", "2024-05-22", "morning", 0) in b.runs()
    assert b.work(at("09:05")) == []
    for day in (21, 22):
        assert [job.run for job in b.work(at("09:00", day))] == ["morning"]


def test_a_clock_set_back_by_minutes_repeats_nothing(bench):
    b = bench()
    b.work(at("09:00"))
    assert b.work(at("08:55")) == b.work(at("09:00")) == []
