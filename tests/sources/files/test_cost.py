"""What a stray stamp or a large file may cost: nothing that is stored, and little memory."""

import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from openpyxl import Workbook
from structlog.testing import capture_logs

from pvdaemon.errors import InputError
from pvdaemon.sources.files import binary, delimited
from tests.sources.files.test_archive import Record, hourly_rows, messy_rows, parsed, save  # noqa: F401
from tests.support.exports import batches, by_hour

HEADING = "time,power_kw\n"


@pytest.mark.parametrize("stamp", ["2000-01-01", "2099-01-01"])
@pytest.mark.parametrize("place", [0, 100, 240])
def test_a_stray_stamp_is_reported_and_left_out(tmp_path, stamp, place):
    rows = hourly_rows(10)
    rows.insert(place, f"{stamp}T00:00Z,0\n")
    save(path := tmp_path / "log.csv", rows, heading=HEADING)
    with capture_logs() as logs:
        (batch,) = batches(path)
    assert batch.values["power_kw"].tolist() == [1] * 240
    assert f"line {place + 2}: the stamp {stamp}" in logs[0]["event"]
    assert batch.cursor["notes"] == [logs[0]["event"]]
    save(path, hourly_rows(10), heading=HEADING)
    assert "notes" not in batches(path, batch.cursor)[-1].cursor


def test_a_stamp_some_months_off_corrects_no_stored_hour(tmp_path):
    rows = hourly_rows(10)
    save(
        path := tmp_path / "log.csv",
        [*rows[:99], "2023-10-01T12:00Z,0\n", *rows[99:]],
        heading=HEADING,
    )
    assert [len(batch.values) for batch in batches(path)] == [240]


def test_a_stray_stamp_does_not_make_a_growing_file_dear(tmp_path, parsed):  # noqa: F811
    record, stray = Record(tmp_path / "log.csv"), "2099-01-01T00:00Z,0\n"
    for days in (100, 101):
        rows = hourly_rows(days)
        save(record.path, [*rows[:50], stray, *rows[50:]], heading=HEADING)
        record.ingest()
    assert [count for _, count in parsed] == [2401, 121]
    assert "line 52" in record.cursor["notes"][0]


def test_a_file_of_a_glob_can_be_stray_as_a_whole(tmp_path):
    save(tmp_path / "2024.csv", hourly_rows(10), heading=HEADING)
    save(tmp_path / "2000.csv", ["2000-01-01T00:00Z,0\n"], heading=HEADING)
    (batch,) = batches(tmp_path / "*.csv")
    assert (len(batch.values), "2000.csv" in batch.cursor["notes"][0]) == (240, True)


def test_readings_after_a_long_outage_are_kept_and_say_nothing_of_it(tmp_path):
    early = [row.replace("2024", "2022") for row in hourly_rows(10)]
    save(path := tmp_path / "log.csv", early + hourly_rows(1)[:2], heading=HEADING)
    assert [len(batch.values) for batch in batches(path)] == [240, 2]


def test_issues_reach_two_weeks_ahead_and_shed_stray_stamps(tmp_path):
    def row(issue, hours):
        issued = datetime(2024, 6, issue, 6, tzinfo=UTC)
        return f"{issued + timedelta(hours=hours):%FT%RZ},{issued:%FT%RZ},{issue}\n"

    rows = [row(issue, hours) for issue in (1, 2) for hours in range(15 * 24)]
    rows[9:9] = [row(1, 24 * 365 * 70), "2099-01-01T12:00Z,2099-01-01T06:00Z,9\n"]
    save(path := tmp_path / "issues.csv", rows, heading="time,issued_at,ghi\n")
    found = batches(path, weather=True)
    assert [(b.issued_at.day, b.values["ghi"].tolist()) for b in found] == [
        (1, [1] * 360),
        (2, [2] * 360),
    ]
    assert "2 such rows" in found[-1].cursor["notes"][0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("way", [1, -1])
def test_a_file_in_pieces_reads_as_it_does_whole(tmp_path, monkeypatch, parsed, encoding, way):  # noqa: F811
    save(path := tmp_path / "log.csv", messy_rows(1, False)[::way], encoding, HEADING)
    whole = batches(path)[0].values
    monkeypatch.setattr(delimited, "PIECE_BYTES", 2000)
    assert batches(path)[0].values.same_as(whole)
    assert max(count for _, count in parsed[1:]) < 100


def test_a_later_piece_settles_the_dates_and_errors_keep_their_line(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "PIECE_BYTES", 500)
    rows = [f'{day:02}/02/2024 {hour}:00,"a\nb",1\n' for day in range(1, 15) for hour in range(24)]
    save(path := tmp_path / "log.csv", rows, heading="time,note,power_kw\n")
    assert next(iter(by_hour(batches(path)[0].values))) == "2024-01-31T23"
    save(path, [*rows, "15/02/2024 0:00,,one\n"], heading="time,note,power_kw\n")
    with pytest.raises(InputError, match='line 674: "one"'):
        batches(path)


def test_a_workbook_past_its_limit_is_refused_unread(tmp_path):
    with zipfile.ZipFile(
        path := tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as book:
        book.writestr("xl/worksheets/sheet1.xml", np.zeros(129 * 2**20, np.uint8).tobytes())
    with pytest.raises(InputError, match=r"129\.0 MiB, and the limit is 128 MiB.*CSV"):
        batches(path)


def test_a_workbook_s_empty_cells_count_towards_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "MAX_WORKBOOK_CELLS", 50_000)
    book = Workbook()
    book.active.append(["time", "power_kw"])
    for row in range(2, 9):
        book.active.cell(row, 16_000, 1)
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="over 50,000 cells"):
        batches(path)
