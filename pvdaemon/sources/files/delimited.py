"""CSV and its relatives, in whatever encoding and with whatever separator."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pvdaemon.config.text import marked_encoding, unix_lines
from pvdaemon.errors import InputError
from pvdaemon.hourly import Ints
from pvdaemon.sources.files.across import shape_of, turned
from pvdaemon.sources.files.changes import MAX_WHOLE_BYTES, too_large
from pvdaemon.sources.files.headings import Rows, Search
from pvdaemon.sources.files.table import HEAD_ROWS, Bookmark, Header, Table, no_header

CODE_PAGES: tuple[str, ...] = (
    "cp1252",
    "cp1250",
    "cp1251",
    "gb18030",
    "cp932",
    "cp949",
    "cp950",
    "cp1253",
)
CODE_PAGES += ("cp1254", "cp1257", "cp1255", "cp1256", "cp874", "cp850", "mac-roman")
HEAD_BYTES = 2**18
FAR_BYTES = 2**22
SHORT_LINES = 200
"""Python splits a tail this short sooner than Arrow starts its reader."""
PIECE_BYTES = 2**23
"""Parsing takes about ten times a piece's size in memory."""

_NOT_TABLES = {
    r"<[?!a-zA-Z]": "an HTML or XML page. Export CSV, or save it as CSV from a spreadsheet",
    r"(var |let |const )?[\w.]+(\[[^]]*\])? ?= ?[\"'\[{n].{8}": "a script for a logger's web "
    "page. Use the logger's CSV export",
}


def _encoding(head: bytes, wanted: Collection[str], chosen: str | None) -> str:
    """Digits are the same in every code page, so the one that spells the wanted names will do."""
    if marked := marked_encoding(head) or chosen:
        return marked
    names = [name.casefold() for name in wanted if not name.isascii()]
    sound = head.isascii() or "\ufffd" not in head.decode("utf-8", "replace")[:-1]
    if sound:
        return "utf-8"
    return max(
        (*CODE_PAGES, "utf-8"),
        key=lambda page: sum(name in head.decode(page, "replace").casefold() for name in names),
    )


def _splits(head: str, depth: int) -> Iterator[tuple[str, Rows]]:
    """The first rows under each separator that the text may have."""
    lines = head.split("\n", depth)[:depth]
    declared = re.match(r'"?sep=(.)', lines[0], re.I)
    for separator in declared[1] if declared else ",;\t|":
        if any(separator in line for line in lines):
            try:
                rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
                if len(rows) != len(lines):  # a stray quote, or a heading on two lines
                    rows = list(_by_first_line(lines, separator))
            except csv.Error:
                continue
            yield separator, rows


def _check_text(path: Path, head: str) -> None:
    if not head.strip():
        raise InputError(f"{path} is empty. Export it again")
    if "\0" in "".join(head.split("\n", 3)[:3]):
        raise InputError(f"{path} is not text. Save it as CSV, .xlsx or Parquet")


def _best(
    splits: Iterable[tuple[str, Rows]], find: Callable[[Rows], Header | None], search: Search
) -> tuple[str, Header, Rows] | None:
    """The separator that gives the best headings, with those and the rows around them."""
    found = [(mark, header, rows) for mark, rows in splits if (header := find(rows))]
    # Where times alone chose the rows, a comma may only be the decimal mark.
    by_times = search.by_contents or search.row is not None
    return max(found, key=lambda f: (f[1].score, by_times and f[0] != ","), default=None)


def _far_header(path: Path, head: str, search: Search) -> tuple[str, Header, Rows] | None:
    found = _best(_splits(head, search.depth), search.header, search)
    if not found or (search.by_contents and not found[1].score[0]):
        for pattern, what in _NOT_TABLES.items():
            if re.match(pattern, head.lstrip()):
                raise InputError(f"{path} is {what}")
    return found


def _by_first_line(lines: list[str], separator: str) -> Iterator[list[str]]:
    """Rows, each followed by an empty one for every further line that it takes up."""
    reader = csv.reader((f"{line} " for line in lines), delimiter=separator, skipinitialspace=True)
    done = 0
    for row in reader:
        yield row
        yield from [[]] * (reader.line_num - done - 1)
        done = reader.line_num


def read_delimited(
    path: Path,
    size: int,
    wanted: Collection[str],
    encoding: str | None = None,
    resume: Bookmark | None = None,
    search: Search | None = None,
) -> Table:
    """The rows in the first `size` bytes from the bookmark on, or a piece of them if many."""
    search = search or Search(wanted)
    with path.open("rb") as file:
        encoding = _encoding(file.read(min(size, HEAD_BYTES)), wanted, encoding)

        def text(count: int) -> str:
            file.seek(0)
            read = file.read(min(size, count)).decode(encoding, "replace")
            return unix_lines(read).removeprefix("\ufeff")

        head = text(2**14)
        _check_text(path, head := head if head.count("\n") > HEAD_ROWS else text(HEAD_BYTES))
        near = list(_splits(head, HEAD_ROWS))
        for separator, rows in near if search.row is None and not resume else ():
            if shape_of(rows):
                if size > MAX_WHOLE_BYTES:
                    raise too_large(path, size, MAX_WHOLE_BYTES, "Export one reading to a row")
                rows = dict(_splits(text(size), size)).get(separator, [])
                if shape := shape_of(rows):
                    return turned(path, rows, shape, separator)
        found = _best(near, search.nearby, search) or _far_header(path, text(FAR_BYTES), search)
        if found is None:
            raise no_header(path)
        separator, header, rows = found
        start = file.seek(resume.offset if resume else 0)
        data = file.read(min(size - start, PIECE_BYTES))
    more = start + len(data) < size
    if more:
        data = data[: _last_break(path, data, encoding)]
    end = start + len(data)
    if not data.isascii() or encoding.startswith(("utf-16", "utf-32")):
        data = data.decode(encoding, "replace").encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not resume:
        data = data.removeprefix(b"\xef\xbb\xbf")
        data = data.split(b"\n", header.body)[-1] if data.count(b"\n") >= header.body else b""
    first = resume.line if resume else header.body + 1
    width = len(header.headings)
    short = resume and data.count(b"\n") < SHORT_LINES
    regular = None if short else _regular(data, separator, width)
    columns, lines = regular or _ragged(path, data, separator, width, first)
    top = rows[max(header.body - 12, 0) : header.body]
    table = Table(path, header.headings, header.units, columns, lines + first, separator, top)
    rest = Bookmark(end, first + data.count(b"\n")) if more else None
    return replace(table, heading_row=header.row, resumable=True, rest=rest)


def _last_break(path: Path, data: bytes, encoding: str) -> int:
    """The length of the whole lines in `data`, not ending within a quoted cell if it can."""
    wide = encoding.startswith(("utf-16", "utf-32"))
    marks = '\n\r"'.encode(encoding if wide else "ascii")
    kind = np.dtype(f"u{len(marks) // 3}")
    feed, carriage, quote = np.frombuffer(marks, kind)[-3:]
    letters = np.frombuffer(data, kind, len(data) // kind.itemsize)
    ends = np.flatnonzero(letters == feed)
    ends = ends if len(ends) else np.flatnonzero(letters[:-1] == carriage)
    if not len(ends):
        raise InputError(f"{path} has a line of over {PIECE_BYTES >> 20} MiB. Export it as CSV")
    ends = ends[-20:]
    closed = ends[np.searchsorted(np.flatnonzero(letters == quote), ends) % 2 == 0]
    return (int((closed if len(closed) else ends)[-1]) + 1) * kind.itemsize


def _regular(data: bytes, separator: str, width: int) -> tuple[list[pa.Array], Ints] | None:
    """The quick way, for files with one whole row on each line."""
    names = [str(i) for i in range(width)]
    if f'{separator} "'.encode() in data:
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except (pa.ArrowInvalid, ValueError):
        return None
    if len(table) != data.count(b"\n") + (not data.endswith(b"\n")):
        return None
    return [column.combine_chunks() for column in table.columns], np.arange(len(table))


def _ragged(
    path: Path, data: bytes, separator: str, width: int, first: int
) -> tuple[list[pa.Array], Ints]:
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    starts: list[int] = []

    def rows() -> Iterator[list[str]]:
        done = 0
        for row in reader:
            starts.append(done)
            if reader.line_num - done > 20 or (reader.line_num - done > 1 and row[-1][-1:] == "\n"):
                raise csv.Error
            if any(cell.strip() for cell in row[width:]) and any(c.isdigit() for c in row[0]):
                raise InputError(
                    f"{path}, line {first + done}: {len(row)} cells under {width} headings. If "
                    "numbers hold commas, export with semicolons between the cells"
                )
            done = reader.line_num
            yield row if len(row) == width else (row + [""] * width)[:width]

    pieces: list[list[pa.Array]] = [[pa.array([], pa.string())] for _ in range(width)]
    numbers = [np.empty(0, np.int64)]
    source = rows()
    try:
        while block := list(islice(source, 20_000)):
            for piece, cells in zip(pieces, zip(*block, strict=True), strict=True):
                piece.append(pa.array(cells, pa.string()))
            numbers.append(np.array(starts))
            starts.clear()
    except csv.Error:
        line = first + (starts[-1] if starts else 0)
        raise InputError(f"{path}, near line {line}: a quote is never closed. Remove it") from None
    return [pa.concat_arrays(piece) for piece in pieces], np.concatenate(numbers)


def bookmark(path: Path, size: int, line: int, known: Bookmark | None) -> Bookmark | None:
    """Where a line starts, counting on from a known one. None unless lines end in line feeds."""
    offset, at = known or Bookmark(0, 1)
    with path.open("rb") as file:
        newline = "\n".encode(encoding := marked_encoding(file.read(200)) or "ascii")
        kind = np.dtype(f"u{len(newline)}")
        feed, carriage = np.frombuffer("\n\r".encode(encoding), kind)
        file.seek(offset)
        while at < line:
            block = file.read(min(2**22, size - offset))
            letters = np.frombuffer(block, kind, len(block) // kind.itemsize)
            if not len(letters) or ((letters[:-1] == carriage) & (letters[1:] != feed)).any():
                return None
            ends = np.flatnonzero(letters == feed)[: line - at]
            at += len(ends)
            offset += (int(ends[-1]) + 1) * kind.itemsize if at == line else len(block)
    return Bookmark(offset, line)
