"""How often the alerts fire on real plants, and how soon they page for a planted fault.

    python -m benchmarks.alerts DATA SITE... [--cache DIR]

DATA/SITE/pvdaemon.toml describes a plant with measurements and weather. Its last year is replayed,
the daemon's metrics are worked out day by day, and promtool evaluates the shipped rules on them.
"""

from __future__ import annotations

import argparse
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, time
from pathlib import Path

import numpy as np

from pvdaemon.backtest.plan import Plan, Replay, Retrain
from pvdaemon.backtest.replay import replay
from pvdaemon.config import Schedule, Settings, Site, load_settings
from pvdaemon.cycle.ingest import ingest
from pvdaemon.cycle.recall import fresh_feeds, recall
from pvdaemon.forecast import Forecast
from pvdaemon.hourly import Hourly
from pvdaemon.known import RECENT_DAYS
from pvdaemon.quality import assess
from pvdaemon.scoring.health import health_of
from pvdaemon.scoring.live import live_scores
from pvdaemon.service.site_metrics import SCORES
from pvdaemon.sources.weather import feeds_of
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, day_of, day_start, local_instant, now

ROOT = Path(__file__).parents[1]
RULES = ROOT / "deploy/prometheus/alerts.yml"
SCORED_BY, ISSUED_BY = 3, 9
"""The hours of the day by which the daemon has scored yesterday, and made its morning run."""
THREE_DAYS = 72 + SCORED_BY
"""Hours from a fault's first midnight. That is under 72 from its first daylight."""
WARM_UP_DAYS = 30


@dataclass(frozen=True)
class Firing:
    alert: str
    severity: str
    site: str
    hour: int


class Metrics:
    """Hourly series over some days, for the real rules to judge."""

    def __init__(self, days: int) -> None:
        self.days = days
        self.series: dict[tuple[str, str], list[str]] = defaultdict(
            lambda: ["stale"] * 24 * (days + 1)
        )

    def hold(self, name: str, hour: int, value: float | None, **labels: object) -> None:
        """A value for 24 hours from `hour`."""
        if value is not None:
            pairs = ",".join(f'{key}="{text}"' for key, text in labels.items())
            series = self.series[str(labels["site"]), f"pvdaemon_{name}{{{pairs}}}"]
            series[hour : hour + 24] = [f"{value:f}"] * 24

    def add_site(self, site: str) -> None:
        sources = {"kind": "site", "measurements": "true", "weather": "true"}
        for day in range(self.days):
            self.hold("site_info", 24 * day + SCORED_BY, 1, site=site, **sources)

    def firings(self) -> list[Firing]:
        """Each start of an alert. In batches, as promtool allows a query 10,000 samples."""
        sites = sorted({site for site, _ in self.series})
        return [f for n in range(0, len(sites), 100) for f in self._firings(sites[n : n + 100])]

    def _firings(self, sites: list[str]) -> list[Firing]:
        """promtool prints what fires, since it is told to expect nothing."""
        firing = 'ALERTS{alertstate="firing", site!=""}'
        starts = f"min_over_time(timestamp({firing} unless {firing} offset 1h)[23h30m:1h])"
        test = {
            "interval": "1h",
            "input_series": [
                {"series": name, "values": " ".join(values)}
                for (site, name), values in self.series.items()
                if site in sites
            ],
            "promql_expr_test": [
                {"expr": starts, "eval_time": f"{24 * day + 23}h"} for day in range(self.days)
            ],
        }
        document = {"rule_files": [str(RULES)], "evaluation_interval": "1h", "tests": [test]}
        with tempfile.NamedTemporaryFile("w", suffix=".yml") as file:
            json.dump(document, file)
            file.flush()
            command = [promtool(), "test", "rules", file.name]
            result = subprocess.run(command, capture_output=True, text=True)
        output = result.stdout + result.stderr
        if result.returncode and ("got:" not in output or "err:" in output):
            sys.exit(f"promtool failed: {output[:2000]}")
        found = []
        for pairs, seconds in re.findall(r"\{(alertname=[^}]*)\} ([\d.E+]+)", output):
            labels = dict(re.findall(r'(\w+)="([^"]*)"', pairs))
            name = labels["alertname"].removeprefix("Pvdaemon")
            found.append(
                Firing(name, labels["severity"], labels["site"], int(float(seconds)) // 3600)
            )
        return found

    def first_pages(self, alert: str) -> dict[str, int]:
        pages = [f for f in self.firings() if (f.alert, f.severity) == (alert, "page")]
        return {f.site: f.hour for f in sorted(pages, key=lambda f: -f.hour)}


def promtool() -> str:
    path = f"{ROOT / '.servers/root/usr/bin'}{os.pathsep}{os.environ['PATH']}"
    return shutil.which("promtool", path=path) or sys.exit("Run `make servers` first.")


def last_year(settings: Settings, folder: Path) -> Replay:
    site = settings.sites[0]
    with Store(folder, durable=False) as store:
        ingest(site, store, now(), live=False, weather=False)
        start, end = store.measurements.span(site.id) or sys.exit(f"{site.id} has no measurements")
    last = day_of(end, site.zone) - DAY
    first = max(day_of(start, site.zone) + 60 * DAY, last - 364 * DAY)
    return replay(settings, site, Plan(first, last, Retrain.monthly))


def site_of(run: Replay) -> Site:
    assert isinstance(run.site, Site), "groups have no sources"
    return run.site


def known_on(run: Replay, measured: Hourly, day: date) -> tuple[Hourly, list[Forecast]]:
    """The measurements and the record that the daemon scores on a day."""
    first, zone = day - RECENT_DAYS * DAY, run.site.zone
    record = [forecast for forecast in run.forecasts if first <= forecast.run.day < day]
    return measured.between(day_start(first, zone), day_start(day, zone)), record


def is_stale(run: Replay, store: Store, day: date) -> bool:
    at = local_instant(day, time(ISSUED_BY), run.site.zone)
    return not fresh_feeds(recall(site_of(run), store, Schedule(), at), store)


def as_it_was(run: Replay, folder: Path) -> list[Firing]:
    """With whatever snow and gaps the real data has."""
    site, zone, forecasts = site_of(run), run.site.zone, run.forecasts[2:-1]
    origin = day_start(forecasts[0].run.day, zone) * 3600
    metrics = Metrics(len(forecasts))
    metrics.add_site(site.id)
    with Store(folder, durable=False) as store:
        store.weather.add(feeds_of(site)[0].key, run.weather, None)
        for number, forecast in enumerate(forecasts):
            day, scored, issued = forecast.run.day, 24 * number + SCORED_BY, 24 * number + ISSUED_BY
            metrics.hold("forecast_stale_weather", issued, is_stale(run, store, day), site=site.id)
            metrics.hold("forecast_fallback_level", issued, int(forecast.fallback), site=site.id)
            measured, record = known_on(run, run.measured, day)
            health = health_of(measured, record, day, zone)
            until = health["measured_until"] and health["measured_until"] - origin
            metrics.hold("measured_until_timestamp_seconds", scored, until, site=site.id)
            metrics.hold("performance_ratio", scored, health["performance_ratio"], site=site.id)
            for score in live_scores(measured, record, day, zone, site.nominal_kw):
                labels = {key: getattr(score, key) for key in ("model", "lead_days", "window")}
                headline = (score.model, score.lead_days) == ("blend", 1) and score.window != "1d"
                for key in ("skill", "bias", "coverage", "hours") if headline else ():
                    name = SCORES[key][0]
                    metrics.hold(name, scored, getattr(score, key), site=site.id, **labels)
    return metrics.firings()


def planting_days(run: Replay, series: Hourly, column: str, every: int) -> Iterator[date]:
    """Days after the warm-up, with data on the day before and on the three days that follow."""
    for day in run.plan.run_days[WARM_UP_DAYS:-8:every]:
        start = day_start(day, run.site.zone)
        if np.isnan(series.between(start - 24, start + 72)[column]).mean() < 0.1:
            yield day


def half_lost(run: Replay) -> list[float]:
    """Hours to the page, for each day on which half the array could be lost."""
    zone, metrics, days = run.site.zone, Metrics(8), []
    for first in planting_days(run, run.measured, "power_kw", every=1):
        start = day_start(first, zone)
        near = run.measured.between(start - 24 * (RECENT_DAYS + 1), start + 24 * 8)
        halved = np.where(near.hours >= start, 0.5, 1) * near["power_kw"]
        faulty = assess(site_of(run), near.assign({"power_kw": halved}))
        for number in range(8):
            day = first + number * DAY
            ratio = health_of(*known_on(run, faulty, day), day, zone)["performance_ratio"]
            metrics.hold("performance_ratio", 24 * number + SCORED_BY, ratio, site=first)
        days.append(str(first))
    pages = metrics.first_pages("PlantUnderproducing")
    # A page on the first day was due anyway, and says nothing of the planted fault.
    return [hours for day in days if (hours := pages.get(day, np.inf)) >= 24]


Freeze = Callable[[Hourly, Hourly], Hourly | None]
"""From a feed's last sound issue and the one that it should send now, the one that it does send."""


def first_day_repeated(last: Hourly, due: Hourly) -> Hourly:
    return Hourly(due.start, last.names, np.tile(last.values[:24], (3, 1)))


FREEZES: dict[str, Freeze] = {
    "no new issue": lambda last, due: None,
    "one day repeated": first_day_repeated,
    "last issue restamped": lambda last, due: Hourly(due.start, last.names, last.values),
    "only irradiance repeated": lambda last, due: due.assign(
        {n: first_day_repeated(last, due)[n] for n in ("ghi", "dni", "dhi", "bhi") if n in due}
    ),
}


def frozen_feed(run: Replay, freeze: Freeze, folder: Path) -> list[float]:
    """Hours to the page, for a feed that issues three days ahead at 06:00 until it freezes."""
    zone, feed, metrics = run.site.zone, feeds_of(site_of(run))[0].key, Metrics(5)

    def issue_of(day: date) -> Hourly:
        return run.weather.between(day_start(day, zone), day_start(day, zone) + 72)

    days = list(planting_days(run, run.weather, "ghi", every=10))
    for first in days:
        metrics.add_site(str(first))
        with Store(folder / str(first), durable=False) as store:
            for number in range(-3, 5):
                day = first + number * DAY
                sent = issue_of(day) if number < 0 else freeze(issue_of(first - DAY), issue_of(day))
                if sent is not None:
                    store.weather.add(feed, sent, local_instant(day, time(6), zone))
                if number >= 0:
                    stale = is_stale(run, store, day)
                    metrics.hold(
                        "forecast_stale_weather", 24 * number + ISSUED_BY, stale, site=first
                    )
    pages = metrics.first_pages("WeatherStale")
    return [pages.get(str(day), np.inf) for day in days]


def share(hours: list[float], limit: float) -> str:
    return f"{sum(h <= limit for h in hours) / len(hours):.0%}"


def report(run: Replay, scratch: Path) -> None:
    firings, days = as_it_was(run, scratch / "archive"), run.plan.run_days[2:-1]
    print(f"{run.site.id}: {len(days)} days from {days[0]}")
    for severity in ("page", "ticket"):
        counts = Counter(f.alert for f in firings if f.severity == severity)
        print(f"  {severity}s a quarter: {counts.total() * 91.3 / len(days):.2f} {dict(counts)}")
    for page in (f for f in firings if f.severity == "page"):
        print(f"    {days[page.hour // 24]} {page.alert}")
    hours = half_lost(run)
    print(
        f"  half the array lost, {len(hours)} dates: paged within three days "
        f"{share(hours, THREE_DAYS)}, within seven {share(hours, THREE_DAYS + 96)}"
    )
    for name, freeze in FREEZES.items():
        hours = frozen_feed(run, freeze, scratch / name)
        print(
            f"  weather frozen ({name}), {len(hours)} dates: paged within three days "
            f"{share(hours, 72)}, median {np.median(hours):.0f} h",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("sites", nargs="+", metavar="SITE")
    parser.add_argument("--cache", type=Path, help="keep the replays here, to try other rules")
    arguments = parser.parse_args()
    for name in arguments.sites:
        with tempfile.TemporaryDirectory() as folder:
            cached = (arguments.cache or Path(folder)) / f"{name}.pkl"
            if not cached.exists():
                settings = load_settings(arguments.data / name / "pvdaemon.toml")
                cached.parent.mkdir(parents=True, exist_ok=True)
                cached.write_bytes(pickle.dumps(last_year(settings, Path(folder) / "span")))
            report(pickle.loads(cached.read_bytes()), Path(folder))


if __name__ == "__main__":
    main()
