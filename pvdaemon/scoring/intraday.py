"""Scores of intraday updates over the last 1 and 7 days."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from pvdaemon.hourly import Floats, Hourly
from pvdaemon.scoring.errors import rmse
from pvdaemon.stepped import Stepped
from pvdaemon.timeline import DAY, day_start
from pvdaemon.update import SMART_PERSISTENCE, Update
from pvdaemon.vocabulary import QUARTERS

WINDOWS = {"1d": 1, "7d": 7}
LEAD_MINUTES = (15, 30, 60, 120, 240)
COLUMNS = ("power_kw", "p10", "p90", "blend_power_kw", SMART_PERSISTENCE)


@dataclass(frozen=True)
class IntradayScore:
    """The errors of the updates at one lead, on daylight steps with a sound measurement."""

    lead_minutes: int
    """From the issue to the end of the step."""
    window: str
    steps: int
    skill: float | None
    """1 - RMSE / RMSE of smart persistence. None where that made no error."""
    skill_over_blend: float | None
    """The same against the scheduled forecast that the updates corrected."""
    nrmse: float
    """A fraction of nominal power."""
    coverage: float
    """The share of steps that fell within P10 to P90."""


def measured_steps(measured: Hourly, minutes: int) -> Stepped:
    """Measured `power_kw` in steps of 15, 30 or 60 minutes. Flagged hours are missing."""
    if minutes == 60:
        return Stepped.of(measured.start * 3600, 60, {"power_kw": measured.sound_power()})
    quarters = np.column_stack([measured[name] for name in QUARTERS])
    sound = np.where(measured.flagged()[:, None], np.nan, quarters)
    means = sound.reshape(-1, minutes // 15).mean(axis=1)
    return Stepped.of(measured.start * 3600, minutes, {"power_kw": means})


def intraday_scores(
    updates: Iterable[Update], measured: Hourly, day: date, zone: ZoneInfo, nominal_kw: float
) -> list[IntradayScore]:
    """Scores over the days before `day`. A window with no steps to score has no entry.

    An hourly meter cannot judge shorter steps, so it judges the hourly means of the updates that
    start on the hour.
    """
    finest = 15 if any(map(measured.has, QUARTERS)) else 60
    alike: dict[object, list[Stepped]] = defaultdict(list)
    for steps in (update.steps for update in updates):
        if steps.start % (60 * max(steps.minutes, finest)) == 0:
            alike[steps.minutes, steps.names, len(steps)].append(steps)
    rows: dict[int, list[Floats]] = defaultdict(list)
    for tables in alike.values():
        truth = measured_steps(measured, max(tables[0].minutes, finest))
        for lead, table in _by_lead(tables, truth):
            rows[lead].append(table)
    scores = []
    for lead, of_lead in sorted(rows.items()):
        table = np.vstack(of_lead)
        time, _, _, _, p90, *_ = table.T
        counted = ~np.isnan(table).any(axis=1) & (p90 > 0) & (time < day_start(day, zone) * 3600)
        for window, days in WINDOWS.items():
            within = counted & (time >= day_start(day - days * DAY, zone) * 3600)
            if within.any():
                scores.append(_score(lead, window, table[within, 1:], nominal_kw))
    return scores


def _by_lead(tables: Sequence[Stepped], truth: Stepped) -> Iterator[tuple[int, Floats]]:
    """Each lead's table, shaped (updates, columns): time, measurement, and then `COLUMNS`.

    The updates have one layout, and are averaged to the steps of `truth`.
    """
    first = tables[0]
    values = np.stack([steps.values for steps in tables])[..., [*map(first.names.index, COLUMNS)]]
    starts = np.array([steps.start for steps in tables])
    truth = truth.between(int(starts.min()), int(starts.max()) + 60 * max(LEAD_MINUTES))
    for lead in LEAD_MINUTES:
        if lead % truth.minutes == 0 and lead <= len(first) * first.minutes:
            times = starts + 60 * (lead - truth.minutes)
            within = slice((lead - truth.minutes) // first.minutes, lead // first.minutes)
            made = truth["power_kw"][(times - truth.start) // truth.seconds]
            yield lead, np.column_stack([times, made, values[:, within].mean(axis=1)])


def _score(lead_minutes: int, window: str, table: Floats, nominal_kw: float) -> IntradayScore:
    """The score of a table in kW, shaped (steps, columns): the measurement, and then `COLUMNS`."""
    truth, power, p10, p90, blend, persistence = table.T
    error = rmse(power - truth)

    def skill(reference: Floats) -> float | None:
        theirs = rmse(reference - truth)
        return 1 - error / theirs if theirs > 0 else None

    coverage = float(((p10 <= truth) & (truth <= p90)).mean())
    return IntradayScore(
        lead_minutes,
        window,
        len(truth),
        skill(persistence),
        skill(blend),
        error / nominal_kw,
        coverage,
    )
