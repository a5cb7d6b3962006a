"""Choosing forecasts, intraday updates and scores from the record, for export. It only reads."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta

import structlog

from pvdaemon.config import Schedule, Site
from pvdaemon.config.site import Portfolio
from pvdaemon.cycle import lineage
from pvdaemon.forecast import Forecast
from pvdaemon.publishing.export import CORRECTED, Layout, Row
from pvdaemon.scoring.live import WINDOWS, live_scores
from pvdaemon.store import Store
from pvdaemon.store.overview import Overview
from pvdaemon.timeline import DAY, day_start, local_instant

log = structlog.get_logger(__name__)

RECORD, LATEST, ALL = "record", "latest", "all"
EARLIEST, FARTHEST = date(1971, 1, 1), date(2201, 1, 1)


@dataclass(frozen=True)
class Extract:
    """The part of one site's or group's record that an export asks for."""

    store: Store
    schedule: Schedule
    subject: Site | Portfolio
    first: date | None
    last: date | None
    """The days that were forecast or scored, both included. None is as far as the record goes."""
    leads: Sequence[int]
    models: Collection[str] | None

    @property
    def _bounds(self) -> tuple[date, date]:
        return self.first or EARLIEST, self.last or FARTHEST

    @property
    def _issue_days(self) -> tuple[date, date]:
        """The first and last day on which a forecast of the chosen days can have been issued."""
        first, last = self._bounds
        return first - self._reach, last

    @property
    def _reach(self) -> timedelta:
        return max(1, *self.leads) * DAY

    def quantiles(self) -> set[str]:
        """The names of the quantiles that any of the forecasts has."""
        headings = Overview(self.store.database).headings(self.subject.id, *self._issue_days)
        return {name for heading in headings for name in heading.energy[1]} - {"energy_kwh"}

    def _forecasts(self, run: str) -> list[Forecast]:
        days, forecasts, site = self._issue_days, self.store.forecasts, self.subject.id
        if run in self.schedule.runs or run not in (RECORD, LATEST, ALL):
            return [f for f in forecasts.issued(site, *days) if f.run.name == run]
        if run == RECORD:
            return forecasts.of_record(site, *days, self.schedule.of_record)
        issued = forecasts.issued(site, *days)
        return issued if run == ALL else list({f.run.day: f for f in issued}.values())

    def forecast_rows(
        self, run: str, local: bool, step_minutes: int, from_midnight: bool = False
    ) -> Iterator[Row]:
        """The rows of the chosen forecasts, each with its mark. Days without one are logged."""
        subject, (first, last) = self.subject, self._bounds
        layout = Layout(
            subject.zone if local else None,
            step_minutes,
            subject.limit_kw,
            self.models,
            subject.zone if from_midnight else None,
        )
        corrected = lineage.corrected(subject, self.store, *self._issue_days)
        covered, marked = set(), []
        for forecast in self._forecasts(run):
            day = forecast.run.day
            leads = [
                n for n in self.leads if n in forecast.leads and first <= day + n * DAY <= last
            ]
            if leads and (self.models is None or set(self.models) & set(forecast.power.names)):
                covered |= {day + n * DAY for n in leads}
                is_marked = (day, forecast.run.name) in corrected
                marked += [day.isoformat()] * is_marked
                yield from (row | {CORRECTED: is_marked} for row in layout.rows(forecast, leads))
        if marked:
            log.warning(
                "forecasts that rested on settings since corrected; --mark-corrected shows which",
                site=subject.id,
                runs=len(marked),
                last=marked[-1],
            )
        if ends := [*covered, *filter(None, (self.first, self.last))]:
            wanted = (min(ends) + n * DAY for n in range((max(ends) - min(ends)).days + 1))
            if gaps := [day.isoformat() for day in wanted if day not in covered]:
                log.warning(
                    "days without a forecast", site=subject.id, days=len(gaps), first=gaps[0]
                )

    def update_rows(self, local: bool) -> Iterator[Row]:
        """The rows of the intraday updates issued on the chosen days, each with its mark."""
        subject, (first, last) = self.subject, self._bounds
        start, end = (local_instant(day, time(), subject.zone) for day in (first, last + DAY))
        layout = Layout(subject.zone if local else None, 60, subject.limit_kw, self.models)
        corrected = lineage.corrected(subject, self.store, *self._issue_days)
        for update in self.store.updates.issued(subject.id, start, end):
            if update.issued_at < end:
                mark = {CORRECTED: (update.corrected.day, update.corrected.name) in corrected}
                yield from (row | mark for row in layout.update_rows(update))

    def score_rows(self) -> Iterator[Row]:
        """The scores of the windows that end with each day, or of those last scored."""
        site, zone = self.subject.id, self.subject.zone
        scored_at = Overview(self.store.database).reported_at(site, "scores")
        if scored_at is None:
            return
        newest = scored_at.astimezone(zone).date() - DAY
        last = min(self.last or newest, newest)
        first = self.first or self.last or newest
        reach = (max(WINDOWS.values()) + 1) * DAY + self._reach
        record = self.store.forecasts.of_record(site, first - reach, last, self.schedule.of_record)
        if not record:
            return
        first = max(first, record[0].run.day)
        measured = self.store.measurements.read(
            site, day_start(first - reach, zone), day_start(last + DAY, zone)
        )
        for day in (first + n * DAY for n in range((last - first).days + 1)):
            recent = [forecast for forecast in record if day - reach <= forecast.run.day <= day]
            for score in live_scores(
                measured, recent, day + DAY, zone, self.subject.nominal_kw, self.schedule.deadline
            ):
                if score.lead_days in self.leads and (
                    self.models is None or score.model in self.models
                ):
                    yield {"site": site, "day": day.isoformat(), **vars(score)}
