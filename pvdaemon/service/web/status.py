"""How a site or a group is doing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from functools import cached_property

from werkzeug.exceptions import NotFound

from pvdaemon.config import Settings, Site
from pvdaemon.config.site import Portfolio
from pvdaemon.cycle import lineage
from pvdaemon.forecast import Forecast, Run
from pvdaemon.service.marks import Marks
from pvdaemon.service.timeliness import CLOCK_SLACK, UpdateStanding, update_standing
from pvdaemon.service.web.problems import (
    Subject,
    forecast_problems,
    input_problems,
    problem,
    sites_of,
    skill_problems,
)
from pvdaemon.service.web.schema import Attribution, Detail, NextRun, Problem, Source, Summary
from pvdaemon.sources.weather import feeds_of
from pvdaemon.store import Store
from pvdaemon.store.overview import Heading, Overview
from pvdaemon.timeline import DAY, MOST_DAYS_AHEAD, local_instant


def attribution_of(subjects: Sequence[Subject]) -> list[Attribution]:
    """The credit that the subjects' weather providers ask for."""
    # Credit depends on the sources alone, which a fleet's sites mostly share.
    sites = {
        tuple(source.digest() for source in site.weather if source.source != "file"): site
        for subject in subjects
        for site in sites_of(subject)
    }
    credits = {f.attribution: f.link for site in sites.values() for f in feeds_of(site)}
    return [Attribution(text=text, link=link) for text, link in credits.items() if text]


def _instant(seconds: int | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


@dataclass(frozen=True)
class View:
    """The record as one request sees it."""

    settings: Settings
    store: Store
    now: datetime
    notice: str | None
    marks: Marks = field(default_factory=Marks)
    """It may outlive the request."""

    @cached_property
    def _report_stamps(self) -> dict[str, int]:
        return self.store.progress.report_stamps()

    @property
    def overview(self) -> Overview:
        return Overview(self.store.database)

    def today(self, subject: Subject) -> date:
        return self.now.astimezone(subject.zone).date()

    def subject(self, name: str) -> Subject:
        for site in self.settings.sites:
            if site.id == name:
                return site
        for group in self.settings.groups:
            if group.id == name:
                return self.settings.portfolio(group)
        raise NotFound(f'There is no site or group "{name}". See /api/v1/sites for their ids.')

    def subjects(self) -> list[Subject]:
        return [*self.settings.sites, *map(self.settings.portfolio, self.settings.groups)]

    def covering_today(self, subject: Subject, run: str | None = None) -> list[Heading]:
        """The recent forecasts that cover today, oldest first, or only those of one run.

        One that a wrong clock dated ahead of the present is not among them.
        """
        today, latest = self.today(subject), self.now + CLOCK_SLACK
        # Every forecast reaches tomorrow, so older ones are decoded only if runs were missed.
        for days in (1, MOST_DAYS_AHEAD):
            if headings := [
                heading
                for heading in self.overview.headings(subject.id, today - days * DAY, today)
                if run in (None, heading.run.name)
                and heading.run.issued_at <= latest
                and ((lead := (today - heading.run.day).days) <= 1 or lead in heading.energy)
            ]:
                return headings
        return []

    def forecast(self, subject: Subject, run: str | None = None) -> Forecast | None:
        """The newest forecast that covers today, or the newest of one run."""
        if not (headings := self.covering_today(subject, run)):
            return None
        newest = headings[-1].run
        issued = self.store.forecasts.issued(subject.id, newest.day, newest.day)
        return next(forecast for forecast in issued if forecast.run == newest)

    def corrected(self, subject: Subject, first: date, last: date) -> set[tuple[date, str]]:
        """The day and name of each run of these days that rested on settings since corrected."""
        return lineage.corrected(subject, self.store, first, last)

    def is_corrected(self, subject: Subject, run: Run) -> bool:
        """Whether a run rested on settings since corrected."""
        return (run.day, run.name) in self.corrected(subject, run.day, run.day)

    def fleet(self, subjects: Sequence[Subject]) -> list[Summary]:
        """Summaries, worst first: no forecast, then by status, number of problems and skill."""
        return sorted(
            map(self.summary, subjects),
            key=lambda s: (
                ("critical", "warning", "ok").index(s.status),
                s.issued_at is not None,
                -len(s.problems),
                1 if s.skill_30d is None else s.skill_30d,
                s.id,
            ),
        )

    def summary(self, subject: Subject) -> Summary:
        """A subject's status and daily energy. It unpacks no forecast, so a fleet's are quick."""
        today, schedule = self.today(subject), self.settings.schedule
        headings = self.covering_today(subject)
        updates = update_standing(self.store, schedule, subject, self.now)
        score = self.overview.day_ahead_score(subject.id, "30d") or {}
        problems = [
            *forecast_problems(subject, headings, schedule, self.now),
            *(self._serving_problems(subject, headings[-1], updates) if headings else ()),
            *input_problems(subject, self.store, self.now),
            *skill_problems(score),
        ]
        newest, energy = headings[-1] if headings else None, {}
        if newest:
            energy = {newest.run.day + n * DAY: e["energy_kwh"] for n, e in newest.energy.items()}
        return Summary(
            id=subject.id,
            kind="site" if isinstance(subject, Site) else "group",
            timezone=subject.timezone,
            nominal_kw=subject.nominal_kw,
            status=problems[0].severity if problems else "ok",
            problems=problems,
            issued_at=newest.run.issued_at if newest else None,
            today_kwh=energy.get(today),
            tomorrow_kwh=energy.get(today + DAY),
            skill_30d=score.get("skill"),
            next_run=self._next_run(subject),
            updated_at=updates.last_at if updates else None,
        )

    def detail(self, subject: Subject) -> Detail:
        """A subject's summary, with its data health and sources."""
        health = self.store.reports.get(subject.id, "health") or {}
        sources = self.store.reports.get(subject.id, "sources") or {}
        serving = self.store.models.usable(subject, self.now) if isinstance(subject, Site) else []
        return Detail(
            **vars(self.summary(subject)),
            notice=self.notice,
            members=[site.id for site in subject.sites] if isinstance(subject, Portfolio) else [],
            measured_until=_instant(health.get("measured_until")),
            missing_hours=health.get("missing_hours"),
            flagged_hours=health.get("flagged_hours", {}),
            performance_ratio=health.get("performance_ratio"),
            sources=[
                Source(name=name, succeeded_at=_instant(last["succeeded_at"]), error=last["error"])
                for name, last in sources.items()
            ],
            trained_at=serving[0].trained_at if serving else None,
            attribution=attribution_of([subject]),
        )

    def _next_run(self, subject: Subject) -> NextRun:
        today, zone = self.today(subject), subject.zone
        times = (
            (local_instant(day, clock, zone), name)
            for day in (today, today + DAY)
            for name, clock in self.settings.schedule.runs.items()
        )
        at, name = min(entry for entry in times if entry[0] > self.now)
        return NextRun(run=name, at=at)

    def _serving_problems(
        self, subject: Subject, newest: Heading, updates: UpdateStanding | None
    ) -> Iterator[Problem]:
        run, stamp = (newest.run.day, newest.run.name), self._report_stamps.get(subject.id)
        if self.marks.is_corrected(self.settings, self.store, subject, run, stamp):
            detail = "The forecast rests on settings since corrected. A new one is due."
            yield problem("settings_corrected", detail)
        if updates and updates.overdue:
            last = updates.last_at and updates.last_at.astimezone(subject.zone)
            since = f"since {last:%Y-%m-%d %H:%M}" if last else "yet"
            detail = (
                f"There has been no intraday update {since}, though the sun is up. See the log."
            )
            yield problem("updates_stopped", detail)
