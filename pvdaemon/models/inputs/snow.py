"""Snow on the arrays, as the plant's own output shows it and as the weather forecast adds to it.

Members learn and forecast the bare plant. Covered days are kept from them, and the expected cover
is applied to what they forecast. One bare day ends a cover, whatever the weather model says.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pvdaemon.hourly import Floats, Hourly, Mask
from pvdaemon.models.inputs.grid import Grid
from pvdaemon.models.inputs.weather import first_known
from pvdaemon.physics.snow import fresh_snow, snow_cover, unmelted
from pvdaemon.vocabulary import FAULTS, Flag

AFTER_SNOWFALL, UNANNOUNCED, STILL_COVERED = 0.35, 0.15, 0.55
"""A day is covered below these shares of its expected energy: after forecast snow; in frost with
none forecast, where it takes two such days since fog does the same; and after a covered day."""
SNOWFALL_CM = 0.3
"""So much forecast snow in three days explains a dark one."""
FROST, COLD_DAY = 1.0, 6.0
"""°C: the lowest temperature of a day on which snow may settle, and its highest."""
GONE = 0.03
"""Once warmth has left less than this share of a cover, low output has another cause."""


@dataclass(frozen=True)
class Snow:
    """What is known of snow on a plant's arrays, for each hour of the grid."""

    covered: Mask
    """The hours of past days whose output was low because of snow."""
    expected: Floats
    """The share of the arrays expected under snow, from today on."""


def follow_snow(inputs: Grid) -> Snow:
    """The past days under snow, and the cover to expect. None without frost."""
    weather, covered, expected = inputs.weather, np.zeros(len(inputs), bool), np.zeros(len(inputs))
    temp_air = first_known(inputs.measured["temp_air"], weather["temp_air"])
    fresh = fresh_snow(
        weather["snowfall"], weather["snow_depth"], weather["precipitation"], temp_air
    )
    if inputs.first_release or not (fresh.any() or (temp_air < FROST).any()):
        return Snow(covered, expected)
    share = _daily_share(inputs)
    days = _covered_days(inputs, share, fresh, temp_air)

    # The last day that tells anything overrules what was forecast up to its noon.
    telling = np.flatnonzero(~np.isnan(share))
    since = slice(24 * telling[-1] + 12 if len(telling) else 0, None)
    # A weather model's bare ground says little of a roof, so its depth clears nothing.
    lying = np.full(len(inputs), np.nan)
    expected[since] = snow_cover(
        inputs.tilt, fresh[since], lying[since], inputs.poa[since], temp_air[since]
    )
    if len(telling) and days[telling[-1]]:
        left = (1 - share[telling[-1]]) * unmelted(temp_air[since], inputs.poa[since])
        expected[since] = 1 - (1 - expected[since]) * (1 - left)
    return Snow(np.repeat(days, 24), np.where(expected > GONE, expected, 0))


def _daily_share(inputs: Grid) -> Floats:
    """Each day's energy over what the bare plant makes of its weather. NaN if it tells nothing."""
    measured = inputs.known.measured
    # A covered plant looks like an outage, so those hours count here.
    readings = np.where(measured.flagged(FAULTS & ~Flag.OUTAGE), np.nan, measured["power_kw"])
    made = Hourly.of(measured.start, {"kw": readings}).between(inputs.start, inputs.end)["kw"]
    possible = np.minimum(inputs.physical_kw, inputs.limit_kw)
    both = ~np.isnan(made + possible)
    made, read, whole = (
        inputs.by_day(values).sum(axis=1)
        for values in (np.where(both, made, 0), np.where(both, possible, 0), np.fmax(possible, 0))
    )
    telling = read > np.maximum(whole / 2, 0.02 * inputs.site.nominal_kw)
    ratio = np.where(telling, np.maximum(made, 0) / np.maximum(read, 1e-12), np.nan)
    if not telling.any():
        return ratio
    bare = inputs.plant.facts.get("scale") or np.quantile(ratio[telling], 0.8)
    return ratio / bare if bare > 0 else ratio


def _covered_days(inputs: Grid, share: Floats, fresh: Floats, temp_air: Floats) -> Mask:
    """The days of the grid on which snow explains the plant's low output."""
    hourly = inputs.by_day(temp_air)
    cold = (np.fmin.reduce(hourly, axis=1) < FROST) & (np.fmax.reduce(hourly, axis=1) < COLD_DAY)
    snowed = np.convolve(inputs.by_day(fresh).sum(axis=1), np.ones(3))[: len(share)] >= SNOWFALL_CM
    dark = cold & (share < UNANNOUNCED)
    twice = dark & (np.r_[False, dark[:-1]] | np.r_[dark[1:], False])
    covered = twice | (snowed & (share < AFTER_SNOWFALL))
    left = 0.0
    for day in range(int(covered.argmax()), inputs.today) if covered.any() else ():
        if covered[day]:
            left = 1.0
        elif left > GONE and not share[day] >= STILL_COVERED:
            rows = slice(24 * day, 24 * day + 24)
            left *= unmelted(temp_air[rows], inputs.poa[rows])[-1]
            covered[day] = True
        else:
            left = 0.0
    return covered
