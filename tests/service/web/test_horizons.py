"""Days ahead, quarter hours and intraday updates, in the API and on the page."""

from dataclasses import replace
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pvdaemon.forecast import Fallback
from tests.support.outputs import NO_WEATHER, flat_update, long_forecast
from tests.support.record import TODAY, days_ago

FORECAST, SERIES = "/sites/roof/forecast", "/sites/roof/series"
WEEK, UPDATES = {"days_ahead": 7}, {"intraday_minutes": 15}


def at(steps, stamp):
    return next(step for step in steps if step["time"] == f"2024-06-12T{stamp}:00Z")


def test_settings_that_name_nothing_new_get_the_released_fields(web):
    web.live_through(3)
    web.publish(TODAY, "update", time(11, 30), fallback_by_lead={0: Fallback.NONE})
    origin = "day run issued_at late fallback stale_weather stood_aside"
    energy = "date lead_days energy_kwh p10 p50 p90"
    forecast, issue = web.api(FORECAST), web.api("/sites/roof/issues")["issues"][0]
    for answer, fields in (
        (forecast, f"notice {origin} site timezone model attribution power_now_kw today tomorrow"),
        (forecast["today"], f"{energy} weights hours"),
        (issue, f"{origin} of_record days"),
        (issue["days"][0], energy),
        (web.api("/sites/roof/scores"), "notice site scored_at scores"),
        (
            web.api("/sites")["sites"][0],
            "id kind timezone nominal_kw status problems issued_at today_kwh tomorrow_kwh "
            "skill_30d next_run",
        ),
    ):
        assert set(answer) == set(fields.split())


def test_each_later_day_says_how_it_was_made(serve):
    web = serve(schedule=WEEK)
    web.store.forecasts.add(long_forecast(web.site))
    answer = web.api(FORECAST)
    assert [day["energy_kwh"] for day in answer["later"]] == [27, 25.5, 24, 22.5, 21, 19.5]
    listed = web.api("/sites/roof/issues")["issues"][0]["days"]
    whole = web.api("/sites/roof/issues/2024-06-12/morning")["days"]
    for days in (answer["later"], listed, whole):
        assert [(d["date"], d["fallback"], d["stood_aside"]) for d in days[-4:-2]] == [
            ("2024-06-16", "none", {}),
            ("2024-06-17", "climatology", NO_WEATHER),
        ]
    assert (answer["fallback"], web.problems()) == ("none", [])
    assert web.api(f"{FORECAST}?model=physical")["later"][-1]["energy_kwh"] is None
    page = web.get("/").text
    assert page.count(">climatology</span>") == 3
    assert "Without physical at leads 5 to 7: no weather" in page


def test_a_week_old_forecast_serves_its_last_days_and_is_overdue(serve):
    web = serve(schedule=WEEK)
    web.store.forecasts.add(long_forecast(web.site))
    for later, leads, problems in ((1, (1, 2, 5), []), (6, (6, 7, 0), ["overdue"])):
        web.set_clock(TODAY + timedelta(later), time(5))
        answer = web.api(FORECAST)
        found = answer["today"]["lead_days"], answer["tomorrow"]["lead_days"], len(answer["later"])
        assert (found, web.problems()) == (leads, problems)
        assert web.api(SERIES)["days"][0]["energy_kwh"] == 30 - 1.5 * later
        assert web.get("/").status_code == 200
    web.set_clock(TODAY + timedelta(8), time(5))
    assert "No forecast covers" in web.api(SERIES, 404)["error"]


def test_a_run_dated_ahead_by_a_wrong_clock_is_not_served(web):
    web.publish(days_ago(1))
    web.publish(TODAY, "update", time(18), scale=2)
    assert web.api(FORECAST)["day"] == "2024-06-11"
    assert web.api(SERIES)["days"] == [{"date": "2024-06-12", "energy_kwh": 30}]
    assert web.problems() == ["overdue"]


@pytest.mark.parametrize("step", [15, 30, 60])
@pytest.mark.parametrize(
    ("zone", "day", "minutes"),
    [
        ("Europe/Rome", date(2024, 3, 31), 23 * 60),
        ("Europe/Rome", date(2024, 10, 27), 25 * 60),
        ("Asia/Kolkata", TODAY, 24 * 60),
        ("Asia/Kathmandu", TODAY, 24 * 60),
        ("America/St_Johns", date(2024, 11, 3), 25 * 60),
        ("Pacific/Chatham", date(2024, 9, 29), 23 * 60),
        ("America/Santiago", date(2024, 9, 8), 23 * 60),  # it has no midnight
    ],
)
def test_the_series_runs_from_local_midnight_and_keeps_each_hours_energy(
    serve, zone, day, minutes, step
):
    web = serve(sources={"timezone": zone})
    web.publish(day)
    web.set_clock(day, time(12))
    answer, native = web.api(f"{SERIES}?step={step}"), web.api(FORECAST)
    starts = [datetime.fromisoformat(one["time"]) for one in answer["steps"]]
    assert set(np.diff(starts)) == {timedelta(minutes=step)}
    days = [start.astimezone(ZoneInfo(zone)).date() for start in starts]
    assert (days[0], days.count(day), len(days)) == (day, minutes // step, (minutes + 1440) // step)
    assert (starts[0] - timedelta(minutes=step)).astimezone(ZoneInfo(zone)).date() < day
    for hour in native["today"]["hours"][1:] + native["tomorrow"]["hours"][:-1]:
        within = [s["power_kw"] for s in answer["steps"] if s["time"][:13] == hour["time"][:13]]
        assert np.mean(within) == pytest.approx(hour["power_kw"], abs=1e-5)
    assert [one["energy_kwh"] for one in answer["days"]] == pytest.approx([30, 30])


def test_each_step_is_from_the_newest_update_that_covers_it(serve):
    web = serve(schedule=UPDATES)
    web.publish()
    for clock, kw in ((time(11, 45), 2), (time(12), 3), (time(12, 15), 9)):
        web.store.updates.add(flat_update(web.site, clock, kw))
    answer = web.api(f"{SERIES}?step=15")
    assert (answer["updated_at"], answer["power_now_kw"]) == ("2024-06-12T10:00:00Z", 3)
    steps = answer["steps"]
    assert [at(steps, stamp)["power_kw"] for stamp in ("09:45", "15:45", "16:00")] == [2, 3, 0]
    assert (at(steps, "10:00")["p10"], at(steps, "10:00")["p90"]) == (2, 4)
    assert answer["remaining_today_kwh"] == pytest.approx(3 * (5 + 50 / 60))
    for step in (30, 60):
        coarse = web.api(f"{SERIES}?step={step}")["days"]
        assert [d["energy_kwh"] for d in coarse] == pytest.approx(
            [d["energy_kwh"] for d in answer["days"]]
        )
    assert web.api(FORECAST)["power_now_kw"] == 6
    newest = web.api("/sites/roof/intraday")
    assert (newest["run"], newest["step_minutes"], len(newest["steps"])) == ("morning", 15, 24)
    assert (newest["steps"][0]["blend_kw"], newest["steps"][0]["smart_persistence_kw"]) == (6, 4)
    assert "17.5 kWh still to come · Updated today 12:00" in web.get("/").text


def test_an_update_without_a_sound_meter_says_so(serve):
    web = serve(schedule=UPDATES)
    web.publish()
    web.store.updates.add(replace(flat_update(web.site, time(12), 6), meter="frozen", weight=0))
    assert web.api(SERIES)["meter"] == web.api("/sites/roof/intraday")["meter"] == "frozen"
    assert "The meter is frozen, so the last update is the scheduled" in web.get("/").text


def test_updates_that_stop_are_a_problem_while_the_sun_is_up(serve):
    web = serve(schedule=UPDATES)
    web.publish()

    def stopped(*clock, day=TODAY):
        web.set_clock(day, time(*clock))
        return "updates_stopped" in web.problems()

    assert [stopped(9, 50), stopped(10, 5)] == [False, True]
    web.store.updates.add(flat_update(web.site, time(12), 3))
    assert [stopped(12, 59), stopped(13), stopped(23)] == [False, True, False]
    # The sun rises at 05:35.
    assert [stopped(6, 10, day=days_ago(-1)), stopped(6, 20, day=days_ago(-1))] == [False, True]
    assert "while the sun is up" in web.api("/sites/roof/intraday", 404)["error"]


def test_a_site_without_a_meter_is_not_waiting_for_updates(serve):
    web = serve(sources={}, schedule=UPDATES)
    web.publish(fallback=Fallback.CLEAR_SKY)
    assert web.problems() == []
    assert 'id="intraday"' not in web.get("/").text


def test_wrong_requests_for_steps_and_updates_say_what_to_do(web):
    web.publish()
    assert "Give 15, 30 or 60" in web.api(f"{SERIES}?step=5", 400)["error"]
    assert 'Did you mean "step"' in web.api(f"{SERIES}?steps=15", 400)["error"]
    assert "schedule.intraday_minutes" in web.api("/sites/roof/intraday", 404)["error"]


def test_the_page_shows_quarter_hours_when_asked(web):
    web.publish()
    assert "Thu 13 Jun, 12:15" not in web.get("/").text
    assert "Thu 13 Jun, 12:15" in web.get("/?step=15").text
