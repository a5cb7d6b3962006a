"""Readings in JSON, at any depth: lists of objects or pairs, columns, or keys that are times."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pvdaemon.config.text import marked_encoding
from pvdaemon.errors import InputError
from pvdaemon.sources.files.binary import cell_text
from pvdaemon.sources.files.cells import COUNT, STAMP, looks_like
from pvdaemon.sources.files.changes import MAX_WHOLE_BYTES, too_large
from pvdaemon.sources.files.table import Table

MAX_CELLS = 20_000_000
SERIES = "series"
"""The column that holds the key above each list, where several lists stand side by side."""

Row = dict[str, Any]


def is_json(head: bytes) -> bool:
    text = head.decode(marked_encoding(head) or "utf-8", "replace")
    return re.match(r'\ufeff?\s*(\{\s*["}]|\[\s*[\[{\]])', text) is not None


def _documents(text: str) -> Iterator[Any]:
    """One document, or one to a line. A last line that is still being written is left out."""
    decoder, blank, at = json.JSONDecoder(), re.compile(r"[\s\ufeff]*"), 0
    done = 0
    while (at := blank.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError:
            if done and "\n" not in text[at:]:
                return
            raise
        done += 1
        yield document


def _is_plain(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _is_time(value: Any) -> bool:
    return any(looks_like(kind, str(value)) for kind in (STAMP, COUNT))


def _flat(node: Row, prefix: str = "") -> Row:
    """An object with the objects within it spread out, but for those keyed by time."""
    flat: Row = {}
    for key, value in node.items():
        if isinstance(value, dict) and not _is_time(next(iter(value), "")):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _rows(node: Any, above: Row, names: list[str] | None = None) -> Iterator[Row]:
    """Each reading, with the plain values of the objects around it."""
    if isinstance(node, list):
        if node and all(map(_is_plain, node)):
            if not names or len(names) != len(node):
                names = ["time", "value", *(f"value {n}" for n in range(2, len(node)))]
            yield above | dict(zip(names, node, strict=False))
        else:
            for item in node:
                yield from _rows(item, above, names)
    elif isinstance(node, dict) and _is_time(next(iter(node), "")):
        for time, value in node.items():
            inner = _flat(value) if isinstance(value, dict) else {"value": value}
            yield above | {"time": time} | {k: v for k, v in inner.items() if _is_plain(v)}
    elif isinstance(node, dict):
        yield from _object_rows(_flat(node), above)


def _object_rows(flat: Row, above: Row) -> Iterator[Row]:
    own = above | {key: value for key, value in flat.items() if _is_plain(value)}
    inner = {key: value for key, value in flat.items() if not _is_plain(value) and value}
    lists = {k: v for k, v in inner.items() if isinstance(v, list) and all(map(_is_plain, v))}
    nested = {key: value for key, value in inner.items() if key not in lists}
    if times := next((v for v in lists.values() if len(v) > 2 and _is_time(v[0])), None):
        columns = {key: value for key, value in lists.items() if len(value) == len(times)}
        for cells in zip(*columns.values(), strict=True):
            yield own | dict(zip(columns, cells, strict=True))
    elif nested:
        names = next((v for v in lists.values() if all(isinstance(n, str) for n in v)), None)
        for key, value in nested.items():
            path = f"{above[SERIES]}.{key}" if SERIES in above else key
            yield from _rows(value, own | {SERIES: path}, names)
    else:
        yield own


def read_json(path: Path, size: int) -> Table:
    """A row for each reading, and a column for each key of it and of the objects around it."""
    if size > MAX_WHOLE_BYTES:
        raise too_large(path, size, MAX_WHOLE_BYTES, "Export it as CSV, or a file for each month")
    data = path.read_bytes()
    columns: dict[str, list[str]] = {}
    count = 0
    try:
        documents = _documents(data.decode(marked_encoding(data) or "utf-8", "replace"))
        for row in (row for document in documents for row in _rows(document, {})):
            for key, value in row.items():
                cells = columns.setdefault(key, [])
                cells += [*[""] * (count - len(cells)), cell_text(value)]
            count += 1
            if count * len(columns) > MAX_CELLS:
                raise InputError(f"{path} holds too many values for JSON. Export it as CSV")
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this JSON is damaged or cut short. Export it again"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is JSON that holds no list of readings. Export CSV") from None
    if len(columns) < 2:
        raise InputError(f"{path} is JSON that holds no list of readings. Export CSV")
    arrays = [
        pa.array(
            [c.encode(errors="replace") for c in cells] + [b""] * (count - len(cells)), pa.string()
        )
        for cells in columns.values()
    ]
    return Table(path, list(columns), (), arrays, np.arange(1, count + 1))
