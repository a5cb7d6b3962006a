"""Taking measurements out of use by hand, and taking stored hours back into use."""

from __future__ import annotations

from dataclasses import replace
from datetime import date, datetime

import numpy as np

from pvdaemon.config import Settings, Site
from pvdaemon.cycle.derive import derive
from pvdaemon.cycle.intake import bring_up_to_date
from pvdaemon.cycle.publish import score
from pvdaemon.cycle.supply import Supply, measurement_supply
from pvdaemon.errors import InputError
from pvdaemon.store import Store
from pvdaemon.store.changes import Cause, Forgotten
from pvdaemon.store.overview import Overview
from pvdaemon.timeline import DAY, day_start


def forget_days(
    site: Site, store: Store, first: date, last: date, at: datetime, *, undo: bool = False
) -> int | None:
    """Take these local days, both included, out of use or with `undo` back into it.

    Returns how many stored hours that moved, or None if the days already were as asked.
    """
    supply = measurement_supply(site)
    start, end = day_start(first, site.zone), day_start(last + DAY, site.zone)
    with store.transaction():
        bring_up_to_date(store, supply, at)
        spans = store.changes.forgotten(site.id)
        revision = store.changes.revision(site.id) + 1
        wanted = _without(spans, start, end)
        if not undo:
            new = [Forgotten(start, end, revision)]
            for span in spans:
                new = _without(new, span.first_hour, span.end_hour)
            wanted = sorted([*spans, *new])
        if wanted == spans:
            return None
        before = _hours_in_use(site, store, start, end)
        store.changes.set_forgotten(site.id, wanted)
        store.changes.add(site.id, Cause.FORGET, start, end)
        derive(store, supply, at, cause=Cause.FORGET)
        store.models.outdate(site.id, start)
        return abs(_hours_in_use(site, store, start, end) - before)


def reinstate(supply: Supply, store: Store, number: int, at: datetime) -> None:
    """Use an edition that was set aside for the hours that later ones lack."""
    with store.transaction():
        bring_up_to_date(store, supply, at)
        aside = [e for e in store.editions.of(supply.key) if e.number == number and e.aside]
        if not aside:
            raise InputError(
                f"{supply.name} has no edition {number} that is set aside. "
                f"`pvdaemon forget --site {supply.site.id}` lists those that are."
            )
        store.editions.put(
            replace(aside[0], aside=(), reason="", lost_days=0, proven=True, reinstated=True)
        )
        derive(store, supply, at, cause=Cause.EDITION)


def score_again(settings: Settings, store: Store, site: Site) -> None:
    """Bring the site's last scores up to date, as of the time that they were made for."""
    if at := Overview(store.database).reported_at(site.id, "scores"):
        score(settings, store, site, at)


def _without(spans: list[Forgotten], start: int, end: int) -> list[Forgotten]:
    """
    >>> [span[:2] for span in _without([Forgotten(0, 9, 1), Forgotten(20, 30, 2)], 3, 5)]
    [(0, 3), (5, 9), (20, 30)]
    """
    parts = (
        Forgotten(low, high, span.revision)
        for span in spans
        for low, high in (
            (span.first_hour, min(span.end_hour, start)),
            (max(span.first_hour, end), span.end_hour),
        )
    )
    return [part for part in parts if part.first_hour < part.end_hour]


def _hours_in_use(site: Site, store: Store, start: int, end: int) -> int:
    hours = 0
    for day in store.measurements.days(site.id):
        low, high = max(start, day * 24), min(end, day * 24 + 24)
        if low < high:
            values = store.measurements.read(site.id, low, high).values
            hours += int((~np.isnan(values)).any(axis=1).sum())
    return hours
