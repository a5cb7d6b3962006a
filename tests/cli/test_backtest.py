import json

import numpy as np
import pandas as pd
import pvlib
import pytest

from pvdaemon.report import results
from tests.support.browser import chromium, complaints, page_width, visit
from tests.support.plants import write_plant
from tests.support.quarters import write_quarter_plant

OTHER = """
[[sites]]
id = "{id}"
latitude = 45.5
longitude = 9.2
timezone = "Europe/Rome"
arrays = [{{ dc_kw = 20, tilt = 30, azimuth = 180 }}]
weather = [{{ source = "file", path = "{weather}" }}]
"""
QUICK = '[models]\nmembers = ["physical", "persistence"]\n'


@pytest.fixture
def backtest(tmp_path, cli):
    config = write_plant(tmp_path, days=45, top=QUICK)

    def run(line="", first="2024-04-05", last="2024-04-08", **others):
        with config.open("a") as file:
            file.writelines(OTHER.format(id=id, weather=path) for id, path in others.items())
        days = "--from", first, "--to", last, "--retrain", "never"
        return cli("backtest", "--config", config, "--out", tmp_path / "out", *days, *line.split())

    return run


def test_scores_agree_with_the_csv_and_the_source(backtest, tmp_path):
    measured = pd.read_csv(tmp_path / "measurements.csv", index_col="time")["power_kw"]
    measured = measured[measured > 0]  # an inverter that is silent at night
    measured.to_csv(tmp_path / "measurements.csv")
    outcome = backtest()
    assert outcome.status == 0, outcome.err
    rows = pd.read_csv(tmp_path / "out" / "forecasts.csv")
    assert ",".join(rows) == "site,time,issued_at,lead_days,model,power_kw,p10,p50,p90"
    assert len(rows) == 4 * 24 * 2 * 3
    assert (rows["time"].min(), rows["time"].max()) == (
        "2024-04-04T22:00:00Z",
        "2024-04-08T21:00:00Z",
    )

    scores = json.loads((tmp_path / "out" / "scores.json").read_text())["sites"]["roof"]
    measured.index = pd.to_datetime(measured.index)
    for (lead, model), part in rows.groupby(["lead_days", "model"]):
        part = part.set_index(pd.to_datetime(part["time"]))
        part = part.assign(truth=measured, past=measured.shift(24 * (lead + 1), freq="h"))
        part = part.dropna(subset=["truth", "past"])
        rmse, reference = (
            np.sqrt(((part[c] - part.truth) ** 2).mean()) for c in ("power_kw", "past")
        )
        overall = scores["lead_days"][str(lead)]["models"][model]["all_hours"]["overall"]
        assert overall["hours"] == len(part) < 64
        assert overall["nominal"]["rmse"] == pytest.approx(rmse / 10, rel=1e-5)
        assert overall["skill"] == pytest.approx(1 - rmse / reference, abs=1e-5)
        assert f"{10 * rmse:.2f}%" in outcome.out
    assert not (tmp_path / "state").exists()


def test_options_choose_the_lead_the_models_and_the_percentiles(backtest, tmp_path):
    assert backtest("--lead-days 0 --models blend --percentiles --blind").status == 0
    rows = pd.read_csv(tmp_path / "out" / "forecasts.csv")
    assert (set(rows["lead_days"]), set(rows["model"])) == ({0}, {"blend"})
    assert rows.filter(regex=r"^p\d\d$").dropna().shape == (96, 99)


def test_a_model_that_never_ran_is_explained(backtest, tmp_path):
    outcome = backtest("--site bare --models persistence", bare="weather.csv")
    assert "Without persistence in 5 of 5 runs: no recent measurements" in outcome.out
    assert "stood aside" in (tmp_path / "out" / "report.html").read_text()


def test_one_sites_failure_keeps_the_others_and_the_report_stands_alone(backtest, tmp_path):
    outcome = backtest(first="2024-03-18", last="2024-04-12", bad="<b>.csv", bare="weather.csv")
    assert outcome.status == 2
    assert "1 of 3 sites failed" in outcome.err
    out = tmp_path / "out"
    scores = json.loads((out / "scores.json").read_text())
    assert (list(scores["sites"]), list(scores["failed"])) == (["roof", "bare"], ["bad"])
    assert set(pd.read_csv(out / "forecasts.csv")["site"]) == {"roof", "bare"}

    alone = (out / "report.html").rename(tmp_path / "mailed.html")
    with chromium(tmp_path / "profile") as browser:
        for width in (360, 1200):
            visit(browser, alone.as_uri(), width)
            assert page_width(browser) == width
        text = browser.find_element("tag name", "main").text
        for words in ("<b>.csv", "side by side", "The worst week", "Error by month", "By season"):
            assert words in text
        assert "no measured power" in browser.find_element("id", "site-bare").text
        browser.find_element("css selector", ".plot").click()
        assert "Measured" in browser.find_element("css selector", ".tip").text
        assert browser.execute_script("return performance.getEntriesByType('resource')") == []
        assert complaints(browser) == []


def test_a_fleets_report_details_only_the_worst(backtest, tmp_path, monkeypatch):
    monkeypatch.setattr(results, "DETAILED_SITES", 1)
    assert backtest(bare="weather.csv").status == 0
    page = (tmp_path / "out" / "report.html").read_text()
    assert ('id="site-roof"' in page, 'id="site-bare"' in page) == (True, False)
    assert "<th>bare</th>" in page


def test_earlier_results_outlive_a_backtest_that_fails(backtest, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "scores.json").write_text("earlier")
    assert backtest("--site bad", bad="missing.csv").status == 2
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--out {0}/weather.csv/out --site bad", "--out: cannot write"),
        ("--to 2024-01-01", "Swap them"),
        ("--to 2199-01-01", "still to come"),
        ("--site shed", 'no site "shed"'),
        ("--lead-days 2", "raise days_ahead"),
        ("--step 20", "not 15, 30 or 60"),
        ("--blind --intraday", "Leave one out"),
    ],
)
def test_bad_options_are_refused_before_any_work(backtest, tmp_path, options, words):
    outcome = backtest(options.format(tmp_path), bad="missing.csv")
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err


def test_a_lead_that_never_had_weather_is_reported_for_itself(backtest, tmp_path):
    weather = pd.read_csv(tmp_path / "weather.csv")
    local_day = pd.to_datetime(weather["time"]).dt.tz_convert("Europe/Rome").dt.normalize()
    weather.assign(issued_at=local_day).to_csv(tmp_path / "today.csv", index=False)
    outcome = backtest("--site bare", bare="today.csv")
    assert "Without physical in 4 of 4 runs at lead 1: no weather" in outcome.out
    leads = json.loads((tmp_path / "out" / "scores.json").read_text())["sites"]["bare"]["lead_days"]
    assert [part["runs_by_fallback"]["physical"] for part in leads.values()] == [4, 0]
    assert ["physical" in part["stood_aside"] for part in leads.values()] == [False, True]


def test_a_group_follows_its_sites_unless_left_out_and_fails_with_them(backtest, tmp_path):
    with (tmp_path / "pvdaemon.toml").open("a") as file:
        file.write('[[groups]]\nid = "farm"\nsites = ["roof", "bare"]\n')
        file.write('[[groups]]\nid = "lost"\nsites = ["roof", "bad"]\n')
    outcome = backtest(bare="weather.csv", bad="missing.csv")
    assert outcome.status == 2
    assert "lost: its site bad failed" in outcome.err

    def blends():
        rows = pd.read_csv(tmp_path / "out" / "forecasts.csv").query("model == 'blend'")
        return rows.pivot(index=["time", "lead_days"], columns="site", values="power_kw")

    power = blends()
    assert power["farm"].to_numpy() == pytest.approx(power["roof"] + power["bare"], abs=1e-5)
    assert backtest("--site farm --no-groups").status == 0
    assert blends().equals(power[["bare", "roof"]])


def test_the_week_quarter_hours_and_updates_reach_every_file(tmp_path, cli):
    top = QUICK + '[schedule]\ndays_ahead = 3\n[[groups]]\nid = "farm"\nsites = ["roof"]\n'
    config, measured = write_quarter_plant(tmp_path, top=top)
    line = f"backtest --config {config} --from 2024-05-18 --to 2024-05-20 --retrain never --out"
    assert cli(*line.split(), tmp_path / "hours", "--site", "roof").status == 0
    outcome = cli(*line.split(), tmp_path / "out", "--step", "15", "--intraday")
    assert outcome.status == 0, outcome.err

    def table(name):
        return pd.read_csv(tmp_path / name, parse_dates=["time", "issued_at"]).query(
            "site == 'roof'"
        )

    hours, quarters = table("hours/forecasts.csv"), table("out/forecasts.csv")
    assert (set(quarters["model"]), len(quarters)) == ({"blend"}, 3 * 96 * 4)
    hours = hours.query("model == 'blend'").set_index(["time", "lead_days"]).sort_index()
    means = quarters.groupby([quarters["time"].dt.floor("h"), "lead_days"])["power_kw"].mean()
    assert means.to_numpy() == pytest.approx(hours["power_kw"], abs=1e-7)

    scores = json.loads((tmp_path / "out" / "scores.json").read_text())["sites"]
    middles = measured.index + pd.Timedelta(minutes=7.5)
    lit = measured[pvlib.solarposition.get_solarposition(middles, 45.5, 9.2)["elevation"].array > 5]

    def check(measures, rows):
        rows = rows.assign(truth=rows["time"].map(lit)).dropna(subset="truth")
        assert measures["steps"] == len(rows)
        rmse = np.sqrt(((rows["power_kw"] - rows["truth"]) ** 2).mean())
        assert measures["nrmse"] == pytest.approx(rmse / 10, rel=1e-5)
        inside = rows["truth"].between(rows["p10"], rows["p90"])
        assert measures["coverage"] == pytest.approx(inside.mean(), rel=1e-5)

    check(scores["roof"]["lead_days"]["3"]["steps"]["all_hours"], quarters.query("lead_days == 3"))
    updates, step = table("out/intraday.csv"), pd.Timedelta(minutes=15)
    assert updates["issued_at"].nunique() == scores["roof"]["intraday"]["updates"] > 3 * 58
    hour_ahead = updates[
        (updates["time"] - updates["issued_at"] == 3 * step)
        & (updates["issued_at"] - step).isin(lit.index)
        & (updates["model"] == "intraday")
    ]
    check(scores["roof"]["intraday"]["lead_minutes"]["60"]["all_hours"], hour_ahead)
    assert scores["farm"]["intraday"]["lead_minutes"]["15"]["all_hours"]["steps"] > 100

    with chromium(tmp_path / "profile") as browser:
        visit(browser, (tmp_path / "out" / "report.html").as_uri(), 360)
        assert (page_width(browser), complaints(browser)) == (360, [])
        text = browser.find_element("id", "site-farm").text
        for words in ("Error by lead", "In steps of 15 minutes", "Error of the updates"):
            assert words in text
