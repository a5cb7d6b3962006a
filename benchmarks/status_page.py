"""CPU time of the status page, the API and a scrape for a fleet, on made-up forecasts and scores.

Usage: python -m benchmarks.status_page [SITES [DAYS_AHEAD]]

With DAYS_AHEAD above 1, the sites also get an intraday update every 15 minutes.
The peer is the plain way to list a fleet: loading each site's newest forecast and its reports.
"""

from __future__ import annotations

import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path

import numpy as np

from pvdaemon.config import Settings
from pvdaemon.config.methods import BLEND, DEFAULT_MEMBERS
from pvdaemon.cycle.lineage import origin_of
from pvdaemon.cycle.publish import score
from pvdaemon.cycle.schedule import run_named
from pvdaemon.forecast import Fallback, Forecast
from pvdaemon.hourly import Hourly
from pvdaemon.quarters.steps import SHAPE, WHOLE, WIDENING, forecast_steps
from pvdaemon.service.metrics import Metrics, Vitals
from pvdaemon.service.server import make_app
from pvdaemon.service.web import Context
from pvdaemon.stepped import Stepped
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, day_start, local_instant
from pvdaemon.update import HORIZON_HOURS, SMART_PERSISTENCE, Update

TODAY, NOW = date(2024, 6, 12), datetime(2024, 6, 12, 12, tzinfo=UTC)
DAYS = 9
PATHS = (
    *("/", "/api/v1/sites", "/metrics", "/sites/plant-0000"),
    *(f"/api/v1/sites/plant-0000/{route}" for route in ("forecast", "series?step=15", "rates")),
    "/solcast/rooftop_sites/plant-0000/estimated_actuals",
)
BELL = np.maximum(6 * np.sin(np.pi * (np.arange(24) - 5.5) / 14), 0)


def fleet(folder: Path, count: int, days_ahead: int) -> Settings:
    sites = [
        {
            "id": f"plant-{number:04d}",
            "latitude": 45 + number / 1000,
            "longitude": 9,
            "timezone": "Europe/Rome",
            "arrays": [{"dc_kw": 10}],
            "measurements": {"source": "file", "path": "never-read.csv"},
            "weather": [{"source": "open-meteo"}],
        }
        for number in range(count)
    ]
    schedule = {"days_ahead": days_ahead, "intraday_minutes": 15} if days_ahead > 1 else {}
    return Settings.model_validate({"state_dir": folder, "schedule": schedule, "sites": sites})


def made_up(settings: Settings, day: date, name: str, rng: np.random.Generator) -> Forecast:
    site, schedule = settings.sites[0], settings.schedule
    leads, start = schedule.leads, day_start(day, site.zone)
    power = np.tile(BELL, len(leads)) * rng.uniform(0.7, 0.8)
    total = float(power.sum()) / len(leads)
    energy = {"energy_kwh": total, "p10": 0.7 * total, "p50": total, "p90": 1.2 * total}
    weights = dict.fromkeys(DEFAULT_MEMBERS, 1 / len(DEFAULT_MEMBERS))
    return Forecast(
        site=site.id,
        run=run_named(
            schedule, name, local_instant(day, schedule.runs[name], site.zone), site.zone
        ),
        tomorrow=start + 24,
        power=Hourly.of(start, {m: power * rng.uniform(0.9, 1) for m in (BLEND, *DEFAULT_MEMBERS)}),
        quantiles=Hourly.of(start, {"p10": 0.6 * power, "p50": power, "p90": 1.3 * power}),
        later=tuple(start + 24 * lead for lead in leads[2:]),
        energy=dict.fromkeys(leads, energy),
        weights=dict.fromkeys(leads, weights),
        fallback=Fallback.NONE,
        quarters=Hourly.of(start, {name: np.full(len(power), WHOLE) for name in SHAPE + WIDENING}),
        basis=Hourly.of(start, {"daylight": power > 0}),
    )


def updates_of(forecast: Forecast) -> list[Update]:
    """One for each quarter hour from 06:00 to 20:00 on the forecast's own day, up to `NOW`."""
    own = forecast_steps(forecast, 15, None)
    columns = own.columns() | {f"{BLEND}_{name}": v for name, v in own.columns().items()}
    steps = Stepped.of(own.start, 15, columns | {SMART_PERSISTENCE: 0.9 * own["power_kw"]})
    return [
        Update(forecast.site, at, forecast.run, steps.between(start, start + 3600 * HORIZON_HOURS))
        for start in own.times[24:80].tolist()
        if (at := datetime.fromtimestamp(start, UTC)) <= NOW
    ]


def fill(settings: Settings, store: Store) -> None:
    """One site is scored, and every other is a copy of its last two days."""
    first, rng = settings.sites[0], np.random.default_rng(0)
    days = [TODAY - n * DAY for n in range(DAYS, -1, -1)]
    forecasts = [made_up(settings, day, run, rng) for day in days for run in settings.schedule.runs]
    power = np.outer(rng.uniform(0.4, 1, DAYS), BELL).ravel()
    measured = Hourly.of(day_start(days[0], first.zone), {"power_kw": power})
    sources = {"measurements": {"succeeded_at": int(NOW.timestamp()), "error": None}}
    schedule = settings.schedule
    updates = (
        [u for f in forecasts[::2] for u in updates_of(f)] if schedule.intraday_minutes else []
    )
    with store.transaction():
        store.measurements.replace(first.id, measured)
        for site in settings.sites:
            origin = origin_of(site, store, schedule, NOW)
            for forecast in forecasts if site is first else forecasts[-4:]:
                store.forecasts.add(replace(forecast, site=site.id), origin)
            for update in updates if site is first else updates[-1:]:
                store.updates.add(replace(update, site=site.id))
            store.reports.put(site.id, "sources", sources, NOW)
        score(settings, store, first, NOW)
        for kind in ("scores", "health", "intraday_scores"):
            report = store.reports.get(first.id, kind)
            for site in settings.sites:
                store.reports.put(site.id, kind, report, NOW)


def milliseconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(7):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return 1000 * float(np.median(times))


def main(count: int = 1000, days_ahead: int = 1) -> None:
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder), durable=False) as store:
        settings = fleet(Path(folder), count, days_ahead)
        fill(settings, store)
        scrape = partial(Metrics(store).render, settings, NOW, Vitals(True, 0, 0, True, {}))
        app = make_app(Context(lambda: settings, lambda: NOW), lambda: None, lambda: None, scrape)
        client = app.test_client()

        def plainly() -> None:
            for site in settings.sites:
                store.forecasts.latest(site.id)
                for kind in ("scores", "health", "sources"):
                    store.reports.get(site.id, kind)

        peer = milliseconds(plainly)
        print(f"| {count:,} sites | CPU, ms | Of the peer | kB |\n|---|---|---|---|")
        print(f"| Peer: loading the records | {peer:.0f} | 1.00 | |")
        for path in PATHS:
            answer = client.get(path)
            if answer.status_code != 200:
                sys.exit(f"{path} answered {answer.status}")
            cost = milliseconds(partial(client.get, path, buffered=True))
            print(f"| `{path}` | {cost:.0f} | {cost / peer:.2f} | {len(answer.data) / 1000:.0f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
