"""Time stamps as people write them, to seconds since 1970 on the file's own clock."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvdaemon.hourly import Floats, Mask
from pvdaemon.sources.files import spelling
from pvdaemon.sources.files.cells import CLOCK, looks_like
from pvdaemon.sources.files.days import SERIAL_EPOCH, read_days
from pvdaemon.sources.files.table import Table

_CLOCK = re.compile(
    r"(\d{1,2})(?::(\d\d)(?::(\d\d))?)? ?(?:([ap])\.? ?m\.?)? ?(?:uhr|h)? ?"
    r"(?:[a-z]{0,5}([+-])(\d\d?):?(\d\d)?(?: ?[(\[].*[)\]]| [a-z]{3,5})?|\(?([a-z]{1,5})\)?)?"
)
_SPLIT = r"^(?P<day>[^:]*?)[Tt ,_]*(?P<clock>\d{1,2}:\d\d.*)?$"
_REWRITES = (
    (r"^(\d{4})(\d\d)(\d\d)[T _]?(\d\d)(\d\d)(\d\d)(\D.*)?$", r"\1-\2-\3 \4:\5:\6\7"),
    (r"^(\d{4})(\d\d)(\d\d)[T _]?(\d\d)(\d\d)(\D.*)?$", r"\1-\2-\3 \4:\5\6"),
    (r"^(\d{4})(\d\d)(\d\d)[T _]?(\d\d)$", r"\1-\2-\3 \4:00"),
    (r"^(\S{6,}) (\d\d?)\.(\d\d)\.(\d\d)$", r"\1 \2:\3:\4"),
    (r"^(\S{6,}) (\d\d?)[.h](\d\d)$", r"\1 \2:\3"),
    (r"^(\S{6,})[T ](\d\d?)( ?[APap][Mm]|Z)?$", r"\1 \2:00\3"),
)


@dataclass(frozen=True)
class Stamps:
    seconds: Floats
    """NaN where the cell is no time."""
    absolute: Mask
    """The stamp gave its offset, so its seconds are in UTC already."""
    date_order: str | None = None
    intervals: bool = False
    """The cells gave a start and an end, and these are the starts."""
    borrowed: bool = False
    """Some rows took their date from a row above or from the file's name."""


def read_stamps(
    table: Table,
    indices: Sequence[int],
    zone: tzinfo,
    chosen: str | None,
    hinted: str | None,
    ignore_offsets: bool = False,
) -> Stamps:
    """From one column, a date and a time column, or year, month, day, hour and perhaps minute.

    `chosen` is the date order in the settings; `hinted` is one that other files have shown.
    """
    *dates, last = (table.columns[index] for index in indices)
    starts = spelling.interval_starts(last) if pa.types.is_string(last.type) else None
    last = starts or last
    if ignore_offsets and pa.types.is_timestamp(last.type):
        last = pc.local_timestamp(last)
    elif ignore_offsets and pa.types.is_string(last.type):
        last = spelling.without_offsets(last)
    if dates or not (stamps := _typed(last) or _numeric(last)):
        stamps = _written(table, [*dates, last], zone, chosen, hinted)
    return replace(stamps, absolute=stamps.absolute & (not ignore_offsets), intervals=bool(starts))


def _written(
    table: Table, columns: list[pa.Array], zone: tzinfo, chosen: str | None, hinted: str | None
) -> Stamps:
    texts, borrowed = [_text(column) for column in columns], False
    cells = [cell for cell in texts[0][:30].to_pylist() if cell]
    if len(texts) == 1 and 2 * sum(looks_like(CLOCK, cell) for cell in cells) > len(cells):
        day = pa.repeat(spelling.day_of_file(table), len(table))
        texts, borrowed = [day, spelling.with_closing_midnight(texts[0])], True
    elif len(texts) > 2:
        texts = list(spelling.from_parts(texts))
    if len(texts) == 2:
        days, clocks = texts
        # A date may stand only beside the first time of its day.
        blank = pc.and_(pc.equal(days, ""), pc.match_substring(clocks, ":"))
        if pc.any(blank).as_py():
            days, borrowed = pc.fill_null_forward(pc.if_else(blank, None, days)).fill_null(""), True
        days = pc.replace_substring_regex(days, r"[T ]00:00(:00)?(\.0*)?$", "")
        clocks = pc.replace_substring_regex(clocks, r"^(18|19)\d\d-\d\d-\d\d ", "")
        clocks = pc.replace_substring_regex(clocks, r"^(\d\d?)[.h]?(\d\d)$", r"\1:\2")
        clocks = pc.if_else(pc.equal(clocks, ""), "?", clocks)
    else:
        text = texts[0]
        if (
            not pc.any(pc.match_substring(text, ":")).as_py()
            or not pc.all(pc.match_substring_regex(text, r":|^\D*$")).as_py()
        ):
            for pattern, replacement in _REWRITES:
                text = pc.replace_substring_regex(text, pattern, replacement)
        parts = pc.extract_regex(text, _SPLIT)
        days, clocks = (pc.struct_field(parts, name).fill_null("") for name in ("day", "clock"))
    if pc.any(pc.match_substring_regex(clocks, r"\d[.,]\d")).as_py():
        clocks = pc.replace_substring_regex(clocks, r"(:\d\d:\d\d)[.,]\d+", r"\1")

    # Years of readings have few distinct days and times of day, and each is parsed once.
    days, clocks = days.dictionary_encode(), clocks.dictionary_encode()
    day_codes, clock_codes = days.indices.to_numpy(), clocks.indices.to_numpy()
    numbers, order = read_days(table, days.dictionary.to_pylist(), day_codes, chosen, hinted)
    names = _abbreviations(zone)
    times = np.array([_clock(text, names) for text in clocks.dictionary.to_pylist()]).reshape(-1, 2)
    seconds = numbers[day_codes] * 86400 + times[clock_codes, 0]
    return Stamps(seconds, times[clock_codes, 1] > 0, order, borrowed=borrowed)


def _text(column: pa.Array) -> pa.Array:
    text = column.cast(pa.string()).fill_null("")
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")
    return pc.utf8_trim(text, " \t'\"=\ufeff")


def _typed(column: pa.Array) -> Stamps | None:
    """Parquet's own stamps, and ISO 8601."""
    if pa.types.is_string(column.type) and len(column):
        if not re.match(r"\d{4}-\d\d-\d\d[T ]\d\d", first := column[0].as_py()):
            return None
        zoned = re.search(r"(Z|[+-]\d\d(:?\d\d)?)$", first[13:])
        try:
            column = column.cast(pa.timestamp("us", "UTC" if zoned else None))
        except pa.ArrowInvalid:
            return None
    if not pa.types.is_timestamp(column.type):
        return None
    ticks = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]
    count = column.cast(pa.int64()).to_numpy(zero_copy_only=False)
    return Stamps(np.round(count / ticks), np.full(len(column), column.type.tz is not None))


def _numeric(column: pa.Array) -> Stamps | None:
    """Epoch numbers in any resolution, and spreadsheets' day numbers."""
    pattern = r"^\d{5,}([.,]\d*)?$|^\d[.,]\d+[eE]\+?\d+$"
    if pa.types.is_string(column.type):
        if not any(re.match(pattern, cell.strip()) for cell in column[:20].to_pylist()):
            return None
        text = pc.replace_substring(_text(column), ",", ".")
        column = pc.if_else(pc.match_substring_regex(text, pattern), text, None)
    numbers = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    known = numbers[~np.isnan(numbers)]
    typical = np.median(known) if len(known) else 0
    if 20_000 < typical < 80_000:
        seconds = (numbers - SERIAL_EPOCH) * 86400
        # Day numbers are often saved with five decimals, which is not quite to the second.
        minutes = np.round(seconds / 60) * 60
        seconds = np.where(np.abs(seconds - minutes) < 1.5, minutes, np.round(seconds))
        return Stamps(seconds, np.zeros(len(numbers), bool))
    for digits in (1, 100, 10_000):  # 2024060112, with minutes, with seconds
        hours = known // digits
        valid = (hours % 100 <= 24) & (hours // 100 % 100 <= 31) & (hours // 10_000 % 100 <= 12)
        if 1971e6 < typical / digits < 2100e6 and valid.all():
            return None
    for ticks in (1, 1e3, 1e6, 1e9):
        if 1e8 < typical / ticks < 4.2e9:
            return Stamps(np.round(numbers / ticks), np.ones(len(numbers), bool))
    return None


def _abbreviations(zone: tzinfo) -> dict[str, float]:
    """Only the zone's own: elsewhere CST or IST stand for other offsets."""
    names = {"z": 0.0, "utc": 0.0, "gmt": 0.0}
    for month in (1, 7):
        moment = datetime(2024, month, 15, tzinfo=zone)
        if (offset := moment.utcoffset()) is not None:
            names[str(moment.tzname()).lower()] = offset.total_seconds()
    return names


def _clock(text: str, zones: dict[str, float]) -> tuple[float, bool]:
    """Seconds from midnight, less any offset, and whether there was an offset."""
    if not text:
        return 0, False  # spreadsheets leave midnight out
    if not (match := _CLOCK.fullmatch(text.lower())):
        return np.nan, False
    hour, minute, second = (int(match[n] or 0) for n in (1, 2, 3))
    half, sign, name = match[4], match[5], match[8]
    if minute > 59 or second > 60 or (hour, minute, second) > ((12, 60, 0) if half else (24, 0, 0)):
        return np.nan, False
    if half:
        hour = hour % 12 + 12 * (half == "p")
    name = None if name == "dst" else name  # it says only what the zone's rules do
    offset = zones.get(name, np.nan) if name else 0.0
    if sign:
        offset = (int(match[6]) * 3600 + int(match[7] or 0) * 60) * (-1 if sign == "-" else 1)
    return hour * 3600 + minute * 60 + second - offset, bool(sign or name)
