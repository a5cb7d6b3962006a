"""From one Home Assistant statistic's rows to hourly and quarter-hourly means.

A sensor that is unavailable leaves no rows, and a counter's next row holds all that it missed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvdaemon.config import Site
from pvdaemon.hourly import Floats, Hourly, Mask
from pvdaemon.sources import sun
from pvdaemon.sources.resampling import HOUR
from pvdaemon.sources.spikes import MOST_OF_NAMEPLATE
from pvdaemon.vocabulary import QUARTERS

STEP = 300
"""Seconds in a row of the short-term statistics."""
LOW_SUN_DEGREES = 5
"""Below this an inverter may be asleep, and its sensor unavailable, with nothing lost."""
COMPILED_WITHIN = 600
"""Seconds after its end by which a row is there, if it ever will be."""


class Rows(NamedTuple):
    """Means in consecutive steps from the hour `start`. NaN is no row."""

    hours: Floats
    steps: Floats
    """Twelve to an hour."""
    start: int
    steps_from: int
    """The hour before which `steps` were not asked for."""


def hourly_means(column: str, rows: Rows, counts: bool, site: Site, now: int) -> Hourly:
    """The column, and for power `QUARTERS`, from the rows that have ended by the second `now`."""
    ends = rows.start * HOUR + STEP * np.arange(1, len(rows.steps) + 1)
    ended, due = ends <= now, ends <= now - COMPILED_WITHIN
    steps = np.where(ended, rows.steps, np.nan)
    hours = np.where(ended[11::12], rows.hours, np.nan)
    if np.isnan(hours).all() and np.isnan(steps).all():
        return Hourly.empty()
    power = column == "power_kw"
    lit = sun.elevation(site, ends) > LOW_SUN_DEGREES if power else np.ones(len(ends), bool)
    # The newest hour's row comes a little after its end.
    late = np.isnan(hours) & ended[11::12] & ~due[11::12]
    hours = np.where(late, _means(steps, 12, least=11), hours)
    if counts:
        cut_short = _cut_short(steps, lit & due, rows.steps_from - rows.start)
        gaps = _gaps(hours, (lit & due).reshape(-1, 12).mean(axis=1) > 0.5) | cut_short
        doubtful = (_after(gaps) & (hours != 0)) | (_before(gaps & ~cut_short) & lit[11::12])
        hours = np.where(doubtful | cut_short, np.nan, hours)
        steps = np.where(_after(_gaps(steps, lit)), np.nan, steps)
    if not power:
        return Hourly.of(rows.start, {column: hours})
    if counts:
        hours, steps = _without_leaps(hours, 2, site), _without_leaps(steps, 24, site)
    # A poll on the quarter hour comes before the row of its last five minutes.
    quarters = _means(steps, 3, least=np.where(ended[2::3] & ~due[2::3], 2, 3))
    quarters[~ended[2::3]] = np.nan
    if counts:
        quarters[_too_coarse(quarters, steps, lit)] = np.nan
    fine = {} if np.isnan(quarters).all() else {n: quarters[i::4] for i, n in enumerate(QUARTERS)}
    return Hourly.of(rows.start, {column: hours, **fine})


def _means(steps: Floats, count: int, least: object) -> Floats:
    """The mean of each `count` steps, where at least so many of them are known."""
    table = steps.reshape(-1, count)
    known = (~np.isnan(table)).sum(axis=1)
    return np.where(known >= least, np.nansum(table, axis=1) / np.maximum(known, 1), np.nan)


def _gaps(values: Floats, producing: Mask) -> Mask:
    """The runs of missing rows in which a counter can have moved."""
    absent = np.isnan(values)
    run = np.cumsum(~absent)
    return absent & np.isin(run, run[absent & producing])


def _after(mask: Mask) -> Mask:
    return np.concatenate([[False], mask[:-1]])


def _before(mask: Mask) -> Mask:
    return np.concatenate([mask[1:], [False]])


def _cut_short(steps: Floats, producing: Mask, first: int) -> Mask:
    """The hours in whose last ten minutes a counter was away, so that the next hour got them."""
    absent = np.isnan(steps).reshape(-1, 12)
    away = (absent & producing.reshape(-1, 12))[:, -2:].all(axis=1) & ~absent.all(axis=1)
    return np.asarray(away & (np.arange(len(absent)) >= first))


def _without_leaps(power_kw: Floats, reach: int, site: Site) -> Floats:
    """Without falls and leaps, as from a counter that read zero for a moment.

    A leap must dwarf the `reach` rows on each side too, so a wrong nameplate erases nothing.
    """
    near = sliding_window_view(np.pad(np.nan_to_num(power_kw), reach), 2 * reach + 1)
    others = np.delete(near, reach, axis=1).max(axis=1)
    leap = (power_kw > MOST_OF_NAMEPLATE * site.nominal_kw) & (power_kw > 5 * others)
    return np.where(leap | (power_kw < -0.05 * site.nominal_kw), np.nan, power_kw)


def _too_coarse(quarters: Floats, steps: Floats, lit: Mask) -> Mask:
    """The quarters near one in which a counter stood still by day, as one polled hourly does."""
    table = steps.reshape(-1, 3)
    stuck = (quarters == 0) & lit.reshape(-1, 3).all(axis=1)
    lately = np.convolve(stuck, np.ones(4))[: len(stuck)] > 0
    lumpy = np.isnan(table).any(axis=1) & (table == 0).any(axis=1)
    return np.asarray(lately | np.repeat(stuck.reshape(-1, 4).any(axis=1), 4) | lumpy)
