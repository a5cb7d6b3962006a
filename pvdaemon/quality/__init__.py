"""Flags on doubtful measurements."""

from __future__ import annotations

import numpy as np

from pvdaemon.config import Site
from pvdaemon.hourly import Hourly
from pvdaemon.quality.days import LOOKBACK_DAYS, Days
from pvdaemon.quality.leaps import ABOVE_NAMEPLATE, MOST_OF_NAMEPLATE, leap_days
from pvdaemon.quality.levels import impossible, night_output, outage
from pvdaemon.quality.plateaus import declared_curtailment, frozen_and_capped
from pvdaemon.vocabulary import CURTAILED, FLAGS, Flag

__all__ = ["LOOKBACK_DAYS", "assess"]

ASLEEP_GHI = 5
"""W/m² of clear sky below which an inverter has not started."""


def assess(site: Site, measured: Hourly) -> Hourly:
    """The measurements with a `flags` column, and zeros where the inverter slept.

    A day's result depends only on that day and the `LOOKBACK_DAYS` before it, or before the leap
    that it is part of. So flags never carry knowledge of later days, and assessing day by day
    equals assessing all at once. Assessing a result again changes nothing.
    """
    power = np.where(measured.flagged(Flag.NIGHT_FILLED), np.nan, measured["power_kw"])
    read = ~np.isnan(power)
    if not read.any():
        undone = {"power_kw": power} if "power_kw" in measured else {}
        return measured.assign({**undone, FLAGS: np.full(len(measured), np.nan)})

    days = Days(site, measured.start, power)
    leapt = power > MOST_OF_NAMEPLATE * site.nominal_kw
    if (power > ABOVE_NAMEPLATE * site.nominal_kw).any():
        leapt |= days.hours_of(leap_days(*days.best_hours(), site.nominal_kw)) & (power > 0)
    if leapt.any():
        # They must not pass for what the plant has lately been able to do.
        days = Days(site, measured.start, np.where(leapt, np.nan, power))
    frozen, capped = frozen_and_capped(days)
    absurd = impossible(days) | leapt
    declared = (measured[CURTAILED] > 0) | declared_curtailment(site, measured.hours)
    asleep = ~read & (days.clear_ghi < ASLEEP_GHI) & days.any(read)
    found = {
        Flag.FROZEN: frozen & ~(declared & ~days.night),
        Flag.IMPOSSIBLE: absurd,
        Flag.NIGHT_OUTPUT: night_output(days),
        Flag.OUTAGE: outage(days) & ~absurd & ~declared,
        Flag.CURTAILED: capped | (declared & read & days.sky.sun_up),
        Flag.NIGHT_FILLED: asleep,
    }
    flags = sum(int(flag) * hours for flag, hours in found.items())
    return measured.assign(
        {"power_kw": np.where(asleep, 0, power), FLAGS: np.where(read | asleep, flags, np.nan)}
    )
