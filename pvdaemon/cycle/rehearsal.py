"""The state that a command works on: the real one, or for a time still to come a throwaway copy."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import structlog

from pvdaemon.config import Settings, Site
from pvdaemon.cycle.pools import pools_of
from pvdaemon.sources.weather import feeds_of
from pvdaemon.store import Store, exclusive
from pvdaemon.timeline import now

log = structlog.get_logger(__name__)


@contextmanager
def state_for(
    settings: Settings,
    sites: Sequence[Site],
    instants: Mapping[str, datetime] | None,
    *,
    lock: bool = True,
) -> Iterator[Settings]:
    """The settings to work under at the instants of `--at`, which are by time zone.

    If one is still to come, they name a copy of the sites' state and no InfluxDB, so that nothing
    goes on record. Otherwise `lock` keeps every other process from issuing forecasts meanwhile.
    """
    with ExitStack() as stack:
        if instants and max(instants.values()) > now():
            log.warning("--at is still to come, so nothing goes on record")
            settings = stack.enter_context(throwaway(settings, sites))
        elif lock:
            stack.enter_context(exclusive(settings.state_dir))
        yield settings


@contextmanager
def throwaway(settings: Settings, sites: Sequence[Site]) -> Iterator[Settings]:
    """Settings that name no InfluxDB, and a copy of these sites' state that is deleted after."""
    with TemporaryDirectory(prefix="pvdaemon-") as folder:
        _copy(settings, sites, Path(folder))
        yield settings.model_copy(update={"state_dir": Path(folder), "influxdb": None})


def _copy(settings: Settings, sites: Sequence[Site], folder: Path) -> None:
    names = {site.id for site in sites}
    groups = [group for group in settings.groups if names >= set(group.sites)]
    # A pool that finds its other sites' data missing would be trained without it.
    pools = [pool for pool in pools_of(settings) if any(site.id in names for site in pool)]
    pooled = (site for pool in pools for site in pool)
    sites = list({site.id: site for site in (*sites, *pooled)}.values())
    copied: set[str] = set()
    with Store(folder, durable=False) as store:
        for site in sites:
            feeds = {feed.key for feed in feeds_of(site)} - copied
            store.copy_inputs(settings.state_dir, site.id, feeds)
            copied |= feeds
        for name in (*(site.id for site in sites), *(group.id for group in groups)):
            store.copy_record(settings.state_dir, name)
