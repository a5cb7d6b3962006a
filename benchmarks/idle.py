"""`pvdaemon run` through a fleet's morning and then at rest: memory, workers and /metrics.

Usage: python -m benchmarks.idle [--intraday] [SITES ...]

One simulated plant is trained with the default members and forecast for some days; every other site
starts from a copy of its record. The peer for /metrics is prometheus-client formatting the same
series. Exits 1 if memory is over the target or a worker is left. With --intraday the sites forecast
a week ahead, and the daemon goes on through a whole round of updates before it rests.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import psutil
import requests
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.fleet_morning import copy_first
from benchmarks.influx_sink import influx_sink
from pvdaemon.config import load_settings
from pvdaemon.cycle.ingest import ingest
from pvdaemon.cycle.run import run_cycle
from pvdaemon.cycle.schedule import run_at
from pvdaemon.logs import configure_logs
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, now
from tests.support.plants import write_plant
from tests.support.servers import free_port, wait_for

HISTORY_DAYS, MORNINGS, SCRAPES, REST_SECONDS = 60, 5, 10, 30


def write_fleet(folder: Path, count: int, top: str, intraday: bool) -> Path:
    """Its mornings are due now, with a deadline in two hours."""
    ahead = (9 - now().hour + 12) % 24 - 12
    place = {"timezone": f"Etc/GMT{-ahead:+d}", "longitude": 15 * ahead, "latitude": 20}
    top += '[schedule]\nruns = { morning = "09:00" }\ndeadline = "12:00"\n'
    top += "days_ahead = 7\nintraday_minutes = 15\n" * intraday + "[models]\npool = false\n"
    first = now().date() - HISTORY_DAYS * DAY
    config = write_plant(folder, first, HISTORY_DAYS + 4, top=top, id="0", **place)
    entry = config.read_text().removeprefix(top)
    config.write_text(top + "".join(entry.replace("id = '0'", f"id = '{n}'") for n in range(count)))
    settings = load_settings(config)
    site, *others = settings.sites
    with Store(settings.state_dir, durable=False) as store:
        for days in range(MORNINGS, 0, -1):
            run = run_at(settings.schedule, now() - timedelta(days), site.zone)
            run_cycle(settings, site, run, store)
        store.database.execute("DELETE FROM outbox")
        for other in others:
            ingest(other, store, run.issued_at)
            copy_first(settings, other, store, run.day)
    return config


def seconds_of_a_round(state: Path, count: int) -> float:
    """From the start of the next quarter hour until every site has its update."""
    start = -(-int(time.time()) // 900) * 900
    query = "SELECT count(*) FROM updates WHERE issued_at = ?"
    with Store(state) as store:
        while store.database.rows(query, start)[0][0] < count and time.time() < start + 900:
            time.sleep(1)
    return time.time() - start


def measure(config: Path, url: str, count: int, intraday: bool) -> bool:
    command = [
        sys.executable,
        "-m",
        "pvdaemon",
        "--log-level",
        "error",
        "run",
        "--config",
        str(config),
    ]
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as daemon:

        def cpu() -> float:
            return sum(daemon.cpu_times()[:2])

        def scrape() -> str:
            return requests.get(f"{url}/metrics", timeout=60).text

        try:
            wait_for(lambda: requests.get(f"{url}/healthz", timeout=60).ok)
            start = cpu()
            wait_for(daemon.children)
            while daemon.children():
                time.sleep(2)
            dispatch = cpu() - start
            if intraday:
                seconds = seconds_of_a_round(config.parent / "state", count)
                print(f"A round of updates was out {seconds:.0f} s into its quarter hour")
                wait_for(lambda: not daemon.children())
            start = cpu()
            text = scrape()
            first, start = cpu() - start, cpu()
            for _ in range(SCRAPES):
                scrape()
            later = (cpu() - start) / SCRAPES
            requests.get(url, timeout=60).raise_for_status()
            start = cpu()
            time.sleep(REST_SECONDS)
            resting, workers = (cpu() - start) / REST_SECONDS, len(daemon.children())
            megabytes = daemon.memory_info().rss / 1e6
        finally:
            daemon.terminate()
    families = list(text_string_to_metric_families(text))
    start = time.process_time()
    generate_latest(SimpleNamespace(collect=lambda: families))
    peer = time.process_time() - start
    samples = [sample for family in families for sample in family.samples]
    on_time = sum(s.name == "pvdaemon_forecast_late" and s.value == 0 for s in samples)
    print(f"{count} sites, {on_time} forecast on time")
    print(f"  idle: {megabytes:.0f} MB, {workers} workers, {resting:.1%} of a core")
    print(f"  its own CPU for the morning and delivery: {1000 * dispatch / count:.1f} ms a site")
    print(f"  /metrics: {len(samples):,} series, {len(text) / 1e6:.1f} MB; CPU {first:.2f} s once,")
    print(f"    then {later:.3f} s with gzip; prometheus-client formats them in {peer:.3f} s")
    return on_time == count and not workers and megabytes <= (200 if count == 1 else 350)


def main() -> None:
    configure_logs("error")
    passed, intraday = [], "--intraday" in sys.argv
    for count in [int(word) for word in sys.argv[1:] if word.isdecimal()] or (1, 1000):
        with tempfile.TemporaryDirectory() as folder, influx_sink() as sink:
            address = f"127.0.0.1:{free_port()}"
            top = f'[http]\nlisten = "{address}"\n{sink.settings}'
            config = write_fleet(Path(folder), count, top, intraday)
            passed.append(measure(config, f"http://{address}", count, intraday))
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
