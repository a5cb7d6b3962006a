"""What is wrong with a site or a group, as the page and the API name it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from pvdaemon.config import Schedule, Site
from pvdaemon.config.settings import INTERIM
from pvdaemon.config.site import Portfolio
from pvdaemon.forecast import Fallback
from pvdaemon.service.web.schema import Problem
from pvdaemon.store import Store
from pvdaemon.store.overview import Heading, Overview
from pvdaemon.timeline import DAY, day_start, local_instant

Subject = Site | Portfolio

FALLBACKS = {
    Fallback.NONE: "learned models on a weather forecast",
    Fallback.PHYSICAL: "the physical model on a weather forecast",
    Fallback.HISTORY: "past measurements alone",
    Fallback.CLEAR_SKY: "a clear sky scaled by a typical index",
    Fallback.CLIMATOLOGY: "the plant's usual day",
}
TITLES = {
    "no_forecast": "No forecast",
    "overdue": "Overdue",
    "late": "Late",
    "fallback": "On a fallback",
    "stale_weather": "Stale weather",
    "member_failed": "Member failed",
    "settings_corrected": "Settings corrected",
    "updates_stopped": "Updates stopped",
    "source_failing": "Source failing",
    "task_failing": "Task failing",
    "stale_measurements": "Stale measurements",
    "underproducing": "Low output",
    "size_mismatch": "Far from its nameplate",
    "only_flagged": "No sound readings",
    "data_set_aside": "Data set aside",
    "stray_stamps": "Stray time stamps",
    "below_persistence": "Worse than persistence",
}
CRITICAL = ("no_forecast", "overdue")
SILENT_DAYS = 2
"""Measurements may arrive a day late, so it takes two silent days to be a problem."""
LOW_OUTPUT = 0.6
"""Of the performance ratio. The alert has the same threshold, but also waits for it to last."""
TELLING_HOURS = 7 * 24
"""Over fewer hours, skill below zero is often chance."""


def problem(code: str, detail: str) -> Problem:
    """The problem of that code, with its title and severity."""
    title = TITLES.get(code) or code.replace("_", " ").capitalize()
    severity = "critical" if code in CRITICAL else "warning"
    return Problem(code=code, severity=severity, title=title, detail=detail)


def sites_of(subject: Subject) -> tuple[Site, ...]:
    """A group's sites, or a site alone."""
    return subject.sites if isinstance(subject, Portfolio) else (subject,)


def best_fallback(subject: Subject) -> Fallback:
    """The best fallback that the settings allow. Being at it is no problem."""
    allowed = {
        (True, True): Fallback.NONE,
        (True, False): Fallback.PHYSICAL,
        (False, True): Fallback.HISTORY,
        (False, False): Fallback.CLEAR_SKY,
    }
    return max(allowed[bool(s.weather), bool(s.measurements)] for s in sites_of(subject))


def forecast_problems(
    subject: Subject, headings: Sequence[Heading], schedule: Schedule, now: datetime
) -> Iterator[Problem]:
    """The problems of the forecasts that cover today, which come oldest first."""
    zone = subject.zone
    today = now.astimezone(zone).date()
    if not headings:
        detail = "Nothing that was published covers today. If this lasts, see the log."
        yield problem("no_forecast", detail)
        return
    newest = headings[-1]
    runs = [h.run for h in headings if h.run.day == today and not h.run.name.startswith(INTERIM)]
    deadline = local_instant(today, schedule.deadline, zone)
    if newest.run.day < today - DAY:
        yield problem("overdue", f"Nothing has been published since {newest.run.day}.")
    elif not runs and now > deadline:
        detail = f"The {schedule.of_record} run was due by {schedule.deadline:%H:%M}."
        yield problem("overdue", detail)
    missed = runs and runs[0].issued_at > deadline
    if missed or newest.run.late:
        run = runs[0] if missed else newest.run
        when = f"{run.issued_at.astimezone(zone):%A at %H:%M}"
        what = "The day's first forecast" if missed else f"The {run.name} run"
        yield problem("late", f"{what} came out on {when}, after the deadline.")
    if newest.fallback > best_fallback(subject):
        yield problem("fallback", f"Some or all hours rest on {FALLBACKS[newest.fallback]}.")
    if newest.stale_weather:
        yield problem("stale_weather", "No weather source had a fresh forecast for the last run.")
    for name, reason in newest.stood_aside.items():
        if reason.startswith("failed"):
            yield problem("member_failed", f"{name} {reason}")


def input_problems(subject: Subject, store: Store, now: datetime) -> Iterator[Problem]:
    """The problems of sources, tasks and measurements."""
    zone = subject.zone
    today = now.astimezone(zone).date()
    for name, last in (store.reports.get(subject.id, "sources") or {}).items():
        if last["error"]:
            yield problem("source_failing", f"{name}: {last['error']}")
    for task, count, error in Overview(store.database).failures(subject.id, today):
        times = "once" if count == 1 else f"{count} times in a row"
        yield problem("task_failing", f"{task} failed {times}: {error}")
    for code, detail in (store.reports.get(subject.id, "problems") or {}).items():
        yield problem(code, detail)
    health = store.reports.get(subject.id, "health") or {}
    if health and all(site.measurements for site in sites_of(subject)):
        until = health["measured_until"]
        if until is None:
            yield problem("stale_measurements", "Nothing was measured lately.")
        elif until <= day_start(today - SILENT_DAYS * DAY, zone) * 3600:
            since = f"{datetime.fromtimestamp(until, zone):%Y-%m-%d %H:%M}"
            yield problem("stale_measurements", f"Nothing was measured since {since}.")
    if (ratio := health.get("performance_ratio")) is not None and ratio < LOW_OUTPUT:
        detail = f"For three days, output has been at most {ratio:.0%} of what is usual."
        yield problem("underproducing", detail)


def skill_problems(score: Mapping[str, Any]) -> Iterator[Problem]:
    """The problems of the blend's day-ahead score over 30 days, which may be empty."""
    if (score.get("skill") or 0) < 0 and score["hours"] >= TELLING_HOURS:
        detail = f"Over 30 days the error was {-score['skill']:.0%} above that of persistence."
        yield problem("below_persistence", detail)
