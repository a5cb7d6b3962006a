"""Hourly tables as database values: a JSON list of names, and zlib over little-endian float64."""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np
from isal.isal_zlib import decompress  # zlib's format, in two thirds of its time

from pvdaemon.hourly import Hourly


def pack(series: Hourly) -> tuple[str, bytes]:
    return json.dumps(series.names), zlib.compress(series.values.astype("<f8").tobytes(), 1)


@lru_cache(maxsize=256)
def _names(text: str) -> tuple[str, ...]:
    return tuple(json.loads(text))


def unpack(start: int, names: str, data: bytes) -> Hourly:
    columns = _names(names)
    values = np.frombuffer(decompress(data), "<f8")
    return Hourly(start, columns, values.reshape(-1, len(columns)))


def unpack_days(rows: Sequence[tuple[int, str, bytes]], start: int, end: int) -> Hourly:
    """One table over a span, from rows of UTC day, names and data, in order of day."""
    if not rows:
        return Hourly.empty(start, end)
    # Days that follow one another with the same columns are unpacked as one.
    parts = []
    for (_, names), alike in groupby(enumerate(rows), lambda r: (r[1][0] - r[0], r[1][1])):
        days = [row for _, row in alike]
        values = np.frombuffer(b"".join([decompress(row[2]) for row in days]), "<f8")
        columns = _names(names)
        parts.append(Hourly(days[0][0] * 24, columns, values.reshape(-1, len(columns))))
    return parts[0].between(start, end) if len(parts) == 1 else Hourly.layered(parts, start, end)


def utc_days(series: Hourly) -> Iterator[tuple[int, Hourly]]:
    """The series cut into whole UTC days."""
    if len(series) and series.names:
        for day in range(series.start // 24, (series.end - 1) // 24 + 1):
            yield day, series.between(day * 24, day * 24 + 24)
