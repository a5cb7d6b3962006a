from contextlib import contextmanager
from datetime import datetime

import pytest

from tests.support.daemon import TINY_MODELS, daemon_process
from tests.support.servers import free_port, wait_for

SITE = """
[[sites]]
id = "{}"
latitude = 5
longitude = 15
timezone = "Africa/Lagos"
arrays = [{{ dc_kw = {}, tilt = 10, azimuth = 180 }}]
"""
FLOW = "config/config_entries/flow"


class Plant:
    """A real daemon with two sites, which keeps its address and state from start to start."""

    def __init__(self, folder):
        self.config, self.listen = folder / "pvdaemon.toml", f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.listen}"

    @contextmanager
    def running(self, token="secret", days_ahead=3, at="2024-05-20T11:05+01:00"):
        text = f'state_dir = "state"\n[http]\ntoken = "{token}"\n'
        text += f"[schedule]\ndays_ahead = {days_ahead}\n{TINY_MODELS}"
        self.config.write_text(text + SITE.format("roof", 8) + SITE.format("barn", 20))
        with daemon_process(self.config, at, self.listen) as daemon:
            login = {"Authorization": f"Bearer {token}"}
            self.get = lambda path: daemon.get(f"/api/v1/sites/roof{path}", headers=login).json()
            wait_for(lambda: self.get("/forecast").get("day") == at[:10], 240, "a forecast")
            assert len(self.get("/forecast").get("later", ())) == days_ahead - 1
            yield daemon


@pytest.fixture
def plant(home, tmp_path):
    yield Plant(tmp_path)
    for entry in home.ask("config_entries/get", domain="pvdaemon"):
        home.rest(f"config/config_entries/entry/{entry['entry_id']}", method="DELETE")
    complaints = [line for line in home.log().splitlines() if "pvdaemon" in line]
    expected = ("has not been tested", "cannot be reached", "refused the token", "recovered")
    assert [line for line in complaints if not any(text in line for text in expected)] == []


def answered(home, flow, *answers):
    for answer in answers:
        flow = home.rest(f"{FLOW}/{flow['flow_id']}", answer)
    return flow


def set_up(home, plant):
    flow = home.rest(FLOW, {"handler": "pvdaemon"})
    return answered(home, flow, {"url": plant.url, "token": "secret"}, {"site": "roof"})


def sensors(home, refresh=True):
    if refresh:
        entity = {"entity_id": "sensor.roof_forecast_status"}
        home.rest("services/homeassistant/update_entity", entity)
    prefix = "sensor.roof_forecast_"
    states = (s for s in home.rest("states") if s["entity_id"].startswith(prefix))
    return {state["entity_id"].removeprefix(prefix): state for state in states}


def test_the_flow_names_each_mistake_and_the_sensors_and_dashboard_match_the_api(home, plant):
    with plant.running():
        flow = home.rest(FLOW, {"handler": "pvdaemon"})
        for answer, error in [
            ({"url": f"http://127.0.0.1:{free_port()}"}, "cannot_connect"),
            ({"url": f"{plant.url}/elsewhere", "token": "secret"}, "cannot_connect"),
            ({"url": f"ftp://{plant.listen}"}, "invalid_url"),
            ({"url": plant.listen, "token": "wrong"}, "invalid_auth"),
        ]:
            assert answered(home, flow, answer)["errors"] == {"base": error}
        home.rest(f"{FLOW}/{flow['flow_id']}", method="DELETE")
        entry = set_up(home, plant)["result"]["entry_id"]
        assert set_up(home, plant)["reason"] == "already_configured"
        found, forecast = sensors(home), plant.get("/forecast")
        series, hours = plant.get("/series?step=15"), plant.get("/series?step=60")["steps"]
        status = plant.get("")["status"]

    assert float(found["power_now"]["state"]) == series["power_now_kw"] > 1
    remaining = float(found["remaining_today"]["state"])
    assert remaining == pytest.approx(series["remaining_today_kwh"], rel=0.02)
    names = ["energy_today", "energy_tomorrow", "energy_in_2_days", "energy_in_3_days"]
    days = [forecast["today"], forecast["tomorrow"], *forecast["later"]]
    for name, day in zip(names, days, strict=True):
        assert float(found[name]["state"]) == pytest.approx(day["energy_kwh"], abs=0.01)
        for key in ("date", "p10", "p90"):
            assert found[name]["attributes"][key] == day[key]
    assert (found["status"]["state"], found["skill"]["state"]) == (status, "unknown")

    home.show_in_dashboard("sensor.pv_energy", [entry])
    drawn = home.ask("energy/solar_forecast")[entry]["wh_hours"]
    expected = {datetime.fromisoformat(h["time"]): 1000 * h["power_kw"] for h in hours}
    drawn = {datetime.fromisoformat(time): wh for time, wh in drawn.items()}
    assert len(drawn) == 96 and drawn == pytest.approx(expected, abs=1)


def test_it_goes_unavailable_with_the_daemon_and_recovers_with_more_days(home, plant):
    with plant.running(days_ahead=1):
        entry = set_up(home, plant)["result"]["entry_id"]
        home.show_in_dashboard("sensor.pv_energy", [entry])
        assert len(sensors(home, refresh=False)) == 6
    wait_for(lambda: {s["state"] for s in sensors(home).values()} == {"unavailable"})
    assert home.ask("energy/solar_forecast") == {}
    with plant.running(days_ahead=2, at="2024-05-21T11:05+01:00"):
        found = wait_for(lambda: "energy_in_2_days" in (now := sensors(home, False)) and now, 150)
    assert "unavailable" not in {state["state"] for state in found.values()}
    assert found["energy_today"]["attributes"]["date"] == "2024-05-21"
    assert home.ask("energy/solar_forecast")[entry]["wh_hours"]


def test_it_waits_for_a_daemon_that_starts_later_and_asks_for_a_changed_token(home, plant):
    with plant.running():
        set_up(home, plant)
    home.stop()
    home.start()
    assert home.ask("config_entries/get", domain="pvdaemon")[0]["state"] == "setup_retry"
    with plant.running(token="changed"):
        (flow,) = wait_for(lambda: home.ask("config_entries/flow/progress"), 150)
        done = answered(home, flow, {"url": plant.url, "token": "changed"})
        assert done["reason"] == "reauth_successful"
        wait_for(lambda: sensors(home, False)["energy_today"]["state"] != "unavailable")
