"""The CPU time of a trained, simulated fleet's ordinary morning."""

from __future__ import annotations

import gc
import tempfile
from collections.abc import Callable
from dataclasses import replace
from datetime import date, time
from pathlib import Path
from time import process_time

from benchmarks.influx_sink import influx_sink
from pvdaemon.config import Settings, Site, load_settings
from pvdaemon.cycle.delivery import deliver
from pvdaemon.cycle.ingest import ingest
from pvdaemon.cycle.lineage import origin_of
from pvdaemon.cycle.pool_training import run_pooling
from pvdaemon.cycle.pools import MOST_SITES, pools_of, review_pools, weather_kind
from pvdaemon.cycle.run import run_cycle, run_forecast
from pvdaemon.cycle.schedule import run_at
from pvdaemon.forecast import Run
from pvdaemon.known import RECENT_DAYS
from pvdaemon.memory import GC_THRESHOLD
from pvdaemon.physics import maps, sky
from pvdaemon.store import Store, pools
from pvdaemon.store.pools import Membership
from pvdaemon.timeline import DAY, local_instant
from pvdaemon.trained import Verdict
from tests.support.plants import write_plant

TODAY = date(2024, 6, 20)


def _write_files(folder: Path, whole: dict[str, list[str]], day: date) -> None:
    """The two files as they are on a morning: measured to yesterday, forecast to tomorrow."""
    for name, lines in whole.items():
        end = f"{day - DAY if name == 'measurements.csv' else day + DAY}T22"
        (folder / name).write_text(lines[0] + "".join(line for line in lines[1:] if line < end))


def _morning(settings: Settings, day: date) -> Run:
    zone = settings.sites[0].zone
    return run_at(settings.schedule, local_instant(day, time(9), zone), zone)


def copy_first(settings: Settings, site: Site, store: Store, day: date) -> None:
    """Give a site that has read its files the first site's models and record up to a day."""
    first, at = settings.sites[0], _morning(settings, day + DAY).issued_at
    trained = store.models.serving(first, at)
    assert trained
    own = replace(trained, fingerprint=site.fingerprint, provisional=False)
    store.models.add(site.id, own, Verdict(True, "copy"), days_ahead=settings.schedule.days_ahead)
    origin = origin_of(site, store, settings.schedule, at)
    with store.transaction():
        for forecast in store.forecasts.issued(first.id, date.min, day):
            store.forecasts.add(replace(forecast, site=site.id, fingerprint=site.digest()))
            store.origins.put(site.id, forecast.run, origin)
        store.database.execute("UPDATE measurements SET unpublished = 0 WHERE site = ?", site.id)


def _live_until_yesterday(settings: Settings, store: Store) -> None:
    """One plant lives through two months of mornings. The others start from copies of its state."""
    first, *others = settings.sites
    start, yesterday = (_morning(settings, TODAY - n * DAY) for n in (RECENT_DAYS, 1))
    if first.models.pool:
        run_pooling(
            settings.model_copy(update={"sites": (first, *others[:3])}), store, start.issued_at
        )
        pool = store.pools.of_sites(start.issued_at)[first.id]
        for site in others[3:]:
            store.pools.join(site.id, weather_kind(site), pool.id)
    for before in range(RECENT_DAYS, 1, -1):
        run_cycle(settings, first, _morning(settings, TODAY - before * DAY), store)
    for site in others:
        ingest(site, store, yesterday.issued_at)
        copy_first(settings, site, store, TODAY - 2 * DAY)
    for site in settings.sites:
        run_forecast(settings, site, yesterday, store)
    deliver(settings, store)


def fleet_of(config: Path, top: str, sites: int) -> Settings:
    """The settings of a file's one site and of copies of it, each a little further north."""
    entry = config.read_text().removeprefix(top)
    entries = (
        entry.replace("id = '0'", f"id = '{n}'").replace("= 45.5", f"= {45.5 + n / 10_000}")
        for n in range(sites)
    )
    config.write_text(top + "".join(entries))
    return load_settings(config, environment={})


def pool_seconds() -> tuple[float, float]:
    """CPU seconds to train one pool of the largest size, and to review the pools of 1,000 sites."""
    with tempfile.TemporaryDirectory() as name:
        settings = fleet_of(write_plant(Path(name), TODAY - 730 * DAY, 732, id="0"), "", 1000)
        full = settings.model_copy(update={"sites": settings.sites[:MOST_SITES]})
        at = _morning(settings, TODAY).issued_at
        with Store(settings.state_dir, durable=False) as store:
            for site in full.sites:
                ingest(site, store, at)
            start = process_time()
            run_pooling(full, store, at)
            training, model = process_time() - start, store.pools.serving(full.sites[0], at)
            assert model and len(model.facts["contributors"]) == MOST_SITES
            for sites in pools_of(settings):
                members = [
                    Membership(
                        s.id, weather_kind(s), s.fingerprint, store.changes.revision(s.id), True
                    )
                    for s in sites
                ]
                store.pools.add(model, members, at, provisional=False)
            start = process_time()
            assert not review_pools(settings, store, at)
            return training, process_time() - start


def seconds_a_site(
    sites: int, years: int, pool: bool = True, pause: Callable[[], None] = lambda: None
) -> float:
    """CPU seconds for reading the new day, forecasting, storing, scoring and delivering.

    Python's start is left out. Each site reads the same two growing files for itself. `pause`
    is called before every tenth site, so that a peer can take its turn.
    """
    with tempfile.TemporaryDirectory() as name, influx_sink() as sink:
        folder = Path(name)
        top = f"{sink.settings}[models]\nretrain_days = 365\npool = {str(pool).lower()}\n"
        config = write_plant(folder, TODAY - 365 * years * DAY, 365 * years + 3, top=top, id="0")
        whole = {f.name: f.read_text().splitlines(keepends=True) for f in folder.glob("*.csv")}
        _write_files(folder, whole, TODAY - DAY)
        settings = fleet_of(config, top, sites)
        with Store(settings.state_dir, durable=False) as store:
            _live_until_yesterday(settings, store)
        _write_files(folder, whole, TODAY)
        # A worker starts each morning afresh.
        for cached in (*vars(sky).values(), *vars(maps).values()):
            getattr(cached, "cache_clear", int)()
        pools._decoded.clear()
        gc.set_threshold(GC_THRESHOLD)

        # As in the daemon, whose own connection stays open while each job opens another.
        with Store(settings.state_dir) as daemons:
            run, sent, start = _morning(settings, TODAY), sink.points, process_time()
            for number, site in enumerate(settings.sites):
                if number % 10 == 0:
                    pause()
                with Store(settings.state_dir) as store:
                    forecast = run_forecast(settings, site, run, store)
                assert not forecast.fallback and not forecast.stood_aside, forecast.stood_aside
                assert ("pooled" in forecast.power.names) == pool
            assert deliver(settings, daemons) == 0
        assert sink.points - sent > 48 * len(forecast.power.names) * sites
        return (process_time() - start) / sites
