"""What a derivation changed of the past, and whether that amounts to a correction."""

from __future__ import annotations

from datetime import datetime

import numpy as np

from pvdaemon.cycle.supply import Supply
from pvdaemon.cycle.verdicts import TOLERANCE
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.quality.agreement import differ, quantities
from pvdaemon.store import Store
from pvdaemon.store.changes import ADDED_DAYS, CORRECTIONS, Cause
from pvdaemon.timeline import day_start, hour_of
from pvdaemon.vocabulary import Flag

FEWEST_HOURS = 2
"""Of a day. The first hour of a rolling export is often cut short, and comes out otherwise."""
REVISABLE_HOURS = 48
"""A weather delivery may revise this many hours before the last one without being a correction."""


class Tally:
    """`whole` says that all hours are derived, as after a change of settings or of edition."""

    def __init__(
        self, store: Store, supply: Supply, at: datetime, delivered_at: int | None, whole: bool
    ) -> None:
        self._store, self._supply, self._whole = store, supply, whole
        site = supply.site
        # A replayed run can come before the newest training, whose past counts as well.
        newest = max([at, *(v.trained_at for v in store.models.history(site.id, limit=1))])
        self._past = day_start(newest.astimezone(site.zone).date(), site.zone)
        self._oldest = hour_of(at) - 24 * site.models.history_days
        self._settled = self._past
        if supply.feed and delivered_at is not None:
            self._settled = min(self._past, delivered_at // 3600 - REVISABLE_HOURS)
        self._revised: set[int] = set()
        self._added: set[int] = set()

    def compare(self, old: Hourly, new: Hourly, issue: int = 0) -> None:
        """Count the differences between two versions of one span."""
        hours = new.hours
        changed = new.differs_from(old) & (hours < self._past) if new.start < self._past else None
        # On most mornings only yesterday has arrived.
        if changed is None or (
            not changed[hours < self._past - 24].any() and np.isnan(old.values[changed]).all()
        ):
            return
        settled = self._past if issue else self._settled
        for name in quantities({*old.names, *new.names}):
            was, now = _in_use(old, name), _in_use(new, name)
            revised = differ(was, now, TOLERANCE) | (np.isnan(now) & (np.nan_to_num(was) != 0))
            self._revised.update(hours[revised & (hours < settled)].tolist())
            added = np.isnan(was) & ~np.isnan(now) & (hours < self._past - 24)
            self._added.update(hours[added].tolist())

    def record(self, cause: Cause | None) -> None:
        """Put the changes on record. A correction takes the site's models out of service."""
        if cause is Cause.EDITION:
            self._note(cause, 0, self._past + 24, 0)
        if cause:
            return
        if revised := self._days(self._revised):
            rewritten = revised[2] >= self._supply.telling_days
            self._note(Cause.REWRITTEN if rewritten else Cause.REVISED, *revised)
        if added := self._days(self._added):
            found = self._whole and added[2] >= ADDED_DAYS
            self._note(Cause.EDITION if found else Cause.ADDED, *added)

    def _days(self, changed: set[int]) -> tuple[int, int, int] | None:
        """The first hour, the end and the number of the solar days that changed."""
        changed = {hour for hour in changed if hour >= self._oldest}
        if not changed:
            return None
        shift = round(self._supply.site.longitude / 15)
        days, hours = np.unique((np.array(list(changed)) + shift) // 24, return_counts=True)
        days = days[hours >= FEWEST_HOURS]
        if not len(days):
            return None
        first = max(int(days[0]) * 24 - shift, min(changed))
        return first, int(days[-1]) * 24 + 24 - shift, len(days)

    def _note(self, cause: Cause, first_hour: int, end_hour: int, days: int) -> None:
        site = self._supply.site.id
        self._store.changes.add(site, cause, first_hour, end_hour, days)
        if cause in CORRECTIONS:
            self._store.models.outdate(site, first_hour)


def _in_use(series: Hourly, name: str) -> Floats:
    if name != "power_kw":
        return series[name]
    return np.where(series.flagged(Flag.NIGHT_FILLED), np.nan, series.sound_power())
