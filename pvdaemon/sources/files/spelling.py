"""Stamps that are spread out or doubled, put into one text: intervals, parts, a date elsewhere."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvdaemon.errors import InputError
from pvdaemon.sources.files.table import Table

_TIME = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?"
_SPACED = rf"^(.*?{_TIME}.*?)(?: ?[–—~] ?| - | (?:to|bis|tot|à|a) |/)[^:]*{_TIME}"
_TIGHT = r"(\d\d?):(\d\d)(?::00)?-(\d\d?):(\d\d)(?::00)?$"
_DATED = re.compile(
    r"(?<!\d)(?:((?:19|20)\d\d)([-_./ ]?)([01]\d)\2([0-3]\d)"
    r"|([0-3]?\d)([-_./])([0-3]?\d)\6((?:19|20)\d\d))(?!\d)"
)


def interval_starts(text: pa.Array) -> pa.Array | None:
    """The starts of cells such as "13.06.2024 10:00 - 13.06.2024 11:00"; None for other cells."""
    cells = [cell.strip() for cell in text[:50].to_pylist() if ":" in cell]
    if not cells or not (re.match(_SPACED, cells[0]) or re.search(_TIGHT, cells[0])):
        return None
    text = pc.utf8_trim_whitespace(text)
    if all(re.match(_SPACED, cell) for cell in cells):
        # A zone after the end is the start's too, unless that has its own.
        text = pc.replace_substring_regex(text, r" ?\(\w+/\w+\)$", "")
        shared = rf"^([^:]*{_TIME}) - [^:]*{_TIME} ?(\(?[A-Z]{{3,5}}\)?)$"
        text = pc.replace_substring_regex(text, shared, r"\1 \2")
        return pc.replace_substring_regex(text, f"{_SPACED}.*$", r"\1")
    # "10:00-11:00" could be a time and its offset, but an offset does not move with the time.
    pairs = {tuple(map(int, m.groups())) for cell in cells if (m := re.search(_TIGHT, cell))}
    lengths = [((c - a) * 60 + d - b) % 1440 for a, b, c, d in pairs]
    if len({pair[2:] for pair in pairs}) > 1 and sum(0 < n <= 60 for n in lengths) > 0.8 * len(
        pairs
    ):
        return pc.replace_substring_regex(text, rf"-{_TIME}$", "")
    return None


def without_offsets(text: pa.Array) -> pa.Array:
    """Stamps without what follows their time of day, AM and PM aside."""
    return pc.replace_substring_regex(text, rf"^([^:]*{_TIME}(?: ?[APap]\.?[Mm]\b)?).*$", r"\1")


def from_parts(parts: Sequence[pa.Array]) -> tuple[pa.Array, pa.Array]:
    """Days and times from columns of year, month, day, hour and perhaps minute."""
    days = pc.binary_join_element_wise(*parts[:3], "-")
    if len(parts) == 4:
        return days, parts[3]
    return days, pc.binary_join_element_wise(parts[3], pc.utf8_lpad(parts[4], 2, "0"), ":")


def dates_in(text: str) -> list[str]:
    """The distinct dates in a name or a title, as the parser of days takes them."""
    found = [
        f"{m[1]}-{m[3]}-{m[4]}" if m[1] else m[0].replace("_", "/") for m in _DATED.finditer(text)
    ]
    return list(dict.fromkeys(found))


def without_dates(name: str) -> str:
    """A file's name with a star for each date, month or year in it."""
    return re.sub(r"(?<!\d)(19|20)\d\d([-_.]?[01]\d)?(?!\d)", "*", _DATED.sub("*", name))


def day_of_file(table: Table) -> str:
    """The date of a table that has only times of day: from its name, its folders or its title."""
    title = " ".join(cell for row in table.top for cell in row)
    short = re.findall(r"(?<!\d)(\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)", table.path.stem)
    named = dates_in(table.path.name) or dates_in("/".join(table.path.with_suffix("").parts[-4:]))
    dates = dates_in(table.path.name) or dates_in(title) or named or ["/".join(d) for d in short]
    if len(dates) != 1:
        raise InputError(
            f"{table.path} has times of day, and {'several dates' if dates else 'no date'} in its "
            "name. Name it after its day, as in 2024-06-13.csv, or if it has a column of dates, "
            'set time_column = ["Date", "Time"]'
        )
    return dates[0]


def with_closing_midnight(clocks: pa.Array) -> pa.Array:
    """Times of one day, with "24:00" for a midnight that follows the evening."""

    def like(pattern: str) -> np.ndarray:
        return np.asarray(pc.match_substring_regex(clocks, pattern).to_numpy(zero_copy_only=False))

    midnight = like(r"^(0?0:00(:00)?|12:00(:00)? ?[Aa][Mm])$")
    late = like(r"^(23:|11:.*[Pp][Mm])")
    closing = midnight & np.r_[False, late[:-1]]
    closing[:1] |= midnight[:1] & late[1:2].any()  # newest first
    return pc.if_else(pa.array(closing), "24:00", clocks)
