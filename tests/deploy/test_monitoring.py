"""A seasoned daemon with InfluxDB, Prometheus, Alertmanager and the shipped dashboards."""

import re
import time
from contextlib import ExitStack
from datetime import timedelta
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from pvdaemon.config import load_settings
from pvdaemon.cycle.groups import run_group
from pvdaemon.cycle.intraday import run_group_update, run_update
from pvdaemon.cycle.run import run_cycle
from pvdaemon.cycle.schedule import run_named
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, day_start, local_instant, now
from tests.support import grafana
from tests.support.daemon import PATIENCE_SECONDS, TINY_MODELS, daemon_process
from tests.support.monitoring import (
    alertmanager,
    at_midday,
    dashboards,
    influx_settings,
    scraped,
    webhook,
)
from tests.support.plants import make_site, simulate, write_csv, write_plant
from tests.support.servers import wait_for

PAST_RUNS, DAYS_AHEAD = 14, 10
SCHEDULE = f"[schedule]\ndays_ahead = {DAYS_AHEAD}\nintraday_minutes = 15\n"
GROUP = "[[groups]]\nid = 'both'\nsites = ['roof', 'shed']\n"
SUBJECTS = ("both", "roof", "shed")
NO_ALERT = [("Firing alerts", "A")]
HOURLY_METER = [("As it was seen earlier", "B"), ("Intraday updates", "B"), ("Quarter hours", "B")]
BLANK = {
    ("site", "both"): [*NO_ALERT, ("Sources: since the last read", "A")],
    ("site", "shed"): NO_ALERT,
    ("intraday", "both"): HOURLY_METER,
    ("intraday", "roof"): HOURLY_METER,
}
"""By dashboard and site, the only queries that rightly have no answer."""


def write_fleet(folder, influx, database):
    """Simulated. `roof` has an hourly meter, and lost half its array three days ago.

    `shed` is its sound twin, metered in quarter hours. `both` is their group.
    """
    place = at_midday()
    site = make_site(**place)
    today = now().astimezone(site.zone).date()
    output = f"{influx_settings(influx, database)}quarter_hours = true\n"
    top = f"{TINY_MODELS}{SCHEDULE}[compute]\nworkers = 1\n{output}"
    config = write_plant(folder, today - 50 * DAY, 53, top=top, **place)
    text = config.read_text()
    twin = text[text.index("[[sites]]") :].replace("'roof'", "'shed'")
    twin = twin.replace("measurements.csv", "quarters.csv")
    config.write_text(text.replace("measurements.csv", "halved.csv") + twin + GROUP)
    measured, _ = simulate(site, today - 50 * DAY, 53)
    share = np.where(measured.hours >= day_start(today - 3 * DAY, site.zone), 0.5, 1)
    write_csv(folder / "halved.csv", measured.assign({"power_kw": share * measured["power_kw"]}))
    # An hour's mean lies 22.5 minutes after the middle of its first quarter.
    quarters = measured.to_frame().resample("15min").interpolate()
    quarters = (quarters.shift(1) + quarters.shift(2)) / 2
    quarters.to_csv(folder / "quarters.csv", float_format="%.4f")
    replay(load_settings(config, environment={}), today)
    return config


def replay(settings, today):
    """Two weeks of mornings, and yesterday's updates."""
    zone, (group,) = settings.sites[0].zone, settings.groups
    with Store(settings.state_dir, durable=False) as store:
        for days_ago in range(PAST_RUNS, 0, -1):
            at = local_instant(today - days_ago * DAY, settings.schedule.runs["morning"], zone)
            run = run_named(settings.schedule, "morning", at, zone)
            for site in settings.sites:
                run_cycle(settings, site, run, store, live=False)
            run_group(settings, group, run, store)
        for step in range(24):
            start = at + timedelta(minutes=15 * step)
            for site in settings.sites:
                run_update(settings, site, store, start, live=False, read=False)
            run_group_update(settings, group, store, start)


def updated_today(daemon, site):
    issued = daemon.metric("pvdaemon_intraday_last_update_timestamp_seconds", site=site)
    return issued > time.time() - 3600


@pytest.fixture(scope="module")
def stack(influx, tmp_path_factory):
    folder, database = tmp_path_factory.mktemp("monitoring"), influx.new_database()
    with ExitStack() as servers:
        pager, pages = servers.enter_context(webhook())
        alerts_to = servers.enter_context(alertmanager(folder, pager))
        daemon = servers.enter_context(daemon_process(write_fleet(folder, influx, database)))
        for site in SUBJECTS:
            daemon.wait_for_run(site, "update")
            wait_for(partial(updated_today, daemon, site), PATIENCE_SECONDS, "an update")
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
    only_in_trouble = "outbox_oldest_timestamp_seconds|site_problem.*|forecast_settings_corrected"
    assert {s for s in empty if not re.fullmatch(f"pvdaemon_({only_in_trouble})", s)} == set()
    both = 'count(site_window:pvdaemon_forecast_skill_ratio:day_ahead{window="7d"}) == 3'
    wait_for(lambda: stack.prometheus("query", query=both)["result"], what="the recorded skill")


def test_every_panel_shows_the_right_figures_for_sites_and_a_group(stack):
    answers = {
        (name, site): grafana.answers(dashboard, stack, **{"site": site} if site else {})
        for name, dashboard in dashboards().items()
        for site in ([None] if name == "fleet" else SUBJECTS)
    }
    blank = {key: sorted(grafana.unanswered(panels)) for key, panels in answers.items()}
    assert {key: queries for key, queries in blank.items() if queries} == BLANK

    flat = {(*key, title): a for key, panels in answers.items() for title, a in panels.items()}
    shown = grafana.shown(flat)
    check_fleet(lambda title: shown["fleet", None, title], stack.daemon)
    for site in SUBJECTS:
        check_days(lambda *key, site=site: shown[key[0], site, key[1]], stack.daemon, site)
        check_intraday(lambda title, site=site: shown["intraday", site, title], stack.daemon, site)


def check_fleet(panel, daemon):
    sites = {row["Site"]: row for row in grafana.rows(panel("Sites, least skill first"))}
    assert {site: row["Nominal power"] for site, row in sites.items()} == {
        "both": "20 kW",
        "roof": "10 kW",
        "shed": "10 kW",
    }
    labels = {"model": "blend", "lead_days": "1", "window": "30d"}
    for site, row in sites.items():
        skill = daemon.metric("pvdaemon_forecast_skill_ratio", site=site, **labels)
        assert float(row["Skill"].rstrip("%")) == pytest.approx(100 * skill, abs=0.51)
    alert = {"Alert": "PvdaemonPlantUnderproducing", "Severity": "page", "Site": "roof"}
    assert grafana.rows(panel("Firing alerts")) == [alert]
    assert panel("Nominal power")[0][1]["texts"] == ["20 kW"]
    assert max(grafana.lines(panel("Total power"))["Forecast"]) > time.time() + 20 * 3600


def check_days(panel, daemon, site):
    forecast = daemon.get(f"/api/v1/sites/{site}/forecast").json()
    days = [forecast["today"], forecast["tomorrow"], *forecast["later"]]
    energy = grafana.lines(panel("week", "Energy by day"))["Expected"]
    drawn = [kwh for start, kwh in energy.items() if start > time.time() - 20 * 3600]
    assert len(drawn) >= 8
    assert drawn == pytest.approx([day["energy_kwh"] for day in days[: len(drawn)]], abs=0.01)
    power = grafana.lines(panel("week", "Power"))
    assert set(power) == {"Forecast", "P10", "P90", "Measured"}
    assert max(power["P90"]) > time.time() + 7 * 86400 - 3600

    # Lead 10 must not pass for lead 1, which would put two values on an hour.
    times, _ = panel("site", "Power")[0]
    assert len(set(times["values"])) == len(times["values"])

    ((lead, *_),) = panel("week", "By lead")
    assert sorted(lead["values"]) == list(range(DAYS_AHEAD + 1))
    last = next(row for row in grafana.rows(panel("week", "By lead")) if row["Days ahead"] == "10")
    assert last["Made by"] == "climatology"
    assert last["Skill"].endswith("%")


def check_intraday(panel, daemon, site):
    assert panel("Updates")[0][1]["texts"] == ["on time"]
    updates = grafana.lines(panel("Intraday updates"))
    assert max(updates["Update"]) > time.time() + 4 * 3600
    assert time.time() - 3 * 3600 < max(updates["Measured, hourly"]) < time.time()
    quarters = list(grafana.lines(panel("Quarter hours"))["Forecast"])
    assert set(np.diff(quarters)) == {900}
    assert "60 min ahead" in grafana.lines(panel("As it was seen earlier"))

    labels = {"lead_minutes": "60", "window": "7d", "reference": "smart_persistence"}
    skill = daemon.metric("pvdaemon_intraday_skill_ratio", site=site, **labels)
    by_lead = {row["Minutes ahead"]: row["Skill"] for row in grafana.rows(panel("By lead"))}
    by_site = {r["Site"]: r["Skill"] for r in grafana.rows(panel("All sites and groups, at 1 h"))}
    assert float(by_lead["60"].rstrip("%")) == pytest.approx(100 * skill, abs=0.51)
    assert by_site[site] == by_lead["60"] == panel("Skill at 1 h, 7 days")[0][1]["texts"][0]
