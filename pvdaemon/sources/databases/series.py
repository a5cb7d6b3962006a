"""From the labelled series that queries match to the plant's hours, one device at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import structlog

from pvdaemon.config.databases import Database
from pvdaemon.config.readings import Reading
from pvdaemon.errors import InputError
from pvdaemon.hourly import Floats, Hourly, Ints
from pvdaemon.sources.contract import Request
from pvdaemon.sources.databases.doubles import check_doubles
from pvdaemon.sources.databases.history import Span, summed
from pvdaemon.sources.databases.transfer import WindowTooLongError
from pvdaemon.sources.resampling import HOUR, REACH_BACK, Channel, to_hourly
from pvdaemon.sources.sums import total_among
from pvdaemon.vocabulary import QUARTERS

log = structlog.get_logger(__name__)

HANDOVER_SECONDS = 600
"""Series that overlap by no more follow one another. Prometheus repeats a last value for 300."""
POLL_REACH_BACK = 7 * HOUR
"""Beyond the longest `max_gap_minutes`. Only counters need to look back further."""
REMOVED_AFTER_DAYS = 14
"""A device that a query found by itself is no longer waited for after so long a silence."""

Labels = Mapping[str, str]


class Series(NamedTuple):
    labels: Labels
    times: Ints
    """Seconds since 1970."""
    values: Floats


@dataclass(frozen=True)
class Query:
    """One question to the database, for one column or one term of it."""

    column: str
    name: str
    reading: Reading
    fetch: Callable[[int, int], list[Series]]
    """The matching series from one second up to, and not including, another."""
    devices: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Labels with several values. Each combination is a device that must be there."""
    adds_all: bool = False
    """Whichever series run side by side are devices."""


@dataclass
class SeriesReader:
    source: Database
    queries: Sequence[Query]
    request: Request
    remedy: Callable[[Query, str, list[str]], str]
    """How to choose among series, or add them up, given a label and its values in them."""
    devices: dict[str, Any] = field(default_factory=dict)
    silent: dict[str, bool] = field(default_factory=dict)

    def hours(self, span: Span) -> Hourly:
        power: list[Hourly] = []
        added: dict[str, Hourly] = {}
        counters: list[str] = []
        others: list[Channel] = []
        sign = next((q.reading.scale for q in self.queries if q.column == "power_kw"), 1)
        for query in self.queries:
            brief = self.request.recent and not query.reading.cumulative
            seconds = span.seconds(POLL_REACH_BACK if brief else REACH_BACK)
            found = self._devices(query, _fetched(query, *seconds, self.source), span)
            if query.column != "power_kw":
                others += [_channel(query, series) for series in found.values()]
                continue
            parts = {name: self._power(query, series, span) for name, series in found.items()}
            for name in [query.name] if query.adds_all else found:
                heard = bool(found) if query.adds_all else len(found[name].times) > 0
                self.silent[name] = self.silent.get(name, True) and not heard
            if query.reading.scale * sign > 0:
                added |= parts
                counters += parts if query.reading.cumulative else ()
            power += [self._all_found(query, parts, span)] if query.adds_all else parts.values()
        if not self.request.recent:
            check_doubles(added, counters, self.request.site, self.source.url)
        rest = to_hourly(others, self.source, self.request.site, until=span.now)
        return Hourly.layered([summed(power, span), rest], span.low, span.high)

    def _power(self, query: Query, series: Series, span: Span) -> Hourly:
        channels = [_channel(query, series)]
        hours = to_hourly(channels, self.source, self.request.site, until=span.now)
        # Retention cuts into the oldest hour. What was read of it while it was whole stands.
        cut = int(series.times[0]) // HOUR if len(series.times) else span.read_until
        if cut < span.read_until and series.times[0] % HOUR > 60:
            return hours.between(cut + 1, span.high)
        return hours

    def _devices(self, query: Query, found: list[Series], span: Span) -> dict[str, Series]:
        """One series for each device, by a name for messages."""
        if query.adds_all:
            return _named(query.name, _lanes(found))
        devices = {}
        for values in product(*query.devices.values()):
            wanted = dict(zip(query.devices, values, strict=True))
            lanes = _lanes([series for series in found if wanted.items() <= series.labels.items()])
            if len(lanes) > 1:
                raise self._ambiguity(query, lanes, span)
            name = f"{query.name} ({_text(wanted)})" if wanted else query.name
            devices[name] = (
                lanes[0] if lanes else Series(wanted, np.empty(0, np.int64), np.empty(0))
            )
        return devices

    def _ambiguity(self, query: Query, lanes: list[Series], span: Span) -> InputError:
        keys = _differing(lanes)
        names = [_text({key: lane.labels.get(key, "") for key in keys}) for lane in lanes]
        said = f"{self.source.url}: columns.{query.column} matches {len(lanes)} series at once"
        said += f", such as {' and '.join(names[:4])}."
        key = max(keys, key=lambda k: len({lane.labels.get(k) for lane in lanes}))
        values = [lane.labels.get(key, "") for lane in lanes]
        if query.column != "power_kw":
            values = values[:1]
        else:
            hours = [self._power(query, lane, span).between(span.low, span.high) for lane in lanes]
            if (total := total_among([part["power_kw"] for part in hours])) is not None:
                said, values = f"{said} {names[total]} is the sum of the others.", [values[total]]
        return InputError(f"{said} {self.remedy(query, key, sorted(set(values))[:50])}")

    def _all_found(self, query: Query, parts: dict[str, Hourly], span: Span) -> Hourly:
        """The sum, missing wherever fewer devices report than did at once on a recent day."""
        if not parts:
            return Hourly.empty()
        low, high = span.low // 24 * 24, -(-span.high // 24) * 24
        whole = [part.between(low, high) for part in parts.values()]
        names = [name for name in ("power_kw", *QUARTERS) if any(name in part for part in whole)]
        reporting = {n: np.sum([~np.isnan(part[n]) for part in whole], axis=0) for n in names}
        most = np.max([np.zeros(high - low, int), *reporting.values()], axis=0)
        most[: span.low - low] = 0
        by_day = {int(day): count for day, count in self.devices.get(query.name, {}).items()}
        expected = np.empty(high - low)
        for at in range(0, high - low, 24):
            day = (low + at) // 24
            before = max(by_day.get(day - back, 0) for back in range(1, REMOVED_AFTER_DAYS + 1))
            counts = np.sort(most[at : at + 24])
            # Only what lasted three hours is remembered: a restart can show a device twice.
            by_day[day] = max(by_day.get(day, 0), int(counts[-3]))
            expected[at : at + 24] = max(before, by_day[day], counts[-1], 1)
        oldest = high // 24 - REMOVED_AFTER_DAYS - self.source.recheck_days - 2
        self.devices[query.name] = {str(day): n for day, n in by_day.items() if day >= oldest}
        if (lacking := int(((most > 0) & (most < expected)).sum())) and not self.request.recent:
            log.info("hours that lack a device are missing", query=query.name, hours=lacking)
        totals = {name: np.nansum([part[name] for part in whole], axis=0) for name in names}
        return Hourly.of(
            low, {n: np.where(reporting[n] >= expected, totals[n], np.nan) for n in names}
        )


def _channel(query: Query, series: Series) -> Channel:
    values = np.where(np.isinf(series.values), np.nan, series.values)
    return Channel(query.column, query.reading, series.times, values)


def _halving(query: Query, low: int, high: int) -> Iterator[Series]:
    try:
        yield from query.fetch(low, high)
    except WindowTooLongError:
        if high - low < 600:
            raise
        middle = (low + high) // 2
        yield from _halving(query, low, middle)
        yield from _halving(query, middle, high)


def _fetched(query: Query, low: int, high: int, source: Database) -> list[Series]:
    """Each matching series whole, from as many windows as it takes."""
    window = source.window_hours * HOUR
    pieces: dict[frozenset[tuple[str, str]], list[Series]] = {}
    for at in range(low, high, window):
        for series in _halving(query, at, min(at + window, high)):
            if len(series.times):
                pieces.setdefault(frozenset(series.labels.items()), []).append(series)
    return [_joined(same) for same in pieces.values()]


def _joined(pieces: list[Series]) -> Series:
    """One series with rising times and the last piece's labels. Later pieces win a shared stamp."""
    times = np.concatenate([series.times for series in pieces])
    values = np.concatenate([series.values for series in pieces])
    times, latest = np.unique(times[::-1], return_index=True)
    return Series(pieces[-1].labels, times, values[::-1][latest])


def _beside(one: Series, other: Series) -> bool:
    """Whether two series run side by side. Stretches that take turns, or a stray stamp, do not."""
    if min(one.times[-1], other.times[-1]) - max(one.times[0], other.times[0]) <= HANDOVER_SECONDS:
        return False
    shared = np.intersect1d(one.times // HOUR, other.times // HOUR)
    for hour in shared.tolist():
        edges = [(hour - 1) * HOUR, (hour + 2) * HOUR]
        near = [s.times[slice(*np.searchsorted(s.times, edges))] for s in (one, other)]
        if min(t[-1] for t in near) - max(t[0] for t in near) > HANDOVER_SECONDS:
            return True
    return False


def _lanes(found: list[Series]) -> list[Series]:
    """Series joined where one follows another, as when a host is renamed. The rest are devices."""
    lanes: list[Series] = []
    for series in sorted(found, key=lambda series: series.times[0]):
        free = [n for n, lane in enumerate(lanes) if not _beside(lane, series)]
        if free:
            n = max(free, key=lambda n: len(lanes[n].labels.items() & series.labels.items()))
            lanes[n] = _joined([lanes[n], series])
        else:
            lanes.append(series)
    return lanes


def _differing(lanes: list[Series]) -> list[str]:
    keys = {key for lane in lanes for key in lane.labels}
    return sorted(key for key in keys if len({lane.labels.get(key) for lane in lanes}) > 1)


def _named(name: str, lanes: list[Series]) -> dict[str, Series]:
    keys = _differing(lanes)
    return {
        f"{name} ({_text({key: lane.labels.get(key, '') for key in keys})})": lane for lane in lanes
    }


def _text(labels: Labels) -> str:
    return ", ".join(f"{key}={value}" for key, value in labels.items())
