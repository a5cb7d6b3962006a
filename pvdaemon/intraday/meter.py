"""Which of today's readings to trust, judged by nothing later than the issue time.

The stored quality flags cannot serve: they take hours to be sure, and then reach back. Doubt is
cheap here, since a reading that is passed over only makes the update a little older.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pvdaemon.hourly import Floats, Hourly, Mask
from pvdaemon.intraday.outlook import Outlook
from pvdaemon.vocabulary import CURTAILED, QUARTERS, Flag

FULL_MINUTES, FADED_MINUTES = 60, 180
"""A correction fades out as its newest trusted reading falls this far behind."""
DEAD = 0.001
"""Output up to this share of the clear-sky peak is that of a meter or a plant that is off."""
DUE = 0.05, 0.2
"""To have no output is a fault once the forecast and the clear sky are above these shares."""
STOPPED = 0.5
"""The chance that the plant, and not its meter, is off in the quarter hour after such a reading."""
STOPPED_MINUTES = 120
"""That chance fades out from this far behind, to end with the correction."""
HELD_BELOW = 0.85
"""A plateau under this share of the forecast is taken for curtailment."""
FLAT = 0.003, 0.015
"""How far a set point may wander in each further step, and at most."""


@dataclass(frozen=True)
class Screened:
    readings: Floats
    """Shares of the clear-sky peak, one a step. NaN where there is none to trust."""
    newest: int
    """The step of the last trusted reading, or -1."""
    weight: float
    meter: str
    """With `weight`, as in an `Update`."""
    stopped: float = 0
    """The chance that the plant is off in the coming quarter hour."""


def read_by(measured: Hourly, seconds: int) -> Hourly:
    """Power and `curtailed` in the steps that had ended at an epoch second, without any flag."""
    power = np.where(measured.flagged(Flag.NIGHT_FILLED), np.nan, measured["power_kw"])
    values = np.column_stack([power, *(measured[name] for name in (CURTAILED, *QUARTERS))])
    ends = 3600 * measured.hours[:, None] + [3600, 3600, 900, 1800, 2700, 3600]
    values[ends > seconds] = np.nan
    return Hourly(measured.start, ("power_kw", CURTAILED, *QUARTERS), values)


def steps_an_hour(measured: Hourly, seconds: int) -> int:
    """4 if the meter has given quarter hours that an update at this time can use, or else 1."""
    hour = seconds // 3600
    lately = measured.between(hour - FADED_MINUTES // 60, hour + 1)
    return 4 if any(map(lately.has, QUARTERS)) else 1


def screen(
    outlook: Outlook, readings_kw: Floats, declared: Mask, ended: int, meter_kw: Floats
) -> Screened:
    """Judge the readings of the first `ended` steps. `declared` marks known curtailment.

    `meter_kw` holds the plant's usual peak and the meter's resolution, or zeros.
    """
    power, lit = readings_kw / outlook.peak_kw, outlook.lit
    top, resolution = meter_kw / outlook.peak_kw[0]
    dark = power[(outlook.clear == 0) & ~np.isnan(power)]
    # A meter's offset shows at night, and is no sign of life by day.
    offset = min(max(1.05 * np.sort(dark)[len(dark) // 2], 0), 0.02) if len(dark) else 0
    possible = np.maximum(outlook.clear, outlook.high)
    dead = power <= offset + DEAD
    repeated, held = _plateaus(outlook, np.where(dead, np.nan, power), resolution)
    # An inverter at its limit repeats itself too.
    clipping = (power >= 0.97 * top) & (top > 0) & (power <= 1.02 * possible)
    doubts = {
        "curtailed": declared | (held & ~repeated),
        "frozen": repeated & ~clipping,
        "implausible": power > 1.6 * possible + 0.25,
        "silent": dead,
        "late": np.isnan(power),
    }
    trusted = lit & ~np.any(list(doubts.values()), axis=0)
    newest = int(np.flatnonzero(trusted)[-1]) if trusted.any() else -1
    behind = (ended - 1 - newest) * 60 / outlook.per_hour if newest >= 0 else np.inf
    weight = float(np.clip((FADED_MINUTES - behind) / (FADED_MINUTES - FULL_MINUTES), 0, 1))

    due = (outlook.mean > DUE[0]) & (outlook.clear > DUE[1])
    since = np.flatnonzero(due[newest + 1 : ended]) + newest + 1
    arrived = since[~np.isnan(power[since])]
    if len(arrived):
        meter = next((name for name, steps in doubts.items() if steps[arrived[-1]]), "dark")
    elif len(since):
        meter = "late" if weight else "silent"
    else:
        meter = "dark" if behind else "fresh"
    stopped = 0.0
    if outlook.per_hour > 1 and meter == "silent" and len(arrived) and arrived[-1] == ended - 1:
        stopped = float(np.interp(behind, (STOPPED_MINUTES, FADED_MINUTES), (STOPPED, 0)))
    return Screened(np.where(trusted, power, np.nan), newest, weight, meter, stopped)


def _plateaus(outlook: Outlook, power: Floats, resolution: float) -> tuple[Mask, Mask]:
    """The readings that repeat the one before, and those on a plateau well below the forecast."""
    repeated, held = np.zeros(len(power), bool), np.zeros(len(power), bool)
    change = np.abs(np.diff(power))
    close = change <= FLAT[1] * power[1:]
    suspect = (change == 0) | (power[1:] < HELD_BELOW * outlook.mean.max())
    edges = np.flatnonzero(np.diff(close, prepend=False, append=False)).reshape(-1, 2)
    for first, last in edges.tolist():
        for end in range(first + 1, last + 1):
            if not suspect[end - 1]:
                continue
            # The longest flat stretch that ends here.
            back = power[first : end + 1][::-1]
            spread = np.maximum.accumulate(back) - np.minimum.accumulate(back)
            flat = spread <= power[end] * np.minimum(FLAT[0] * np.arange(len(back)), FLAT[1])
            steps = slice(end - int(np.flatnonzero(flat)[-1]), end + 1)
            clear = outlook.clear[steps]
            # A coarse meter repeats itself until the sun has moved by more than its resolution.
            if power[end] * (1.01 - clear.min() / max(clear.max(), 1e-9)) <= 2 * resolution:
                continue
            repeated[end] = power[end] == power[end - 1]
            long = len(clear) > 1 + (outlook.per_hour > 1)
            if long and power[end] < HELD_BELOW * outlook.mean[steps].mean():
                held[steps] = True
    return repeated, held
