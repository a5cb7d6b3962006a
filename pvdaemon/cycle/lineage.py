"""Which forecasts rest on settings or data since corrected. Light enough for the daemon's process.

Nothing is marked for good: the answer follows from a forecast's origin and the present settings.
So when a wrong change is taken back, the forecasts from before it are sound again.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date, datetime
from functools import cached_property

from pvdaemon.config import Schedule, Site
from pvdaemon.config.site import Portfolio
from pvdaemon.forecast import Forecast
from pvdaemon.sources.weather import feeds_of
from pvdaemon.store import Store
from pvdaemon.store.changes import Cause
from pvdaemon.store.origins import Origin, Published
from pvdaemon.timeline import DAY

Subject = Site | Portfolio

MEASUREMENTS = "measurements"
AFTERMATH = 10
"""Bad data is taken to spoil the forecasts of this many times its own length after it."""


def digest(*values: object) -> str:
    """A short hash of values whose text is stable."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


def measurement_key(site: Site) -> str:
    """The name of the site's measurements among cursors and editions."""
    return f"{MEASUREMENTS}:{site.id}"


def origin_of(subject: Subject, store: Store, schedule: Schedule, at: datetime) -> Origin:
    """What a forecast would rest on if it read the store now."""
    if isinstance(subject, Portfolio):
        return Origin(plant=_members(subject), days_ahead=schedule.days_ahead)
    awaits = bool(
        subject.measurements
        and not store.models.usable(subject, at)
        and store.models.history(subject.id, at, limit=1)
    )
    present = _Present(subject, store).origin
    return replace(present, days_ahead=schedule.days_ahead, awaits_models=awaits)


def corrected(subject: Subject, store: Store, first: date, last: date) -> set[tuple[date, str]]:
    """The day and name of each run of these days that rested on something since corrected."""
    runs = store.origins.of_runs(subject.id, first, last)
    if isinstance(subject, Site):
        present = _Present(subject, store)
        return {(run.day, run.name) for run in runs if present.corrected(run)}
    members = _members(subject)
    found = {(run.day, run.name) for run in runs if run.origin.plant not in ("", members)}
    for site in subject.sites if runs else ():
        present, newest = _Present(site, store), {}
        # A total adds up each site's newest forecast of the day.
        timeline = [(run.issued_at, 0, run) for run in store.origins.of_runs(site.id, first, last)]
        timeline += [(run.issued_at, 1, run) for run in runs]
        for _, is_total, run in sorted(timeline, key=lambda entry: (*entry[:2], entry[2].id)):
            if not is_total:
                newest[run.day] = run
            elif run.day in newest and present.corrected(newest[run.day]):
                found.add((run.day, run.name))
    return found


def sound(subject: Subject, store: Store, record: Sequence[Forecast]) -> list[Forecast]:
    """The forecasts that later ones may learn from: not corrected, and by the present methods."""
    if not record:
        return []
    days = record[0].run.day, record[-1].run.day
    if isinstance(subject, Portfolio):
        unsound = corrected(subject, store, *days)
    else:
        present = _Present(subject, store)
        unsound = {
            (run.day, run.name)
            for run in store.origins.of_runs(subject.id, *days)
            if present.corrected(run) or run.origin.methods not in ("", present.origin.methods)
        }
    return [one for one in record if (one.run.day, one.run.name) not in unsound]


def outdated(site: Site, store: Store, schedule: Schedule, now: datetime) -> bool:
    """Whether the forecast in service should be issued again, because its origin has changed."""
    day = now.astimezone(site.zone).date()
    runs = store.origins.of_runs(site.id, day - DAY, day)
    if not runs:
        return False
    newest, present = runs[-1], _Present(site, store)
    then = newest.origin
    if present.corrected(newest):
        return True
    if store.changes.corrected_since(site.id, then.revision, newest.issued_at // 3600):
        return True
    if not then.plant:
        return False
    return (
        (then.fingerprint, then.editions) != (present.origin.fingerprint, present.origin.editions)
        or then.days_ahead != schedule.days_ahead
        or (then.awaits_models and bool(store.models.usable(site, now)))
    )


def reading_due(site: Site, store: Store) -> bool:
    """Whether the site's settings have changed since its sources were last tried."""
    if last := store.reports.get(site.id, "reading"):
        return bool(last["settings"] != site.digest())
    # A state of format 1 does not say. Reading it once gives it editions.
    return store.reports.get(site.id, "sources") is not None


def _members(group: Portfolio) -> str:
    return digest(sorted(site.id for site in group.sites))


class _Present:
    """A site's settings and data as they are, to hold the origins of its forecasts against."""

    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store
        feeds = feeds_of(site)
        keys = [measurement_key(site)] if site.measurements else []
        keys += [f"weather:{feed.key}" for feed in feeds]
        self._editions = {key: store.editions.of(key) for key in keys}
        methods = site.models.digest(exclude={"quantiles", "retrain_days", "pool"})
        self.origin = Origin(
            revision=store.changes.revision(site.id),
            plant=site.digest(exclude={"id", "measurements", "weather", "models", "curtailment"}),
            methods=digest(methods, [feed.name for feed in feeds]),
            fingerprint=site.fingerprint,
            editions={key: its[0].number if its else 0 for key, its in self._editions.items()},
        )
        self._aside = [e for its in self._editions.values() for e in its if e.aside]

    @cached_property
    def _digest(self) -> str:
        return self._site.digest()

    @cached_property
    def _bad_spans(self) -> Iterable[tuple[int, int, int, int]]:
        """The revision that told of each, its first hour and end, and how many hours were bad."""
        changes, site = self._store.changes, self._site.id
        return [
            *((s.revision, *s[:2], s.end_hour - s.first_hour) for s in changes.forgotten(site)),
            *(
                (c.revision, c.first_hour, c.end_hour, 24 * c.days)
                for c in changes.since(site, 0)
                if c.cause == Cause.REWRITTEN
            ),
        ]

    def corrected(self, run: Published) -> bool:
        origin, hour = run.origin, run.issued_at // 3600
        if origin.plant:
            removed = (n for key, n in origin.editions.items() if key not in self._editions)
            if origin.plant != self.origin.plant or any(removed):
                return True
            if any(origin.editions.get(one.source) == one.number for one in self._aside):
                return True
        elif self._corrected_without_origin(run):
            return True
        return origin.revision < self.origin.revision and any(
            revision > origin.revision and first < hour < end + AFTERMATH * hours
            for revision, first, end, hours in self._bad_spans
        )

    def _corrected_without_origin(self, run: Published) -> bool:
        """Format 1 noted a digest of all settings, paths too, and one of those of the models."""
        if not run.origin.revision and any(edition.inherited for edition in self._aside):
            return True
        settings, models = self._store.origins.fingerprints(run)
        return settings not in (None, "", self._digest) and models not in (
            None,
            self.origin.fingerprint,
        )
