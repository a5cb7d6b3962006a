"""Rows that belong to several devices: choosing them, and noticing when nobody has."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvdaemon.config.files import FILE_NAME
from pvdaemon.errors import InputError
from pvdaemon.hourly import Floats, Ints, Mask
from pvdaemon.sources.files.cells import CLOCK, DATE, NUMBER, STAMP, looks_like
from pvdaemon.sources.files.table import Table, plain

MOST_DEVICES = 500
Selection = tuple[tuple[str, str], ...]
"""Headings, each with the one cell under it that selects a row."""

_IDENTITY = re.compile(
    r"(inv(erter)?|wr|wechselrichter|onduleur|device|ger[aä]t|sensor|entity|source|meter|unit"
    r"|string|channel|kanal|register|plant|site|system|table|series|slave|modbus|serial|serien)?"
    r"(id|key|name|no|nr|number|nummer|index|sn|serial|add?r(esse?)?)?"
)
_CONDITION = re.compile(r"stat[ueo]|mode|qualit|flag|err|fehler|alarm|weather|wetter|valid", re.I)


def cells_of(table: Table, index: int) -> pa.Array:
    """A column as `where` compares it: text, trimmed."""
    return pc.utf8_trim_whitespace(table.columns[index].cast(pa.string()).fill_null(""))


def matching(table: Table, selection: Selection) -> Mask:
    """The rows that have all of the selection's cells, in any case."""
    same = np.ones(len(table), bool)
    for heading, value in selection:
        if heading == FILE_NAME:
            same &= fnmatchcase(table.path.as_posix().lower(), f"*/{value.lower()}")
        else:
            cells = pc.utf8_lower(cells_of(table, table.require(heading, "where")))
            same &= pc.equal(cells, value.lower()).to_numpy(zero_copy_only=False)
    return same


def side_by_side(one: Ints, other: Ints) -> bool:
    """Whether two series' stamps run at the same time, as opposed to taking turns."""
    shared = np.intersect1d(one // 3600, other // 3600)
    brief = min(len(np.unique(one // 3600)), len(np.unique(other // 3600))) <= 2
    return bool((np.diff(shared) == 1).any() or (brief and len(shared)))


def taking_turns(stamps: Mapping[str, Ints]) -> list[list[str]]:
    """The devices in groups that make one series each, as a day and a night register do."""
    hours = {name: np.unique(times // 3600) * 3600 for name, times in stamps.items()}
    groups: list[list[str]] = []
    for name, own in hours.items():
        fits = (g for g in groups if not any(side_by_side(own, hours[other]) for other in g))
        if (group := next(fits, None)) is None:
            groups.append([name])
        else:
            group.append(name)
    return groups


def device_column(table: Table, seconds: Ints, taken: Collection[int]) -> int | None:
    """A column whose values name series that run side by side, whether or not stamps collide."""
    if len(table) < 8:
        return None
    order = np.argsort(seconds, kind="stable")
    times = seconds[order]
    gaps = np.diff(times)
    collide, ragged = (gaps == 0).mean() > 0.1, _steadiness(times) < 0.85
    found = []
    for index, heading in enumerate(table.headings):
        if index in taken:
            continue
        named = bool(plain(heading) and _IDENTITY.fullmatch(plain(heading)))
        sample = [str(cell) for cell in table.columns[index][:: len(table) // 8].to_pylist()]
        worded = any(
            re.search(r"[^\W\d]", c)
            and not any(looks_like(k, c) for k in (NUMBER, STAMP, DATE, CLOCK))
            for c in sample
        )
        # A number with no heading may be a device's, if few of them share out the rows.
        worded = worded or (
            not heading
            and len(set(sample)) <= 4
            and all(s.isdecimal() and s != "0" for s in sample)
        )
        likely = named or (worded and not _CONDITION.search(heading))
        numbered = ragged and all(s.strip().isdecimal() for s in sample)
        if not (collide or likely or numbered):
            continue
        coded = cells_of(table, index).dictionary_encode()
        count = len(coded.dictionary)
        if not 1 < count <= min(MOST_DEVICES, len(table) // 4):
            continue
        codes = coded.indices.to_numpy()[order]
        clashes = len(times) - len(np.unique(times * count + codes))
        if collide:
            apart = clashes < 0.7 * (gaps == 0).sum() and _overlap(times, codes, count) > 0.2
            apart = apart and (named or worded or clashes < 0.02 * len(times))
        else:
            apart = _interleaved(times, codes, count, named)
            # Any other number is a device's only if it sorts ragged stamps into steady ones.
            steady = (_steadiness(times[codes == code]) > 0.85 for code in range(count))
            apart = apart and (likely or all(steady))
        if apart:
            found.append((clashes, not worded, not named, -count if worded else count, index))
    return min(found)[-1] if found else None


def _overlap(times: Ints, codes: Ints, count: int) -> float:
    """The share of the hours that have rows of more than one value."""
    hours = np.unique(times // 3600 * count + codes) // count
    return float((np.unique(hours, return_counts=True)[1] > 1).mean())


def _steadiness(stamps: Ints) -> float:
    """The share of the steps between rising stamps that are as long as the usual one."""
    gaps = np.diff(stamps)
    return float((np.abs(gaps - np.median(gaps)) <= 0.1 * gaps).mean()) if len(gaps) else 0.0


def alternates(values: Floats) -> bool:
    """Whether each value is far more like one a few places on than like the next, as in a cycle."""
    if len(values) < 48:
        return False
    next_one, *later = (np.abs(values[lag:] - values[:-lag]).mean() for lag in range(1, 9))
    return bool(next_one > 0.05 * np.abs(values).mean() and min(later) < 0.5 * next_one)


def _interleaved(times: Ints, codes: Ints, count: int, named: bool) -> bool:
    """Whether rows alternate as devices do, and not as one device's state changes."""
    second = np.argsort(-np.bincount(codes, minlength=count))[1]
    rows = np.flatnonzero(codes[:-1] == second)
    if len(rows) < 4 or (codes[rows + 1] != second).mean() < 0.3:
        return False
    one_beat = _steadiness(times) > 0.85 and _steadiness(times[codes == second]) < 0.85
    # Under a heading that does not say so, a device must also be there most of the time.
    there = len(np.unique(times[codes == second] // 3600)) / len(np.unique(times // 3600))
    return not one_beat and _overlap(times, codes, count) > 0.2 and (named or there > 0.7)


def several_devices(table: Table, index: int) -> InputError:
    values: Sequence[str] = cells_of(table, index).unique().to_pylist()
    heading = table.headings[index] or f"column {index + 1}"
    listed = json.dumps(values[:12], ensure_ascii=False)
    return InputError(
        f'{table.path} holds {len(values)} series side by side, which "{heading}" tells apart. '
        "List those that are parts of the plant, and they are added up: "
        f"where = {{ {json.dumps(heading, ensure_ascii=False)} = {listed} }}"
    )


def repeated_stretch(times: Ints) -> int | None:
    """The row at which the file starts over with other stamps for hours that it has already had."""
    back: Mask = times[1:] < times[:-1] - 6 * 3600
    if not 0 < back.sum() <= MOST_DEVICES or (times[1:] < times[:-1]).mean() > 0.1:
        return None
    starts = [0, *(np.flatnonzero(back) + 1).tolist(), len(times)]
    for before, row, after in zip(starts, starts[1:], starts[2:], strict=False):
        old, new = times[before:row], times[row:after][:100_000]
        old = old[(old >= new.min()) & (old <= new.max())]
        shared = np.intersect1d(old // 3600, new // 3600)
        again = new[np.isin(new // 3600, shared)]
        if len(shared) >= 12 and np.isin(again, old).mean() < 0.5:
            return row
    return None
