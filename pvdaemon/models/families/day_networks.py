"""Networks from past days to a coming one. Each lead has its own, so none is fed a forecast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pvdaemon.hourly import Floats, Ints
from pvdaemon.models.families.past_days import PastDays
from pvdaemon.models.networks import Examples, Networks, Recipe, train_networks
from pvdaemon.timeline import LEADS
from pvdaemon.trained import Fitted

TEST_SHARE = 0.2
"""Five networks between them leave out every day."""
RANGE = 0.9
"""Training's inputs span plus and minus this."""


def _parts(hours: int, by_hour: bool) -> list[slice]:
    return [slice(hour, hour + 1) for hour in range(hours)] if by_hour else [slice(None)]


def _matrix(index: Floats, part: slice, weather: Sequence[Floats], last_days: Ints) -> Floats:
    lagged = index[:, :, part].reshape(len(index), -1)
    return np.column_stack([lagged, *(column[last_days] for column in weather)])


def _ranges(matrix: Floats) -> Floats:
    """Each column's least, greatest and mean value."""
    known = ~np.isnan(matrix)
    mean = np.nansum(matrix, axis=0) / np.maximum(known.sum(axis=0), 1)
    filled = np.where(known, matrix, mean)
    return np.array([filled.min(axis=0), filled.max(axis=0), mean])


def _scaled(matrix: Floats, ranges: Floats) -> Floats:
    low, high, mean = ranges
    filled = np.clip(np.where(np.isnan(matrix), mean, matrix), low, high)
    return RANGE * (2 * filled - low - high) / np.maximum(high - low, 1e-6)


def fit_days(
    past: PastDays,
    lag_days: int,
    recipe: Recipe,
    weather: Mapping[int, Sequence[Floats]] | None = None,
    *,
    by_hour: bool = False,
) -> Fitted:
    """One network for the whole day, or `by_hour` one for each hour, fed that hour alone.

    `weather` holds, by lead, further inputs with one value a day.
    """
    arrays: dict[str, Floats] = {}
    for lead in LEADS:
        days, index = past.training_days(lead, lag_days)
        for number, part in enumerate(_parts(len(past.hours), by_hour)):
            matrix = _matrix(index, part, weather[lead] if weather else (), days - lead - 1)
            target = past.target[days, part]
            rows = ~np.isnan(target).all(axis=1)
            if not rows.any():
                continue
            ranges = _ranges(matrix[rows])
            examples = Examples(
                inputs=_scaled(matrix[rows], ranges),
                target=target[rows],
                day=past.ordinals(days[rows]),
                gain=past.gain[days[rows], part],
            )
            networks = train_networks(examples, replace(recipe, test_share=TEST_SHARE))
            prefix = f"lead{lead}.part{number}."
            arrays |= {**networks.arrays(prefix), f"{prefix}ranges": ranges}
    return Fitted(arrays, {"hours": past.hours, "lag_days": lag_days, "by_hour": by_hour})


def predict_days(
    past: PastDays,
    fitted: Fitted,
    rows: slice,
    held_out: bool,
    weather: Mapping[int, Sequence[Floats]] | None = None,
) -> Floats:
    """The series' value in each of the rows."""
    days, last_days, leads = past.days_of(rows)
    index, enough = past.before(last_days, fitted.facts["lag_days"])
    outputs = np.full((len(days), len(past.hours)), np.nan)
    for lead in LEADS:
        if not (chosen := enough & (leads == lead)).any():
            continue
        unseen = past.ordinals(days[chosen]) if held_out else None
        for number, part in enumerate(_parts(len(past.hours), fitted.facts["by_hour"])):
            prefix = f"lead{lead}.part{number}."
            if (ranges := fitted.arrays.get(f"{prefix}ranges")) is None:
                continue
            matrix = _matrix(
                index[chosen], part, weather[lead] if weather else (), last_days[chosen]
            )
            networks = Networks.of(fitted, prefix)
            outputs[chosen, part] = networks.mean(_scaled(matrix, ranges), unseen)
    return past.hourly(rows, outputs)
