"""The CPU time of a simulated fleet's intraday updates, beside that of a morning run.

    python -m benchmarks.intraday [SITES]

One plant with a quarter-hourly meter lives through two months of mornings. The others, each a
little further north, get copies of its forecasts, and each reads the same growing file for itself.
Times include reading, storing and delivery to a stand-in for InfluxDB, but not Python's start.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from statistics import mean
from time import process_time

from benchmarks.fleet_morning import fleet_of
from benchmarks.influx_sink import influx_sink
from pvdaemon.config import Settings, Site
from pvdaemon.cycle.delivery import deliver
from pvdaemon.cycle.ingest import ingest
from pvdaemon.cycle.intraday import run_update
from pvdaemon.cycle.run import run_cycle, run_forecast
from pvdaemon.cycle.schedule import run_at
from pvdaemon.known import RECENT_DAYS
from pvdaemon.logs import configure_logs
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, local_instant
from tests.support.quarters import STAMP, write_quarter_plant

TODAY, HISTORY_DAYS = date(2024, 6, 20), 120
STEP = timedelta(minutes=15)
UPDATES_A_DAY = 48
TIMED_MORNINGS = 7
TOP = "[schedule]\nintraday_minutes = 15\n[models]\nretrain_days = 365\npool = false\n"


def _seconds_each(
    settings: Settings, sites: tuple[Site, ...], job: Callable[[Site, Store], object]
) -> float:
    # As in the daemon, whose own connection stays open while each job opens another.
    with Store(settings.state_dir) as daemons:
        start = process_time()
        for site in sites:
            with Store(settings.state_dir) as store:
                assert job(site, store)
        assert deliver(settings, daemons) == 0
        return (process_time() - start) / len(sites)


def main(count: int) -> None:
    with tempfile.TemporaryDirectory() as name, influx_sink() as sink:
        folder, top = Path(name), sink.settings + TOP
        began = TODAY - HISTORY_DAYS * DAY
        config, _ = write_quarter_plant(folder, began, HISTORY_DAYS + 3, top=top, id="0")
        settings, meter = fleet_of(config, top, count), folder / "measurements.csv"
        first, *others = settings.sites
        header, *lines = meter.read_text().splitlines(keepends=True)
        meter.write_text(header)

        def grow(until: datetime) -> None:
            stamp = until.strftime(STAMP)
            new = sum(line < stamp for line in lines)
            with meter.open("a") as file:
                file.writelines(lines[:new])
            del lines[:new]

        def morning(day: date, job: Callable[..., object]) -> float:
            run = run_at(settings.schedule, local_instant(day, time(9), first.zone), first.zone)
            grow(run.issued_at)
            return _seconds_each(settings, (first,), lambda s, store: job(settings, s, run, store))

        def updates(at: datetime) -> float:
            grow(at)
            return _seconds_each(
                settings, settings.sites, lambda s, store: run_update(settings, s, store, at)
            )

        for before in range(RECENT_DAYS, TIMED_MORNINGS - 1, -1):
            morning(TODAY - before * DAY, run_cycle)
        run = mean(morning(TODAY - n * DAY, run_forecast) for n in range(TIMED_MORNINGS)[::-1])
        at = local_instant(TODAY, time(9), first.zone)
        with Store(settings.state_dir, durable=False) as store:
            record = store.forecasts.issued(first.id, began, TODAY)
            for site in others:
                ingest(site, store, at, weather=False)
                with store.transaction():
                    for forecast in record:
                        store.forecasts.add(replace(forecast, site=site.id, fingerprint=""))
        learning = updates(at + STEP)
        later = mean(updates(at + n * STEP) for n in range(2, 6))
        with Store(settings.state_dir) as store:
            last = store.updates.latest(settings.sites[-1].id, at + DAY)
            assert last and (last.meter, last.weight) == ("fresh", 1)
            size = store.database.rows("SELECT avg(length(summary) + length(data)) FROM updates")
    usual = later + (learning - later) / UPDATES_A_DAY
    rows = {
        "A morning run": run,
        "The day's first update, with its fit": learning,
        "A later update": later,
        f"The mean of a day's {UPDATES_A_DAY} updates": usual,
    }
    print(f"{count:,} sites. The CPU time of one in ms, which is that of 1,000 in s:")
    for label, seconds in rows.items():
        print(f"  {label:38}{1000 * seconds:6.1f}{seconds / run:6.2f} of a run")
    print(f"An update is stored in {size[0][0]:.0f} bytes")


if __name__ == "__main__":
    configure_logs("error")
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
