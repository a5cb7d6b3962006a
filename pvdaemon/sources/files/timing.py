"""A table's stamps as instants: on which clock they are, and which rows have none."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import UTC, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import structlog

from pvdaemon.config import Site
from pvdaemon.config.files import SOLAR, FileSource, zone_named
from pvdaemon.errors import InputError
from pvdaemon.hourly import Ints, Mask
from pvdaemon.sources import sun
from pvdaemon.sources.files.clocks import to_utc
from pvdaemon.sources.files.stamps import Stamps, read_stamps
from pvdaemon.sources.files.table import Table, plain

log = structlog.get_logger(__name__)

YEARS = (365 * 86400, 131 * 365 * 86400)
"""1971 to 2100. A logger that lost its clock stamps its readings 1970."""


def stated_clock(table: Table, index: int) -> str | None:
    """The time zone that a time column's heading or its cells name."""
    said = " ".join([table.headings[index], *table.units[index : index + 1]])
    if stated := re.search(
        r"(?<![a-z])(?:utc|gmt) ?([+-](?:0?\d|1[0-4])(?::[0-5]\d)?\b)?", said, re.I
    ):
        return stated[1] or "UTC"
    if pair := re.search(
        r"\b([CEW])ET/\1EST\b", said + (table.cell(index, 0) if len(table) else "")
    ):
        return f"{pair[1]}ET"
    return SOLAR if plain(table.headings[index]) == "solartime" else None


def clock_of(table: Table, index: int, source: FileSource, site: Site) -> str:
    """The settings' time zone, or else the one that the file states, or else the site's."""
    return source.timezone or stated_clock(table, index) or site.timezone


def zone_of(clock: str) -> tzinfo:
    return UTC if clock == SOLAR else zone_named(clock)


def in_years(stamps: Stamps) -> Mask:
    return np.asarray((stamps.seconds >= YEARS[0]) & (stamps.seconds < YEARS[1]))


def wall_to_utc(wall: Ints, clock: str, site: Site, end_labelled: bool) -> tuple[Ints, Mask]:
    """The instants of stamps on a clock, oldest or newest first, and which never existed."""
    if clock == SOLAR:
        offset = sun.solar_time_offset(site, wall).round().astype(np.int64)
        return wall - offset, np.zeros(len(wall), bool)
    way = -1 if (wall[1:] < wall[:-1]).sum() > (wall[1:] > wall[:-1]).sum() else 1
    utc, skipped = to_utc(wall[::way], zone_named(clock), end_labelled)
    return utc[::way], skipped[::way]


def never_was(place: str, wall: int, instant: int, clock: str) -> InputError:
    hours, minutes = divmod(abs(offset := wall - instant) // 60, 60)
    return InputError(
        f"{place}: {np.datetime64(wall, 's')} never was in {clock}, where the clocks went forward. "
        f'If the logger ignores daylight saving, set timezone = "{"+-"[offset < 0]}{hours:02}:'
        f'{minutes:02}" (or "UTC"). If the export pads that hour, set drop_skipped_hour = true'
    )


def _like(table: Table, indices: Sequence[int], pattern: str) -> Mask:
    cells = (table.columns[i].cast(pa.string()).fill_null("") for i in indices)
    found = [pc.match_substring_regex(c, pattern).to_numpy(zero_copy_only=False) for c in cells]
    return np.asarray(np.any(found, axis=0))


def other_tables(table: Table, stamped: Mask, times: Sequence[int]) -> Mask:
    """The rows of further tables, under headings of their own, that hold days or months."""
    other = np.zeros(len(table), bool)
    if stamped.all():
        return other
    rest = table.rows(~stamped)
    worded = sum(_like(rest, [i], r"^\W*\pL").astype(int) for i in range(len(table.columns)))
    titled = np.flatnonzero(~stamped)[(worded >= 2) & ~_like(rest, times, r"\d")].tolist()
    if not len(titled):
        return other
    timed = _like(table, times, r"[1-9]\d?:\d\d|:\d?[1-9]")
    if timed[: titled[0]].any():
        for start, end in zip(titled, [*titled[1:], len(table)], strict=True):
            own = plain(table.cell(times[0], start)) == plain(table.headings[times[0]])
            other[start:end] = not timed[start:end].any() and (end - start > 2 or not own)
    return other


def check_unstamped(table: Table, stamped: Mask, times: list[int], values: list[int]) -> None:
    """Rows without a time are titles, units, totals and notes, unless they look like readings."""
    rows = np.flatnonzero(~stamped)
    if not len(rows):
        return
    rest = table.rows(~stamped)
    _check_repeated_headings(rest, times, values)
    numeric = _like(rest, values, r"^[\s+-]*[\d.,]*\d")
    total = _like(rest, times, r"(?i)^\W*(total|sum|gesamt|average|mean)")
    broken = numeric & _like(rest, times, r"\d") & ~total
    if not stamped.any():
        broken = numeric & _like(rest, times, r"\S")
    if broken.any():
        row = int(rows[np.argmax(broken)])
        text = " ".join(table.cell(index, row) for index in times)
        raise InputError(
            f'{table.place(row)}: "{text}" is not a date and time. Correct it, or else '
            "time_column, date_order or timezone"
        )
    if (blank := int((numeric & ~_like(rest, times, r"\S")).sum())) > 1:
        log.warning("rows without a time left out", file=str(table.path), rows=blank)


def _check_repeated_headings(rest: Table, times: list[int], values: list[int]) -> None:
    """Refuse exports that were joined although their columns or units differ."""
    if not (heading := rest.headings[times[0]]):
        return
    again = _like(rest, times[:1], rf"^\s*\x{{feff}}?\Q{heading}\E\s*$")
    for row in np.flatnonzero(again)[:1000].tolist():
        for index in values:
            cell, own = rest.cell(index, row), rest.headings[index]
            if plain(cell) and plain(cell) != plain(own[:100]):
                raise InputError(
                    f'{rest.place(row)}: the headings start again, with "{cell}" in place of '
                    f'"{own}". Save each table as a file, and read them by glob'
                )


def issue_times(
    table: Table, index: int, source: FileSource, clock: str, order: str | None
) -> Ints:
    """Each row's time of issue in UTC seconds."""
    zone = zone_of(clock)
    stamps = read_stamps(table, [index], zone, source.date_order, order, source.ignore_offsets)
    if (wrong := ~in_years(stamps)).any():
        row = int(np.argmax(wrong))
        raise InputError(
            f'{table.place(row)}: "{table.cell(index, row)}" is not a time of issue. '
            "Give one in every row, or remove the column"
        )
    # Each distinct time once, since its repeats are not the clocks going back.
    distinct, back = np.unique(stamps.seconds.astype(np.int64), return_inverse=True)
    return np.where(stamps.absolute, distinct[back], to_utc(distinct, zone)[0][back])
