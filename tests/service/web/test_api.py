import re
import subprocess
import sys
from datetime import date, time

import jsonschema
import numpy as np
import pytest

from pvdaemon.cycle.publish import publish
from pvdaemon.forecast import Fallback
from pvdaemon.store.failures import Failure
from tests.support.outputs import flat_update, long_forecast, moved
from tests.support.record import TODAY, days_ago, make_forecast

FORECAST = "/sites/roof/forecast"


def test_the_forecast_is_the_newest_run_cut_into_local_days(web):
    web.publish()
    web.publish(TODAY, "update", time(11, 30), scale=2)
    answer = web.api(FORECAST)
    assert (answer["run"], answer["issued_at"]) == ("update", "2024-06-12T09:30:00Z")
    assert answer["power_now_kw"] == 12
    tomorrow = answer["tomorrow"]
    assert (tomorrow["date"], tomorrow["lead_days"], tomorrow["energy_kwh"]) == (
        "2024-06-13",
        1,
        60,
    )
    assert tomorrow["hours"][0]["time"] == "2024-06-12T22:00:00Z"
    noon = {"time": "2024-06-13T10:00:00Z", "power_kw": 12, "p10": 6, "p50": 12, "p90": 18}
    assert tomorrow["hours"][12] == noon
    assert web.api(f"{FORECAST}?run=morning")["tomorrow"]["energy_kwh"] == 30


def test_yesterdays_forecast_gives_today_and_no_tomorrow(web):
    web.publish(days_ago(1))
    web.set_clock(TODAY, time(0, 5))  # still yesterday in UTC
    answer = web.api(FORECAST)
    assert (answer["today"]["date"], answer["today"]["lead_days"]) == ("2024-06-12", 1)
    assert answer["tomorrow"] is None
    summary = web.api("/sites")["sites"][0]
    assert (summary["status"], summary["today_kwh"], summary["tomorrow_kwh"]) == ("ok", 30, None)
    assert summary["next_run"] == {"run": "morning", "at": "2024-06-12T07:00:00Z"}


@pytest.mark.parametrize("ago", [2, -1])
def test_a_forecast_of_other_days_is_never_served_as_todays(web, ago):
    web.publish(days_ago(ago))
    assert "No forecast covers 2024-06-12" in web.api(FORECAST, 404)["error"]
    summary = web.api("/sites")["sites"][0]
    assert (summary["status"], summary["today_kwh"]) == ("critical", None)
    assert "No forecast covers today" in web.get("/").text


@pytest.mark.parametrize(("day", "hours"), [(date(2024, 3, 30), 23), (date(2024, 10, 26), 25)])
def test_a_day_whose_clocks_change_has_its_true_length(web, day, hours):
    web.publish(day)
    web.set_clock(day, time(10))
    assert len(web.api(FORECAST)["tomorrow"]["hours"]) == hours
    assert web.get("/").status_code == 200


def test_a_members_gap_is_null_and_an_absent_member_says_why(web):
    power = make_forecast(web.site).power
    gap = power.assign({"physical": np.where(np.arange(48) == 36, np.nan, power["physical"])})
    web.publish(power=gap, stood_aside={"ensemble": "not trained yet"})
    answer = web.api(f"{FORECAST}?model=physical")
    assert (answer["today"]["energy_kwh"], answer["tomorrow"]["energy_kwh"]) == (60, None)
    assert answer["tomorrow"]["hours"][12]["power_kw"] is None
    assert "not trained yet" in web.api(f"{FORECAST}?model=ensemble", 404)["error"]


def test_past_issues_are_listed_and_served_as_published(web):
    web.publish(days_ago(20), "interim", time(3), scale=3)
    web.publish(days_ago(20), "update", time(11, 30), scale=2)
    web.publish()
    assert [issue["day"] for issue in web.api("/sites/roof/issues")["issues"]] == ["2024-06-12"]
    listed = web.api("/sites/roof/issues?from=2024-05-01&to=2024-05-31")["issues"]
    assert [(i["run"], i["of_record"]) for i in listed] == [("update", True), ("interim", False)]
    days = web.api("/sites/roof/issues/2024-05-23/interim")["days"]
    assert [(d["date"], d["energy_kwh"]) for d in days] == [("2024-05-23", 90), ("2024-05-24", 90)]


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/sites/shed/forecast", 404, 'no site or group "shed"'),
        ("/sites/roof/issues/2024-06-12/noon", 404, "That day has: morning"),
        ("/sites/roof/issues/12.6.2024/morning", 400, "Write it as 2024-06-01"),
        ("/sites/roof/issues?to=0001-01-01", 400, "is not a day"),
        ("/sites/roof/issues?from=2020-01-01", 400, "366 days"),
        ("/sites/roof/forecast?models=physical", 400, 'Did you mean "model"'),
        ("/sites/roof/forecast?day=2024-06-01", 400, "It takes: run, model"),
        ("/nothing", 404, "openapi.json"),
    ],
)
def test_a_wrong_request_is_told_what_is_wrong(web, path, status, words):
    web.publish()
    assert words in web.api(path, status)["error"]


def test_an_unreadable_store_is_a_503(serve):
    web = serve()
    web.store.close()
    (web.settings.state_dir / "pvdaemon.sqlite").write_bytes(b"not a database" * 100)
    assert "Restore a backup" in web.api("/sites", 503)["error"]
    assert web.get("/").status_code == 503


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ({}, []),
        ({"day": days_ago(1)}, ["overdue"]),
        ({"name": "interim", "at": time(3)}, ["overdue"]),
        ({"at": time(11, 20), "late": True}, ["late"]),
        ({"name": "update", "at": time(11, 30)}, ["late"]),
        ({"fallback": Fallback.HISTORY, "stale_weather": True}, ["fallback", "stale_weather"]),
        ({"stood_aside": {"ensemble": "failed: ValueError"}}, ["member_failed"]),
    ],
)
def test_a_degraded_forecast_is_a_problem(web, facts, expected):
    web.publish(**facts)
    assert web.problems() == expected


def test_a_punctual_update_does_not_hide_a_late_morning(web):
    web.publish(at=time(11, 20), late=True)
    web.publish(TODAY, "update", time(11, 30))
    assert web.problems() == ["late"]


def test_the_best_that_the_settings_allow_is_no_problem(serve):
    web = serve(sources={"weather": [{"source": "file", "path": "unread.csv"}]})
    web.publish(fallback=Fallback.PHYSICAL)
    assert (web.problems(), web.api(FORECAST)["fallback"]) == ([], "physical")


def test_failing_inputs_are_problems_but_a_past_days_failed_run_is_not(web):
    web.publish()
    put, until = web.store.reports.put, int(web.now.timestamp()) - 3 * 86400
    put("roof", "sources", {"dwd": {"succeeded_at": until, "error": "HTTP 429"}}, web.now)
    put("roof", "health", {"measured_until": until, "performance_ratio": 0.5}, web.now)
    web.store.failures.put("roof", "run:update", Failure("2024-06-11", 1, web.now, "old", False))
    web.store.failures.put("roof", "training", Failure("f00", 3, web.now, "no memory", True))
    assert [problem["detail"] for problem in web.api("/sites/roof")["problems"]] == [
        "dwd: HTTP 429",
        "training failed 3 times in a row: no memory",
        "Nothing was measured since 2024-06-09 12:10.",
        "For three days, output has been at most 50% of what is usual.",
    ]


def test_the_problems_that_a_cycle_found_come_with_their_causes(web):
    web.publish()
    found = {"size_mismatch": "Is the unit <W>?", "some_later_code": "Look."}
    web.store.reports.put("roof", "problems", found, web.now)
    answer = web.api("/sites/roof")
    assert (answer["status"], answer["problems"][0]["title"]) == (
        "warning",
        "Far from its nameplate",
    )
    assert {problem["code"]: problem["detail"] for problem in answer["problems"]} == found
    assert "Is the unit &lt;W&gt;?" in web.get("/").text


def test_what_rested_on_settings_since_corrected_is_marked_and_its_updates_are_dropped(serve):
    web = serve(schedule={"intraday_minutes": 15})
    publish(web.settings, web.store, make_forecast(web.site, scale=1000))
    web.store.updates.add(flat_update(web.site, time(12), 3000))
    assert (web.problems(), "settings_corrected" in web.api(FORECAST)) == ([], False)
    web.settings = moved(web.settings)
    assert (web.problems(), web.api(FORECAST)["settings_corrected"]) == (
        ["settings_corrected"],
        True,
    )
    publish(web.settings, web.store, make_forecast(web.site, at=time(12, 5)))
    issues = web.api("/sites/roof/issues")["issues"]
    marks = {issue["run"]: issue.get("settings_corrected") for issue in issues}
    assert (web.problems(), marks) == ([], {"morning.2": None, "morning": True})
    assert web.api("/sites/roof/series")["days"][0]["energy_kwh"] == 30
    assert web.get("/").text.count("old settings") == 1


def test_the_fleet_lists_sites_and_groups_worst_first(serve):
    ids = ("good", "fair", "poor", "silent", "new")
    web = serve(ids, groups=[{"id": "both", "sites": ["good", "fair"]}])
    for site, scale in (("good", 1), ("fair", 1.2), ("poor", 3)):
        web.live_through(10, site, scale)
    web.publish(site="new")
    web.publish(site=web.settings.portfolio(web.settings.groups[0]), scale=2)
    fleet = web.api("/sites")["sites"]
    assert [site["id"] for site in fleet] == ["silent", "poor", "fair", "good", "both", "new"]
    assert web.problems("poor") == ["below_persistence"]
    assert (fleet[4]["kind"], fleet[4]["nominal_kw"]) == ("group", 20)
    assert web.api("/sites/both/forecast")["tomorrow"]["energy_kwh"] == 60
    assert 'href="../sites/fair"' in web.get("/sites/both").text


def test_scores_are_those_of_the_record(web):
    assert web.api("/sites/roof/scores")["scores"] == []
    web.live_through(5)
    key = {"model": "blend", "lead_days": 1, "window": "1d"}
    [score] = [s for s in web.api("/sites/roof/scores")["scores"] if key.items() <= s.items()]
    # Yesterday made half a bell, one was forecast, and persistence said one and a half.
    assert (score["skill"], score["bias"]) == pytest.approx((0.5, 15 / 24 / 10))


def test_every_answer_fits_the_openapi_description_and_carries_the_notice(serve):
    web = serve(notice="simulated", schedule={"days_ahead": 7, "intraday_minutes": 15})
    web.live_through(3)
    web.store.forecasts.add(long_forecast(web.site, name="update", at=time(11, 30)))
    web.store.updates.add(flat_update(web.site, time(12), 3))
    description = web.api("/openapi.json")
    routes = {r.rule for r in web.app.url_map.iter_rules() if r.rule.startswith("/api/v1/sites")}
    assert {re.sub(r"{(\w+)}", r"<\1>", path) for path in description["paths"]} == routes
    for path, item in description["paths"].items():
        answer = web.get(path.format(id="roof", day=TODAY, run="morning"))
        schema = item["get"]["responses"]["200"]["content"]["application/json"]["schema"]
        jsonschema.validate(answer.json, {**schema, "components": description["components"]})
        assert answer.json["notice"] == "simulated"
        assert answer.headers["Cache-Control"] == "no-store"
    assert web.get("/solcast/rooftop_sites/roof/forecasts").json["notice"] == "simulated"
    assert "non-commercial" in web.api(FORECAST)["attribution"][0]["text"]


@pytest.mark.parametrize(("token", "security"), [(None, [{}]), ("s3cret", [])])
def test_the_description_says_whether_a_token_is_needed(serve, token, security):
    description = serve(http={"token": token}).api("/openapi.json")
    assert description["security"] == [*security, {"token": []}]


def test_serving_imports_nothing_heavy(serve):
    web = serve(schedule={"days_ahead": 7, "intraday_minutes": 15})
    web.live_through(2)
    web.store.updates.add(flat_update(web.site, time(12), 3))
    script = """
import sys, flask
from datetime import datetime
from pvdaemon.config import Settings
from pvdaemon.service.web import Context, blueprint
settings, now = Settings.model_validate_json(sys.argv[1]), datetime.fromisoformat(sys.argv[2])
app = flask.Flask("small")
app.register_blueprint(blueprint(Context(lambda: settings, lambda: now)))
for path in ("/", "/api/v1/sites", "/api/v1/sites/roof/forecast", "/api/v1/openapi.json",
             "/api/v1/sites/roof/rates", "/solcast/rooftop_sites/roof/estimated_actuals"):
    assert app.test_client().get(path).status_code == 200
print(sorted({"pandas", "pvlib", "matplotlib", "scipy", "torch"} & set(sys.modules)))
"""
    settings = web.settings.model_dump_json(exclude_defaults=True)
    command = [sys.executable, "-c", script, settings, web.now.isoformat()]
    assert subprocess.check_output(command, text=True) == "[]\n"
