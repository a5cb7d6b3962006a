"""Numbers as people write them: decimal commas, thousands separators, words for nothing."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvdaemon.config.units import unit_name, unit_of
from pvdaemon.errors import InputError
from pvdaemon.hourly import Floats
from pvdaemon.sources.files.table import AmbiguityError, Table

NOTHING = {"", "nan", "na", "n/a", "n.a.", "null", "none", "nil", "unavailable", "unknown"}
NOTHING |= {"n/e", "undefined"}
NOTHING |= {"-", "--", "---", "–", "—", "inf", "-inf", "+inf", "infinity", "-infinity", "∞"}
TRUTHS = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}

_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_SHAPES = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{other} '’]\d{{2,3}})*[{other} '’]\d{{3}}|\d+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)"
    )
    for mark, other in (".,", ",.")
}
_EXPONENT = re.compile(r"[-+]?\d+(?:[.,]\d*)?e[-+]?\d+")


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return cell.strip().lower()


def _number(text: str, mark: str) -> float | None:
    if _SHAPES[mark].fullmatch(text):
        other = "," if mark == "." else "."
        return float(text.translate(str.maketrans(mark, ".", f"{other} '’")))
    return float(text.replace(",", ".")) if _EXPONENT.fullmatch(text) else None


def _evidence(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            point, comma = (bool(_SHAPES[mark].fullmatch(cell)) for mark in ".,")
            if point != comma:
                return "." if point else ","
    return None


def suffix_of(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a cell such as "1.2 kW"."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()
    found = re.fullmatch(r"([-+\d.,' ]*\d) ?(\D.*)", cell)
    return (found[1], found[2]) if found and not _EXPONENT.fullmatch(cell.lower()) else None


def suffix_factor(column: str, unit: str | None) -> Callable[[str], float]:
    """What turns a number with a unit after it into the column's unit; 0 if nothing does."""

    def factor(suffix: str) -> float:
        if not unit or not (name := unit_name(column, suffix)):
            return 0
        given, to = unit_of(column, name), unit_of(column, unit)
        return given.factor / to.factor * ((given.amount, given.offset) == (to.amount, to.offset))

    return factor


@dataclass
class Numbers:
    """Reads the columns of one table."""

    table: Table
    chosen: str | None = None
    """The decimal mark in the settings."""
    decimal: str | None = None
    """The decimal mark that this file, or another of its source, has shown."""
    missing: Collection[str] = ()

    def read(
        self,
        index: int,
        factor: Callable[[str], float] = lambda _: 0,
        truths: bool = False,
        lenient: bool = False,
    ) -> Floats:
        """A column's numbers, with NaN for nothing.

        `factor` converts the unit that follows a number. `truths` accepts true and false, and
        `lenient` makes any other text missing.
        """
        column = self.table.columns[index]
        if pa.types.is_timestamp(column.type):
            column = column.cast(pa.string()).fill_null("")
        if not pa.types.is_string(column.type):
            values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        elif (quick := self._plain(column)) is not None:
            values = quick
        else:
            values = self._written(index, column, factor, truths, lenient)
        sentinels = [n for text in self.missing if (n := _number(text, ".")) is not None]
        sound = (
            np.isfinite(values) & ~np.isin(values, sentinels) if sentinels else np.isfinite(values)
        )
        return np.where(sound, values, np.nan)

    def _plain(self, column: pa.Array) -> Floats | None:
        if self.chosen == "," or not len(column):
            return None
        try:
            ends = np.frombuffer(column.buffers()[1], np.int32, len(column) + 1, 4 * column.offset)
            full = (ends[1:] != ends[:-1]).all()  # far quicker to see than to compare each cell
            numbers = column if full else pc.if_else(pc.equal(column, ""), None, column)
            numbers = numbers.cast(pa.float64())
        except pa.ArrowInvalid:
            return None
        # Where commas do not separate the cells, 1.234 may well be a thousand and more.
        doubtful = self.table.separator != "," and not self.chosen
        if doubtful and pc.any(pc.match_substring_regex(column, _EITHER_WAY)).as_py():
            return None
        return np.asarray(numbers.to_numpy(zero_copy_only=False))

    def _written(
        self,
        index: int,
        column: pa.Array,
        factor: Callable[[str], float],
        truths: bool,
        lenient: bool,
    ) -> Floats:
        coded = column.dictionary_encode()
        codes = coded.indices.to_numpy()
        written = coded.dictionary.to_pylist()
        cells, factors = [_tidy(cell) for cell in written], np.ones(len(written))
        for i, cell in enumerate(cells):
            suffixed = cell[-1:] not in "0123456789" and suffix_of(written[i])
            if suffixed and factor(suffixed[1]):
                cells[i], factors[i] = suffixed[0], factor(suffixed[1])

        def cited(code: int) -> str:
            row = int(np.argmax(codes == code))
            cell, heading = self.table.cell(index, row), self.table.headings[index]
            return f'{self.table.place(row)}: "{cell}" under "{heading}"'

        mark = self.chosen or self._decimal_mark(cells)
        if mark is None and not lenient:
            for code, cell in enumerate(cells):
                if re.match(_EITHER_WAY, cell):
                    raise AmbiguityError(
                        f"{cited(code)} is {_number(cell, '.'):g} with a decimal point and "
                        f'{_number(cell, ","):g} with a decimal comma. Set decimal = "." or ","'
                    )
        nothing = NOTHING | {_tidy(text) for text in self.missing}
        values = np.full(len(cells), np.nan)
        for code, cell in enumerate(cells):
            # Spreadsheets' errors all start with #.
            if cell in nothing or cell.startswith("#"):
                continue
            if (number := _number(cell, mark or ".")) is None and truths:
                number = TRUTHS.get(cell)
            if number is not None:
                values[code] = number
            elif not lenient:
                remedy = (
                    f'The decimal mark is "{mark}" elsewhere. Correct the cell, or set decimal'
                    if _evidence([cell])
                    else "Correct it, or list it in missing_values"
                )
                raise InputError(f"{cited(code)} is not a number. {remedy}")
        return np.asarray((values * factors)[codes])

    def _decimal_mark(self, cells: list[str]) -> str | None:
        if own := _evidence(cells):
            self.decimal = own
            return own
        marked = [cell for cell in cells if re.match(_EITHER_WAY, cell)]
        if not marked:
            return self.decimal
        if self.table.separator == "," and "." in marked[0]:
            return "."
        if self.decimal is None:
            self.decimal = _evidence(
                _tidy(cell)
                for column in self.table.columns
                if pa.types.is_string(column.type)
                for cell in column[:5000].unique().to_pylist()
            )
        # Whole numbers up to 999 and then 1,000 on: no format gives only some of them decimals.
        whole = [len(cell) for cell in cells if cell.isdecimal()]
        if self.decimal is None and len(marked) >= 5 and max(whole, default=0) == 3:
            self.decimal = "." if "," in marked[0] else ","
        return self.decimal
