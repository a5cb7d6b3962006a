import re
import subprocess
from datetime import date, time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from pvdaemon.config import Schedule, load_settings
from pvdaemon.config.methods import MEMBERS
from pvdaemon.config.settings import InfluxDB
from pvdaemon.scoring.intraday import LEAD_MINUTES, IntradayScore
from pvdaemon.service.metrics import Metrics, Vitals
from pvdaemon.store import Store
from pvdaemon.store.failures import Failure
from pvdaemon.store.origins import Origin
from tests.support.daemon import instant
from tests.support.mornings import live_mornings
from tests.support.outputs import flat_update, long_forecast, moved
from tests.support.servers import program

MANUAL = (Path(__file__).parents[2] / "docs/metrics.md").read_text()
NOW = instant("2024-05-20T10:00Z")


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return live_mornings(tmp_path_factory.mktemp("record"))


@pytest.fixture
def store(recorded):
    """Whatever a test changes is rolled back."""
    with Store(recorded.parent / "state") as opened:
        opened.database.execute("BEGIN")
        yield opened


@pytest.fixture
def scrape(recorded, store):
    metrics, released = Metrics(store), load_settings(recorded)

    def text(now=NOW, failures=None, settings=None):
        vitals = Vitals(True, 0, 0, True, failures or {})
        return b"".join(metrics.render(settings or released, now, vitals)).decode()

    return text


def values(text, name, **labels):
    samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
    return [
        s.value
        for s in samples
        if s.name == f"pvdaemon_{name}" and labels.items() <= s.labels.items()
    ]


def test_a_fresh_start_serves_the_skill_of_the_published_forecasts(recorded, store, scrape):
    measured = pd.read_csv(recorded.parent / "measurements.csv", index_col="time")["power_kw"]
    published = store.forecasts.issued("roof", date(2024, 5, 12), date(2024, 5, 18))
    forecast = np.concatenate([f.power["blend"][24:] for f in published])
    truth = measured["2024-05-13T00:00:00Z":"2024-05-19T23:00:00Z"].to_numpy()
    persistence = measured["2024-05-11T00:00:00Z":"2024-05-17T23:00:00Z"].to_numpy()
    rmse, reference = (np.sqrt(np.mean((guess - truth) ** 2)) for guess in (forecast, persistence))
    text, labels = scrape(), {"site": "roof", "model": "blend", "lead_days": "1", "window": "7d"}
    assert values(text, "forecast_skill_ratio", **labels) == pytest.approx([1 - rmse / reference])
    assert values(text, "forecast_nrmse_ratio", **labels) == pytest.approx([rmse / 10])
    assert values(text, "forecast_scored_samples", **labels) == [168]
    assert values(text, "last_forecast_timestamp_seconds") == [1_716_195_600]
    assert sum(values(text, "member_weight_ratio", lead_days="1")) == pytest.approx(1, abs=1e-3)


def test_what_is_unknown_is_absent(recorded, tmp_path):
    with Store(tmp_path) as empty:
        parts = Metrics(empty).render(load_settings(recorded), NOW, Vitals(True, 0, 0, True, {}))
    text = b"".join(parts).decode()
    assert set(re.findall(r"^pvdaemon_(\w+)\{.*site=", text, re.M)) == {
        "site_info",
        "nominal_power_watts",
        "forecast_deadline_timestamp_seconds",
        "forecast_overdue",
        "job_failures",
    }
    assert values(text, "outbox_points") == [0]


def test_a_run_is_overdue_from_the_deadline_until_it_is_out(scrape):
    for now, overdue, late in (
        ("20T23:59:59", 0, [0]),
        ("21T11:00:00", 0, []),
        ("21T11:00:01", 1, []),
    ):
        text = scrape(instant(f"2024-05-{now}Z"))
        assert (values(text, "forecast_overdue"), values(text, "forecast_late")) == (
            [overdue],
            late,
        )


def test_each_change_in_the_store_shows_in_the_next_scrape(store, scrape):
    scrape()
    for ratio in (0.5, 0.25):
        store.reports.put("roof", "health", {"performance_ratio": ratio, "other_ratio": 2}, NOW)
        assert values(scrape(), "performance_ratio") == [ratio]
    assert values(scrape(), "other_ratio") == [2]
    for count in (1, 2):
        row = "NULL, 'roof', ?, '', 'rejected', '', 0, '[]', ''"
        store.database.execute(f"INSERT INTO models VALUES ({row})", NOW.timestamp() - 9 + count)
        assert values(scrape(), "training_rejections") == [count]
    failures = {
        ("roof", "run:morning"): Failure("2024-05-19", 7, NOW, "", False),
        ("roof", "run:update"): Failure("2024-05-20", 3, NOW, "", False),
    }
    assert values(scrape(failures=failures), "job_failures", task="forecast") == [3]


def with_everything(recorded, store):
    """Settings with every output on, and a store with a value for every series of them."""
    released = load_settings(recorded)
    site, day = released.sites[0], NOW.date()
    settings = released.model_copy(
        update={
            "schedule": Schedule(days_ahead=14, intraday_minutes=15),
            "influxdb": InfluxDB(url="http://127.0.0.1:9", database="pv"),
        }
    )
    store.forecasts.add(long_forecast(site, day, 14, name="update", at=time(9, 30)))
    store.updates.add(flat_update(site, time(10), 3, day))
    scores = store.reports.get("roof", "scores")
    blend = [score for score in scores if (score["model"], score["lead_days"]) == ("blend", 1)]
    scores += [{**score, "lead_days": lead} for lead in range(2, 15) for score in blend]
    store.reports.put("roof", "scores", scores, NOW)
    intraday = [
        vars(IntradayScore(lead, window, 40, 0.25, 0.5, 0.1, 0.8))
        for lead in LEAD_MINUTES
        for window in ("1d", "7d")
    ]
    store.reports.put("roof", "intraday_scores", intraday, NOW)
    return settings


def test_later_leads_and_updates_add_the_stated_series_and_only_when_they_are_on(
    recorded, store, scrape
):
    before = scrape()
    settings = with_everything(recorded, store)
    text = scrape(settings=settings)
    levels = values(text, "forecast_lead_fallback_level")
    assert (levels, values(text, "forecast_fallback_level")) == ([0] * 5 + [4] * 10, [0])
    key = {"lead_minutes": "60", "window": "7d", "reference": "smart_persistence"}
    assert values(text, "intraday_skill_ratio", **key) == [0.25]
    assert values(text, "intraday_last_update_timestamp_seconds") == [NOW.timestamp()]
    assert "adds 7 × `days_ahead` − 5, intraday\nupdates add up to 39" in MANUAL
    assert text.count('site="roof"') - scrape().count('site="roof"') == 7 * 14 - 5 + 39
    names = [set(re.findall(r"^pvdaemon_\w+", one, re.M)) for one in (before, scrape())]
    assert names[0] == names[1]
    for now, overdue in (("10:59", 0), ("11:00", 1), ("23:00", 0)):
        text = scrape(instant(f"2024-05-20T{now}Z"), settings=settings)
        assert values(text, "intraday_overdue") == [overdue]


def test_points_wait_only_for_a_server_that_the_settings_name(recorded, store, scrape):
    store.outbox.add(["a b=1 1"], NOW)
    for settings, points, oldest in (
        (with_everything(recorded, store), [1], [NOW.timestamp()]),
        (None, [0], []),
    ):
        text = scrape(settings=settings)
        assert values(text, "outbox_points") == points
        assert values(text, "outbox_oldest_timestamp_seconds") == oldest


def test_a_run_dated_ahead_is_not_todays(scrape):
    text = scrape(instant("2024-05-20T06:00Z"))
    assert values(text, "last_forecast_timestamp_seconds") == [1_716_195_600 - 86_400]
    assert values(text, "forecast_late") == []


def test_a_problem_and_a_correction_show_while_they_hold(recorded, store, scrape):
    for problems, series in (({"only_flagged": "Frozen."}, [1]), ({}, [])):
        store.reports.put("roof", "problems", problems, NOW)
        assert values(scrape(), "site_problem", code="only_flagged") == series
    for settings, series in ((moved(load_settings(recorded)), [1]), (None, [])):
        assert values(scrape(settings=settings), "forecast_settings_corrected") == series


def test_promtool_accepts_them_and_the_manual_lists_each(recorded, store, scrape):
    settings = with_everything(recorded, store)
    store.origins.put("roof", store.forecasts.latest("roof").run, Origin(plant="another"))
    store.reports.put("roof", "problems", {"only_flagged": "Frozen."}, NOW)
    store.outbox.add(["a b=1 1"], NOW)
    store.reports.put(
        "roof", "health", {**store.reports.get("roof", "health"), "performance_ratio": 1}, NOW
    )
    text = scrape(settings=settings)
    checked = subprocess.run(
        [program("promtool"), "check", "metrics"], input=text, capture_output=True, text=True
    )
    assert checked.returncode == 0, checked.stderr
    assert set(re.findall(r"^pvdaemon_\w+", text, re.M)) == set(
        re.findall(r"`(pvdaemon_\w+)`", MANUAL)
    )


def test_the_series_of_a_site_keep_to_the_stated_bound(store, scrape):
    fixed, per_member, per_source = map(
        int, re.search(r"at most (\d+) \+ (\d+) × members \+ (\d+) × sources", MANUAL).groups()
    )
    scores = store.reports.get("roof", "scores")
    blend = [score for score in scores if score["model"] == "blend"]
    every = [{**score, "model": model} for model in ("blend", *MEMBERS) for score in blend]
    store.reports.put("roof", "scores", every, NOW)
    store.reports.put(
        "roof", "health", {**store.reports.get("roof", "health"), "performance_ratio": 1}, NOW
    )
    weights = {lead: dict.fromkeys(MEMBERS, 0.1) for lead in (0, 1)}
    store.progress.weights = lambda _: weights
    assert scrape().count('site="roof"') == fixed + per_member * len(MEMBERS) + per_source * 2
