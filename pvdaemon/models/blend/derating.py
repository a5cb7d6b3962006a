"""Following a loss that builds up too slowly to show as a sudden change, such as soiling.

Members learn how much to trust recent output from the plant's own past, so on a plant that was
always steady they ignore it. The published record is therefore weighed under three accounts: a
steady plant, one that has been losing a little every day, and one that did until it was washed.
Each hour counts by how narrow its band was, so clear days decide.
"""

from __future__ import annotations

import numpy as np

from pvdaemon.hourly import Floats, Ints
from pvdaemon.models.inputs import Inputs

DAYS = 45
"""How far back the record counts."""
LEAST_DAYS = 12
"""With fewer bright days on record, a hazy spell would be all there is to judge by."""
HALF_LIFE_DAYS = 8
"""Short, since members soon learn part of a loss, and its older days then overstate the rest."""
PRIOR = 0.05
"""The chance of such a loss before any evidence."""
WASH_A_DAY = 0.1
"""The chance that it ended on any one day."""
DOUBTED, BELIEVED = 0.25, 0.75
"""Between these chances, the derating goes from nothing to the whole of the likely loss."""
DAY_WORTH = 9.0
"""A day's bright hours count as so many independent ones; half as many in hazy frost."""
BRIGHT = 0.3
"""The share of capacity that P90 must pass for an hour to count."""
MOST_LOSS_A_DAY = 0.007
LOSS_STEP = 0.02
_KEPT = 1 - LOSS_STEP * np.arange(19)
"""The shares of its power that a plant may have kept, from 1 down."""


def _courses() -> tuple[Floats, Ints]:
    """Each steady loss that is considered: its size tomorrow, and its days' places in `_KEPT`.

    The places are shaped (courses, `DAYS`), from the oldest day to yesterday.
    """
    loss, days = (v.ravel() for v in np.meshgrid(1 - _KEPT[1:], [15, 20, 25, 30, 40, 50, 70]))
    slow = loss / days <= MOST_LOSS_A_DAY + 1e-9
    ago = np.arange(DAYS + 1, 1, -1)
    course = loss[slow, None] * np.maximum(1 - ago / days[slow, None], 0)
    return loss[slow], np.round(course / LOSS_STEP).astype(int)


_LOSSES, _PLACES = _courses()


def derating(inputs: Inputs, band_kw: Floats) -> float:
    """The factor, at most 1, by which a steady loss has put the plant below the members' forecasts.

    `band_kw` has the columns P10, P50 and P90 as forecast before derating, for each hour of the
    grid, and NaN where the hour should not count.
    """
    days = min(DAYS, inputs.today)
    rows = slice(inputs.history.stop - 24 * days, inputs.history.stop)
    measured = inputs.observed_kw[rows]
    counts = (band_kw[rows, 2] > BRIGHT * inputs.capacity_kw) & (measured < 0.98 * inputs.limit_kw)
    for day, _ in inputs.size.changes:
        counts &= inputs.day[rows] >= day + 7  # the change accounts for all until it was seen
    hours = inputs.by_day(counts).sum(axis=1)
    if np.count_nonzero(hours) < LEAST_DAYS:
        return 1.0
    hourly = np.zeros((len(counts), len(_KEPT)))
    hourly[counts] = _log_likelihood(measured[counts], band_kw[rows][counts])
    frost = (inputs.by_day(inputs.weather["temp_air"][rows]) < 0).any(axis=1)
    worth = DAY_WORTH * (1 - frost / 2) * 0.5 ** (np.arange(days + 1, 1, -1) / HALF_LIFE_DAYS)
    worth /= np.maximum(hours, 4)
    daily = np.ones(24) @ hourly.reshape(days, 24, -1) * worth[:, None]

    # Each course's odds against a steady plant, up to each day.
    support = (daily[np.arange(days), _PLACES[:, -days:]] - daily[:, 0]).cumsum(axis=1)
    until = PRIOR / (1 - PRIOR) / len(_LOSSES) * np.exp(np.clip(support, -300, 300))
    odds, washed = until[:, -1], WASH_A_DAY * until[:, :-1].sum()
    belief = np.interp(odds.sum() / (1 + washed + odds.sum()), (DOUBTED, BELIEVED), (0, 1))
    return float(1 - belief * (odds @ _LOSSES) / odds.sum())


def _log_likelihood(measured_kw: Floats, band_kw: Floats) -> Floats:
    """Of each hour's power if the plant had kept each share in `_KEPT`, shaped (hours, shares).

    Each side of the median is a Student's t with four degrees of freedom, as wide as the band.
    """
    low, median, high = band_kw.T[:, :, None]
    error = measured_kw[:, None] / _KEPT - median
    spread = 0.94 * np.where(error < 0, median - low, high - median) + 0.016 * high
    return -2.5 * np.log1p((error / spread) ** 2 / 4) - np.log(_KEPT)
