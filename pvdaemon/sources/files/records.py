"""One file's rows as instants and numbers. A large file is parsed a piece at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import structlog

from pvdaemon.config import Site
from pvdaemon.config.files import FILE_NAME, FileSource, WeatherFile
from pvdaemon.config.readings import Column
from pvdaemon.errors import InputError
from pvdaemon.hourly import Floats, Ints, Mask
from pvdaemon.sources.files import devices, layout, timing
from pvdaemon.sources.files.layout import Part
from pvdaemon.sources.files.numbers import Numbers, suffix_factor
from pvdaemon.sources.files.opening import open_table
from pvdaemon.sources.files.stamps import read_stamps
from pvdaemon.sources.files.table import AmbiguityError, Bookmark, Table
from pvdaemon.sources.files.timing import YEARS, clock_of
from pvdaemon.sources.resampling import LONGEST_STEP
from pvdaemon.vocabulary import CURTAILED

__all__ = ["YEARS", "Part", "Records", "clock_of", "open_table", "read_file"]

log = structlog.get_logger(__name__)

_SEVERAL = (
    'If the file holds several devices, list the plant\'s in where = { heading = ["a", "b"] }, or '
    "if each has a table of its own, save each as a file and give init their glob"
)


@dataclass(frozen=True)
class Records:
    """The rows of one device, or of a file that has only one, in the file's order."""

    times: Ints
    issued: Ints | None
    lines: Ints
    values: dict[Part, tuple[Column, Floats]]
    habits: dict[str, str] = field(default_factory=dict)
    """The `decimal` and `date_order` that the file has shown."""
    resumable: bool = False

    @property
    def keys(self) -> Ints:
        """What the file is filed by: the issue times if it has them."""
        return self.times if self.issued is None else self.issued

    def rows(self, chosen: Mask) -> Records:
        if chosen.all():
            return self
        issued = None if self.issued is None else self.issued[chosen]
        values = {part: (reading, read[chosen]) for part, (reading, read) in self.values.items()}
        times, lines = self.times[chosen], self.lines[chosen]
        return replace(self, times=times, issued=issued, lines=lines, values=values)


class _Piece(NamedTuple):
    """Records whose stamps are still on the file's clock, unless they are `absolute`."""

    records: Records
    absolute: Mask
    clock: str


def read_file(
    opened: Callable[[Bookmark | None], Table],
    resume: Bookmark | None,
    source: FileSource,
    site: Site,
    habits: dict[str, str],
    optional: bool = False,
) -> list[Records]:
    """The records of each device from the bookmark on. `opened` gives the piece at a bookmark.

    `habits` are what other files have shown, and `optional` lets this one lack a column.
    """
    wanted = layout.selections(source)
    pieces: dict[int, dict[devices.Selection, _Piece]] = {}
    own: dict[str, str] = {}
    waiting = []

    def take(number: int, table: Table) -> None:
        pieces[number] = {}
        for selection in wanted:
            rows = table.rows(devices.matching(table, selection))
            piece = _piece(rows, selection, source, site, habits | own, optional)
            pieces[number][selection] = piece
            order = piece.records.habits.get("date_order")
            if order and own.get("date_order", order) != order:
                raise InputError(f"{rows.place(0)}: the order of day and month changes. Correct it")
            own.update(piece.records.habits)

    number, whole = 0, resume is None
    while not number or resume:
        table = opened(resume)
        try:
            take(number, table)
        except AmbiguityError:
            if not number and table.rest is None:
                raise
            waiting.append((number, resume))
        number, resume, place = number + 1, table.rest, table.line_word
        del table
    for number, start in waiting:  # a later piece may have settled it
        take(number, opened(start))
    found = []
    for selection in wanted:
        joined = _joined([pieces[number].pop(selection) for number in sorted(pieces)])
        found.append(replace(_in_utc(joined, source, site, place), habits=own))
        _check_rhythm(found[-1], source, place)
        if selection and not len(found[-1].times) and whole and not optional:
            cells = " and ".join(f'"{value}" under "{key}"' for key, value in selection)
            log.warning(f"no row has {cells}; check where", file=place.rpartition(",")[0])
    return found


def _piece(
    table: Table,
    selection: devices.Selection,
    source: FileSource,
    site: Site,
    habits: dict[str, str],
    optional: bool,
) -> _Piece:
    if selection and not len(table):
        none = np.empty(0, np.int64)
        return _Piece(
            Records(none, None, none.astype(np.int32), {}, {}, table.resumable), none > 0, "UTC"
        )
    issue = layout.issue_column(table, source)
    times = layout.time_columns(table, source, issue)
    keys = {key for s in layout.selections(source) for key, _ in s} - {FILE_NAME}
    taken = {*times, *(table.require(key, "where") for key in keys)}
    taken |= set() if issue is None else {issue}
    picks = layout.value_columns(table, source, selection, taken, optional)

    clock = clock_of(table, times[-1], source, site)
    order = habits.get("date_order")
    zone = timing.zone_of(clock)
    stamps = read_stamps(table, times, zone, source.date_order, order, source.ignore_offsets)
    stamped = ~np.isnan(stamps.seconds)
    own = ~timing.other_tables(table, stamped, times)
    named = [pick.position for pick in picks if not pick.further]
    timing.check_unstamped(table.rows(own), stamped[own], times, named)
    sane = timing.in_years(stamps) & own
    if (absurd := stamped & own & ~sane).any():
        place = table.place(int(np.argmax(absurd)))
        if not sane.any():
            raise InputError(f"{place}: the year is not between 1971 and 2100. Check time_column")
        log.warning("rows outside the years 1971 to 2100 left out", first=place)
    table, seconds = table.rows(sane), stamps.seconds[sane].astype(np.int64)

    numbers = Numbers(table, source.decimal, habits.get("decimal"), source.missing_values)
    values: dict[Part, tuple[Column, Floats]] = {}
    for part, index, reading, further in picks:
        factor = suffix_factor(part.column, reading.unit)
        read = numbers.read(index, factor, truths=part.column == CURTAILED, lenient=further)
        if part.column == CURTAILED and pa.types.is_string(table.columns[index].type):
            read = np.nan_to_num(read)
        if stamps.intervals:
            reading = reading.model_copy(update={"label": "start"})
        if not (further and np.isnan(read).all()):
            values[part] = reading, read
    power = [read for part, (_, read) in values.items() if part.column == "power_kw"]
    if power and not isinstance(source, WeatherFile):
        used = {*times, *(pick.position for pick in picks)}
        if len(used) < len(table.columns):
            filled = ~np.isnan(power[0])
            if (
                key := devices.device_column(table.rows(filled), seconds[filled], used)
            ) is not None:
                raise devices.several_devices(table, key)

    issued = None
    if issue is not None:
        issued = timing.issue_times(table, issue, source, clock, stamps.date_order or order)
    shown = {"decimal": numbers.decimal, "date_order": stamps.date_order}
    habits = {name: value for name, value in shown.items() if value}
    resumable = table.resumable and not stamps.borrowed
    records = Records(seconds, issued, table.lines.astype(np.int32), values, habits, resumable)
    return _Piece(records, stamps.absolute[sane], clock)


def _joined(pieces: list[_Piece]) -> _Piece:
    """The pieces as one. It empties their values, to hold each column only once."""
    pieces = [piece for piece in pieces if len(piece.absolute)] or pieces[:1]
    if len(pieces) == 1:
        return pieces[0]
    every = [piece.records for piece in pieces]
    values = {}
    for part, reading in {p: held[0] for r in every for p, held in r.values.items()}.items():
        reads = [r.values.pop(part, (0, np.full(len(r.times), np.nan)))[1] for r in every]
        values[part] = reading, np.concatenate(reads)
    issued = [r.issued for r in every if r.issued is not None]
    records = Records(
        np.concatenate([r.times for r in every]),
        np.concatenate(issued) if issued else None,
        np.concatenate([r.lines for r in every]),
        values,
        resumable=all(r.resumable for r in every),
    )
    return _Piece(records, np.concatenate([piece.absolute for piece in pieces]), pieces[0].clock)


def _in_utc(piece: _Piece, source: FileSource, site: Site, place: str) -> Records:
    records, absolute, clock = piece
    if absolute.all():
        return records
    local = np.flatnonzero(~absolute) if absolute.any() else slice(None)
    labels = {reading.label for reading, _ in records.values.values()}
    end_labelled = source.label == "end" and labels != {"start"}
    utc, skipped = timing.wall_to_utc(records.times[local], clock, site, end_labelled)
    keep = np.ones(len(absolute), bool)
    keep[local] = ~skipped
    if skipped.any() and not source.drop_skipped_hour:
        reads = [read for part, (_, read) in records.values.items() if part.column != CURTAILED]
        filled = np.any([~np.isnan(read[local][skipped]) for read in reads], axis=0)
        if filled.any():
            row = np.flatnonzero(skipped)[np.argmax(filled)]
            wall, line = int(records.times[local][row]), records.lines[local][row]
            raise timing.never_was(f"{place} {line}", wall, int(utc[row]), clock)
    records.times[local] = utc
    return records.rows(keep)


def _check_rhythm(records: Records, source: FileSource, place: str) -> None:
    """Refuse readings further apart than an hour, and several series under one heading."""
    if len(records.times) < 2 or not records.values:
        return
    path = place.rpartition(",")[0]
    order: Ints | slice = slice(None)
    if records.issued is not None or (records.times[1:] <= records.times[:-1]).any():
        order = np.lexsort((records.times, records.keys))
        for _, read in list(records.values.values())[: 20 * (records.issued is None)]:
            filled = ~np.isnan(read)
            if row := devices.repeated_stretch(records.times[filled]):
                raise InputError(
                    f"{place} {records.lines[filled][row]}: the same hours start again with other "
                    f"stamps. {_SEVERAL}"
                )
    gaps = np.diff(records.times[order])
    if records.issued is not None:
        gaps[np.diff(records.issued[order]) != 0] = -1
    stated = source.on_change or source.step_minutes or source.max_gap_minutes
    if (gaps > 0).sum() >= 2 and not stated:
        step = gaps.min(where=gaps > 0, initial=YEARS[1])
        if step > LONGEST_STEP:
            raise too_coarse(path, step)
    if not len(twice := np.flatnonzero(gaps == 0)):
        return
    rows = np.arange(len(records.times))[order]
    reads = [read for _, read in records.values.values()]
    differ = np.any(
        [np.abs(read[rows[twice + 1]] - read[rows[twice]]) > 0 for read in reads], axis=0
    )
    if not len(clashes := twice[differ]):
        return
    upper, lower = records.lines[rows[clashes[0] : clashes[0] + 2]]
    said = f"{place} {lower} has the time of line {upper} and other values"
    lively = np.any([np.nan_to_num(read) != 0 for read in reads], axis=0)[rows[1:]]
    if len(clashes) > max(2, 0.3 * lively.sum()):
        raise InputError(
            f"{said}, as do {len(clashes) - 1} more. {_SEVERAL}. If it holds several forecasts, "
            "name issued_at_column. Or else check time_column"
        )
    log.warning(f"{said}; the lower row is used", rows=len(clashes))


def too_coarse(path: object, step: float) -> InputError:
    return InputError(
        f"{path}: readings are {step / 3600:.3g} hours apart or more, and an hour is the longest "
        "step. Export at a shorter one, such as the portal's view of a day, or if the time of day "
        'has a column of its own, set time_column = ["Date", "Time"]'
    )
