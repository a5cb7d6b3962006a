"""Scores of the forecasts of record over the last 1, 7 and 30 days."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, time
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from pvdaemon.config.methods import BLEND
from pvdaemon.forecast import Forecast, stitched
from pvdaemon.hourly import Floats, Hourly, Mask
from pvdaemon.scoring.errors import Errors, errors_of, errors_of_each
from pvdaemon.timeline import DAY, LEADS, day_start, local_instant

WINDOWS = {"1d": 1, "7d": 7, "30d": 30}


@dataclass(frozen=True, kw_only=True)
class Score(Errors):
    """The errors of one model at one lead, over one of `WINDOWS`."""

    model: str
    lead_days: int
    window: str
    flagged_hours: int
    """Hours left out because their measurement, or the one that persistence repeats, is flagged."""


def with_persistence(power: Hourly, start: int, end: int, lead_days: int) -> tuple[Floats, Floats]:
    """Measured kW for each hour of a span, and persistence: the last whole day that a run knew."""
    lag = 24 * (lead_days + 1)
    values = power.between(start - lag, end)["power_kw"]
    return values[lag:], values[:-lag]


def _hindsight(
    record: Sequence[Forecast], start: int, end: int, zone: ZoneInfo, deadline: time | None
) -> Mask:
    """The hours of a span that had begun when their own day's late run was issued."""
    hours, begun = np.arange(start, end), np.zeros(end - start, bool)
    for forecast in record:
        run = forecast.run
        if run.late or (deadline and run.issued_at > local_instant(run.day, deadline, zone)):
            begun |= (hours >= forecast.power.start) & (hours * 3600 < run.issued_at.timestamp())
    return begun


def live_scores(
    measured: Hourly,
    record: Sequence[Forecast],
    day: date,
    zone: ZoneInfo,
    nominal_kw: float,
    deadline: time | None = None,
) -> list[Score]:
    """Scores over the days before `day`, for each lead that the record has.

    Members are scored for today and tomorrow, and later leads for the blend alone. A window with no
    hours to score has no entry. Hours before a late run's issue are left out; with the `deadline`
    of the run of record, any run that stood in for it after that time counts as late.
    """
    start, end = day_start(day - max(WINDOWS.values()) * DAY, zone), day_start(day, zone)
    sound = Hourly.of(measured.start, {"power_kw": measured.sound_power()})
    scores = []
    for lead in max((forecast.leads for forecast in record), key=len, default=LEADS):
        truth, persistence = with_persistence(sound, start, end, lead)
        read = ~np.isnan(np.add(*with_persistence(measured, start, end, lead)))
        if lead == 0:
            begun = _hindsight(record, start, end, zone, deadline)
            truth, read = np.where(begun, np.nan, truth), read & ~begun
        flagged = read & np.isnan(truth + persistence)
        power, quantiles, basis = (
            stitched(record, table, lead, start, end) for table in ("power", "quantiles", "basis")
        )
        members = [name for name in power.names if name != BLEND and lead in LEADS]
        table = np.array([power[name] for name in (BLEND, *members)]).T
        left_out = flagged[:, None] & ~np.isnan(table)
        for window, days in WINDOWS.items():
            rows = slice(day_start(day - days * DAY, zone) - start, None)
            against = truth[rows], persistence[rows], nominal_kw
            bands = {name: values[rows] for name, values in quantiles.columns().items()}
            found = [errors_of(table[rows, 0], *against, bands, basis["daylight"][rows] > 0)]
            found += errors_of_each(table[rows, 1:], *against)
            counts = left_out[rows].sum(axis=0).tolist()
            for model, errors, count in zip((BLEND, *members), found, counts, strict=True):
                if errors:
                    key: dict[str, Any] = {"model": model, "lead_days": lead, "window": window}
                    scores.append(Score(**vars(errors), **key, flagged_hours=count))
    return scores
