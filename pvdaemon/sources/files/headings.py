"""Where a table starts among titles, notes and other tables, and which row names its columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby
from typing import NamedTuple

from pvdaemon.config.units import unit_name
from pvdaemon.sources.files.cells import CLOCK, COUNT, DATE, NUMBER, STAMP, looks_like
from pvdaemon.sources.files.table import (
    HEAD_ROWS,
    TIME_HEADINGS,
    Header,
    find_header,
    is_worded,
    plain,
    without_unit,
)

FAR_ROWS = 5000
"""How far down a table is looked for when the first rows do not hold it."""

Rows = Sequence[Sequence[str]]


class Search(NamedTuple):
    """What is known of a file's headings."""

    wanted: Collection[str] = ()
    """Names that may be among them."""
    required: Collection[str] = ()
    """Names that the settings give."""
    row: int | None = None
    """Their row, from 1, or 0 if there are none."""
    by_contents: bool = False
    """Find the readings first, and take the headings from above them."""

    @property
    def depth(self) -> int:
        """How many rows to look at."""
        return max(FAR_ROWS, (self.row or 0) + HEAD_ROWS)

    def met_by(self, headings: Sequence[str]) -> bool:
        have = {plain(text) for heading in headings for text in (heading, without_unit(heading))}
        return all(plain(name) in have for name in self.required)

    def nearby(self, rows: Rows) -> Header | None:
        """The headings, if the first rows are enough to settle them."""
        if self.row is not None or self.by_contents:
            return None
        header = find_header(rows[:HEAD_ROWS], self.wanted)
        return header if header and self.met_by(header.headings) else None

    def header(self, rows: Rows) -> Header | None:
        """The headings among the first `depth` rows."""
        if self.row:
            return _at(rows, self.row - 1)
        if self.row == 0 or self.by_contents:
            first, count = _first_readings(rows)
            if count:
                named = None if self.row == 0 else _heading_row(rows, first)
                return _unnamed(rows, first) if named is None else _at(rows, named, first)
            if self.row == 0:
                first = next((n for n, row in enumerate(rows) if not is_worded(row)), 0)
                return _unnamed(rows, first)
        near = find_header(rows[:HEAD_ROWS], self.wanted)
        if self.required and not (near and self.met_by(near.headings)):
            for index in range(HEAD_ROWS, len(rows)):
                if is_worded(rows[index]) and self.met_by(rows[index]):
                    return _at(rows, index)
        return near


def _fitness(rows: Rows, body: int) -> int:
    """How many of the next rows have a cell that is just a time, which a wrong separator spoils."""
    kinds = (STAMP, CLOCK, DATE, COUNT)
    return sum(
        len(row) > 1
        and not re.search("[;\t]", "".join(row))
        and any(looks_like(kind, cell) for cell in row[:12] for kind in kinds)
        for row in rows[body : body + 20]
    )


def _at(rows: Rows, index: int, body: int | None = None) -> Header | None:
    if index >= len(rows) or len(rows[index]) < 2:
        return None
    if body is None:
        body = index + 1
        while body < min(len(rows), index + 9) and is_worded(rows[body]):
            body += 1
    below = [row for row in rows[index + 1 : body] if any(row)]
    units = [cell.strip() for cell in below[-1]] if below else []
    headings = [cell.strip() for cell in rows[index]]
    timed = {_time_of_day(cell) for row in rows[body : body + HEAD_ROWS] for cell in row[:12]}
    return Header((_fitness(rows, body), len(timed) > 2), headings, units, body, index + 1)


def _unnamed(rows: Rows, first: int) -> Header:
    width = max(len(row) for row in rows[first : first + HEAD_ROWS])
    return Header((_fitness(rows, first), 0), [""] * width, [], first, 0)


def _first_readings(rows: Rows) -> tuple[int, int]:
    """The start and the length of the first long run of rows with times of day in one column."""
    for kinds in ((STAMP, CLOCK), (COUNT,), (DATE,)):
        timed = [
            {n for n, cell in enumerate(row[:12]) if any(looks_like(k, cell) for k in kinds)}
            for row in rows
        ]
        if not (counts := Counter(n for columns in timed for n in columns)):
            continue
        column = max(sorted(counts), key=counts.__getitem__)
        hits = [column in columns for columns in timed]
        runs = [list(run) for hit, run in groupby(range(len(rows)), hits.__getitem__) if hit]
        # A table of days or months has the same time of day throughout.
        hourly = [run for run in runs if len({_time_of_day(rows[n][column]) for n in run}) > 1]
        longest = max(map(len, runs := hourly or runs))
        if longest < 3 and kinds != (DATE,):
            continue
        run = next(run for run in runs if len(run) >= min(longest, 6))
        first = run[0]
        while first and any(looks_like(DATE, c) for c in rows[first - 1][column : column + 1]):
            first -= 1  # spreadsheets leave midnight out
        return first, len(run)
    return 0, 0


def _time_of_day(cell: str) -> str:
    found = re.search(r"\d\d?:\d\d", cell)
    return found[0] if found else ""


def _heading_row(rows: Rows, first: int) -> int | None:
    """Of the rows just above the readings, the one that best tells the columns apart."""
    width = max(sum(bool(cell.strip()) for cell in row) for row in rows[first : first + 20])
    scores: dict[int, float] = {}
    for index in range(first - 1, max(first - 12, -1), -1):
        cells = [cell.strip() for cell in rows[index] if cell.strip()]
        if not cells and scores:
            break
        if len(rows[index]) >= max(width, 2) and not any(looks_like(STAMP, c) for c in cells):
            names = {
                cell
                for cell in cells
                if without_unit(cell)
                and not unit_name("power_kw", cell)
                and not looks_like(NUMBER, cell)
                and not re.match(r"(?i)(dd|yy|mm)\W?(mm|yy|dd)", cell)
            }
            timed = any(plain(without_unit(name)) in TIME_HEADINGS for name in names)
            if cells:
                # Of the rows that describe each column, the channel's name is the longest.
                worded = sum(len(name) for name in names if not re.search(r"\d", name))
                described = not rows[index][0].strip() and worded / (worded + 100)
                scores[index] = len(names) + 1.5 * timed + described
    return max(scores, key=scores.__getitem__) if scores else None
