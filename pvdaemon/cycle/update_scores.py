"""Scoring a site's or group's intraday updates, and putting the scores on record."""

from __future__ import annotations

from datetime import datetime

from pvdaemon.config import Settings, Site
from pvdaemon.config.site import Portfolio
from pvdaemon.publishing.points import intraday_score_lines
from pvdaemon.scoring.intraday import WINDOWS, intraday_scores
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, day_start, instant_of


def score_updates(
    settings: Settings, store: Store, subject: Site | Portfolio, at: datetime
) -> None:
    """Score the past week's updates afresh, as the report `intraday_scores` and for InfluxDB."""
    zone = subject.zone
    day = at.astimezone(zone).date()
    start, end = day_start(day - max(WINDOWS.values()) * DAY, zone), day_start(day, zone)
    updates = store.updates.issued(subject.id, instant_of(start), instant_of(end))
    measured = store.measurements.read(subject.id, start, end)
    scores = list(map(vars, intraday_scores(updates, measured, day, zone, subject.nominal_kw)))
    with store.transaction():
        if scores != (store.reports.get(subject.id, "intraday_scores") or []):
            store.reports.put(subject.id, "intraday_scores", scores, at)
            if settings.influxdb:
                store.outbox.add(intraday_score_lines(subject.id, scores, at), at)
