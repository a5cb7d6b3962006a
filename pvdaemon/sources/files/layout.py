"""Which of a table's columns hold the time, and which hold what quantity."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import pyarrow as pa

from pvdaemon.config.files import FileSource, WeatherFile
from pvdaemon.config.readings import FORECAST, MEASURED, Column
from pvdaemon.config.units import unit_name, unit_of
from pvdaemon.errors import InputError
from pvdaemon.sources.files.cells import CLOCK, looks_like
from pvdaemon.sources.files.devices import Selection
from pvdaemon.sources.files.table import (
    CLOCK_HEADINGS,
    DAY_HEADINGS,
    TIME_HEADINGS,
    Table,
    plain,
    without_unit,
)
from pvdaemon.vocabulary import FLAGS

ISSUED_AT = "issued_at"


class Part(NamedTuple):
    """One of the series that are added up to make a column."""

    column: str
    number: int = 0
    """Which of the column's headings, those in `add` and `subtract` included."""
    device: str = ""
    """Which value of a list in `where`."""


class Pick(NamedTuple):
    part: Part
    position: int
    reading: Column
    further: bool = False
    """Outside the vocabulary and not in the settings, so it may not be numbers at all."""


def selections(source: FileSource) -> dict[Selection, dict[Part, Column]]:
    """The sets of rows that the settings choose, and the parts in each, with one name apiece."""
    found: dict[Selection, dict[Part, Column]] = {}
    for column, whole in source.columns.items():
        single = [
            term.model_copy(update={"name": (name,)})
            for term in whole.terms()
            for name in term.name or (column,)
        ]
        for number, term in enumerate(single):
            for device, selection in _each_device(source.where | term.where):
                # Only power is added up over devices. Of their sensors, the last one counts.
                part = Part(column, number, device if column == "power_kw" else "")
                found.setdefault(selection, {})[part] = term
    if not found or not any(term.where for parts in found.values() for term in parts.values()):
        for _, selection in _each_device(source.where):
            found.setdefault(selection, {})
    return found


def _each_device(where: Mapping[str, str | tuple[str, ...]]) -> list[tuple[str, Selection]]:
    lists = {key: (v,) if isinstance(v, str) else v for key, v in where.items()}
    listed = [key for key, values in lists.items() if len(values) > 1]
    rows = [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
    return [(" ".join(row[key] for key in listed), tuple(row.items())) for row in rows]


def parts_of(source: FileSource) -> dict[Part, Column]:
    """The parts that the settings ask for. Power needs no setting to be one for each device."""
    parts = {part: term for found in selections(source).values() for part, term in found.items()}
    if "power_kw" not in source.columns:
        parts |= {
            Part("power_kw", 0, name): Column() for name, _ in _each_device(source.where) if name
        }
    return parts


def required_names(source: FileSource) -> list[str]:
    """The headings that the settings give."""
    terms = [term for column in source.columns.values() for term in column.terms()]
    names = [*source.time_column, *(name for term in terms for name in term.name)]
    return [name for name in names if isinstance(name, str)]


def wanted_names(source: FileSource) -> list[str]:
    """What the settings and the vocabulary lead one to expect in the file."""
    chosen = [text for selection in selections(source) for pair in selection for text in pair]
    return [*required_names(source), *dict.fromkeys(chosen), *MEASURED, ISSUED_AT]


def _samples(table: Table, index: int) -> list[str]:
    return [str(cell).strip() for cell in table.columns[index][:30].to_pylist() if cell]


def _all_like(table: Table, index: int, pattern: str) -> bool:
    cells = _samples(table, index)
    return 2 * sum(bool(re.search(pattern, cell)) for cell in cells) > len(cells)


def time_columns(table: Table, source: FileSource, issued: int | None = None) -> list[int]:
    """One column of stamps, or one of dates and one of times."""
    others = [i for i in range(len(table.headings)) if i != issued]

    def headed(names: tuple[str, ...]) -> list[int]:
        headings = {i: plain(without_unit(table.headings[i])) for i in others}
        return [i for name in names for i in others if headings[i] in (name, f"{name}utc")]

    found = [table.require(name, "time_column") for name in source.time_column]
    if not found:
        dated = r"\d[-/. ]\w+[-/. ]\d.*\d:\d\d"
        found = headed(TIME_HEADINGS)[:1] or [i for i in others if _all_like(table, i, dated)][:1]
    if not found:
        raise InputError(f"{table.path}: set time_column to one of {table.listing()}")

    def clock_only(index: int) -> bool:
        if any(looks_like(CLOCK, cell) for cell in _samples(table, index)[:1]):
            return True
        return _all_like(table, index, r"^(1899-\S+ )?\d\d?([:.h]?\d\d(:\d\d\S*)?)? ?([APap]\S*)?$")

    def day_only(index: int) -> bool:
        return all(not re.search(r"[1-9]\d?:|:\d?[1-9]", cell) for cell in _samples(table, index))

    if len(found) == 1 and clock_only(found[0]):
        found = [i for i in headed(DAY_HEADINGS) if i != found[0]][:1] + found
    elif len(found) == 1 and day_only(found[0]):
        found += [i for i in headed(CLOCK_HEADINGS) if clock_only(i)][:1]
    return found[::-1] if len(found) == 2 and clock_only(found[0]) else found


def issue_column(table: Table, source: FileSource) -> int | None:
    if not isinstance(source, WeatherFile):
        return None
    if source.issued_at_column:
        return table.require(source.issued_at_column, "issued_at_column")
    return table.find(ISSUED_AT)


def stated_unit(table: Table, index: int, column: str) -> str | None:
    return next(filter(None, (unit_name(column, u) for u in table.stated_units(index))), None)


def _with_unit(
    table: Table, index: int, column: str, reading: Column, lent: bool = False
) -> Column:
    """The settings' unit, or else the one that the file states, which also beats a `lent` one."""
    if (reading.unit and not lent) or not (unit := stated_unit(table, index, column)):
        return reading
    if reading.cumulative and not unit_of(column, unit).amount:
        return reading
    return reading.model_copy(update={"unit": unit})


def value_columns(
    table: Table, source: FileSource, selection: Selection, taken: set[int], optional: bool
) -> list[Pick]:
    """Where the parts are, and the columns that are read without a setting.

    `optional` lets a file lack a column of the settings, as long as it has another.
    """
    picks = []
    absent = []
    for part, reading in selections(source)[selection].items():
        whole, name = source.columns[part.column], reading.name[0]
        lent = any(name in term.name and not term.unit for term in (*whole.add, *whole.subtract))
        if (index := table.find(name)) is None:
            absent.append((name, f"columns.{part.column}"))
        else:
            picks.append(Pick(part, index, _with_unit(table, index, part.column, reading, lent)))
    if absent and not (optional and picks):
        table.require(*absent[0])
    taken = taken | {pick.position for pick in picks}
    forecast = isinstance(source, WeatherFile)
    device = next((name for name, rows in _each_device(source.where) if rows == selection), "")
    headings = {plain(text) for h in table.headings for text in (h, without_unit(h))}
    for column in FORECAST if forecast else MEASURED:
        unnamed = column not in source.columns and plain(column) in headings
        index = table.find(column) if unnamed else None
        if index is not None and index not in taken:
            taken.add(index)
            part = Part(column, 0, device if column == "power_kw" else "")
            picks.append(Pick(part, index, _with_unit(table, index, column, Column())))
    if not picks:
        example = "ghi" if forecast else "power_kw"
        raise InputError(
            f"{table.path} has no column of the vocabulary, only {table.listing()}. Name one, "
            f'as in columns.{example} = {{ name = "...", unit = "{"W/m2" if forecast else "W"}" }}'
        )
    if isinstance(source, WeatherFile) and source.extra_columns:
        # A forecast that knows the measured power would look perfect in every backtest.
        barred = {*MEASURED, FLAGS, "power", "", *source.columns}
        for index, heading in enumerate(table.headings):
            name = re.sub(r"\W+", "_", heading.casefold()).strip("_")
            stamps = pa.types.is_timestamp(table.columns[index].type)
            if index not in taken and name not in barred and not stamps:
                barred.add(name)
                picks.append(Pick(Part(name), index, Column(), further=True))
    return picks
