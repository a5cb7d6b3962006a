"""From a path to a table, by what the file holds, since portals give any extension to anything."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

import pyarrow as pa

from pvdaemon.config.files import FileSource
from pvdaemon.errors import InputError
from pvdaemon.sources.files import layout
from pvdaemon.sources.files.binary import read_parquet, read_workbook
from pvdaemon.sources.files.delimited import read_delimited
from pvdaemon.sources.files.headings import Search
from pvdaemon.sources.files.nested import is_json, read_json
from pvdaemon.sources.files.table import Bookmark, Table

# Arrow's own allocator reserves a gigabyte of address space, and is slow to give memory back.
pa.set_memory_pool(pa.system_memory_pool())

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it with gunzip",
    b"%PDF": "a PDF document. Export the readings as CSV or .xlsx",
    b"SQLite format": "an SQLite database. Export the table of readings as CSV",
}


def open_table(
    path: Path,
    size: int,
    source: FileSource,
    resume: Bookmark | None = None,
    wanted: Collection[str] = (),
    by_contents: bool = False,
) -> Table:
    """The file's table, or the piece of a large text file that starts at `resume`.

    `by_contents` finds the headings above the readings, for a file whose names are not yet known.
    """
    names = [*layout.wanted_names(source), *wanted]
    search = Search(names, layout.required_names(source), source.heading_row, by_contents)
    try:
        with path.open("rb") as file:
            head = file.read(200)
        if head.startswith(b"PAR1"):
            return read_parquet(path)
        if head.startswith(b"PK\x03\x04"):
            return read_workbook(path, names, source.sheet, search)
        for magic, what in _UNREAD.items():
            if head.startswith(magic):
                raise InputError(f"{path} is {what}")
        if is_json(head):
            return read_json(path, size)
        return read_delimited(path, size, names, source.encoding, resume, search)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions") from None
