"""Which sites learn from each other, and when. Light enough for the daemon's process."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from pvdaemon.config import Settings, Site
from pvdaemon.store import Store
from pvdaemon.store.changes import ADDED_DAYS, Cause
from pvdaemon.store.pools import Pool
from pvdaemon.timeline import hour_of

MOST_SITES = 24
"""With meters, in one pool. A larger fleet is divided by place, which bounds a training's cost."""


@dataclass(frozen=True)
class DuePool:
    """Sites whose pool is to be trained."""

    sites: tuple[Site, ...]
    urgent: bool
    """One of them has no pool, or one that rests on something since corrected."""

    @property
    def id(self) -> str:
        """A name for jobs and logs, which no site or group can have."""
        return f"pool:{self.sites[0].id}"


def reads_files(site: Site) -> bool:
    """Whether all of a site's weather comes from files, whose columns only reading can tell."""
    return all(source.source == "file" for source in site.weather)


def weather_kind(site: Site) -> str:
    """The site's providers and weather models as text. Files count as one provider."""
    feeds = (
        f"{source.source}/{model}".rstrip("/")
        for source in site.weather
        for model in getattr(source, "models", ("",))
    )
    return " ".join(sorted(set(feeds)))


def pools_of(settings: Settings) -> list[tuple[Site, ...]]:
    """The sites that share a pool, each in order of id: near ones with one kind of weather.

    A pool needs two sites, and measurements from at least one.
    """
    kinds: dict[str, list[Site]] = {}
    for site in settings.sites:
        if site.models.pooled and site.weather:
            kinds.setdefault(weather_kind(site), []).append(site)
    return [
        tuple(sorted(sites, key=lambda site: site.id))
        for alike in kinds.values()
        for sites in _divided(alike)
        if len(sites) > 1 and any(site.measurements for site in sites)
    ]


def _divided(sites: Sequence[Site]) -> Iterator[Sequence[Site]]:
    """The sites, halved across their longer extent until no part has too many with meters."""
    if sum(site.measurements is not None for site in sites) <= MOST_SITES:
        yield sites
        return
    latitudes, longitudes = [s.latitude for s in sites], [s.longitude for s in sites]
    narrowing = math.cos(math.radians(sum(latitudes) / len(sites)))
    tall = max(latitudes) - min(latitudes) > (max(longitudes) - min(longitudes)) * narrowing
    ordered = sorted(sites, key=lambda s: (s.latitude if tall else s.longitude, s.id))
    metered = [place for place, site in enumerate(ordered) if site.measurements]
    half = metered[len(metered) // 2]
    yield from _divided(ordered[:half])
    yield from _divided(ordered[half:])


def review_pools(settings: Settings, store: Store, at: datetime) -> list[DuePool]:
    """The pools to train now, after bringing the stored ones in line with the whole settings.

    A site that no longer shares a pool leaves it. A new site joins its nearest neighbour's at once.
    """
    planned, stored = pools_of(settings), store.pools.of_sites(at)
    pooled = {site.id: site for sites in planned for site in sites}
    gone = [
        name
        for name, pool in stored.items()
        if name not in pooled or pool.members[name].kind != weather_kind(pooled[name])
    ]
    if gone:
        store.pools.leave(gone)
        stored = store.pools.of_sites(at)
    for pool in {pool.id: pool for pool in stored.values()}.values():
        if not pool.outdated and _corrected(pool, pooled, store):
            store.pools.outdate(pool.id)
    for sites in planned:
        _admit_new(sites, stored, store)

    stored, due = store.pools.of_sites(at), []
    for sites in planned:
        urgent = any(site.id not in stored or stored[site.id].outdated for site in sites)
        if urgent or any(_stale(site, stored[site.id], store, at) for site in sites):
            due.append(DuePool(sites, urgent))
    return due


def _corrected(pool: Pool, sites: dict[str, Site], store: Store) -> bool:
    """Whether the settings or data that a pool was trained on have been corrected since."""
    return any(
        member.fingerprint != sites[name].fingerprint
        or store.changes.corrected_since(name, member.revision, hour_of(pool.trained_at))
        for name, member in pool.members.items()
        if name in sites and sites[name].measurements and member.fingerprint
    )


def _admit_new(sites: Sequence[Site], stored: dict[str, Pool], store: Store) -> None:
    served = [site for site in sites if site.id in stored and stored[site.id].learned]
    for new in (site for site in sites if served and site.id not in stored):
        apart = [math.hypot(s.latitude - new.latitude, s.longitude - new.longitude) for s in served]
        nearest = served[apart.index(min(apart))]
        store.pools.join(new.id, weather_kind(new), stored[nearest.id].id)


def _stale(site: Site, pool: Pool, store: Store, at: datetime) -> bool:
    """Whether a site has something new to teach: after `retrain_days`, or as history arrives."""
    member = pool.members[site.id]
    if member.fingerprint != site.fingerprint:
        return True
    # A revised day or two is routine, and is not worth the whole pool's training.
    end_hour = hour_of(pool.trained_at)
    added = (c for c in store.changes.since(site.id, member.revision) if c.cause == Cause.ADDED)
    if sum(min(c.days, max(end_hour - c.first_hour, 0) / 24) for c in added) >= ADDED_DAYS:
        return True
    age = at.astimezone(site.zone).date() - pool.trained_at.astimezone(site.zone).date()
    return age.days >= (1 if pool.provisional else site.models.retrain_days)
