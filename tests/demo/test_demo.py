import os
import re
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import requests
import yaml

from pvdaemon.demo import plant, show
from pvdaemon.demo.plant import observed_weather, simulated_forecast
from pvdaemon.demo.weather import simulated_issues
from pvdaemon.hourly import Hourly
from pvdaemon.physics import planes_of_array, plant_power, sky_over
from tests.support.monitoring import DEPLOY
from tests.support.servers import free_port, wait_for


@pytest.fixture(scope="module")
def observed():
    return observed_weather()


@pytest.mark.parametrize("month", ["2013-01", "2013-07"])
def test_power_is_in_step_with_the_sun_in_winter_and_summer(observed, month, tmp_path):
    site = plant.demo_settings(tmp_path, "127.0.0.1:0").sites[0]
    both = Hourly.from_frame(observed.join(plant.measured_power()).loc[month])
    sky = sky_over(site, both.start, both.end)
    modelled = plant_power(site, planes_of_array(site, sky, both["ghi"]))
    known = ~np.isnan(both["power_kw"])
    made, expected = (
        np.average(sky.solar_time[known], weights=power[known])
        for power in (both["power_kw"], modelled)
    )
    assert made == pytest.approx(expected, abs=0.3)


def test_the_simulated_forecast_is_repeatable_and_far_from_perfect(observed):
    forecast, day = simulated_forecast(observed), observed["ghi_clear"] > 50
    assert forecast.equals(simulated_forecast(observed))
    error = (forecast["ghi"] - observed["ghi"])[day] / observed["ghi"][day].mean()
    assert 0.25 < np.sqrt((error**2).mean()) < 0.35
    assert abs(error.mean()) < 0.03


def test_a_taken_or_malformed_address_is_refused_at_once(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = cli("demo", "--listen", f"127.0.0.1:{taken.getsockname()[1]}")
    assert (outcome.status, outcome.out) == (1, "")
    assert "change --listen" in outcome.err
    assert cli("demo", "--listen", "9750").status == 2


def test_once_exits_after_the_daemons_own_morning_run(cli, monkeypatch):
    monkeypatch.setattr(plant, "FIRST_DAY", "2013-10-08")
    monkeypatch.setattr(show, "REPLAYED_DAYS", show.REPLAYED_DAYS[-2:])
    outcome = cli("demo", "--once")
    assert outcome.status == 0, outcome.err
    assert "Issued: 2013-10-16 09:0" in outcome.out
    assert "the intraday update of Wed 09:00" in outcome.out
    assert "Status page" not in outcome.out


def test_longer_leads_are_worse_and_every_issue_is_out_before_the_morning_run(observed):
    year = observed.loc["2013"]
    issues = simulated_issues(year, plant.ZONE, year.index[0])
    issued = issues["issued_at"].dt.tz_convert(plant.ZONE).dt.tz_localize(None)
    assert set(issued.dt.hour) == {7}
    days = issues.index.tz_convert(plant.ZONE).tz_localize(None).normalize()
    lead = (days - pd.DatetimeIndex(issued).normalize()).days
    squared = (issues["ghi"].to_numpy() - year["ghi"].reindex(issues.index)) ** 2
    errors = squared.groupby(lead.to_numpy()).mean() ** 0.5
    assert list(errors.index) == list(range(8))
    assert errors[1] < errors[3] < errors[7]


@pytest.mark.parametrize("year", [2026, 2027, 2028])
def test_the_past_moves_to_any_year_whole_and_in_season(observed, year):
    first, last = (pd.Timestamp(f"{y}-12-01", tz="UTC") for y in (year - 1, year))
    moved = plant.moved(observed, first, last)
    assert moved.index.equals(pd.date_range(first, last, freq="h"))
    source = observed.loc[f"{2012 + year % 2}-01-15"]
    assert moved.loc[f"{year}-01-15"].to_numpy().tolist() == source.to_numpy().tolist()


def test_the_compose_profiles_command_fills_influxdb_around_the_present(cli, influx, monkeypatch):
    compose = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())
    *command, _, _ = compose["services"]["pvdaemon-demo"]["command"]
    assert "PVDAEMON_INFLUXDB__URL" in cli(*command, "--once").err

    monkeypatch.setattr(plant, "FIRST_DAY", "2013-10-08")
    monkeypatch.setattr(show, "REPLAYED_DAYS", show.REPLAYED_DAYS[-1:])
    database = influx.new_database()
    login = {"USERNAME": influx.username, "PASSWORD": influx.password}
    for key, value in ({"URL": influx.url, "DATABASE": database} | login).items():
        monkeypatch.setenv(f"PVDAEMON_INFLUXDB__{key}", value)
    outcome = cli(*command, "--once")
    assert outcome.status == 0, outcome.err
    assert "moved to this year" in " ".join(outcome.out.split())

    def count(measurement, span):
        where = f"site = 'golden-simulated' AND {span}"
        rows = influx.query(f"SELECT power_kw FROM {measurement} WHERE {where}", database)
        return len(rows)

    assert count("pv_forecast", "time > now() + 5d AND time < now() + 9d") >= 24
    assert count("pv_forecast_15m", "time > now() - 1d AND time < now() + 1d") >= 48
    assert count("pv_intraday", "time > now() - 2d AND time < now() + 1d") >= 24
    assert count("pv_measured", "time > now() AND time < now() + 99d") == 0


def test_the_demo_serves_ignores_the_users_settings_and_leaves_nothing(tmp_path):
    work, scratch, out = tmp_path / "work", tmp_path / "scratch", tmp_path / "out"
    work.mkdir()
    scratch.mkdir()
    (work / "pvdaemon.toml").write_text("not settings")
    url = f"http://127.0.0.1:{free_port()}"
    with socket.create_server(("127.0.0.1", 0)) as influxdb, out.open("w") as file:
        environment = {
            **os.environ,
            "TMPDIR": str(scratch),
            "PVDAEMON_STATE_DIR": str(work / "state"),
            "PVDAEMON_INFLUXDB__URL": f"http://127.0.0.1:{influxdb.getsockname()[1]}",
            "PVDAEMON_INFLUXDB__DATABASE": "pv",
        }
        command = [
            sys.executable,
            "-m",
            "pvdaemon",
            "demo",
            "--listen",
            url.removeprefix("http://"),
        ]
        process = subprocess.Popen(command, cwd=work, env=environment, stdout=file)
        try:
            wait_for(lambda: process.poll() is not None or "Ctrl-C" in out.read_text(), 600)
            forecast = requests.get(f"{url}/api/v1/sites/golden/forecast", timeout=60).json()
            steps = requests.get(f"{url}/api/v1/sites/golden/series?step=15", timeout=60).json()
            page, metrics = (requests.get(url + p, timeout=60).text for p in ("/", "/metrics"))
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()
        influxdb.setblocking(False)
        with pytest.raises(BlockingIOError):
            influxdb.accept()

    text = out.read_text()
    assert "Thursday 2013-10-17 (America/Denver), simulated weather" in text
    assert 20 < float(re.search(r"30d +7\d\d +([\d.]+)%", text)[1]) < 80
    assert f"Energy: {forecast['tomorrow']['energy_kwh']:.1f} kWh" in text
    assert (forecast["day"], forecast["fallback"], forecast["late"]) == (
        "2013-10-16",
        "none",
        False,
    )
    assert "simulated" in forecast["notice"]
    assert "simulated" in page
    assert len(steps["steps"]) == 8 * 96
    assert re.search(r'pvdaemon_forecast_skill_ratio{.*lead_days="7"', metrics)
    assert "pvdaemon_intraday_skill_ratio{" in metrics
    assert [path.name for path in work.iterdir()] == ["pvdaemon.toml"]
    assert list(scratch.glob("pvdaemon*")) == []
