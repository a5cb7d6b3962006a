"""The status page: a site, the fleet, and errors."""

from __future__ import annotations

from collections import Counter
from datetime import date, datetime, time
from functools import cache
from typing import Any

import jinja2

from pvdaemon.config.methods import BLEND
from pvdaemon.forecast import Forecast
from pvdaemon.publishing.pages import environment
from pvdaemon.publishing.rows import absences
from pvdaemon.service.timeliness import is_updated_intraday
from pvdaemon.service.web import answers, plots
from pvdaemon.service.web.estimate import estimate
from pvdaemon.service.web.problems import FALLBACKS, sites_of
from pvdaemon.service.web.schema import Scores
from pvdaemon.service.web.status import Subject, View, attribution_of
from pvdaemon.timeline import DAY, MOST_DAYS_AHEAD, local_instant

PAGE_ROWS = 100


@cache
def _templates() -> jinja2.Environment:
    return environment(__package__)


def _days_ahead(view: View, subject: Subject, forecast: Forecast, scores: Scores) -> dict[str, Any]:
    """What the card of the days ahead shows."""
    skills = {s.lead_days: s.skill for s in scores.scores if (s.model, s.window) == (BLEND, "30d")}
    return {
        "chart": plots.coming_days(view, subject, forecast, MOST_DAYS_AHEAD + 1, 60),
        "days": [
            {
                **forecast.energy[lead],
                "date": forecast.run.day + lead * DAY,
                "lead": lead,
                "fallback": forecast.fallback_at(lead),
                "skill": skills.get(lead),
            }
            for lead in forecast.leads[(view.today(subject) - forecast.run.day).days :]
        ],
        "absences": absences(forecast),
    }


def _intraday(view: View, subject: Subject, scores: Scores) -> dict[str, Any]:
    """What the card of intraday updates shows."""
    best = estimate(view, subject, 15)
    today = view.today(subject)
    start, end = (local_instant(day, time(), subject.zone) for day in (today, today + DAY))
    return {
        "chart": plots.updated_today(view, subject, best),
        "newest": best.update,
        "today_kwh": best.energy_kwh(start, end),
        "remaining_kwh": best.energy_kwh(view.now, end),
        "scores": [score for score in scores.intraday or () if score.window == "7d"],
    }


def site(view: View, subject: Subject, root: str, minutes: int = 60) -> str:
    """The page of a site or group, with today and tomorrow in steps of `minutes`."""
    today, zone = view.today(subject), subject.zone
    forecast, detail = view.forecast(subject), view.detail(subject)
    every_score = answers.scores(view, subject)
    scores = [score for score in every_score.scores if score.lead_days == 1]
    is_updated = is_updated_intraday(view.settings.schedule, subject)

    def day_name(day: date) -> str:
        near = {today - DAY: "yesterday", today: "today", today + DAY: "tomorrow"}
        return near.get(day, f"{day.day} {day:%b}" + f" {day.year}" * (day.year != today.year))

    def when(instant: datetime) -> str:
        local = instant.astimezone(zone)
        return f"{day_name(local.date())} {local:%H:%M}"

    page = _templates().get_template("site.html")
    return page.render(
        root=root,
        notice=view.notice,
        attribution=detail.attribution,
        is_fleet=len(view.settings.sites) + len(view.settings.groups) > 1,
        site=detail,
        is_measured=all(site.measurements for site in sites_of(subject)),
        now=view.now.astimezone(zone),
        when=when,
        forecast=forecast,
        made_from=FALLBACKS,
        energy={day_name(forecast.run.day + n * DAY): e for n, e in forecast.energy.items()}
        if forecast
        else {},
        minutes=minutes,
        coming_days=forecast and plots.coming_days(view, subject, forecast, 2, minutes),
        ahead=forecast and forecast.later and _days_ahead(view, subject, forecast, every_score),
        intraday=forecast and is_updated and _intraday(view, subject, every_score),
        past_week=plots.past_week(view, subject),
        scores={score.window: score for score in scores if score.model == BLEND},
        skills={score.model: score.skill for score in scores if score.window == "30d"},
        issues=answers.issues(view, subject, today - 6 * DAY, today).issues[:6],
    )


def fleet(view: View, search: str, page: int, root: str) -> str:
    """One page of the fleet's list, of the ids that contain `search`."""
    subjects = view.subjects()
    everything = view.fleet(subjects)
    found = [entry for entry in everything if search.lower() in entry.id.lower()]
    pages = max(-(-len(found) // PAGE_ROWS), 1)
    page = min(max(page, 1), pages)
    template = _templates().get_template("fleet.html")
    return template.render(
        root=root,
        notice=view.notice,
        attribution=attribution_of(view.settings.sites),
        kinds=Counter(entry.kind for entry in everything),
        statuses=Counter(entry.status for entry in everything),
        sites=[entry for entry in everything if entry.kind == "site"],
        rows=found[(page - 1) * PAGE_ROWS : page * PAGE_ROWS],
        search=search,
        page=page,
        pages=pages,
    )


def error(title: str, text: str, notice: str | None, root: str) -> str:
    """The page of an HTTP error."""
    page = _templates().get_template("error.html")
    return page.render(root=root, notice=notice, attribution=[], title=title, text=text)
