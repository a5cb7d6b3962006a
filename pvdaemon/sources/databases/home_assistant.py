"""Measurements from Home Assistant's statistics: hourly for good, every 5 minutes for some days."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pvdaemon.config.databases import HomeAssistantSource, listed
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.sources.contract import Batch, Request
from pvdaemon.sources.databases.doubles import check_doubles
from pvdaemon.sources.databases.history import Span, first_hour, read_history, summed
from pvdaemon.sources.databases.home_assistant_api import HomeAssistant, Sensor, connected
from pvdaemon.sources.databases.home_assistant_rows import Rows, hourly_means
from pvdaemon.sources.resampling import HOUR, REACH_BACK
from pvdaemon.timeline import hour_of

HANDOVER_DAYS = 1
"""A sensor whose statistics start at most this long before another's end has replaced it."""


def read_home_assistant(source: HomeAssistantSource, request: Request) -> Iterator[Batch]:
    with connected(source) as home:
        yield from read_history(source, _Reader(home, source, request), request)


def successions(days: dict[str, list[dict[str, Any]]]) -> list[list[str]]:
    """For each device, the sensors that measured it in turn, from their daily rows.

    People keep a dead sensor in the Energy dashboard, beside the one that took its place.
    """
    lives = {name: (rows[0]["start"], rows[-1]["end"]) for name, rows in days.items() if rows}
    devices: list[list[str]] = []
    for name in sorted(lives, key=lives.__getitem__):
        start, end = lives[name]
        for device in devices:
            before, gone = lives[device[-1]]
            if before < start and gone < end and gone - start <= (HANDOVER_DAYS * 24 + 1) * 3.6e6:
                device.append(name)
                break
        else:
            devices.append([name])
    return devices + [[name] for name in days if name not in lives]


class _Reader:
    def __init__(self, home: HomeAssistant, source: HomeAssistantSource, request: Request) -> None:
        self.home, self.source, self.request = home, source, request
        self.devices: dict[str, Any] = {}
        self.silent: dict[str, bool] = {}
        self.sensors: dict[str, dict[str, Sensor]] = {
            column: home.sensors(column, [n for t in reading.terms() for n in listed(t.name)])
            for column, reading in source.columns.items()
        }

    def hours(self, span: Span) -> Hourly:
        names = list(dict.fromkeys(name for found in self.sensors.values() for name in found))
        low, high = span.low - REACH_BACK // HOUR, min(span.high + 24, span.now // HOUR + 1)
        fine_from = span.low - 2
        coarse = self.home.rows(names, "hour", low, high)
        fine = self.home.rows(names, "5minute", fine_from, min(span.high + 1, high))

        def means(column: str, name: str, scale: float) -> Hourly:
            sensor = self.sensors[column][name]
            rows = Rows(
                _values(coarse[name], sensor, scale, low, high, HOUR),
                _values(fine[name], sensor, scale, low, high, 300),
                low,
                fine_from,
            )
            return hourly_means(column, rows, sensor.counts, self.request.site, span.now)

        columns = []
        for column, reading in self.source.columns.items():
            parts, added = [], {}
            for term in reading.terms():
                for device in self._devices(listed(term.name)):
                    turns = [means(column, name, abs(term.scale)) for name in device]
                    part = _signed(Hourly.layered(turns, span.low, span.high), term.scale)
                    parts.append(part)
                    if column == "power_kw":
                        heard = any(coarse[name] or fine[name] for name in device)
                        self.silent[device[-1]] = self.silent.get(device[-1], True) and not heard
                        if term.scale * reading.scale > 0:
                            added[device[-1]] = part
            if not self.request.recent:
                counters = [name for name in added if self.sensors[column][name].counts]
                check_doubles(added, counters, self.request.site, str(self.home))
            columns.append(summed(parts, span))
        return Hourly.layered(columns, span.low, span.high)

    def _devices(self, names: tuple[str, ...]) -> list[list[str]]:
        """`successions`, worked out once: they take a query over all of history."""
        if len(names) == 1:
            return [list(names)]
        if (key := " ".join(names)) not in self.devices:
            first, now = first_hour(self.source, self.request), hour_of(self.request.now)
            self.devices[key] = successions(self.home.rows(names, "day", first, now + 1))
        devices: list[list[str]] = self.devices[key]
        return devices


def _signed(hours: Hourly, scale: float) -> Hourly:
    return hours if scale > 0 else Hourly(hours.start, hours.names, -hours.values)


def _values(
    rows: list[dict[str, Any]], sensor: Sensor, scale: float, low: int, high: int, step: int
) -> Floats:
    """Means in the vocabulary's unit, one for each `step` seconds of the hours. NaN is no row."""
    key = "change" if sensor.counts else "mean"
    values = np.full((high - low) * HOUR // step, np.nan)
    for row in rows:
        at, off_grid = divmod(int(row["start"]) // 1000 - low * HOUR, step)
        if 0 <= at < len(values) and not off_grid and row.get(key) is not None:
            values[at] = row[key]
    per_hour = HOUR / step if sensor.counts else 1
    return values * per_hour * scale * sensor.unit.factor + sensor.unit.offset
