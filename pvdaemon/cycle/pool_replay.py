"""The pools as they would have been at past times, for backtests."""

from __future__ import annotations

import tempfile
from concurrent.futures import Executor
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Self

import structlog

from pvdaemon.config import Settings, Site
from pvdaemon.cycle.ingest import ingest
from pvdaemon.cycle.pool_training import pools_at
from pvdaemon.cycle.pools import pools_of, reads_files
from pvdaemon.execution.inline import INLINE
from pvdaemon.sources.weather import feeds_of
from pvdaemon.store import Store
from pvdaemon.trained import Fitted

log = structlog.get_logger(__name__)


class PoolReplay:
    """Reads each pool's sites once into a scratch store, and trains it once for each time asked.

    `archive` is a state folder whose data seeds the store. A lone site costs nothing.
    """

    def __init__(
        self, settings: Settings, archive: Path | None = None, compute: Executor = INLINE
    ) -> None:
        self._schedule, self._archive, self._compute = settings.schedule, archive, compute
        self._pools = {site.id: sites for sites in pools_of(settings) for site in sites}
        self._models: dict[tuple[str, datetime], Fitted | None] = {}
        self._read: set[str] = set()
        self._stack = ExitStack()
        self._store: Store | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def trained_at(
        self, site: Site, at: datetime, span: tuple[datetime, datetime]
    ) -> Fitted | None:
        """The model of a site's pool, trained on what was known at a time. None if it has none.

        `span` is the backtest's first issue time, and the time up to which it reads sources.
        """
        if not site.models.pooled or site.id not in self._pools:
            return None
        if (site.id, at) not in self._models:
            sites = self._pools[site.id]
            self._models |= {(one.id, at): None for one in sites}
            try:
                store = self._store_with(sites, *span)
                for pool in pools_at(sites, store, self._schedule, at, self._compute):
                    self._models |= {(name, at): pool.model for name in pool.sites}
            except OSError:
                raise
            except Exception:
                log.exception("the pool could not be trained", site=site.id)
        return self._models[site.id, at]

    def _store_with(self, sites: tuple[Site, ...], first: datetime, until: datetime) -> Store:
        if self._store is None:
            folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
            self._store = self._stack.enter_context(Store(folder, durable=False))
        for site in sites:
            if site.id not in self._read and (site.measurements or reads_files(site)):
                self._read.add(site.id)
                if self._archive:
                    feeds = [feed.key for feed in feeds_of(site)]
                    self._store.copy_inputs(self._archive, site.id, feeds)
                # A source that fails is logged, and fails its own site's backtest alone.
                ingest(site, self._store, until, live=False, history_for=first)
        return self._store
