"""Training the pools from the store, for the daemon and for the commands."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING

import structlog

from pvdaemon.config import Schedule, Settings, Site
from pvdaemon.cycle.fleet import for_each_site
from pvdaemon.cycle.ingest import ingest
from pvdaemon.cycle.lineage import reading_due
from pvdaemon.cycle.pools import pools_of, reads_files, review_pools, weather_kind
from pvdaemon.cycle.recall import recall
from pvdaemon.errors import PvdaemonError, StateError
from pvdaemon.execution.inline import INLINE
from pvdaemon.execution.workers import WorkerError
from pvdaemon.store import Store
from pvdaemon.store.pools import Membership
from pvdaemon.timeline import now

if TYPE_CHECKING:
    from pvdaemon.models.pooling import Contribution, TrainedPool

log = structlog.get_logger(__name__)


def run_pooling(
    settings: Settings, store: Store, at: datetime, *, live: bool = True, compute: Executor = INLINE
) -> None:
    """Read, train and put in service the pool that the settings' sites have been cut down to."""
    incomplete = False
    for site in settings.sites:
        # A site in service has its past weather already, so its providers are not asked again.
        untrained = site.measurements is not None and not store.models.usable(site, at)
        weather = untrained or reads_files(site)
        try:
            failures = ingest(
                site,
                store,
                at,
                live=live,
                weather=weather,
                history_for=at,
                days_ahead=settings.schedule.days_ahead,
            )
        except StateError:
            raise
        except Exception:
            log.exception("a site of the pool could not be read", site=site.id)
            incomplete = True
        else:
            incomplete |= bool(failures) and untrained
    sites = {site.id: site for site in settings.sites}
    revisions = {name: store.changes.revision(name) for name in sites}
    for pool in pools_at(settings.sites, store, settings.schedule, at, compute):
        members = [
            Membership(
                name,
                weather_kind(sites[name]),
                sites[name].fingerprint,
                revisions[name],
                name in pool.contributors,
            )
            for name in pool.sites
        ]
        store.pools.add(pool.model, members, at, incomplete or pool.provisional)
        if pool.model:
            left_out = {
                name: why for name, why in pool.left_out.items() if sites[name].measurements
            }
            log.info("pool trained", contributors=pool.contributors, left_out=left_out)


def pools_at(
    sites: Sequence[Site], store: Store, schedule: Schedule, at: datetime, compute: Executor
) -> list[TrainedPool]:
    """The pools trained on what the store knew of these sites at a time. Each site is in one."""
    from pvdaemon.models.pooling import train_pools

    contributions = list(_contributions(sites, store, schedule, at, compute))
    return compute.submit(train_pools, contributions, sites[0].models.seed).result()


def _contributions(
    sites: Sequence[Site], store: Store, schedule: Schedule, at: datetime, compute: Executor
) -> Iterator[Contribution]:
    """One for each site, in turn, so that only one site's whole history is held at a time."""
    from pvdaemon.models.pooling import Contribution, contribution_of

    schedule = schedule.model_copy(update={"days_ahead": 1})
    for site in sites:
        try:
            known = recall(site, store, schedule, at, for_training=True)
            yield compute.submit(contribution_of, known).result()
        except (StateError, WorkerError, MemoryError):
            raise
        except Exception as error:
            log.exception("a site's history is left out of its pool", site=site.id)
            yield Contribution(site.id, left_out=f"failed: {type(error).__name__}")


def refresh_pools(
    settings: Settings,
    sites: Sequence[Site],
    instants: Mapping[str, datetime] | None,
    *,
    force: bool = False,
) -> None:
    """Train the pools of these sites where due, or with `force`, before a command turns to them.

    `settings` hold the whole fleet. `instants` are a replayed time, by time zone. A failure is
    logged, and the sites go on with the pool that they had, or with none.
    """
    wanted = {site.id for site in sites}
    pools = [pool for pool in pools_of(settings) if any(site.id in wanted for site in pool)]
    at = min(instants.values()) if instants else now()
    try:
        with Store(settings.state_dir) as store:
            due = {pool.sites[0].id for pool in review_pools(settings, store, at)}
            if settled := [pool for pool in pools if not force and pool[0].id not in due]:
                for site in (site for pool in settled for site in pool):
                    _look_for_corrections(settings, site, store, at, live=not instants)
                due = {pool.sites[0].id for pool in review_pools(settings, store, at)}
    except StateError:
        raise
    except Exception:
        log.exception("the pools could not be reviewed")
        return
    chosen = {pool[0].id: pool for pool in pools if force or pool[0].id in due}
    if not chosen:
        return
    job = partial(_train_pool_of, chosen, at, not instants)
    for first, outcome in for_each_site(settings, [pool[0] for pool in chosen.values()], job):
        if isinstance(outcome, PvdaemonError):
            log.warning("the pool could not be trained", site=first.id, error=str(outcome))


def _look_for_corrections(
    settings: Settings, site: Site, store: Store, at: datetime, live: bool
) -> None:
    """Read a site ahead of its run. A service is asked only if the site's settings have changed."""
    if site.measurements and (site.measurements.source == "file" or reading_due(site, store)):
        days_ahead = settings.schedule.days_ahead
        ingest(site, store, at, live=live, weather=reads_files(site), days_ahead=days_ahead)


def _train_pool_of(
    pools: Mapping[str, tuple[Site, ...]],
    at: datetime,
    live: bool,
    settings: Settings,
    compute: Executor,
) -> None:
    """Train the pool whose first site the settings have been cut down to."""
    settings = settings.model_copy(update={"sites": pools[settings.sites[0].id]})
    with Store(settings.state_dir) as store:
        run_pooling(settings, store, at, live=live, compute=compute)
