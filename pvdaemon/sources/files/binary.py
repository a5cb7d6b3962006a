"""Excel workbooks and Parquet files."""

from __future__ import annotations

import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator
from datetime import datetime, time, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pvdaemon.errors import InputError
from pvdaemon.sources.files.across import shape_of, turned
from pvdaemon.sources.files.changes import too_large
from pvdaemon.sources.files.headings import Search
from pvdaemon.sources.files.table import HEAD_ROWS, Table, no_header, plain

MAX_PARQUET_BYTES = 512 * 2**20
MAX_WORKBOOK_BYTES = 128 * 2**20
"""Both are of the unpacked file, which is read whole. A million rows of two cells fit."""

MAX_WORKBOOK_CELLS = 20_000_000
"""Empty ones included, which take up no room in the file."""

_SPLIT_IT = "Save it as CSV, or as a file for each year and read them by glob"


def read_parquet(path: Path) -> Table:
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            # Eight bytes a cell once it is unpacked, however well it was compressed.
            about = file.metadata
            stored = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
            if (size := max(8 * about.num_rows * about.num_columns, stored)) > MAX_PARQUET_BYTES:
                raise too_large(path, size, MAX_PARQUET_BYTES, _SPLIT_IT)
            table = file.read(use_threads=False)
    except (pa.ArrowException, OSError):
        raise InputError(f"{path} is a damaged Parquet file. Export it again") from None
    names, columns = [], []
    for name, chunks in zip(table.column_names, table.columns, strict=True):
        column, kind = chunks.combine_chunks(), chunks.type
        if name.startswith("__index_level_") and not pa.types.is_timestamp(kind):
            continue
        if pa.types.is_boolean(kind) or pa.types.is_decimal(kind):
            column = column.cast(pa.float64())
        elif not any(is_(kind) for is_ in (pa.types.is_timestamp, is_number)):
            try:
                column = column.cast(pa.string()).fill_null("")
            except pa.ArrowException:
                continue  # lists and the like hold no reading
        names.append(name)
        columns.append(column)
    return Table(path, names, (), columns, np.arange(1, len(table) + 1))


def is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def cell_text(value: Any) -> str:
    """A stored value as the parsers of text take it."""
    if isinstance(value, float):
        # With an exponent, a stored number is not taken for text that has a thousands point.
        return f"{value:.0f}" if value.is_integer() else f"{value:.16e}"
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, time):
        return cell_text(datetime.combine(datetime.min, value) - datetime.min)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)


def _rows(path: Path, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # exporters often state them wrongly
    cells = 0
    for row in sheet.iter_rows(values_only=True):
        if (cells := cells + len(row) + 1) > MAX_WORKBOOK_CELLS:
            raise _too_many_cells(path)
        yield [cell_text(value) for value in row]


def _too_many_cells(path: Path) -> InputError:
    return InputError(f"{path} has a sheet of over {MAX_WORKBOOK_CELLS:,} cells. {_SPLIT_IT}")


def read_workbook(
    path: Path, wanted: Collection[str], sheet: str | None, search: Search | None = None
) -> Table:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(path) as archive:
            if (size := sum(item.file_size for item in archive.infolist())) > MAX_WORKBOOK_BYTES:
                raise too_large(path, size, MAX_WORKBOOK_BYTES, f"That is unpacked. {_SPLIT_IT}")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that are not data
            book = load_workbook(file, read_only=True, data_only=True)
            return _best_sheet(path, book.worksheets, search or Search(wanted), sheet)
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, SyntaxError, OSError):
        raise InputError(
            f"{path} is not an .xlsx workbook, or is damaged. Unpack it if it is an archive, "
            "or else save it again as .xlsx or CSV"
        ) from None


def _best_sheet(path: Path, sheets: list[Any], search: Search, name: str | None) -> Table:
    chosen = [sheet for sheet in sheets if name is None or plain(sheet.title) == plain(name)]
    if not chosen:
        titles = ", ".join(f'"{sheet.title}"' for sheet in sheets)
        raise InputError(f'{path} has no sheet "{name}", only {titles}. Correct sheet')
    found, across = [], []
    for sheet in chosen:
        rows = _rows(path, sheet)
        head = list(islice(rows, HEAD_ROWS))
        if search.row is None and (shape := shape_of(head)):
            across.append((sheet.title, shape, chain(head, rows)))
            continue
        if not (header := search.nearby(head)):
            head += islice(rows, search.depth - len(head))
            header = search.header(head)
        if header:
            top = head[max(header.body - 12, 0) : header.body]
            found.append((header, sheet.title, top, chain(head[header.body :], rows)))
    timed = [header for header, *_ in found if header.score[0] and search.met_by(header.headings)]
    if len(across) > 1 and not timed:
        raise _two_sheets(path, across[0][0], across[1][0])
    if across and not timed:
        return turned(path, list(across[0][2]), across[0][1], None)
    if not found:
        raise no_header(path)
    header, title, top, body = max(found, key=lambda candidate: candidate[0].score)
    for other, other_title, *_ in found:
        if other.score == header.score and other_title != title:
            raise _two_sheets(path, title, other_title)
    width = len(header.headings)
    pieces: list[list[pa.Array]] = [[pa.array([], pa.string())] for _ in range(width)]
    cells_read, at_once = 0, max(200_000 // width, 1)
    while block := [(row + [""] * width)[:width] for row in islice(body, at_once)]:
        if (cells_read := cells_read + width * len(block)) > MAX_WORKBOOK_CELLS:
            raise _too_many_cells(path)
        for piece, cells in zip(pieces, zip(*block, strict=True), strict=True):
            piece.append(pa.array(cells, pa.string()))
    columns = [pa.concat_arrays(piece) for piece in pieces]
    lines = np.arange(len(columns[0])) + header.body + 1
    return Table(path, header.headings, header.units, columns, lines, None, top, header.row)


def _two_sheets(path: Path, one: str, other: str) -> InputError:
    return InputError(
        f'{path}: the sheets "{one}" and "{other}" both hold readings. '
        "Set sheet, or save each as a file and read them by glob"
    )
