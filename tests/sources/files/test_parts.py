"""Several devices in one source, and the settings that name them."""

import pytest
from pydantic import ValidationError

from pvdaemon.errors import InputError
from tests.sources.files.test_archive import Record, save
from tests.support.exports import read


def logged(devices, hours=range(8, 14), day=21):
    """Rows every 10 minutes. A device is (name, value, seconds late)."""
    return [
        f"2024-06-{day:02}T{hour:02}:{minute:02}:{late:02}Z,{name},{value}\n"
        for hour in hours
        for minute in range(0, 60, 10)
        for name, value, late in devices
    ]


def values(folder, rows, **settings):
    return list(read(folder, "time,id,power_kw\n" + "".join(rows), **settings).values())


@pytest.mark.parametrize(
    "rows",
    [
        logged([("a", 1, 0), ("b", 2, 0)]),
        logged([("a", 1.5, 0), ("b", 1.5, 0)]),
        logged([("a", 1, 0), ("b", 2, 7)]),
        logged([("a", 1, 0)]) + logged([("b", 2, 7)]),
    ],
    ids=["same stamps", "same values", "own stamps", "in blocks"],
)
def test_devices_in_rows_are_refused_until_they_are_listed(tmp_path, rows):
    with pytest.raises(InputError, match=r'where = \{ "id" = \["a", "b"\] \}'):
        values(tmp_path, rows)
    assert values(tmp_path, rows, where={"id": ["a", "b"]}) == [3] * 6


def test_devices_with_nothing_to_tell_them_apart_are_refused(tmp_path):
    rows = logged([("", 1, 0)], range(24)) + logged([("", 2, 7)], range(24))
    with pytest.raises(InputError, match="line 146: the same hours start again"):
        values(tmp_path, rows)


@pytest.mark.parametrize(("heading", "cells"), [("Grid", ["229", "230"]), ("Mode", ["MPP", "Off"])])
def test_a_changing_state_at_uneven_steps_is_no_device(tmp_path, heading, cells):
    rows = [
        f"2024-06-21T{hour}:{minute:02}Z,{cells[n % 2]},2\n"
        for hour in range(10, 16)
        for n, minute in enumerate([0, 3, 14, 19, 31, 33, 46, 54])
    ]
    assert set(read(tmp_path, f"time,{heading},power_kw\n" + "".join(rows)).values()) == {2}


def test_an_hour_in_which_a_device_is_silent_is_missing(tmp_path):
    rows = logged([("a", 1, 0)]) + logged([("b", 2, 0)], [8, 9, 12, 13])
    assert values(tmp_path, rows, where={"id": ["a", "b"]}) == [3] * 4
    assert values(tmp_path, rows, where={"id": ["a", "misspelt"]}) == []


def test_registers_that_take_turns_are_one_series(tmp_path):
    rows = logged([("night", 1, 0)], [8, 9, 13]) + logged([("day", 2, 0)], [10, 11, 12])
    rows += logged([("other", 5, 0)])
    assert values(tmp_path, rows, where={"id": ["day", "night"]}) == [1, 1, 2, 2, 2, 1]
    assert values(tmp_path, rows, where={"id": ["day", "night", "other"]}) == [6, 6, 7, 7, 7, 6]


def test_a_device_that_falls_silent_for_weeks_stays_a_part(tmp_path):
    record, rows = Record(tmp_path / "log.csv", where={"id": ["a", "b"]}), []
    for day in range(1, 16):
        rows += logged([("a", 1, 0), ("b", 2, 0)][: 1 + (day < 3)], day=day)
        save(record.path, rows, heading="time,id,power_kw\n")
        record.ingest()
    assert {value for value in record.hours.values() if value == value} == {3}
    record.assert_as_full_read()


def test_hourly_devices_each_pass_the_repeated_hour_twice(tmp_path):
    clock = enumerate([1, 2, 2, 3])
    rows = [f"2024-10-27 0{hour}:00,{name},{n}\n" for n, hour in clock for name in "ab"]
    assert values(tmp_path, rows, where={"id": ["a", "b"]}) == [0, 2, 4, 6]


def test_a_column_or_a_device_can_be_subtracted(tmp_path):
    content = "time,AC,Battery (kW)\n2024-06-21T10:00Z,3000,-1\n2024-06-21T11:00Z,500,0.5\n"
    column = {"name": "AC", "unit": "W", "subtract": "Battery"}
    assert list(read(tmp_path, content, columns={"power_kw": column}).values()) == [4, 0]
    column = {"where": {"id": "ac"}, "subtract": {"where": {"id": "battery"}}}
    rows = logged([("ac", 5, 0), ("battery", 2, 9)])
    assert values(tmp_path, rows, columns={"power_kw": column}) == [3] * 6


def test_columns_are_named_by_position(tmp_path):
    rows = "2024-06-21T10:00Z,1,2\n2024-06-21T11:00Z,3,4\n"
    with pytest.raises(InputError, match=r"add them up with \[2, 3\]"):
        read(tmp_path, f"time,P,P\n{rows}", columns={"power_kw": "P"})
    assert list(read(tmp_path, f"time,P,P\n{rows}", columns={"power_kw": [2, 3]}).values()) == [
        3,
        7,
    ]
    found = read(tmp_path, rows, heading_row=0, time_column=1, columns={"power_kw": 3})
    assert list(found.values()) == [2, 4]


def test_a_total_is_never_added_to_its_parts(tmp_path):
    rows = "".join(f"2024-06-21T1{n}:00Z,{n + 1},2,{n + 3}\n" for n in range(6))
    with pytest.raises(InputError, match='"All" is the sum of the other parts'):
        read(tmp_path, f"time,A,B,All\n{rows}", columns={"power_kw": ["A", "B", "All"]})


@pytest.mark.parametrize(
    "settings", [{"where": {"id": ["a", "A"]}}, {"columns": {"power_kw": ["P", "P"]}}]
)
def test_a_part_cannot_be_listed_twice(tmp_path, settings):
    with pytest.raises(ValidationError, match="twice"):
        values(tmp_path, [], **settings)


def test_joined_exports_with_other_columns_are_refused(tmp_path):
    content = "time,power_kw,x\n2024-06-21T10:00Z,1,9\ntime,x,power_kw\n2024-06-22T10:00Z,9,1\n"
    with pytest.raises(InputError, match="line 3: the headings start again"):
        read(tmp_path, content)


def test_a_setting_overrides_a_wrong_offset(tmp_path):
    content = "time,power_kw\n2024-06-21 12:00:00+01:00,1\n"
    assert read(tmp_path, content) == {"2024-06-21T11": 1}
    assert read(tmp_path, content, ignore_offsets=True) == {"2024-06-21T10": 1}
    assert read(tmp_path, content, ignore_offsets=True, timezone="UTC") == {"2024-06-21T12": 1}
