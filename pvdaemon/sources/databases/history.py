"""Which hours of a database are read when: its history once, then the recent days or hours."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Protocol

import numpy as np
import structlog

from pvdaemon.config.databases import Database
from pvdaemon.errors import InputError
from pvdaemon.hourly import Hourly
from pvdaemon.sources.contract import Batch, Request
from pvdaemon.sources.plausibility import check_units
from pvdaemon.sources.resampling import HOUR, REACH_AHEAD, REACH_BACK
from pvdaemon.sources.strays import YEAR
from pvdaemon.timeline import day_start, hour_of, instant_of

log = structlog.get_logger(__name__)

BATCH_HOURS = 30 * 24
POLL_OVERLAP_HOURS = 2
"""A poll reads these again, for values that came late."""
LONGEST_POLL_HOURS = 24
FEW_HOURS = 24
"""A history that starts with no more than these, and then a year of silence, starts with strays."""


@dataclass(frozen=True)
class Span:
    """The hours from `low` up to `high`, as known at the second `now`."""

    low: int
    high: int
    now: int
    read_until: int = 0
    """The hour up to which earlier reads got."""

    def seconds(self, reach_back: int = REACH_BACK) -> tuple[int, int]:
        """The first second of the readings that bear on the hours, and the one after the last."""
        return self.low * HOUR - reach_back, min(self.high * HOUR + REACH_AHEAD, self.now + 1)


class Reader(Protocol):
    """One read of one database."""

    devices: dict[str, Any]
    """JSON values on the plant's devices, which the cursor carries from read to read."""
    silent: dict[str, bool]
    """By each part of `power_kw`: whether it has been without a reading throughout this read."""

    def hours(self, span: Span) -> Hourly:
        """At least the span's hours, as far as the database holds them."""


def first_hour(source: Database, request: Request) -> int:
    """The hour from which the database's history is wanted."""
    if source.since:
        return day_start(source.since, request.site.zone)
    return hour_of(request.now) - 24 * request.site.models.history_days


def read_history(source: Database, reader: Reader, request: Request) -> Iterator[Batch]:
    """What is new up to the request's time. The running hour can have quarter hours."""
    cursor, first = request.cursor, first_hour(source, request)
    known = "until" in cursor and cursor["from"] <= first
    if known:
        reader.devices.update(cursor.get("devices", {}))
    if request.recent:
        yield _poll(reader, request, first, cursor if known else None)
    elif known:
        # A cursor from the future, after a wrong clock, must not hide a later downtime.
        until = min(cursor["until"], hour_of(request.now)) if request.live else cursor["until"]
        start = max(first, min(until, hour_of(request.now)) - 24 * source.recheck_days)
        kept = {key: cursor[key] for key in ("from", "notes") if key in cursor}
        yield from _batches(reader, request, start, {**kept, "until": until})
        _warn_of_silence(reader, source)
    else:
        batches = _batches(reader, request, first, {"from": first, "until": first})
        yield from _first_read(batches, reader, source)


def _batches(
    reader: Reader, request: Request, start: int, cursor: dict[str, Any]
) -> Iterator[Batch]:
    end, now = hour_of(request.now), int(request.now.timestamp())
    for low in range(start, end + 1, BATCH_HOURS):
        high = min(low + BATCH_HOURS, end + 1)
        values = reader.hours(Span(low, high, now, cursor["until"])).between(low, high)
        cursor["until"] = max(cursor["until"], min(high, end))
        devices = {"devices": dict(reader.devices)} if reader.devices else {}
        yield Batch(values.trimmed(), cursor=cursor | devices)


def _poll(reader: Reader, request: Request, first: int, cursor: Mapping[str, Any] | None) -> Batch:
    """The newest hours. It leaves `until` alone, so the next whole read goes over them again."""
    end = hour_of(request.now)
    reached = max(cursor["until"], cursor.get("polled", 0)) if cursor else first
    low = max(first, end - LONGEST_POLL_HOURS, min(reached, end) - POLL_OVERLAP_HOURS)
    span = Span(min(low, end), end + 1, int(request.now.timestamp()))
    values = reader.hours(span).between(low, end + 1).trimmed()
    return Batch(values, cursor={**cursor, "polled": end} if cursor else None)


def _first_read(batches: Iterator[Batch], reader: Reader, source: Database) -> Iterator[Batch]:
    """The batches from the first true readings on.

    Without any there is no cursor either, so that history which is imported later is still found.
    """
    held: list[Batch] = []
    notes: list[str] = []
    for batch in batches:
        if held and not len(batch.values):
            held[-1] = replace(held[-1], cursor=batch.cursor)
        elif len(batch.values):
            if held and batch.values.start - held[-1].values.end > YEAR / HOUR:
                stray, true = (instant_of(b.values.start).date() for b in (held[0], batch))
                notes = [
                    f"Readings of {stray} lie over a year before the rest, and are left out. "
                    f"Set since = {true} to end this note"
                ]
                log.warning(notes[0], source=source.url)
                held.clear()
            held.append(batch)
            if sum((~np.isnan(b.values.values)).any(axis=1).sum() for b in held) > FEW_HOURS:
                break
    if held:
        check_units([batch.values for batch in held], source.url)
        for batch in chain(held, batches):
            yield (
                replace(batch, cursor={**(batch.cursor or {}), "notes": notes}) if notes else batch
            )
        _warn_of_silence(reader, source)
    elif silent := _silent_parts(reader):
        raise InputError(
            f"{source.url} has no readings of {silent}, so no hour has the whole plant's power. "
            "Correct that part of columns.power_kw, or take it out"
        )
    else:
        log.warning("no readings match the settings of measurements", source=source.url)


def _silent_parts(reader: Reader) -> str:
    """The names of the parts without a reading, if any other part has one."""
    silent = [name for name, is_silent in reader.silent.items() if is_silent]
    return " and ".join(silent[:5]) if len(silent) < len(reader.silent) else ""


def _warn_of_silence(reader: Reader, source: Database) -> None:
    if silent := _silent_parts(reader):
        log.warning(
            "a part of the plant is silent, so power is missing", source=source.url, part=silent
        )


def summed(parts: list[Hourly], span: Span) -> Hourly:
    """The parts' sum over the span, in each column missing wherever one of them is."""
    aligned = [part.between(span.low, span.high) for part in parts]
    names = dict.fromkeys(name for part in parts for name in part.names)
    return Hourly.of(span.low, {n: np.sum([part[n] for part in aligned], axis=0) for n in names})
