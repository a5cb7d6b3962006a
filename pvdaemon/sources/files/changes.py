"""Which files a source has, and which of them changed or merely grew. Nothing here parses them."""

from __future__ import annotations

import glob
import os
import stat
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from isal.isal_zlib import crc32

from pvdaemon.errors import InputError

MAX_BYTES = 2 * 2**30
"""Of one source. Ten years of one-minute readings of power are about 130 MB of CSV."""

MAX_WHOLE_BYTES = 64 * 2**20
"""Of text that cannot be read in pieces: JSON, and tables whose times run across."""

BLOCK = 2**20


class Found(NamedTuple):
    path: str
    size: int
    modified: int


def too_large(
    path: Path,
    size: int,
    limit: int = MAX_BYTES,
    remedy: str = "Export fewer columns, fewer years or a longer step",
) -> InputError:
    unit, name = (2**30, "GiB") if limit >= 2**30 else (2**20, "MiB")
    return InputError(
        f"{path} holds {size / unit:.1f} {name}, and the limit is {limit / unit:g} {name}. {remedy}"
    )


def list_files(pattern: Path) -> dict[str, Found]:
    """The file, or the matches of the glob, by their paths below its fixed part."""
    if pattern.is_dir():
        raise InputError(f'{pattern} is a folder. Set path to a glob such as "{pattern}/*.csv"')
    # Brackets in the name of a folder that exists are no pattern.
    root = next(parent for parent in pattern.absolute().parents if parent.is_dir())
    rest = str(pattern.absolute().relative_to(root))
    matches = [rest] if pattern.exists() else glob.glob(rest, root_dir=root, recursive=True)  # noqa: PTH207
    files = {}
    for name in sorted(matches):
        try:
            status = os.stat(path := f"{root}/{name}")  # noqa: PTH116
        except FileNotFoundError:
            continue  # rotated away just now
        # Excel keeps a lock file beside an open workbook.
        if stat.S_ISREG(status.st_mode) and not name.rpartition("/")[2].startswith("~$"):
            files[name] = Found(path, status.st_size, status.st_mtime_ns)
    if not files:
        problem = "matches no file" if set(rest) & set("*?[") else "does not exist"
        problem = "is not an ordinary file" if pattern.exists() else problem
        raise InputError(f"{pattern} {problem}. Correct the path")
    if (size := sum(file.size for file in files.values())) > MAX_BYTES:
        raise too_large(pattern, size)
    return files


def _sums(path: str, size: int, blocks: Iterable[int]) -> list[int]:
    with Path(path).open("rb") as file:
        return [crc32(file.read(min(BLOCK, size - file.seek(block * BLOCK)))) for block in blocks]


def checksums(file: Found, known: list[int], size: int = 0) -> list[int]:
    """One for each block. `known` are those of the file when it had that `size`."""
    if size % BLOCK and size // BLOCK == (file.size - 1) // BLOCK:
        with Path(file.path).open("rb") as opened:
            opened.seek(size)
            return [*known[:-1], crc32(opened.read(file.size - size), known[-1])]
    whole = known[:-1]
    return whole + _sums(file.path, file.size, range(len(whole), -(-file.size // BLOCK)))


def only_grew(file: Found, size: int, sums: list[int], turn: int) -> bool:
    """Whether what was read before is still there.

    The last two blocks are checked, which any edit that changes a length disturbs, and two more in
    turn. So the cost is bounded, and an edit that keeps the length is found in the end.
    """
    if file.size <= size or not sums:
        return False
    older = max(len(sums) - 2, 1)
    blocks = sorted({2 * turn % older, (2 * turn + 1) % older, -2 % len(sums), len(sums) - 1})
    return _sums(file.path, size, blocks) == [sums[block] for block in blocks]
