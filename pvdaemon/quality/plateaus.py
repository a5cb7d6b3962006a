"""Flat stretches: a stuck logger, a curtailed plant, or an inverter at its limit (no fault)."""

from __future__ import annotations

from datetime import datetime

import numpy as np

from pvdaemon.config import Site
from pvdaemon.hourly import Ints, Mask
from pvdaemon.physics import clear_sky_power
from pvdaemon.quality.days import NOISE, Days, count_in_run
from pvdaemon.timeline import DAY, day_start

FLAT = 0.01
"""How closely a plant's controller holds a set point."""


def frozen_and_capped(days: Days) -> tuple[Mask, Mask]:
    """The hours of a stuck logger, and those held below what the plant has lately reached."""
    power = days.power
    runs = days.runs(power[1:] == power[:-1])
    producing = power > NOISE * days.size
    length = count_in_run(runs, producing)
    # A coarse meter repeats itself by chance, so it takes more hours to convince.
    step = days.resolution()
    convincing = 3 + (power < 300 * step) + 3 * (power < 30 * step)

    into_the_dark = count_in_run(runs, days.clear_ghi < 10) > 0
    at_top = producing & days.sky.sun_up & (power >= (1 - FLAT) * days.peak)
    # An inverter that derates when hot holds a little less than it did earlier in the day.
    clipping = power >= 0.9 * days.peak
    frozen = (length >= convincing) & (into_the_dark | ~clipping | (length >= 20))

    limit = days.site.limit_kw or np.inf
    held = at_top & ~frozen & (power < 0.85 * days.usual_peak)
    held &= (power < 0.95 * limit) | (power > 1.05 * limit)
    stretches = days.runs(held[1:] & held[:-1])
    long = (count_in_run(stretches, held) > convincing) | (length >= convincing)
    capped = held & long
    if capped.any():
        capped &= _sun_moves(days, stretches, capped)
    return frozen, held & days.any(capped)


def _sun_moves(days: Days, stretches: Ints, hours: Mask) -> Mask:
    """Whether clear-sky output varies over each stretch. A tracker's noon is flat by nature."""
    arrays = tuple(array.model_copy(update={"ac_limit_kw": None}) for array in days.site.arrays)
    unlimited = days.site.model_copy(update={"ac_limit_kw": None, "arrays": arrays})
    clear = clear_sky_power(unlimited, days.sky[hours])
    low, high = np.full(stretches[-1] + 1, np.inf), np.zeros(stretches[-1] + 1)
    np.minimum.at(low, stretches[hours], clear)
    np.maximum.at(high, stretches[hours], clear)
    return np.asarray((high > (1 + 3 * FLAT) * low)[stretches])


def declared_curtailment(site: Site, hours: Ints) -> Mask:
    """The hours that overlap one of the site's `curtailment` periods."""

    def in_hours(moment: datetime) -> float:
        return moment.replace(tzinfo=moment.tzinfo or site.zone).timestamp() / 3600

    inside = np.zeros(len(hours), bool)
    for period in site.curtailment:
        start, end = period.start, period.end
        low = in_hours(start) if isinstance(start, datetime) else day_start(start, site.zone)
        high = in_hours(end) if isinstance(end, datetime) else day_start(end + DAY, site.zone)
        inside |= (hours + 1 > low) & (hours < high)
    return inside
