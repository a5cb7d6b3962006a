"""From readings at any step, in any unit and under any label, to hourly means.

Readings become spans of time with a mean value each, and the spans are shared out among the hours.
Every decision rests on nearby readings only, so part of a history gives the same hours as all.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import pairwise

import numpy as np

from pvdaemon.config import Site
from pvdaemon.config.readings import Reading, Sampled
from pvdaemon.config.units import unit_of
from pvdaemon.hourly import Floats, Hourly, Ints
from pvdaemon.sources.quarter_means import QUARTER, quarter_means
from pvdaemon.sources.spans import (
    HOUR,
    LONGEST_STEP,
    Spans,
    from_counter,
    from_samples,
    shared_out,
    with_twilight,
)
from pvdaemon.sources.spikes import MOST_OF_NAMEPLATE, bad_samples
from pvdaemon.vocabulary import CURTAILED, QUARTERS

__all__ = ["HOUR", "LONGEST_STEP", "REACH_AHEAD", "REACH_BACK", "Channel", "to_hourly"]

REACH_BACK = 36 * HOUR
REACH_AHEAD = 12 * HOUR
"""No reading further than these from an hour has any effect on it."""

WINDOW_READINGS = 1_000_000
"""More readings than this are resampled in turns, which bounds the working memory."""


@dataclass(frozen=True)
class Channel:
    """One series as its source holds it. Channels of the same column are added up."""

    column: str
    reading: Reading
    times: Ints
    """Seconds since 1970 in UTC, rising."""
    values: Floats


def to_hourly(
    channels: Iterable[Channel],
    source: Sampled,
    site: Site,
    zone: tzinfo | None = None,
    until: int | None = None,
) -> Hourly:
    """The channels as hourly means in the vocabulary, with `QUARTERS` if power is that fine.

    Each channel is resampled on its own, and a column is missing wherever one of its channels is.
    `zone` is that of the counters' `resets_at`. Hours and quarters that end after `until`, in
    seconds since 1970, are missing.
    """
    parts: dict[str, list[Hourly]] = {}
    for channel in channels:
        parts.setdefault(channel.column, []).append(
            _in_windows(channel, source, site, zone or site.zone, until)
        )
    filled = [part for group in parts.values() for part in group if len(part)]
    if not filled:
        return Hourly.empty()
    start, end = min(part.start for part in filled), max(part.end for part in filled)

    def total(column: str, name: str, seconds_in: int) -> Floats:
        first, *others = (
            (part if (part.start, part.end) == (start, end) else part.between(start, end))[name]
            for part in parts[column]
        )
        summed: Floats = sum(others, first)
        if until is None:
            return summed
        return np.where(np.arange(start, end) * HOUR + seconds_in > until, np.nan, summed)

    columns = {column: total(column, "mean", HOUR) for column in parts}
    if "power_kw" in parts:
        quarters = {
            name: total("power_kw", name, n * QUARTER) for n, name in enumerate(QUARTERS, 1)
        }
        if not np.isnan(list(quarters.values())).all():
            columns |= quarters
    east, north = columns.pop("wind_u", None), columns.pop("wind_v", None)
    if east is not None and north is not None:
        columns.setdefault("wind_speed", np.hypot(east, north))
        # The components say where the wind goes; its direction is where it comes from.
        columns.setdefault("wind_direction", np.degrees(np.arctan2(-east, -north)) % 360)
    return Hourly.of(start, columns)


def _in_windows(
    channel: Channel, source: Sampled, site: Site, zone: tzinfo, until: int | None
) -> Hourly:
    times = channel.times
    if len(times) <= WINDOW_READINGS:
        return _resampled(channel, source, site, zone, until)
    start, end = int(times[0] - REACH_AHEAD) // HOUR, int(times[-1] + REACH_BACK) // HOUR
    cuts = sorted({start, *(times[WINDOW_READINGS::WINDOW_READINGS] // HOUR).tolist(), end})
    windows = []
    for low, high in pairwise(cuts):
        rows = slice(*np.searchsorted(times, [low * HOUR - REACH_BACK, high * HOUR + REACH_AHEAD]))
        near = replace(channel, times=times[rows], values=channel.values[rows])
        windows.append(_resampled(near, source, site, zone, until).between(low, high))
    return Hourly.layered(windows, start, end).trimmed()


def _resampled(
    channel: Channel, source: Sampled, site: Site, zone: tzinfo, until: int | None
) -> Hourly:
    """The column "mean", and for power perhaps `QUARTERS`."""
    column, reading = channel.column, channel.reading
    unit = unit_of(column, reading.unit)
    times, values = channel.times, channel.values * reading.scale * unit.factor + unit.offset
    # An empty cell still ends the interval of an amount, or the hold of the value before it.
    if reading.cumulative or not (unit.amount or source.on_change):
        known = ~np.isnan(values)
        times, values = times[known], values[known]
    if not len(times):
        return Hourly.empty()
    converted = Channel(column, reading, times, values)
    if column != "power_kw":
        return _means(converted, source, site, zone)
    quarters = quarter_means(times, values, reading, source, site, zone, until)
    if not reading.cumulative and (bad := bad_samples(times, values, reading, site)).any():
        converted = replace(converted, times=times[~bad], values=values[~bad])
        if unit.amount:
            converted = replace(converted, times=times, values=np.where(bad, np.nan, values))
    means = _means(converted, source, site, zone)
    if not (len(means) and len(quarters)):
        return quarters if len(quarters) else means
    start, end = min(means.start, quarters.start), max(means.end, quarters.end)
    return Hourly.layered([means, quarters], start, end)


def _means(channel: Channel, source: Sampled, site: Site, zone: tzinfo) -> Hourly:
    """The column "mean", from a channel whose values are in the vocabulary's unit."""
    column, reading, times, values = channel.column, channel.reading, channel.times, channel.values
    if reading.cumulative:
        limit = MOST_OF_NAMEPLATE * site.nominal_kw if column == "power_kw" else np.inf
        spans = from_counter(times, values, reading, source, zone, limit)
    else:
        amount = unit_of(column, reading.unit).amount
        label = source.label_of(reading, amount)
        if label in ("start", "end") and _hourly_already(times, source):
            first = times[0] // HOUR
            table = np.full(times[-1] // HOUR - first + 1, np.nan)
            table[times // HOUR - first] = values
            return Hourly.of(first - (label == "end"), {"mean": table})
        if column == "wind_direction":
            return _mean_direction(times, values, label, source)
        spans = from_samples(times, values, label, source, amount)
    known = ~np.isnan(spans.mean) & (spans.end > spans.start)
    spans = Spans(*(part[known] for part in spans))
    if column == "power_kw":
        spans = with_twilight(spans, site)
    return shared_out(spans, 0 if column == CURTAILED else source.min_coverage)


def _hourly_already(times: Ints, source: Sampled) -> bool:
    plain = not source.on_change and source.step_minutes in (None, 60)
    return plain and len(times) > 1 and not (times % HOUR).any()


def _mean_direction(times: Ints, degrees: Floats, label: str, source: Sampled) -> Hourly:
    """As a vector, so that 350° and 10° make north. A sentinel such as -999 is no bearing."""
    angle = np.radians(np.where(np.abs(degrees) <= 360, degrees, np.nan))
    east, north = (
        shared_out(from_samples(times, part(angle), label, source, False), source.min_coverage)
        for part in (np.sin, np.cos)
    )
    mean = np.degrees(np.arctan2(east["mean"], north["mean"]))
    return Hourly.of(east.start, {"mean": (mean.round(9) % 360).round(9)})
