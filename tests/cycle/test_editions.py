"""Reading never destroys, and stored hours follow the settings and the source."""

from datetime import time

import numpy as np
import pytest

from pvdaemon.cycle import ingest
from pvdaemon.cycle.forget import reinstate
from pvdaemon.cycle.supply import measurement_supply
from pvdaemon.hourly import Hourly
from pvdaemon.sources.contract import Batch
from pvdaemon.timeline import DAY
from pvdaemon.vocabulary import QUARTERS, Flag
from tests.support.owner import FIRST, START, stamp, truth

IN_WATTS = {"columns": {"power_kw": {"unit": "W"}}}


def power(owner, first, end):
    return owner.store.measurements.read("roof", START + 24 * first, START + 24 * end)["power_kw"]


def true_power(first, end):
    return truth()[0]["power_kw"][24 * first : 24 * end]


def roll(owner, **how):
    """Forty days were read, and the export now holds the last week of 43."""
    owner.measure(range(40), **how)
    owner.read(40)
    owner.measure(range(36, 43), **how)


@pytest.mark.parametrize("stray", ["2000-01-01 00:00", "2099-01-01 00:00", stamp(START + 24 * 9)])
def test_a_stray_stamp_in_a_rolling_export_erases_nothing(owner, stray):
    roll(owner)
    owner.measure(range(36, 43), more=f"{stray},0\n")
    owner.read(43)
    assert power(owner, 0, 43) == pytest.approx(true_power(0, 43))


def test_blank_cells_a_hole_and_a_removed_file_erase_nothing(owner):
    owner.meter = {"path": "m*.csv"}
    owner.measure(range(20), "m1.csv")
    owner.measure(range(20, 40), "m2.csv")
    owner.read(40)
    (owner.folder / "m1.csv").unlink()
    blanks = "".join(f"{stamp(START + 24 * 30 + hour)},\n" for hour in range(24))
    owner.measure([5, 20, 39, 40], "m2.csv", more=blanks)
    owner.read(41)
    assert power(owner, 0, 41) == pytest.approx(true_power(0, 41))


@pytest.mark.parametrize(
    "change",
    [
        {"path": "moved.csv"},
        {"missing_values": ["-999"]},
        {"columns": {"power_kw": {"unit": "kW"}}},
        {"path": "other_meter.csv"},
    ],
)
def test_older_hours_stay_in_use_if_the_source_read_anew_agrees(owner, change):
    owner.measure(range(40))
    owner.run(40)
    for name, factor in (("m.csv", 1), ("moved.csv", 1), ("other_meter.csv", 0.98)):
        owner.measure(range(36, 41), name, factor=factor)
    owner.meter = change
    owner.run(41)
    assert owner.days_in_use() == set(range(41))
    assert not owner.marked() and not owner.problems()
    assert len(owner.known(42).record) == 2


@pytest.mark.parametrize("overlap", [range(36, 43), range(41, 43)])
@pytest.mark.parametrize(
    "wrong", [{"timezone": "+01:00"}, {"columns": {"power_kw": {"scale": 0.9}}}, {"label": "end"}]
)
def test_older_hours_are_set_aside_if_they_were_read_wrongly(owner, wrong, overlap):
    owner.meter = wrong
    roll(owner)
    owner.measure(overlap)
    owner.meter = {}
    owner.run(43)
    assert owner.days_in_use() == set(overlap)
    assert "stored days of edition 1 were set aside" in owner.problems()["data_set_aside"]
    owner.run(51)
    assert "data_set_aside" not in owner.problems()


def test_hours_that_were_set_aside_are_kept_and_can_be_taken_back(owner):
    roll(owner)
    owner.measure(range(36, 43), factor=2)  # under the same settings
    owner.read(43)
    assert owner.days_in_use() == set(range(36, 43))
    reinstate(measurement_supply(owner.plant), owner.store, 1, owner.at(43))
    owner.measure(range(37, 44), factor=2)
    owner.read(44)
    assert power(owner, 0, 36) == pytest.approx(true_power(0, 36))
    assert power(owner, 36, 44) == pytest.approx(2 * true_power(36, 44))


def test_history_returns_when_a_wrong_change_is_taken_back(owner):
    owner.measure(range(30))
    owner.run(30)
    owner.meter = IN_WATTS
    owner.measure(range(25, 32))
    owner.run(32)
    assert owner.marked() == {(30, "morning")}
    owner.meter = {}
    owner.measure(range(34, 40))
    owner.run(40)
    assert owner.days_in_use() == {*range(30), *range(34, 40)}
    assert owner.marked() == {(32, "morning")}
    assert [forecast.run.day for forecast in owner.known(40).record] == [FIRST + 30 * DAY]


def test_a_logger_that_changed_its_unit_keeps_its_history_when_the_setting_follows(owner):
    for today in range(30, 40):
        since = 0 if today == 30 else today - 7
        owner.measure(range(since, today), factor=lambda day: 1000 if day >= 30 else 1)
        owner.read(today)
    owner.meter = IN_WATTS
    owner.read(39)
    sound = owner.known(39).measured.between(START, START + 24 * 39).sound_power()
    assert sound[: 24 * 30] == pytest.approx(true_power(0, 30))
    assert not (sound[24 * 30 : 24 * 32] > 0).any()
    assert sound[24 * 34 :] == pytest.approx(true_power(34, 39))


def test_an_export_that_turns_to_watts_throughout_is_flagged_against_the_history(owner):
    roll(owner)
    owner.measure(range(36, 43), factor=1000)
    owner.read(43)
    sound = owner.known(43).measured.between(START, START + 24 * 43).sound_power()
    assert sound[: 24 * 36] == pytest.approx(true_power(0, 36))
    assert not (sound[24 * 36 :] > 0).any()
    owner.meter = IN_WATTS
    owner.read(43)
    assert power(owner, 0, 43) == pytest.approx(true_power(0, 43))


def test_mending_a_stuck_week_does_not_put_older_history_in_doubt(owner):
    stuck = "".join(f"{stamp(START + hour)},3.3\n" for hour in range(24 * 33, 24 * 40))
    owner.measure(range(33), more=stuck)
    owner.read(40)
    owner.measure(range(33, 40))
    owner.read(40)
    assert power(owner, 0, 40) == pytest.approx(true_power(0, 40))


def test_a_value_that_is_newly_declared_missing_does_not_show_through(owner):
    noon = f"{stamp(START + 24 * 8 + 11)},1.234\n"
    owner.measure(range(10), more=noon)
    owner.read(10)
    text = (owner.folder / "m.csv").read_text().splitlines(keepends=True)
    (owner.folder / "m.csv").write_text("".join(text[: 24 * 8 + 12] + text[24 * 8 + 13 :]))
    owner.meter = {"missing_values": ["1.234"], "max_gap_minutes": 0}
    owner.read(10)
    assert np.flatnonzero(np.isnan(power(owner, 0, 10))).tolist() == [24 * 8 + 11]


@pytest.mark.parametrize(("factor", "kept"), [(1, True), (0.2, False), (5, False)])
def test_another_file_with_no_common_hours_joins_unless_it_is_another_size(owner, factor, kept):
    owner.measure(range(30), "2023.csv", factor=factor)
    owner.meter = {"path": "2023.csv"}
    owner.read(30)
    owner.measure(range(32, 40))
    owner.meter = {}
    owner.read(40)
    assert (0 in owner.days_in_use()) == kept


@pytest.mark.parametrize(
    "wrong",
    [
        {"curtailment": [{"start": FIRST + 5 * DAY, "end": FIRST + 8 * DAY}]},
        {"longitude": 99.2},
        {"arrays": [{"dc_kw": 0.1}]},
    ],
)
def test_flags_follow_the_settings_while_the_file_rolls(owner, fresh, wrong):
    owner.site = wrong
    roll(owner)
    assert owner.known(40).measured.flagged().any()
    owner.site = {}
    owner.read(43)
    fresh.measure(range(43))
    fresh.read(43)
    assert owner.known(43).measured.same_as(fresh.known(43).measured)


def test_a_long_leap_is_flagged_day_by_day_as_it_is_all_at_once(owner, fresh):
    def factor(day):
        return 6 if 20 <= day < 95 else 1

    for today in [*range(15, 110, 4), 110]:
        owner.measure(range(max(today - 20, 0), today), factor=factor)
        owner.read(today)
    fresh.measure(range(110), factor=factor)
    fresh.read(110)
    ours, theirs = (one.known(110, for_training=True).measured for one in (owner, fresh))
    assert ours.same_as(theirs)
    assert ours.between(START + 24 * 85, START + 24 * 95).flagged(Flag.IMPOSSIBLE).sum() > 100


def test_removing_the_source_takes_its_hours_out_of_use(owner):
    roll(owner)
    owner.site = {"measurements": None}
    owner.read(43)
    assert owner.days_in_use() == set()
    owner.site = {}
    owner.read(43)
    assert owner.days_in_use() == set(range(43))


@pytest.mark.parametrize("rolled", [False, True])
def test_weather_issues_that_were_read_in_the_wrong_zone_leave_no_trace(owner, fresh, rolled):
    owner.measure(range(30))
    fresh.measure(range(30))
    owner.weather = {"timezone": "-08:00"}
    owner.deliver_issues(range(31))
    owner.read(30)
    owner.weather = {}
    for one in (owner, fresh):
        one.deliver_issues([30] if rolled else range(31))
        one.read(30)
    assert owner.known(30).weather["file1"].same_as(fresh.known(30).weather["file1"])


def test_issues_that_the_file_itself_restamps_replace_the_old_ones(owner):
    owner.measure(range(30))
    owner.deliver_issues(range(30), hour=22)
    owner.read(30)
    owner.deliver_issues(range(30), hour=6)
    owner.read(30)
    assert {issue % 86400 // 3600 for issue, _ in owner.store.weather.days("file:roof:file1")} == {
        6
    }


def test_a_dropped_weather_column_leaves_older_hours_and_the_models_too(owner):
    owner.measure(range(40))
    owner.deliver(range(42))
    owner.run(40)
    owner.deliver(range(25, 43), without=["cloud_cover"])
    owner.run(41)
    weather = owner.known(41).weather["file1"]
    assert weather.names == ("ghi", "temp_air")
    assert not np.isnan(weather.between(START, START + 24 * 43).values).any()
    assert owner.trainings() == 2


def test_a_weather_file_keeps_its_history_when_the_one_before_it_is_removed(owner):
    owner.measure(range(40))
    files = [{"source": "file", "timezone": "UTC", "path": name} for name in ("bad.csv", "w.csv")]
    owner.site = {"weather": files}
    owner.deliver(range(42), "bad.csv", seed=5)
    owner.deliver(range(42))
    owner.read(40)
    owner.deliver(range(36, 43))
    owner.site = {"weather": files[1:]}
    owner.read(41)
    ghi = owner.known(41).weather["file1"].between(START, START + 24 * 43)["ghi"]
    assert ghi == pytest.approx(truth()[1]["ghi"][: 24 * 43])


def test_daily_weather_deliveries_that_revise_each_other_are_no_correction(owner):
    owner.deliver(range(34))
    for today in range(30, 36):
        owner.measure(range(today))
        owner.run(today)
        owner.deliver(range(today - 1, today + 12), seed=today)
    assert (owner.trainings(), owner.marked()) == (1, set())
    assert len(owner.store.editions.of("weather:file:roof:file1")) == 1


@pytest.mark.parametrize("recent", [False, True])
def test_flags_that_a_quick_reading_leaves_out_are_there_the_next_day(owner, fresh, recent):
    owner.measure(range(20))
    owner.read(20)
    for one in (owner, fresh):
        one.measure(range(21), factor=lambda day: day < 20)
    owner.read(20, time(23), weather=False, recent=True)
    today = START + 24 * 20, START + 24 * 21
    assert not owner.store.measurements.read("roof", *today).flagged().any()
    assert (power(owner, 20, 21) == 0).all()
    owner.read(21, recent=recent)
    fresh.read(21)
    assert owner.known(21).measured.same_as(fresh.known(21).measured)
    assert owner.store.measurements.read("roof", *today).flagged(Flag.OUTAGE).any()


def test_quarters_go_with_their_hour(owner, monkeypatch):
    def read(**columns):
        batch = Batch(Hourly.of(START + 11, columns), cursor={"n": 1})
        monkeypatch.setattr(ingest, "read_measurements", lambda request: iter([batch]))
        owner.read(1)
        stored = owner.store.measurements.read("roof", START + 11, START + 12)
        return [stored[name][0] for name in ("power_kw", *QUARTERS[:2])]

    nan = pytest.approx(np.nan, nan_ok=True)
    assert read(power_kw_00=[3]) == [nan, 3, nan]
    assert read(power_kw=[4], power_kw_15=[5]) == [4, 3, 5]
    assert read(power_kw=[4], power_kw_45=[2]) == [4, 3, 5]
    assert read(power_kw=[4.3], power_kw_15=[5], power_kw_45=[2]) == [4, 3, 5]  # cut short
    assert read(power_kw=[4]) == [4, 3, 5]
    assert read(power_kw=[6]) == [6, nan, nan]


def test_a_database_heals_as_a_file_does_and_outlives_its_retention(owner, influx):
    def database_with(days):
        name, hours = influx.new_database(), range(24 * days[0], 24 * days[-1] + 24)
        watts = 1000 * truth()[0]["power_kw"]
        influx.write(name, [f"pv value={watts[h]:.1f} {(START + h) * 3600}" for h in hours])
        return name

    def read(database, day, unit):
        source = {"source": "influxdb", "url": influx.url, "database": database, "label": "start"}
        source |= {"username": influx.username, "password": influx.password, "since": FIRST}
        columns = {"power_kw": {"measurement": "pv", "unit": unit}}
        owner.site = {"measurements": {**source, "window_hours": 720, "columns": columns}}
        assert not owner.read(day, time(0))

    whole = database_with(range(70))
    read(whole, 70, "kW")
    read(whole, 70, "W")
    assert power(owner, 0, 70) == pytest.approx(true_power(0, 70))
    read(database_with(range(65, 75)), 75, "W")
    assert power(owner, 0, 75) == pytest.approx(true_power(0, 75))
    editions = owner.store.editions.of("measurements:roof")
    assert [bool(edition.aside) for edition in editions] == [False, False, True]
