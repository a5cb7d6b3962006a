"""Readings as spans of time with a mean value each, and those spans shared out among the hours."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from pvdaemon.config import Site
from pvdaemon.config.readings import Reading, Sampled
from pvdaemon.hourly import Floats, Hourly, Ints, Mask
from pvdaemon.sources import sun
from pvdaemon.sources.counters import increments

HOUR = 3600
LONGEST_STEP = 1.1 * HOUR
"""An hour, as a logger with an unsteady clock keeps it."""

SHORT_GAP = 15 * 60
NEIGHBOURS = np.arange(-4, 5)


class Spans(NamedTuple):
    """Starts and ends in seconds since 1970, and the mean value between them."""

    start: Floats
    end: Floats
    mean: Floats


def _rhythm(times: Ints, source: Sampled) -> tuple[Floats, Floats, Mask]:
    """The usual step before and after each reading, and which gaps the logger left on purpose."""
    gaps = np.diff(times).astype(np.float64)
    short = gaps <= LONGEST_STEP
    usual, steady = np.where(short, gaps, np.nan), np.ones(len(gaps), bool)
    if source.step_minutes:
        usual[:] = source.step_minutes * 60
    elif len(gaps):
        # The median of nearby gaps follows a change of step. Only uneven stretches need it.
        changes = np.r_[False, gaps[1:] != gaps[:-1]]
        near_change = np.convolve(changes, np.ones(len(NEIGHBOURS)))[4:-4] > 0
        uneven, run = np.flatnonzero(near_change & short), np.cumsum(~short)
        for block in range(0, len(uneven), 100_000):
            at = uneven[block : block + 100_000]
            around = at[:, None] + NEIGHBOURS
            inside = np.clip(around, 0, len(gaps) - 1)
            valid = (around == inside) & short[inside] & (run[inside] == run[at, None])
            nearby = np.sort(np.where(valid, gaps[inside], np.inf), axis=1)
            count = valid.sum(axis=1)
            usual[at] = nearby[np.arange(len(at)), (count - 1) // 2]
            on_beat = np.abs(nearby - usual[at, None]) <= 0.1 * usual[at, None]
            # Readings on a fixed beat with some left out are a steady logger with gaps.
            whole = (np.where(valid, gaps[inside], 0) % nearby[:, :1] == 0).all(axis=1)
            on_grid = whole & (nearby[:, 0] >= 300)
            usual[at] = np.where(on_grid & (on_beat.sum(1) * 2 <= count), nearby[:, 0], usual[at])
            steady[at] = on_grid | (on_beat.sum(axis=1) * 2 >= count)

    before: Floats = np.r_[np.nan, usual]
    after: Floats = np.r_[usual, np.nan]
    before = np.where(np.isnan(before), after, before)
    after = np.where(np.isnan(after), before, after)
    if (alone := np.isnan(before)).any():
        # A lone reading keeps the step of the day before. Failing that, a round time is an hour's.
        last = np.maximum.accumulate(np.where(alone, 0, np.arange(len(times))))
        recent = ~alone[last] & (times - times[last] <= 24 * HOUR)
        default = np.where(times % SHORT_GAP == 0, HOUR, 60)
        if source.step_minutes:
            default = np.full(len(times), source.step_minutes * 60)
        before[alone] = after[alone] = np.where(recent, before[last], default)[alone]
    longest = np.where(steady, 1.5 * usual, np.minimum(6 * usual, LONGEST_STEP))
    return before, after, gaps <= longest


def longest_gap(source: Sampled, default: float) -> float:
    """The longest silence that is bridged, in seconds."""
    return default if source.max_gap_minutes is None else source.max_gap_minutes * 60


def from_samples(times: Ints, values: Floats, label: str, source: Sampled, amount: bool) -> Spans:
    """The span that each reading stands for. An `amount` is spread over its span."""
    gaps = np.diff(times)
    at = times.astype(np.float64)
    if source.on_change and not amount:
        # After a longer silence nobody knows when the logger stopped, so the hold is brief.
        limit = longest_gap(source, HOUR)
        held = np.r_[np.where(gaps <= limit, gaps, min(limit, 300)), min(limit, 300)]
        return Spans(at, at + held, values)

    before, after, joined = _rhythm(times, source)
    if source.max_gap_minutes is not None:
        joined &= gaps <= np.maximum(1.5 * after[:-1], source.max_gap_minutes * 60)
    if not amount:
        joined |= gaps <= longest_gap(source, SHORT_GAP)
    back = np.r_[before[0], np.where(joined, gaps, np.minimum(before[1:], gaps))]
    ahead = np.r_[np.where(joined, gaps, np.minimum(after[:-1], gaps)), after[-1]]
    if label == "start":
        start, end = at, at + ahead
    elif label == "end":
        start, end = at - back, at
    else:
        start, end = at - back / 2, at + ahead / 2
    if label == "instant":
        return _trapezoids(at, values, joined, start, end)
    return Spans(start, end, values / ((end - start) / HOUR) if amount else values)


def _trapezoids(at: Floats, values: Floats, joined: Mask, start: Floats, end: Floats) -> Spans:
    """Straight lines between instants, cut where hours begin, and level ends beside a gap."""
    hours = np.arange(np.ceil(at[0] / HOUR), np.floor(at[-1] / HOUR) + 1) * HOUR
    place = np.searchsorted(at, hours)
    new = at[place] != hours
    knots = np.insert(at, place[new], hours[new])
    heights = np.insert(values, place[new], np.interp(hours[new], at, values))
    drawn = np.insert(np.r_[joined, False], place[new], np.r_[False, joined][place[new]])[:-1]
    opens, closes = np.r_[True, ~joined], np.r_[~joined, True]
    return Spans(
        np.r_[knots[:-1][drawn], start[opens], at[closes]],
        np.r_[knots[1:][drawn], at[opens], end[closes]],
        np.r_[((heights[:-1] + heights[1:]) / 2)[drawn], values[opens], values[closes]],
    )


def counter_steps(
    times: Ints, values: Floats, reading: Reading, zone: tzinfo
) -> tuple[Ints, Floats, Ints, Mask]:
    """A counter's times and values, where each step starts, and which start at `resets_at`."""
    start = times[:-1]
    restarted = np.zeros(len(start), bool)
    if reading.resets_at:
        first = datetime.fromtimestamp(times[0], UTC).date() - timedelta(days=2)
        days = (first + timedelta(n) for n in range((times[-1] - times[0]) // 86400 + 5))
        resets = np.array([datetime.combine(d, reading.resets_at, zone).timestamp() for d in days])
        # A reading at the very time of the reset is the last of the day before.
        since = resets[np.searchsorted(resets, times) - 1].astype(np.int64)
        restarted = np.r_[True, since[1:] != since[:-1]]
        start = np.where(restarted, since, np.r_[0, start])
        times, values = np.r_[since[0], times], np.r_[0, values]
    return times, values, start, restarted


def from_counter(
    times: Ints, values: Floats, reading: Reading, source: Sampled, zone: tzinfo, limit: float
) -> Spans:
    """The mean rate between a counter's readings. `limit` is more than it can count in an hour."""
    times, values, start, restarted = counter_steps(times, values, reading, zone)
    end = times[1:]
    mean = increments(times, values, restarted, limit) / ((end - start) / HOUR)
    mean[end - start > max(longest_gap(source, 0), LONGEST_STEP)] = np.nan
    return Spans(start.astype(np.float64), end.astype(np.float64), mean)


def with_twilight(spans: Spans, site: Site) -> Spans:
    """Zero for the rest of the hour in which the inverter woke or fell asleep under a low sun."""
    if not len(spans.start):
        return spans
    order = np.argsort(spans.start, kind="stable")
    start, end, mean = (part[order] for part in spans)
    faint = np.abs(mean) <= 0.05 * site.nominal_kw
    opening, closing = np.floor(start / HOUR) * HOUR, np.ceil(end / HOUR) * HOUR
    woke = faint & (opening < start) & (np.r_[-np.inf, end[:-1]] <= opening)
    slept = faint & (closing > end) & (np.r_[start[1:], np.inf] >= closing)
    low, high = np.r_[opening[woke], end[slept]], np.r_[start[woke], closing[slept]]
    if not len(low):
        return spans
    highest = sun.elevation(site, np.array([low, high], np.int64)).max(axis=0)
    dim = np.abs(highest) < 10
    return Spans(np.r_[start, low[dim]], np.r_[end, high[dim]], np.r_[mean, np.zeros(dim.sum())])


def shared_out(spans: Spans, min_coverage: float) -> Hourly:
    """The column "mean" of each hour that the spans cover well enough."""
    known = ~np.isnan(spans.mean) & (spans.end > spans.start)
    start, end, mean = spans if known.all() else (part[known] for part in spans)
    if not len(start):
        return Hourly.empty()
    hour = (start // HOUR).astype(np.int64)
    first = int(hour.min())
    length = int(np.ceil(end.max() / HOUR)) - first
    total, covered = np.zeros(length), np.zeros(length)
    while len(hour):
        cut = np.minimum(end, (hour + 1) * HOUR)
        share = (cut - start) / HOUR
        total += np.bincount(hour - first, share * mean, length)
        covered += np.bincount(hour - first, share, length)
        more = end > cut
        hour, start, end, mean = hour[more] + 1, cut[more], end[more], mean[more]
    covered[covered < max(min_coverage - 1e-9, 1e-9)] = np.nan
    return Hourly.of(first, {"mean": total / covered})
