"""Putting what a source gave into its edition. A reading corrects only the hours that it holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
import structlog

from pvdaemon.cycle.derive import Span, as_read, derivation_settings, derive, stored_stretches
from pvdaemon.cycle.supply import Supply
from pvdaemon.cycle.verdicts import NEARLY_ALL, TOLERANCE, judged, settled
from pvdaemon.hourly import Hourly
from pvdaemon.quality.agreement import displaced, main_column, overlaps, quantities
from pvdaemon.sources.contract import Batch
from pvdaemon.store import Store
from pvdaemon.store.changes import Cause
from pvdaemon.store.editions import Edition
from pvdaemon.store.packing import utc_days
from pvdaemon.timeline import day_of
from pvdaemon.vocabulary import CURTAILED, QUARTERS

log = structlog.get_logger(__name__)

UNPROVEN_SECONDS = 7 * 86400
"""For so long, earlier editions that could not be compared are judged again as readings come."""

Pair = tuple[int, Hourly, Hourly]
"""An issue, and what its edition holds and the source now gives over the same whole UTC days."""


class ContradictionError(Exception):
    """Under the same settings a source now tells another story, so it must be read anew.

    The transaction that it ends stores nothing.
    """


def take_in(
    store: Store,
    supply: Supply,
    batches: Sequence[Batch],
    at: datetime,
    *,
    anew: bool = False,
    contradicted: bool = False,
    recent: bool = False,
) -> None:
    """Store batches, judge earlier editions and derive the hours in use. Needs a transaction.

    `anew` says that the source is being read from its start, and `contradicted` that these batches
    begin another edition for that reason. With `recent`, flags for the running day can wait.
    """
    batches = [batch for batch in batches if not np.isnan(batch.values.values).all()]
    if not batches:
        return
    now, before = int(at.timestamp()), store.editions.of(supply.key)
    edition = _edition_for(supply, before, now, contradicted)
    if supply.feed and not contradicted and edition.number > len(before):
        _follow_renaming(store, supply, edition)
    pairs = [_paired(store, edition, batch) for batch in batches]
    spans = _write(store, supply, edition, pairs)
    if (spans or anew) and _contradicts(store, supply, edition, pairs):
        raise ContradictionError
    switched = not before or edition.number != before[0].number
    if not (spans or switched):
        return

    delivered_at = before[0].delivered_at if before else 0
    edition = replace(edition, delivered_at=now, delivered_before=edition.delivered_at)
    editions = [edition, *(other for other in before if other.number != edition.number)]
    if switched:
        editions = [replace(one, reinstated=False) for one in editions]
    young = now - edition.opened_at < UNPROVEN_SECONDS
    if switched or anew or (young and not all(one.proven for one in editions)):
        editions = judged(supply, store.editions, editions, now)
    for one in editions:
        if one not in before:
            store.editions.put(one)

    was_aside = {one.number: one.aside for one in before}
    turned = [one for one in editions if one.aside != was_aside.get(one.number, ())]
    _tell(supply, turned)
    if turned or not before:
        derive(store, supply, at, cause=Cause.EDITION)
    elif switched:
        derive(store, supply, at, delivered_at=delivered_at)
    else:
        derive(store, supply, at, spans, delivered_at=delivered_at, recent=recent)


def bring_up_to_date(store: Store, supply: Supply, at: datetime, recent: bool = False) -> None:
    """Derive the hours in use again if the site's settings have changed, or flags are owed.

    With `recent`, those of the running day can wait.
    """
    noted, zone = store.editions.derivation(supply.key), supply.site.zone
    if noted and noted[0] == derivation_settings(supply):
        owed = noted[1]
        if owed is None or (recent and day_of(owed, zone) >= at.astimezone(zone).date()):
            return
    with store.transaction():
        noted = store.editions.derivation(supply.key)
        if noted is None:
            _inherit(store, supply, int(at.timestamp()))
        same = noted and noted[0] == derivation_settings(supply)
        derive(store, supply, at, [] if same else None)


def _inherit(store: Store, supply: Supply, now: int) -> None:
    """Make the first edition from the hours of a state that has none, as one of format 1."""
    stretches = stored_stretches(store, supply)
    if not stretches or store.editions.of(supply.key):
        return
    digests = supply.format_1_cursor_settings, supply.cursor_settings
    unchanged = any(store.cursors.get(supply.key, settings) for settings in digests)
    edition = supply.edition if unchanged else Edition(supply.key, 0)
    edition = replace(edition, number=1, inherited=True, opened_at=now, delivered_at=now)
    store.editions.put(edition)
    for issue, start, end in stretches:
        if supply.feed:
            series = store.weather.read(supply.feed, issue, start, end)
        else:
            series = as_read(store.measurements.read(supply.site.id, start, end))
        for _, day in utc_days(series):
            if not np.isnan(day.values).all():
                store.editions.write(edition, issue, day)


def _edition_for(supply: Supply, before: Sequence[Edition], now: int, another: bool) -> Edition:
    """The edition of the present settings: the one being read, an earlier one, or a new one."""
    wanted = supply.edition
    same = None if another else next((e for e in before if e.settings == wanted.settings), None)
    if same and same is before[0]:
        return same
    edition = same or replace(wanted, number=1 + max((e.number for e in before), default=0))
    turn = before[0].turn + 1 if before else 0
    return replace(edition, turn=turn, opened_at=now, aside=(), reason="", lost_days=0, proven=True)


def _follow_renaming(store: Store, supply: Supply, edition: Edition) -> None:
    """Start a weather file's edition with what it gave under another name or place in the list."""
    prefix = supply.key.removesuffix(supply.name)
    twins = [
        twin
        for source in store.editions.sources(prefix)
        for twin in store.editions.of(source)
        if source != supply.key and twin.settings == edition.settings
    ]
    if twins:
        store.editions.copy(max(twins, key=lambda twin: twin.delivered_at), edition)


def _paired(store: Store, edition: Edition, batch: Batch) -> Pair:
    issue = int(batch.issued_at.timestamp()) if batch.issued_at else 0
    start, end = batch.values.start // 24 * 24, -(-batch.values.end // 24) * 24
    return issue, store.editions.read(edition, issue, start, end), batch.values.between(start, end)


def _merged(supply: Supply, old: Hourly, new: Hourly) -> Hourly:
    """The new values over the old. A missing value erases nothing, but what went with it does."""
    if not old.names:
        return new
    if supply.feed:
        held = ~np.isnan(new.values).all(axis=1)
        stale = {name: held for name in old.names if name not in new}
    else:
        was, now = (np.array([series[name] for name in QUARTERS]) for series in (old, new))
        coarse = np.isnan(now).all(axis=0)
        # A rolling export cuts its first hour short, and the stored mean is then the better one.
        cut_short = np.isnan(now[0]) & ~np.isnan(was[0]) & ~np.isnan(old["power_kw"])
        cut_short &= (now[-1] == was[-1]) & ~coarse
        if cut_short.any():
            new = new.assign({"power_kw": np.where(cut_short, np.nan, new["power_kw"])})
        held = ~np.isnan(new["power_kw"])
        other_power = held & coarse & (new["power_kw"] != old["power_kw"])
        stale = {CURTAILED: held, **dict.fromkeys(QUARTERS, other_power)}
    if cleared := {n: np.where(hours, np.nan, old[n]) for n, hours in stale.items() if n in old}:
        old = old.assign(cleared)
    return Hourly.layered([old, new], new.start, new.end)


def _contradicts(store: Store, supply: Supply, edition: Edition, pairs: Sequence[Pair]) -> bool:
    """Whether days on end of a column now differ or are gone, or the issues have other times."""
    issues = {issue for issue, *_ in pairs} - {0}
    if issues and displaced(store.editions.issues(edition, min(issues), max(issues)), issues):
        return True
    if sum(len(new) for *_, new in pairs) < 24 * supply.telling_days:
        return False
    both = [(old, new) for old, new in settled(supply, edition, pairs) if old.names]
    days: dict[str, set[int]] = {}
    for old, new in both:
        held = ~np.isnan(new.values).all(axis=1)
        for name in set(quantities(old.names)) - {*new.names, main_column(old.names)}:
            days.setdefault(name, set()).update(old.hours[held & ~np.isnan(old[name])] // 24)
    return any(len(lacking) >= supply.telling_days for lacking in days.values()) or any(
        overlap.days >= supply.telling_days and overlap.differing >= NEARLY_ALL
        for overlap in overlaps(both, TOLERANCE).values()
    )


def _write(store: Store, supply: Supply, edition: Edition, pairs: Sequence[Pair]) -> list[Span]:
    """Store the days that change, and return the span of the changed hours of each pair."""
    spans, written = [], set()
    for issue, old, new in pairs:
        if issue in written:
            old = store.editions.read(edition, issue, new.start, new.end)
        merged = _merged(supply, old, new)
        changed = merged.hours[merged.differs_from(old)]
        if len(changed):
            for day in np.unique(changed // 24).tolist():
                store.editions.write(edition, issue, merged.between(day * 24, day * 24 + 24))
            spans.append((issue, int(changed[0]), int(changed[-1]) + 1))
            written.add(issue)
    return spans


def _tell(supply: Supply, turned: Sequence[Edition]) -> None:
    for edition in turned:
        facts = {"site": supply.site.id, "source": supply.name, "edition": edition.number}
        if edition.aside:
            log.warning(
                "stored hours were set aside; `pvdaemon forget --site ID` lists them",
                **facts,
                reason=edition.reason,
                days_not_read_again=edition.lost_days,
            )
        else:
            log.info("stored hours are in use again", **facts)
