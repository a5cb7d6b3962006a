"""A series of numbers in an export, put together from its pieces in several files."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pvdaemon.config.files import FILE_NAME
from pvdaemon.config.units import unit_name, unit_of
from pvdaemon.hourly import Floats, Ints
from pvdaemon.sources.files import devices
from pvdaemon.sources.files.devices import Selection
from pvdaemon.sources.files.numbers import suffix_factor
from pvdaemon.sources.files.proposal.words import read_words
from pvdaemon.sources.files.table import plain, without_unit
from pvdaemon.sources.strays import strays


@dataclass(frozen=True)
class Series:
    """One column's numbers for one device, in the order of logging."""

    name: str | int
    """The column as the settings name it."""
    position: int
    heading: str
    """With what stands above and below it."""
    selections: tuple[Selection, ...]
    """Its rows. Several take turns."""
    about: str
    """The cells that say whose rows they are."""
    unit: str | None
    """As the file states it, perhaps not of power."""
    wall: Ints
    """Seconds since 1970 on the file's clock."""
    values: Floats
    words_in_cells: tuple[str, ...] = ()
    unit_varies: bool = False
    """Its heading gives another unit in another file."""


def _concatenated(pieces: Sequence[Series]) -> Series:
    first = pieces[0]

    def converted(series: Series) -> Floats:
        factor = suffix_factor("power_kw", first.unit) if series.unit != first.unit else None
        return series.values * (factor(series.unit or "") if factor else 1)

    varies = len({series.unit for series in pieces}) > 1
    return replace(
        first,
        name=without_unit(first.name) if varies and isinstance(first.name, str) else first.name,
        selections=tuple(dict.fromkeys(s for series in pieces for s in series.selections)),
        wall=np.concatenate([series.wall for series in pieces]),
        values=np.concatenate([converted(series) for series in pieces]),
        words_in_cells=tuple({word: 0 for s in pieces for word in s.words_in_cells}),
        unit_varies=varies or any(series.unit_varies for series in pieces),
    )


def _column_key(series: Series) -> tuple[object, ...]:
    """The same for one column in all files, though its unit may go from W to kW."""
    if isinstance(series.name, int) or not (series.unit and unit_name("power_kw", series.unit)):
        return series.name, series.unit
    in_heading = unit_name("power_kw", series.name[len(without_unit(series.name)) :].strip(" ()[]"))
    name = plain(without_unit(series.name)) if in_heading else series.name
    return name, unit_of("power_kw", series.unit).amount


def _stamps(series: Series) -> Ints:
    return series.wall[~np.isnan(series.values)]


def _other_devices(one: Series, other: Series, names: tuple[str, str]) -> bool:
    """Whether two files hold the same hours, and are not plainly two exports of one device."""
    hours = [np.unique(_stamps(series) // 3600) for series in (one, other)]
    if len(np.intersect1d(hours[0], hours[1])) < 0.3 * min(map(len, hours)):
        return False
    copies = len({re.sub(r"(?i)[ _-]*(\(\d+\)|copy|kopie)", "", name) for name in names}) == 1
    if np.array_equal(hours[0], hours[1]) and not copies:
        return True
    _, here, there = np.intersect1d(one.wall, other.wall, return_indices=True)
    lively = np.nan_to_num(one.values[here]) != 0
    same = np.isclose(one.values[here], other.values[there])[lively]
    return bool(same.mean() < 0.5) if len(same) else len(here) < 0.3 * len(one.wall)


def joined_series(pieces: list[tuple[str, Series]], now: int) -> list[Series]:
    """One series from the pieces of each, by the kinds of file that they came from."""
    files: dict[tuple[object, ...], dict[str, list[Series]]] = {}
    for kind, series in pieces:
        key = _column_key(series), series.selections
        files.setdefault(key, {}).setdefault(kind, []).append(series)
    whole = {key: {k: _concatenated(s) for k, s in kinds.items()} for key, kinds in files.items()}
    apart = any(
        _other_devices(one, other, (name, its))
        for kinds in whole.values()
        for name, one in list(kinds.items())[:10]
        for its, other in kinds.items()
        if name != its
    )
    found = []
    for kinds in whole.values():
        if not apart:
            found.append(_concatenated(list(kinds.values())))
            continue
        for kind, series in kinds.items():
            selection = tuple({**dict(series.selections[0]), FILE_NAME: kind}.items())
            found.append(replace(series, selections=(selection,)))
    kept = [(s, ~strays(s.wall, now)) for s in found]
    return _in_turns([replace(s, wall=s.wall[keep], values=s.values[keep]) for s, keep in kept])


def _in_turns(found: list[Series]) -> list[Series]:
    """With a column's series that take turns made one, unless they are of different things."""
    alike: dict[tuple[object, ...], list[Series]] = {}
    for series in found:
        cells = " ".join(cell for _, cell in series.selections[0])
        alike.setdefault((_column_key(series), read_words(cells).other), []).append(series)
    return [
        _concatenated([group[int(number)] for number in turn])
        for group in alike.values()
        for turn in devices.taking_turns({str(n): _stamps(s) for n, s in enumerate(group)})
    ]
