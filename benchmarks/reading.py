"""What reading measurements costs, in CPU time and memory, on simulated files.

    python -m benchmarks.reading

The peer is pandas: `read_csv`, `to_datetime` and an hourly `resample` of the same file.
"""

from __future__ import annotations

import json
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvdaemon.config import Site, load_settings
from pvdaemon.sources.contract import Request
from pvdaemon.sources.files import archive  # noqa: F401 (imports are not what is timed)
from pvdaemon.sources.measurements import read_measurements
from pvdaemon.timeline import now

MORNINGS = 9
PLACE = {"id": "roof", "latitude": 45.5, "longitude": 9.2, "timezone": "Europe/Rome"}


def rows(first_day: int, days: int, step_minutes: int, portal: bool) -> str:
    """Clean ISO 8601 in UTC, or as a portal exports: local day-first stamps, decimal commas."""
    minutes = np.arange(first_day * 1440, (first_day + days) * 1440, step_minutes)
    power = np.maximum(np.sin((minutes % 1440 / 720 - 0.45) * np.pi), 0) * 8
    power *= np.random.default_rng(first_day).uniform(0.2, 1, len(minutes))
    stamps = np.datetime64("2014-01-01T00:00") + minutes
    if not portal:
        return "".join(f"{t}Z,{p:.3f}\n" for t, p in zip(stamps.astype(str), power, strict=True))
    local = pd.DatetimeIndex(stamps, tz="UTC").tz_convert("Europe/Rome").tz_localize(None)
    texts = local.to_numpy().astype("datetime64[m]").astype(str).tolist()
    return "".join(
        f"{t[8:10]}.{t[5:7]}.{t[:4]} {t[11:]};" + f"{p:.3f}\n".replace(".", ",")
        for t, p in zip(texts, power, strict=True)
    )


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def ingest(path: Path, cursor: dict[str, Any]) -> None:
    source = {"source": "file", "path": path}
    site = Site.model_validate({**PLACE, "arrays": [{"dc_kw": 10}], "measurements": source})
    for batch in read_measurements(Request(site, now(), cursor=cursor)):
        cursor.update(json.loads(json.dumps(batch.cursor)))


def peak_megabytes(kind: str = "VmHWM") -> float:
    # Not getrusage, whose peak a new process inherits from its parent.
    status = Path("/proc/self/status").read_text()
    return int(status.partition(f"{kind}:")[2].split()[0]) / 1024


def ours(path: Path, days: int, step: int, portal: bool) -> tuple[float, float, float, float]:
    cursor: dict[str, Any] = {}
    idle = peak_megabytes()
    first = cpu_seconds(lambda: ingest(path, cursor))
    memory = peak_megabytes() - idle
    mornings = []
    for day in range(days, days + MORNINGS):
        with path.open("a") as file:
            file.write(rows(day, 1, step, portal))
        mornings.append(cpu_seconds(lambda: ingest(path, cursor)))
    return first, memory, float(np.median(mornings)), cpu_seconds(lambda: ingest(path, cursor))


def peer(path: Path, portal: bool) -> tuple[float, float]:
    def work() -> None:
        frame = pd.read_csv(path, sep=";", decimal=",") if portal else pd.read_csv(path)
        stamps = pd.DatetimeIndex(
            pd.to_datetime(frame["time"], format="%d.%m.%Y %H:%M" if portal else "ISO8601")
        )
        if portal:
            stamps = stamps.tz_localize("Europe/Rome", ambiguous="infer")
        frame["power_kw"].set_axis(stamps).resample("h").mean()

    idle = peak_megabytes()
    return cpu_seconds(work), peak_megabytes() - idle


def within_address_space(path: Path) -> tuple[float, float, float]:
    """CPU seconds, added MB and the MB of address space, under a limit of 3 GiB."""
    resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
    idle = peak_megabytes()
    seconds = cpu_seconds(lambda: ingest(path, {}))
    return seconds, peak_megabytes() - idle, peak_megabytes("VmPeak")


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def fleet_seconds(folder: Path, sites: int) -> float:
    table = "".join(f"site-{n},45.5,9.2,{n + 1}\n" for n in range(sites))
    (folder / "sites.csv").write_text(f"id,latitude,longitude,dc_kw\n{table}")
    (config := folder / "pvdaemon.toml").write_text(
        '[fleet]\ntable = "sites.csv"\n[site_defaults]\ntimezone = "Europe/Rome"\n'
        'measurements = { source = "file", path = "{id}.csv" }\n'
        'weather = [{ source = "file", path = "{id}-weather.csv" }]\n'
    )
    return cpu_seconds(lambda: load_settings(config, environment={}))


def main() -> None:
    print("| File | MB | First read | × pandas | Memory | × pandas | One more day | Unchanged |")
    print("|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "power.csv")
        for step, portal in ((60, False), (1, False), (1, True)):
            for years in (1, 10):
                with path.open("w") as file:
                    file.write("time;power_kw\n" if portal else "time,power_kw\n")
                    file.writelines(rows(365 * year, 365, step, portal) for year in range(years))
                size = path.stat().st_size / 1e6
                peer_seconds, peer_memory = in_new_process(peer, path, portal)
                first, memory, morning, same = in_new_process(ours, path, 365 * years, step, portal)
                print(
                    f"| {years} y, {step} min, {'portal' if portal else 'ISO'} | {size:.1f} "
                    f"| {first:.2f} s | {first / peer_seconds:.2f} | {memory:.0f} MB "
                    f"| {memory / peer_memory:.1f} | {morning * 1e3:.1f} ms "
                    f"| {same * 1e3:.1f} ms |",
                    flush=True,
                )
        day = "".join(
            f"@T{n // 3600:02}:{n // 60 % 60:02}:{n % 60:02},1.2345\n" for n in range(86400)
        )
        with path.open("w") as file:
            file.write("time,power_kw\n")
            file.writelines(
                day.replace("@", str(np.datetime64("2014-03-31") + n)) for n in range(215)
            )
        seconds, memory, space = in_new_process(within_address_space, path)
        print(
            f"\n{path.stat().st_size / 1e6:.0f} MB of local one-second stamps: {seconds:.0f} s, "
            f"{memory:.0f} MB more memory, {space:.0f} MB of address space"
        )
        print(f"\nSettings of 1,000 sites from a table: {fleet_seconds(Path(folder), 1000):.2f} s")


if __name__ == "__main__":
    main()
