"""Mean power in each quarter hour, from the readings that exist when the quarter ends.

An hour's mean gains from hindsight: a gap is bridged once the next reading comes, and a counter's
glitch is mended once it is back. A quarter has none, so a replay sees what a live update saw.
"""

from __future__ import annotations

from datetime import tzinfo

import numpy as np

from pvdaemon.config import Site
from pvdaemon.config.readings import Reading, Sampled
from pvdaemon.config.units import unit_of
from pvdaemon.hourly import Floats, Hourly, Ints
from pvdaemon.sources.counters import GLITCH_SECONDS, JITTER
from pvdaemon.sources.spans import LONGEST_STEP, SHORT_GAP, Spans, counter_steps, longest_gap
from pvdaemon.sources.spikes import MOST_OF_NAMEPLATE, bad_samples
from pvdaemon.vocabulary import QUARTERS

QUARTER = 900
LATE = 90
"""Seconds by which a logger with one reading a quarter may stamp it after the quarter's end."""


def quarter_means(
    times: Ints,
    values: Floats,
    reading: Reading,
    source: Sampled,
    site: Site,
    zone: tzinfo,
    until: int | None = None,
) -> Hourly:
    """The `QUARTERS` columns in kW, from readings in kW or kWh. Empty at steps over 15 minutes.

    `until` is the time up to which the source is known to be complete.
    """
    if len(times) < 2 or np.diff(times).min() > QUARTER + LATE:
        return Hourly.empty()
    step = _steps(times, source)
    amount = unit_of("power_kw", reading.unit).amount
    held = source.on_change and not amount and not reading.cumulative
    if reading.cumulative:
        spans = _counted(times, values, reading, zone, MOST_OF_NAMEPLATE * site.nominal_kw)
    else:
        bad = bad_samples(times, values, reading, site, look_ahead=False)
        values = np.where(bad | (step > QUARTER + LATE), np.nan, values)
        if held:
            spans = _held(times, values, longest_gap(source, SHORT_GAP), until)
        else:
            spans = _sampled(times, values, step, source.label_of(reading, amount), source, amount)
    return _by_quarter(spans, source.min_coverage, extend=not held)


def _steps(times: Ints, source: Sampled) -> Floats:
    """The logger's step at each reading in seconds: the median of the last three gaps."""
    if source.step_minutes:
        return np.full(len(times), source.step_minutes * 60.0)
    gaps = np.diff(times)
    short = gaps <= LONGEST_STEP
    seen = np.r_[[gaps[short][0]] * 3, gaps[short]].astype(np.float64)
    a, b, c = seen[:-2], seen[1:-1], seen[2:]
    median = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return np.asarray(median[np.r_[0, np.cumsum(short)]])


def _quarter_ending(end: Floats, length: Floats) -> Ints:
    """The first quarter at whose end a span is known."""
    grace = np.where(length > QUARTER - LATE, LATE, 0)
    return np.asarray(np.ceil((end - grace) / QUARTER).astype(np.int64) - 1)


def _sampled(
    times: Ints, values: Floats, step: Floats, label: str, source: Sampled, amount: bool
) -> Spans:
    at, gaps = times.astype(np.float64), np.diff(times)
    back, ahead = np.r_[np.inf, gaps], np.r_[gaps, np.inf]
    bridged = np.maximum(1.5 * step, 0 if amount else longest_gap(source, SHORT_GAP))
    if label == "start":
        in_time = (ahead <= bridged) & (at + ahead < (at // QUARTER + 1) * QUARTER)
        start, end = at, at + np.where(in_time, ahead, np.minimum(step, ahead))
    elif label == "center":
        start, end = at - np.minimum(step, back) / 2, at + np.minimum(step, ahead) / 2
    else:
        start, end = at - np.where(back <= bridged, back, step), at
    if label == "instant":
        # The line from the reading before, over the part of it that lies in the quarter.
        inside = end - np.maximum(start, _quarter_ending(end, end - start) * QUARTER)
        before = np.where(back <= bridged, np.r_[np.nan, values[:-1]], np.nan)
        values = values + (before - values) * inside / (2 * (end - start))
    return Spans(start, end, values * 3600 / (end - start) if amount else values)


def _held(times: Ints, values: Floats, hold: float, until: int | None) -> Spans:
    """Each value until the next one or for `hold` seconds, cut where quarters begin."""
    last = max(times[-1] + 1, until or 0)
    turns = np.arange(times[0] // QUARTER + 1, -(-last // QUARTER) + 1) * QUARTER
    knots = np.union1d(times, turns)
    reading = np.searchsorted(times, knots[:-1], "right") - 1
    end = np.minimum(knots[1:], times[reading] + hold)
    return Spans(knots[:-1].astype(np.float64), end.astype(np.float64), values[reading])


def _counted(times: Ints, values: Floats, reading: Reading, zone: tzinfo, limit: float) -> Spans:
    """A counter's rate in kW. A fall, the jump back from it and a leap are unknown steps."""
    times, values, start, restarted = counter_steps(times, values, reading, zone)
    before, after, end = values[:-1], values[1:], times[1:]
    fell = (before - after > JITTER * np.abs(before)) & ~restarted
    fall = np.maximum.accumulate(np.where(fell, np.arange(len(fell)), -1))
    recent = (fall >= 0) & (end - end[fall] <= GLITCH_SECONDS)
    returned = recent & (before < before[fall]) & (after >= before[fall])
    # While a counter that fell in mid-count reads zero, it may only be out of reach.
    counting = np.r_[False, after[:-1] > before[:-1]]
    dropped = recent & counting[fall] & (after == 0)
    rate = np.maximum(np.where(restarted, after, after - before), 0) * 3600 / (end - start)
    leapt = (rate > limit) & ~(rate < 2 * np.r_[0, rate[:-1]])
    unknown = fell | returned | dropped | leapt
    return Spans(start.astype(np.float64), end.astype(np.float64), np.where(unknown, np.nan, rate))


def _by_quarter(spans: Spans, min_coverage: float, extend: bool) -> Hourly:
    """With `extend`, a quarter's last span runs on to its end if no further one was due."""
    length = spans.end - spans.start
    usable = ~np.isnan(spans.mean) & (length > 0) & (length <= QUARTER + LATE)
    if not usable.any():
        return Hourly.empty()
    start, end, mean = (part[usable] for part in spans)
    length = end - start
    quarter = _quarter_ending(end, length)
    opens, closes = quarter * QUARTER, (quarter + 1) * QUARTER
    seconds: Floats = np.minimum(end, closes) - np.maximum(start, opens)
    first = int(quarter.min()) // 4
    place, count = quarter - 4 * first, 4 * (int(quarter.max()) // 4 + 1 - first)
    measured = np.bincount(place, seconds, count)
    if extend:
        last = np.r_[quarter[1:] != quarter[:-1], True]
        seconds = seconds + np.where(last & (closes - end < length), np.maximum(closes - end, 0), 0)
    covered = np.bincount(place, seconds, count).astype(np.float64)
    covered[(covered < min_coverage * QUARTER - 1e-6) | (measured < QUARTER / 3)] = np.nan
    table = (np.bincount(place, seconds * mean, count) / covered).reshape(-1, 4)
    return Hourly(first, QUARTERS, table)
