"""The series of numbers in an unknown export: each column, for each device in its rows or files."""

from __future__ import annotations

import glob
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pvdaemon.config import Site
from pvdaemon.config.files import MeasurementFile
from pvdaemon.config.units import unit_name
from pvdaemon.errors import InputError
from pvdaemon.hourly import Ints
from pvdaemon.sources.files import devices, layout, timing
from pvdaemon.sources.files.cells import NUMBER, looks_like
from pvdaemon.sources.files.changes import list_files
from pvdaemon.sources.files.devices import Selection
from pvdaemon.sources.files.numbers import NOTHING, Numbers, suffix_factor, suffix_of
from pvdaemon.sources.files.opening import open_table
from pvdaemon.sources.files.proposal import times as time_of
from pvdaemon.sources.files.proposal.questions import Answer, UndecidedError
from pvdaemon.sources.files.proposal.series import Series, joined_series
from pvdaemon.sources.files.proposal.words import (
    CODE_PAGE_WORDS,
    read_words,
    spelt_out,
    stated_unit,
)
from pvdaemon.sources.files.spelling import without_dates
from pvdaemon.sources.files.table import Table

_UNIT_HEADING = r"(?i)unit|einheit|eenheid|unid|uom|measurement"

MOST_FILES = 60
"""Of each name, dates aside. They are taken from all along the history."""

MOST_BYTES = 2**24
"""Of a larger export, three days in so many are looked at."""


@dataclass
class Survey:
    """An export's series, with the settings that its layout calls for and the reasons."""

    series: list[Series] = field(default_factory=list)
    settings: dict[str, tuple[Any, str]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    absolute: bool = False
    """The stamps give their offsets."""
    clock: str | None = None
    label: tuple[str, str] | None = None
    """The time zone, and the label with its reason, where the file states them."""


def take_survey(source: MeasurementFile, site: Site, now: int) -> Survey:
    files = list_files(source.path)
    kinds: dict[str, list[str]] = {}
    for name, file in files.items():
        if file.size or len(files) == 1:
            kinds.setdefault(without_dates(glob.escape(name)), []).append(name)
    if len(kinds) > devices.MOST_DEVICES // 5:
        kinds = {"*": [name for names in kinds.values() for name in names]}
    owner = {
        name: kind
        for kind, names in kinds.items()
        for name in names[:: -(len(names) // MOST_FILES + 1)][::-1]
    }
    if not owner:
        raise InputError(f"{source.path} matches only empty files. Export them again")
    names = sorted(owner, key=lambda name: -files[name].size)
    thinning = sum(files[name].size for name in names) // MOST_BYTES + 1

    def opened(name: str, resume: Any = None) -> Table:
        file = files[name]
        return open_table(Path(file.path), file.size, source, resume, CODE_PAGE_WORDS, True)

    heads = [opened(name) for name in names[: 1 if thinning > 1 else 40]]
    first, survey = heads[0], Survey()
    if source.heading_row is None and first.after_other_table:
        start = ", ".join(f'"{heading}"' for heading in first.headings[:4])
        answer = Answer(f"Row {first.heading_row}: {start}", {"heading_row": first.heading_row})
        question = f"{first.path} holds several tables, one below the other. One has times of day."
        raise UndecidedError(question, [answer])
    found = time_of.time_columns(first, source)
    alike = [table for table in heads if len(table) and len(table.headings) > max(found[0])]
    if not alike:
        raise InputError(f"{first.path} has no readings with a date and time. Give another file")
    order, guessed = time_of.date_order(alike, found[0], source, site)
    _note_layout(survey, first, found[0], order, guessed)
    survey.label = time_of.stated_label(first, found, source, site, order)
    timed = source.model_copy(update={"time_column": tuple(_name(first, n) for n in found[0])})

    habits = {"decimal": source.decimal}
    pieces: list[tuple[str, Series]] = []
    for number, name in enumerate(names):
        table: Table | None = heads[number] if number < len(heads) else opened(name)
        while table is not None:
            times = layout.time_columns(table, timed)
            stamps = time_of.stamps_of(table, times, source, site, order)
            keep = timing.in_years(stamps)
            keep &= ~timing.other_tables(table, ~np.isnan(stamps.seconds), times)
            survey.absolute |= bool(keep.any() and stamps.absolute[keep].all())
            keep &= np.nan_to_num(stamps.seconds) // (3 * 86400) % thinning == 0
            skip = {
                *times,
                *(n for more in found[1:] for n in more if table.headings == first.headings),
            }
            rows, wall = table.rows(keep), stamps.seconds[keep].astype(np.int64)
            pieces += [(name, s) for s in _in_table(rows, wall, skip, source, habits)]
            table = opened(name, table.rest) if table.rest else None
    if not pieces:
        raise InputError(
            f"{first.path} has no numbers with a date and time. Set time_column to one of "
            f"{first.listing()}, or heading_row if those are not the headings"
        )
    if habits["decimal"] == "," and not source.decimal:
        survey.settings["decimal"] = ",", "as the numbers show"
    pieces.sort(key=lambda piece: piece[0])
    survey.series = joined_series([(owner[name], series) for name, series in pieces], now)
    return survey


def finds_headings(source: MeasurementFile, row: int) -> bool:
    """Whether settings with no `heading_row` lead to that row in the largest file."""
    file = max(list_files(source.path).values(), key=lambda found: found.size)
    try:
        return open_table(Path(file.path), file.size, source).heading_row == row
    except InputError:
        return False


def _name(table: Table, index: int) -> str | int:
    """A column's heading if that finds it alone, or else its position."""
    heading = table.headings[index]
    alone = heading and "\ufffd" not in heading and list(table.headings).count(heading) == 1
    return heading if alone else index + 1


def _note_layout(
    survey: Survey, table: Table, times: list[int], order: str | None, guessed: bool
) -> None:
    names = [_name(table, index) for index in times]
    if table.heading_row is not None:
        said = "" if table.heading_row else "none, so columns go by position"
        survey.settings["heading_row"] = table.heading_row, said
    survey.settings["time_column"] = names if names[1:] else names[0], ""
    if order:
        said = "a guess: it keeps the days together" if guessed else "as the dates show"
        survey.settings["date_order"] = order, said
    if guessed:
        survey.doubts.append("The dates can be day-first or month-first. Check date_order.")
    survey.clock = timing.stated_clock(table, times[-1])


def _split(
    table: Table, wall: Ints, skip: set[int], selection: Selection
) -> Iterator[tuple[Selection, Table, Ints]]:
    """The rows of each device. One column may name the device, and another the quantity."""
    key = devices.device_column(table, wall, skip) if len(selection) < 3 else None
    if key is None:
        yield selection, table, wall
        return
    coded = devices.cells_of(table, key).dictionary_encode()
    codes, name = coded.indices.to_numpy(), _name(table, key)
    heading = name if isinstance(name, str) else f"column {name}"
    for code, cell in enumerate(coded.dictionary.to_pylist()):
        own = codes == code
        yield from _split(table.rows(own), wall[own], skip | {key}, (*selection, (heading, cell)))


def _in_table(
    table: Table, wall: Ints, skip: set[int], source: MeasurementFile, habits: dict[str, Any]
) -> Iterator[Series]:
    for given in layout.selections(source):
        own = devices.matching(table, given)
        for selection, rows, times in _split(table.rows(own), wall[own], skip, given):
            if not len(rows):
                continue
            fixed = {
                index: str(cells[0].as_py() or "").strip()
                for index, column in enumerate(rows.columns)
                if len(cells := column.unique()) == 1
            }
            keys = {rows.find(heading) for heading, _ in selection}
            for index in sorted(set(range(len(rows.headings))) - skip - keys):
                said = {n: cell for n, cell in fixed.items() if n not in skip and n != index}
                if series := _series(rows, index, times, said, source, habits):
                    yield replace(series, selections=(selection,))


def _heading(table: Table, index: int) -> tuple[str, list[str]]:
    """All that stands above a column's readings, and those of the cells that may be its unit."""
    width = len(table.headings)
    rows = [row for row in table.top if len(row) >= width and not row[0].startswith("#")]
    own = [n for n, row in enumerate(rows) if [c.strip() for c in row] == list(table.headings)]
    texts, cells = [], []
    for number, row in enumerate(rows if own else []):
        cells.append(cell := row[index].strip())
        if number < own[-1] and not row[0].strip():  # a title has its first cell filled
            # A merged cell holds its text in its first column.
            texts.append(next((c.strip() for c in row[index:0:-1] if c.strip()), ""))
        elif number >= own[-1]:
            texts.append(cell)
    return " ".join(dict.fromkeys(filter(None, texts))) or table.headings[index], cells[::-1]


def _series(
    table: Table,
    index: int,
    wall: Ints,
    fixed: dict[int, str],
    source: MeasurementFile,
    habits: dict[str, Any],
) -> Series | None:
    """`fixed` are the cells of the columns that never change in these rows."""
    column, (heading, above) = table.columns[index], _heading(table, index)
    texts = column.unique().to_pylist() if pa.types.is_string(column.type) else []
    odd = [t.strip() for t in texts if not t[-1:].isdigit() and t.strip().lower() not in NOTHING]
    suffixes = Counter(found[1] for text in odd[:500] if (found := suffix_of(text)))
    labels = [cell for cell in fixed.values() if cell and not looks_like(NUMBER, cell)]
    unit = stated_unit(heading, [*(s for s, _ in suffixes.most_common(1)), *above])
    endings = [spelt_out(text).rpartition(" ")[2] for text in (heading, *table.headings)]
    if (
        unit is None
        and endings[0] in ("a", "v")
        and "b" not in endings
        and " " in spelt_out(heading)
    ):
        unit = None if read_words(heading).power else endings[0].upper()
    about = " ".join(labels)
    if unit is None and not any(stated_unit(other, []) for other in table.headings):
        # One letter may as well name a device, unless its column is one of units.
        units = ["W", *(c for n, c in fixed.items() if re.search(_UNIT_HEADING, table.headings[n]))]
        sensor = next((cell for cell in labels if read_words(cell).telling), "")
        unit = stated_unit(sensor, [cell for cell in labels if len(cell) > 1 or cell in units])
    numbers = Numbers(table, source.decimal, habits["decimal"], source.missing_values)
    factor = suffix_factor("power_kw", unit) if unit and unit_name("power_kw", unit) else None
    values = numbers.read(index, factor or (lambda _: bool(unit)), lenient=True)
    habits["decimal"] = habits["decimal"] or numbers.decimal
    if np.isnan(values).all():
        return None
    words = tuple(text for text in odd if not re.search(r"\d|^#", text))
    return Series(_name(table, index), index + 1, heading, (), about, unit, wall, values, words)
