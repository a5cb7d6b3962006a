"""A seasoned daemon with InfluxDB, Prometheus, Alertmanager and the shipped dashboards."""

import re
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

from pvdaemon.config import load_settings
from pvdaemon.cycle.run import run_cycle
from pvdaemon.cycle.schedule import run_named
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, day_start, local_instant, now
from tests.support.daemon import PATIENCE_SECONDS, TINY_MODELS, daemon_process
from tests.support.monitoring import (
    alertmanager,
    at_midday,
    influx_settings,
    scraped,
    webhook,
)
from tests.support.plants import make_site, simulate, write_csv, write_plant
from tests.support.servers import wait_for

PAST_RUNS = 14


def write_fleet(folder, influx, database):
    """`roof`, simulated, lost half its array three days ago. `shed` is its sound twin."""
    place = at_midday()
    site = make_site(**place)
    today = now().astimezone(site.zone).date()
    top = f"{TINY_MODELS}\n[compute]\nworkers = 1\n{influx_settings(influx, database)}"
    config = write_plant(folder, today - 50 * DAY, 53, top=top, **place)
    text = config.read_text()
    twin = text[text.index("[[sites]]") :].replace("'roof'", "'shed'")
    config.write_text(text.replace("measurements.csv", "halved.csv") + twin)
    measured, _ = simulate(site, today - 50 * DAY, 53)
    share = np.where(measured.hours >= day_start(today - 3 * DAY, site.zone), 0.5, 1)
    write_csv(folder / "halved.csv", measured.assign({"power_kw": share * measured["power_kw"]}))

    settings = load_settings(config, environment={})
    with Store(settings.state_dir, durable=False) as store:
        for days_ago in range(PAST_RUNS, 0, -1):
            at = local_instant(today - days_ago * DAY, settings.schedule.runs["morning"], site.zone)
            run = run_named(settings.schedule, "morning", at, site.zone)
            for each in settings.sites:
                run_cycle(settings, each, run, store, live=False)
    return config


@pytest.fixture(scope="module")
def stack(influx, tmp_path_factory):
    folder, database = tmp_path_factory.mktemp("monitoring"), influx.new_database()
    with ExitStack() as servers:
        pager, pages = servers.enter_context(webhook())
        alerts_to = servers.enter_context(alertmanager(folder, pager))
        daemon = servers.enter_context(daemon_process(write_fleet(folder, influx, database)))
        for site in ("roof", "shed"):
            daemon.wait_for_run(site, "update")
        daemon.wait_for_metric(0, "pvdaemon_jobs_running")
        daemon.wait_for_metric(0, "pvdaemon_outbox_points")
        sources = servers.enter_context(scraped(daemon.url, influx, database, folder, alerts_to))
        wait_for(lambda: pages, PATIENCE_SECONDS, f"a page; the logs are in {folder}")
        yield SimpleNamespace(
            pages=pages, daemon=daemon, prometheus=sources.prometheus, influxql=sources.influxql
        )


def test_half_an_array_lost_reaches_the_pager_and_its_sound_twin_does_not(stack):
    page = stack.pages[0]
    assert page["labels"] == {
        "alertname": "PvdaemonPlantUnderproducing",
        "severity": "page",
        "site": "roof",
    }
    share = re.fullmatch(r"roof reached ([\d.]+)% of what .*", page["annotations"]["summary"])
    assert float(share[1]) == pytest.approx(50, abs=10)
    firing = stack.prometheus("query", query='ALERTS{alertstate="firing"}')["result"]
    assert [alert["metric"]["site"] for alert in firing] == ["roof"]


def test_the_rules_ask_only_for_series_that_the_daemon_has(root, stack):
    rules = (root / "deploy/prometheus/alerts.yml").read_text()
    selectors = set(re.findall(r"(?<![:\w])(?:pvdaemon_\w+|up(?=\{))(?:\{[^}]*\})?", rules))
    empty = {s for s in selectors if not stack.prometheus("query", query=s)["result"]}
    assert len(selectors) > 20
    assert empty == {"pvdaemon_outbox_oldest_timestamp_seconds"}, "only while points wait"
    both = 'count(site_window:pvdaemon_forecast_skill_ratio:day_ahead{window="7d"}) == 2'
    wait_for(lambda: stack.prometheus("query", query=both)["result"], what="the recorded skill")
