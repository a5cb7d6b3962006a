"""The best estimate of a site or group, in the forms that other programs read."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import reduce

import numpy as np
from werkzeug.exceptions import NotFound

from pvdaemon.forecast import Forecast
from pvdaemon.intraday import best_estimate
from pvdaemon.publishing.steps import whole_days
from pvdaemon.service.web import schema
from pvdaemon.service.web.answers import number
from pvdaemon.service.web.status import Subject, View, attribution_of
from pvdaemon.stepped import Stepped
from pvdaemon.timeline import DAY, local_instant
from pvdaemon.update import HORIZON_HOURS, SMART_PERSISTENCE, Update

COLUMNS = ("power_kw", "p10", "p50", "p90")
HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Estimate:
    """The best estimate over whole days, and what it was made from."""

    steps: Stepped
    """In kW. Before today, steps that no forecast covered are missing."""
    forecast: Forecast
    """The newest one."""
    update: Update | None
    """The newest intraday update in the steps."""

    def rows(
        self, start: float = -np.inf, end: float = np.inf
    ) -> list[tuple[datetime, list[float]]]:
        """Each known step's start and `COLUMNS`, for the steps that end after `start` and by `end`.

        Both are in epoch seconds.
        """
        times = self.steps.times
        table = np.column_stack([self.steps[name] for name in COLUMNS])
        ends = times + self.steps.seconds
        kept = ~np.isnan(table).any(axis=1) & (ends > start) & (ends <= end)
        instants = (datetime.fromtimestamp(second, UTC) for second in times[kept].tolist())
        return list(zip(instants, table[kept].tolist(), strict=True))

    def energy_kwh(self, start: datetime, end: datetime) -> float:
        """The energy between two instants. A step that they cut counts in proportion."""
        steps = self.steps
        low, high = start.timestamp(), end.timestamp()
        seconds = np.minimum(steps.times + steps.seconds, high) - np.maximum(steps.times, low)
        return round(float(np.nansum(steps["power_kw"] * np.maximum(seconds, 0))) / 3600, 6)


def updates_since(view: View, subject: Subject, first: date) -> list[Update]:
    """The updates that reach a day or later, oldest first, but for those of corrected settings."""
    midnight = local_instant(first, time(), subject.zone)
    issued = view.store.updates.issued(subject.id, midnight - HORIZON_HOURS * HOUR, view.now)
    updates = [update for update in issued if update.steps.end > midnight.timestamp()]
    if not updates:
        return []
    corrected = view.corrected(subject, min(u.corrected.day for u in updates), view.today(subject))
    return [u for u in updates if (u.corrected.day, u.corrected.name) not in corrected]


def estimate(view: View, subject: Subject, minutes: int, past_days: int = 0) -> Estimate:
    """The best estimate from the start of today, or of a day before it, in steps of `minutes`."""
    today = view.today(subject)
    newest = view.forecast(subject)
    if newest is None:
        raise NotFound(
            f"No forecast covers {today} for {subject.id}. Older ones are under /issues."
        )
    first = today - past_days * DAY
    midnight = local_instant(first, time(), subject.zone).timestamp()
    earlier: dict[date, Forecast] = {}
    if midnight < newest.power.start * 3600:
        issued = view.store.forecasts.issued(subject.id, first - DAY, newest.run.day - DAY)
        corrected = view.corrected(subject, first - DAY, newest.run.day)
        earlier = {f.run.day: f for f in issued if (f.run.day, f.run.name) not in corrected}
    updates = updates_since(view, subject, first)
    forecasts = [*earlier.values(), newest]
    # Each forecast counts until the next one starts.
    ends = [*(forecast.power.start * 3600 for forecast in forecasts[1:]), np.inf]
    layers = []
    for forecast, end in zip(forecasts, ends, strict=True):
        start = forecast.power.start * 3600
        its = [
            update for update in updates if start < update.steps.end and update.steps.start < end
        ]
        layers.append(best_estimate(forecast, its, minutes, subject.limit_kw))
    steps = reduce(Stepped.overlaid, layers, layers[-1].between(layers[0].start, layers[-1].end))
    last = newest.run.day + newest.leads[-1] * DAY
    update = updates[-1] if updates else None
    return Estimate(whole_days(steps, first, last, subject.zone), newest, update)


def series(view: View, subject: Subject, minutes: int) -> schema.Series:
    """The answer of `/series`."""
    best, zone = estimate(view, subject, minutes), subject.zone
    rows, now, run = best.rows(), view.now.timestamp(), best.forecast.run
    totals: dict[date, float] = {}
    for start, (power_kw, *_) in rows:
        day = start.astimezone(zone).date()
        totals[day] = totals.get(day, 0) + power_kw * minutes / 60
    running = best.rows(now, now + 60 * minutes)
    midnight = local_instant(view.today(subject) + DAY, time(), zone)
    return schema.Series(
        notice=view.notice,
        site=subject.id,
        timezone=subject.timezone,
        step_minutes=minutes,
        issued_at=run.issued_at,
        updated_at=best.update.issued_at if best.update else None,
        meter=best.update.meter if best.update else None,
        settings_corrected=view.is_corrected(subject, run) or None,
        attribution=attribution_of([subject]),
        power_now_kw=running[0][1][0] if running else None,
        remaining_today_kwh=best.energy_kwh(view.now, midnight),
        days=[schema.DayTotal(date=day, energy_kwh=round(kwh, 6)) for day, kwh in totals.items()],
        steps=[
            schema.Step(time=start, **dict(zip(COLUMNS, values, strict=True)))
            for start, values in rows
        ],
    )


def rates(view: View, subject: Subject) -> schema.Rates:
    """The answer of `/rates`."""
    quarter = timedelta(minutes=15)
    return schema.Rates(
        notice=view.notice,
        rates=[
            schema.Rate(start=start, end=start + quarter, value=round(1000 * power_kw, 5))
            for start, (power_kw, *_) in estimate(view, subject, 15).rows()
        ],
    )


def newest_update(view: View, subject: Subject) -> schema.IntradayUpdate:
    """The answer of `/intraday`."""
    updates = updates_since(view, subject, view.today(subject))
    if not updates or updates[-1].steps.end <= view.now.timestamp():
        why = (
            "They are made while the sun is up, for sites with measurements."
            if view.settings.schedule.intraday_minutes
            else "Turn them on with schedule.intraday_minutes."
        )
        raise NotFound(f"No intraday update covers the present for {subject.id}. {why}")
    update, steps = updates[-1], updates[-1].steps
    columns = {name: steps[name] for name in COLUMNS}
    columns |= {
        "blend_kw": steps["blend_power_kw"],
        "smart_persistence_kw": steps[SMART_PERSISTENCE],
    }
    return schema.IntradayUpdate(
        notice=view.notice,
        site=subject.id,
        issued_at=update.issued_at,
        day=update.corrected.day,
        run=update.corrected.name,
        meter=update.meter,
        weight=update.weight,
        step_minutes=steps.minutes,
        attribution=attribution_of([subject]),
        steps=[
            schema.UpdatedStep.model_validate(
                {"time": second, **{name: number(values[n]) for name, values in columns.items()}}
            )
            for n, second in enumerate(steps.times.tolist())
            if not np.isnan(columns["power_kw"][n])
        ],
    )
