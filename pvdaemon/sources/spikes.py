"""Single samples of power that no plant made, such as a register's overflow."""

from __future__ import annotations

import numpy as np

from pvdaemon.config import Site
from pvdaemon.config.readings import Reading
from pvdaemon.config.units import unit_of
from pvdaemon.hourly import Floats, Ints, Mask

MOST_OF_NAMEPLATE = 1.5
"""More than the edge of a cloud gets out of any plant."""

LONGEST_STEP = 33 * 60
"""At longer steps a reading is its hour, which the quality checks flag and keep."""

_OVERFLOWS = [2**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)]
_REGISTERS = np.sort([limit / 10**decimals for limit in _OVERFLOWS for decimals in range(4)])
_AROUND = np.array([-4, -3, -2, -1, 1, 2, 3, 4])


def bad_samples(
    times: Ints, values: Floats, reading: Reading, site: Site, look_ahead: bool = True
) -> Mask:
    """Which samples, in kW or in kWh a step, are impossible and unlike their neighbours.

    A sample is suspect if it is far beyond the nameplate, or the limit of a 16 or 32 bit register.
    Where its neighbours are beyond the nameplate too it stays, so a wrong unit erases nothing.
    Without `look_ahead`, only earlier neighbours count.
    """
    bad = np.zeros(len(times), bool)
    if len(times) < 3:
        return bad
    unit, gaps = unit_of("power_kw", reading.unit), np.diff(times)
    step = np.r_[gaps[0], gaps]
    if look_ahead:
        step = np.minimum(step, np.r_[gaps, gaps[-1]])
    written = np.abs(values / (reading.scale * unit.factor)).round(3)
    overflow = written == _REGISTERS[np.searchsorted(_REGISTERS[:-1], written)]
    power = values * 3600 / step if unit.amount else values
    most = MOST_OF_NAMEPLATE * site.nominal_kw
    suspects = np.flatnonzero((overflow | (np.abs(power) > most)) & (step <= LONGEST_STEP))
    for start in range(0, len(suspects), 100_000):
        at = suspects[start : start + 100_000]
        around = at[:, None] + (_AROUND if look_ahead else _AROUND[:4])
        inside = np.clip(around, 0, len(times) - 1)
        near = (around == inside) & (np.abs(times[inside] - times[at, None]) <= 3 * 3600)
        others = np.where(near, power[inside], np.nan)
        usual = _middle(others)
        spread = _middle(np.abs(others - usual[:, None]))
        own, apart = np.abs(power[at]), np.abs(power[at] - usual)
        # Over a longer step, a steep morning alone can double the power.
        least = np.where(step[at] > 1000, 2 * most, most)
        beyond = (own > least) & (np.abs(usual) <= most) & (apart > 0.45 * own)
        # A limit with decimals is also an ordinary reading, so it must stand out further.
        share = np.where(np.isin(written[at], _OVERFLOWS) | (own > 32), 0.15, 0.7)
        bad[at] = beyond | (overflow[at] & (apart > np.maximum(4 * spread, share * own)))
    return bad


def _middle(table: Floats) -> Floats:
    """The upper median of each row's values; NaN for a row with none."""
    count = (~np.isnan(table)).sum(axis=1)
    return np.asarray(np.sort(table, axis=1)[np.arange(len(table)), count // 2])
