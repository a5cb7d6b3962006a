"""A file's cells under their headings, and how the headings are found among titles and notes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from pvdaemon.errors import InputError
from pvdaemon.hourly import Ints, Mask

HEAD_ROWS = 100
"""The headings must be among this many first rows."""

DAY_HEADINGS = ("date", "day", "datum", "data", "fecha", "jour")
CLOCK_HEADINGS = ("time", "hour", "timeofday", "uhrzeit", "zeit", "heure", "ora", "hora", "tijd")
STAMP_HEADINGS = ("time", "timestamp", "datetime", "solartime", "validtime", "lastchanged")
TIME_HEADINGS = (*STAMP_HEADINGS, *DAY_HEADINGS, *CLOCK_HEADINGS, "zeitstempel", "dateandtime")

_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_DATUM = re.compile(r"[-+−]?[\d.,' ]*\d([eE][-+]?\d+)?$|\d{1,4}[-/. ]\w+[-/. ]\d|.*\d:\d\d")


class AmbiguityError(InputError):
    """The file can be read two ways. Another file of the same source may settle which."""


@lru_cache(maxsize=4096)
def plain(heading: str) -> str:
    """A heading without what people vary: case, spaces and punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKC", heading).casefold() if c.isalnum())


@lru_cache(maxsize=4096)
def without_unit(heading: str) -> str:
    return _BRACKETED.sub("", heading)


class Bookmark(NamedTuple):
    """The start of a line."""

    offset: int
    line: int


@dataclass(frozen=True)
class Table:
    path: Path
    headings: Sequence[str]
    units: Sequence[str]
    """The row below the headings, if it holds no data."""
    columns: Sequence[pa.Array]
    lines: Ints
    """Of each row, as an editor numbers them."""
    separator: str | None = None
    """None in a workbook, a JSON or a Parquet file."""
    top: Sequence[Sequence[str]] = ()
    """The last rows above the readings, the headings among them."""
    heading_row: int | None = None
    """From 1, or 0 if there are no headings. None where the format has no such row."""
    resumable: bool = False
    """Reading can start at any line."""
    rest: Bookmark | None = None
    """Where the next piece of a large file starts."""

    @property
    def after_other_table(self) -> bool:
        """Whether rows of dates and numbers stand just above its headings."""
        rows = [[cell.strip() for cell in row if cell.strip()] for row in self.top]
        return sum(len(row) > 1 and all(map(_DATUM.match, row)) for row in rows) >= 4

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def line_word(self) -> str:
        """The start of a message about a row, up to its number."""
        return f"{self.path}, {'line' if self.separator else 'row'}"

    def place(self, row: int) -> str:
        return f"{self.line_word} {self.lines[row]}"

    def cell(self, column: int, row: int) -> str:
        return str(self.columns[column][int(row)].as_py())[:100]

    def rows(self, chosen: Mask) -> Table:
        if chosen.all():
            return self
        mask = pa.array(chosen)
        columns = [column.filter(mask) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[chosen])

    def find(self, name: str | int) -> int | None:
        """The column of that name, as exactly as it can be matched, or at that position from 1."""
        if isinstance(name, int):
            return name - 1 if name <= len(self.headings) else None
        for same in (
            lambda heading: heading == name,
            lambda heading: plain(heading) == plain(name) != "",
            lambda heading: plain(without_unit(heading)) == plain(name) != "",
        ):
            found = [i for i, heading in enumerate(self.headings) if same(heading)]
            if any(not self.columns[i].equals(self.columns[found[0]]) for i in found[1:]):
                raise InputError(
                    f'{self.path}: columns {found[0] + 1} and {found[-1] + 1} both match "{name}". '
                    f"Name one by its position, or add them up with {[i + 1 for i in found]}"
                )
            if found:
                return found[0]
        # Keys of the settings are text, so there a position is written "column 3".
        position = re.fullmatch(r"(?:column )?([1-9]\d{0,3})", name)
        return self.find(int(position[1])) if position else None

    def require(self, name: str | int, setting: str) -> int:
        if (found := self.find(name)) is not None:
            return found
        if isinstance(name, int):
            raise InputError(
                f"{self.path} has {len(self.headings)} columns, so none is number {name}. If that "
                f"is a heading, put it in quotes. Correct {setting}"
            )
        close = get_close_matches(name, self.headings, n=1)
        hint = f'Did you mean "{close[0]}"?' if close else f"It has {self.listing()}."
        if any(not heading.isascii() for heading in self.headings) and self.separator:
            hint += " If letters look wrong, set encoding."
        raise InputError(f'{self.path} has no column "{name}". {hint} Correct {setting}')

    def listing(self) -> str:
        """The columns as the settings can name them: by heading, or else by position."""
        return ", ".join(
            f'"{heading[:60]}"' if heading else str(position)
            for position, heading in enumerate(self.headings[:30], 1)
        )

    def stated_units(self, column: int) -> list[str]:
        """What the heading's ending and the row of units may be saying."""
        heading = self.headings[column]
        bracketed = _BRACKETED.search(heading)
        ending = bracketed[1] if bracketed else re.split(r"[ _.]", heading)[-1]
        below = self.units[column].strip("()[] ") if column < len(self.units) else ""
        return [text.strip() for text in (below, ending) if text and text != heading]


class Header(NamedTuple):
    score: tuple[int, int]
    headings: list[str]
    units: list[str]
    body: int
    """The index of the first row of data."""
    row: int = 0
    """That of the headings, from 1. It is 0 if there are none."""


def is_worded(row: Sequence[str]) -> bool:
    """Whether a row holds no number and no time."""
    return not any(_DATUM.match(cell.strip()) for cell in row)


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> Header | None:
    """The row with the most of the wanted names, and then the most cells."""
    names = {*map(plain, wanted), *TIME_HEADINGS}
    best: tuple[tuple[int, int], int] | None = None
    worded = []
    for index, row in enumerate(rows):
        if (
            best
            and index > best[1] + 4
            and row
            and row[0][:4].isdecimal()
            and row[-1][-1:].isdecimal()
        ):
            worded.append(False)  # plainly a reading, which spares most rows the patterns
            continue
        cells = [cell.strip() for cell in row if cell.strip()]
        data = sum(bool(_DATUM.match(cell)) for cell in cells)
        worded.append(not data)
        if data == len(cells) or len(row) < 2:
            continue
        known = sum(plain(c) in names or plain(without_unit(c)) in names for c in cells)
        # A heading can be a number, such as an inverter's serial number.
        if (not data and len(cells) > 1) or known > (1 if data else 0):
            score = known, len(cells)
            if best is None or score > best[0]:
                best = score, index
    if best is None:
        return None
    score, index = best
    body = index + 1
    while body < min(len(rows), index + 4) and worded[body]:
        body += 1
    below = [row for row in rows[index + 1 : body] if any(row)]
    units = [cell.strip() for cell in below[-1]] if below else []
    return Header(score, [cell.strip() for cell in rows[index]], units, body, index + 1)


def no_header(path: Path) -> InputError:
    return InputError(
        f"{path}: none of the first {HEAD_ROWS} rows names the columns. "
        "Set heading_row to the row that does, or to 0 if none does, and name columns by position. "
        "Cells need commas, semicolons, tabs or bars between them"
    )
