"""From the records of a source's files to its hourly columns: one channel for each part."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pvdaemon.config import Site
from pvdaemon.config.files import SOLAR, FileSource, zone_named
from pvdaemon.config.readings import Column
from pvdaemon.config.units import unit_of
from pvdaemon.errors import InputError
from pvdaemon.hourly import Floats, Hourly, Ints, Mask
from pvdaemon.sources.files import layout
from pvdaemon.sources.files.devices import taking_turns
from pvdaemon.sources.files.layout import Part
from pvdaemon.sources.files.records import Records
from pvdaemon.sources.resampling import Channel, to_hourly
from pvdaemon.sources.sums import check_parts

Rows = Ints | Mask | slice
Pieces = Sequence[tuple[Records, Rows]]


class Assembly:
    """Makes hours of a source's records, and remembers which of its devices are one series."""

    def __init__(self, source: FileSource, site: Site, turns: list[list[str]]) -> None:
        self.source, self.site = source, site
        self.parts = layout.parts_of(source)
        self.turns = turns
        """The devices seen so far, in groups that take turns. It is kept in the cursor."""
        clock = source.timezone
        self.zone = zone_named(clock) if clock and clock != SOLAR else site.zone

    def survey(self, found: list[Records], first_read: bool) -> None:
        """Learn which devices take turns, and on a first read refuse a total among its parts."""
        stamps: dict[str, list[Ints]] = {}
        for records in found:
            for part, (_, read) in records.values.items():
                if part.device:
                    stamps.setdefault(part.device, []).append(records.times[~np.isnan(read)])
        seen = {name: t for name, held in stamps.items() if len(t := np.concatenate(held))}
        # Devices that once ran side by side stay parts, however long one of them is silent.
        now = taking_turns(seen)
        place = {name: number for number, group in enumerate(now) for name in group}
        turns = []
        for group in self.turns:
            apart = len({place[name] for name in group if name in place}) > 1
            turns += [[name] for name in group] if apart else [group]
        for group in now:
            known = [old for old in turns if set(old) & set(group)]
            new = [name for name in group if not any(name in old for old in known)]
            if len(known) == 1:
                known[0].extend(new)
            elif new:
                turns.append(new)
        self.turns = turns
        power = [part for part in self.parts if part.column == "power_kw"]
        if first_read and len(power) > 2 and all(self.parts[p].scale > 0 for p in power):
            every = [(records, slice(-20_000, None)) for records in found]
            alone = {
                f'"{part.device or self.parts[part].name[0]}"': to_hourly(
                    [_channel([part], every)], self.source, self.site, self.zone
                )
                for part in power
            }
            check_parts(alone, self.site, str(self.source.path))

    def hourly(self, pieces: Pieces) -> Hourly:
        """The columns from those rows. A part that has none of them makes its column missing."""
        leader = {name: group[0] for group in self.turns for name in group}
        series: dict[Part, list[Part]] = {}
        asked = [part for part, term in self.parts.items() if term.name]
        present = [part for records, _ in pieces for part in records.values]
        if any(part.column == "power_kw" for part in present):
            asked = list(self.parts)
        for part in dict.fromkeys([*present, *asked]):
            key = part._replace(device=leader.get(part.device, part.device))
            series.setdefault(key, []).append(part)
        channels = (_channel(parts, pieces) for parts in series.values())
        return to_hourly(channels, self.source, self.site, self.zone)


def within(found: list[Records], first: int, last: int) -> Pieces:
    """The rows from one second to another. All of a file's rows are a slice, which is no copy."""
    masks = ((r, (r.times >= first) & (r.times <= last)) for r in found)
    return [(records, slice(None) if mask.all() else mask) for records, mask in masks]


def by_issue(found: list[Records], low: int, high: int) -> list[tuple[int, Pieces]]:
    """The rows of each issue from one second to another, oldest first."""
    issues: dict[int, list[tuple[Records, Rows]]] = {}
    for records in found:
        order = np.argsort(records.keys, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(records.keys[order])) + 1):
            if len(rows) and low <= (issued := int(records.keys[rows[0]])) <= high:
                issues.setdefault(issued, []).append((records, rows))
    return [(issued, issues[issued]) for issued in sorted(issues)]


def _channel(parts: list[Part], pieces: Pieces) -> Channel:
    """One series, from parts that take turns and from files that follow or overlap each other."""
    column = parts[0].column
    held = [
        (r.times[rows], *r.values[p], rows) for r, rows in pieces for p in parts if p in r.values
    ]
    if not held:
        return Channel(column, Column(), np.empty(0, np.int64), np.empty(0))
    reading = held[-1][1]
    reads = [_in_unit(column, own, read[rows], reading) for _, own, read, rows in held]
    times, values = held[0][0], reads[0]
    if len(held) > 1:
        times, values = np.concatenate([stamps for stamps, *_ in held]), np.concatenate(reads)
    if (times[1:] < times[:-1]).all():
        times, values = times[::-1], values[::-1]
    elif (times[1:] <= times[:-1]).any():
        # Of several readings at one time, the last that has a value.
        order = np.lexsort((~np.isnan(values), times))
        order = order[np.r_[np.diff(times[order]) > 0, True]]
        times, values = times[order], values[order]
    return Channel(column, reading, times, values)


def _in_unit(column: str, own: Column, values: Floats, wanted: Column) -> Floats:
    """Files of one source may state different units in their headings."""
    if own.unit == wanted.unit:
        return values
    given, to = unit_of(column, own.unit), unit_of(column, wanted.unit)
    if given.amount != to.amount:
        raise InputError(
            f"The files give {column} in both {own.unit or 'its own unit'} and "
            f"{wanted.unit or 'its own unit'}. Export all of them alike"
        )
    return np.asarray((values * given.factor + given.offset - to.offset) / to.factor)
