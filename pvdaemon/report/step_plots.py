"""The report's charts of later leads, of steps within the hour, and of intraday updates."""

from __future__ import annotations

from datetime import date

import numpy as np

from pvdaemon.backtest.plan import Replay
from pvdaemon.backtest.scores import Calendar
from pvdaemon.config.methods import BLEND
from pvdaemon.hourly import Floats
from pvdaemon.publishing.pages.charts import Chart, Series, Tick
from pvdaemon.publishing.pages.power import power_chart
from pvdaemon.report.summary import Scores, minutes_name, overall_by_lead
from pvdaemon.stepped import Stepped
from pvdaemon.timeline import DAY, day_start


def errors_by_lead(scores: Scores, model: str) -> Chart | None:
    """RMSE at each lead in days, beside that of persistence."""
    leads = overall_by_lead(scores, model)
    if len(leads) < 2:
        return None

    def percents(key: str) -> Floats:
        return np.array([100 * measures[key] / scores["nominal_kw"] for measures in leads.values()])

    series = [Series(model, percents("rmse_kw"), "forecast")]
    if model != "persistence":
        series.append(Series("persistence", percents("persistence_rmse_kw"), "reference"))
    ticks = [Tick(n + 0.5, lead) for n, lead in enumerate(leads)]
    return Chart("nRMSE by lead", "%", 2, [f"Lead {n}" for n in leads], series, ticks, bars=True)


def errors_of_updates(scores: Scores) -> Chart | None:
    """RMSE at each lead in minutes, beside those of the scheduled forecast and of persistence."""
    leads = scores["intraday"]["lead_minutes"]
    if not leads:
        return None
    series = [
        Series(label, np.array([100 * ways["all_hours"][key] for ways in leads.values()]), style)
        for label, key, style in (
            ("Update", "nrmse", "forecast"),
            ("Scheduled", "blend_nrmse", "reference"),
            ("Smart persistence", "smart_persistence_nrmse", "second"),
        )
    ]
    labels = list(map(minutes_name, leads))
    ticks = [Tick(n + 0.5, labels[n]) for n, lead in enumerate(leads) if int(lead) % 60 == 0]
    return Chart("nRMSE of intraday updates", "%", 2, labels, series, ticks)


def typical_day(replay: Replay, calendar: Calendar) -> date:
    """The day of median error among the fully measured ones, so that none is picked for looks."""
    power = replay.table("power", replay.plan.main_lead)[BLEND]
    squared = calendar.energy((power - replay.measured.between(*replay.span).sound_power()) ** 2)
    ranked = np.argsort(squared, kind="stable")[: int((~np.isnan(squared)).sum())]
    return calendar.days[ranked[len(ranked) // 2] if len(ranked) else -1]


def _seconds(replay: Replay, day: date) -> tuple[int, int]:
    return 3600 * day_start(day, replay.site.zone), 3600 * day_start(day + DAY, replay.site.zone)


def day_in_steps(replay: Replay, day: date) -> Chart:
    steps, site = replay.steps(replay.plan.main_lead).between(*_seconds(replay, day)), replay.site
    return power_chart("Within the hour", site.zone, site.nominal_kw, steps, replay.measured)


def day_of_updates(replay: Replay, day: date) -> Chart | None:
    """Each step as the update one hour before its end had it, beside the scheduled forecast."""
    (start, end), site, minutes = _seconds(replay, day), replay.site, replay.plan.step_minutes
    updates = [update for update in replay.updates if start <= update.steps.start < end]
    if not updates:
        return None
    shown = updates[0].steps.between(start, end)
    for update in updates[1:]:
        steps = update.steps
        shown = shown.overlaid(steps.between(steps.start + 3600 - steps.seconds, steps.end))
    own = Stepped.of(start, minutes, {name: shown[name] for name in ("power_kw", "p10", "p90")})
    scheduled = shown[f"{BLEND}_power_kw"]
    return power_chart(
        "One hour ahead", site.zone, site.nominal_kw, own, replay.measured, scheduled_kw=scheduled
    )
