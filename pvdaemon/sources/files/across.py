"""Tables whose times run across: a sensor or a day to a row, or a day to a column.

Each is turned into the usual table, with the columns `time` and `value` after those that say
whose row it was.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pvdaemon.config.units import unit_name
from pvdaemon.errors import InputError
from pvdaemon.sources.files.cells import CLOCK, DATE, NUMBER, STAMP, bare, looks_like
from pvdaemon.sources.files.table import HEAD_ROWS, Table

Rows = Sequence[Sequence[str]]
STEPS_A_DAY = (24, 48, 96, 144, 288, 1440)
_NUMBERED = re.compile(r"\D{0,12}?(\d{1,4})\D{0,3}")


class Shape(NamedTuple):
    """Where the times are."""

    row: int | None
    """The index of the headings. None if there are none, and a row's length gives the step."""
    columns: range
    kind: str
    """What the headings are: "stamps", "clocks", "numbers" or "days"."""


def _longest_run(marks: Sequence[bool]) -> range:
    edges = np.flatnonzero(np.diff(np.r_[False, marks, False])).reshape(-1, 2).tolist()
    return max((range(*edge) for edge in edges), key=len, default=range(0))


def _day_in(row: Sequence[str]) -> int | None:
    return next((n for n, cell in enumerate(row[:12]) if looks_like(DATE, cell)), None)


def _numbered(row: Sequence[str]) -> range:
    """The headings that count the steps of a day, such as H1 to H24."""
    found = [_NUMBERED.fullmatch(bare(cell)) for cell in row]
    run = _longest_run([match is not None for match in found])
    numbers = [int(match[1]) for match in found[run.start : run.stop] if match]
    whole = len(run) in STEPS_A_DAY and numbers[0] < 2 and (np.diff(numbers) == 1).all()
    return run if whole else range(0)


def _values_after_day(row: Sequence[str]) -> range:
    """The cells of a row that is a date and then a whole day's numbers."""
    if (day := _day_in(row)) is None or any(looks_like(CLOCK, cell) for cell in row[:day]):
        return range(0)
    count = next((n for n, c in enumerate([*row[day + 1 :], "-"]) if not looks_like(NUMBER, c)), 0)
    return range(day + 1, day + 1 + count) if count in STEPS_A_DAY else range(0)


def shape_of(rows: Rows) -> Shape | None:
    """How times run across the first rows of a table; None in the usual kind."""
    rows = rows[:HEAD_ROWS]
    for index, row in enumerate(rows[:30]):
        below = [other for other in rows[index + 1 : index + 6] if any(other)]
        if len(row) < 3 or not below:
            continue
        days = _longest_run([looks_like(DATE, cell) for cell in row])
        clocked = all(any(looks_like(CLOCK, c) for c in r[: days.start]) for r in below[-2:])
        if len(days) > 1 and clocked and not any(looks_like(CLOCK, cell) for cell in row):
            return Shape(index, days, "days")
        if len(row) < 7:
            continue
        stamps = _longest_run([looks_like(STAMP, c) or looks_like(DATE, c) for c in row])
        if len(stamps) >= 6 and not _continues(below, stamps):
            return Shape(index, stamps, "stamps")
        if len(
            clocks := _longest_run([looks_like(CLOCK, cell) for cell in row])
        ) >= 6 and not _continues(below, clocks):
            return Shape(index, clocks, "clocks")
        if _day_in(row) is None and (run := _numbered(row)) and _one_row_a_day(below, run):
            return Shape(index, run, "numbers")
        if run := _values_after_day(row):
            # Headings of its own above it make this a wide table of the usual kind.
            named = any(sum(map(bool, above)) > len(run) for above in rows[:index])
            return None if named or not _one_row_a_day(below, run) else Shape(None, run, "numbers")
    return None


def _continues(rows: Rows, columns: range) -> bool:
    """Whether the rows below have times in those columns too, so that they are no headings."""
    cells = [cell for row in rows for cell in row[columns.start : columns.stop]]
    timed = sum(any(looks_like(kind, cell) for kind in (DATE, STAMP, CLOCK)) for cell in cells)
    return 2 * timed > len(cells)


def _one_row_a_day(rows: Rows, values: range) -> bool:
    fronts = [tuple(row[: values.start]) for row in rows if _day_in(row) is not None]
    cells = [cell for row in rows for cell in row[: values.start] if not looks_like(DATE, cell)]
    timed = any(looks_like(kind, cell) for cell in cells for kind in (CLOCK, STAMP))
    return bool(fronts) and not timed and len(set(fronts)) == len(fronts)


def _clocks(count: int) -> list[str]:
    return [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, 1440, 1440 // count)]


class _Row(NamedTuple):
    line: int
    owner: Sequence[str]
    times: Sequence[str]
    values: Sequence[str]


def _day(cell: str) -> str:
    return re.sub(r"[T ]00:00(:00)?$", "", bare(cell))


def _unheaded(path: Path, rows: Rows) -> Iterator[_Row]:
    """Days belong to the last row above them that states a unit, as in a meter's data file."""
    section, unit, steps = "", "", 0
    for index, row in enumerate(rows):
        if units := [cell for cell in row if unit_name("power_kw", bare(cell))]:
            section, unit, steps = " ".join(filter(None, row[: row.index(units[0])])), units[0], 0
        if run := _values_after_day(row):
            steps = len(run)
            times = [f"{_day(row[run.start - 1])} {clock}" for clock in _clocks(steps)]
            owner = [section, unit, " ".join(row[: run.start - 1])]
            yield _Row(index + 1, owner, times, row[run.start : run.stop])
        elif steps and len(row) > steps / 2 and _day_in(row) is not None:
            raise InputError(
                f"{path}, line {index + 1}: this day does not have {steps} numbers like the one "
                "before, so their times are unknown. Export one reading to a row, with its time"
            )


def _headed(path: Path, rows: Rows, shape: Shape, owners: list[int]) -> Iterator[_Row]:
    assert shape.row is not None
    span = slice(shape.columns.start, shape.columns.stop)
    across = [bare(cell) for cell in rows[shape.row][span]]
    if shape.kind == "numbers":
        across = _clocks(len(across))
    elif shape.kind == "clocks":
        across = [re.sub(r"^18\d\d-\S+ ", "", clock) for clock in across]
        across[-1] = re.sub(r"^(0?0:00(:00)?|12:00 ?[Aa][Mm])$", "24:00", across[-1])
    width, down = len(rows[shape.row]), CLOCK if shape.kind == "days" else DATE
    for index in range(shape.row + 1, len(rows)):
        row = [*rows[index], *[""] * width][:width]
        own = next((cell for cell in row[: span.start] if looks_like(down, cell)), None)
        if any(cell.strip() for cell in rows[index][width:]):
            raise InputError(
                f"{path}, line {index + 1}: {len(rows[index])} cells under {width} headings. "
                "Export one reading to a row, with its time"
            )
        if shape.kind == "stamps":
            times = across
        elif own is None:
            continue  # a total or a note
        elif shape.kind == "days":
            times = [f"{_day(day)} {bare(own)}" for day in across]
        else:
            times = [f"{_day(own)} {clock}" for clock in across]
        if any(row[span]):
            yield _Row(index + 1, [row[n] for n in owners], times, row[span])


def turned(path: Path, rows: Rows, shape: Shape, separator: str | None) -> Table:
    """The whole table, with one reading to a row."""
    if shape.row is None:
        names, found = ["section", "unit", "row"], list(_unheaded(path, rows))
    else:
        head, body = rows[shape.row], rows[shape.row + 1 : shape.row + HEAD_ROWS]

        def is_time(n: int) -> bool:
            return any(
                looks_like(k, c) for row in body for c in row[n : n + 1] for k in (DATE, CLOCK)
            )

        owners = [n for n in range(shape.columns.start) if not is_time(n)]
        names = [head[n].strip() or f"column {n + 1}" for n in owners]
        found = list(_headed(path, rows, shape, owners))
    counts = np.array([len(row.times) for row in found], np.int64)
    source = np.repeat(np.arange(len(found)), counts)
    columns = [
        pa.array([row.owner[n] for row in found], pa.string()).take(source)
        for n in range(len(names))
    ]
    columns.append(pa.array([time for row in found for time in row.times], pa.string()))
    columns.append(pa.array([value for row in found for value in row.values], pa.string()))
    lines = np.array([row.line for row in found], np.int64)[source]
    if shape.kind == "days":
        order = np.argsort(np.arange(len(source)) % len(shape.columns), kind="stable")
        columns, lines = [column.take(order) for column in columns], lines[order]
    # The title and the corner are all that can say what the values are.
    corner = [] if shape.row is None else rows[shape.row][: shape.columns.start]
    said = [cell for row in rows[: shape.row or 0][-3:] for cell in row]
    said += [cell for cell in corner if cell.strip() not in names]
    headings = [*names, "time", "value"]
    top = [[*[""] * (len(headings) - 1), " ".join(filter(None, said))], headings]
    return Table(path, headings, (), columns, lines, separator, top)
