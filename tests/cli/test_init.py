import io
import shlex
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pvdaemon.config import load_settings
from pvdaemon.timeline import hour_of, now
from tests.support.home_assistant import home_assistant_server
from tests.support.plants import make_site, simulate

FLAGS = ("--latitude", 45.5, "--longitude", 9.2, "--timezone", "Europe/Rome", "--dc-kw", 10)
CONFIG = Path("pvdaemon.toml")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def power():
    """Simulated, from an array that faces east, across the spring change."""
    site = make_site(arrays=[{"dc_kw": 10, "tilt": 25, "azimuth": 110}])
    return simulate(site, date(2024, 3, 1), 60)[0].to_frame()["power_kw"]


def test_flags_give_working_settings_and_the_terms_of_the_weather(cli):
    outcome = cli("init", *FLAGS, "--tilt", 0, "--id", "barn")
    (site,) = load_settings(CONFIG).sites
    assert (site.id, site.latitude, site.nominal_kw, site.arrays[0].tilt) == ("barn", 45.5, 10, 0)
    assert site.weather[0].source == "open-meteo"
    assert "non-commercial" in outcome.out
    schedule = load_settings(CONFIG).schedule
    assert (schedule.days_ahead, schedule.intraday_minutes) == (7, 15)
    assert len(site.weather[0].models) >= 2


def test_an_existing_file_is_replaced_only_by_force(cli):
    CONFIG.write_text("mine")
    assert (cli("init", *FLAGS).status, CONFIG.read_text()) == (2, "mine")
    assert cli("init", *FLAGS, "--force").status == 0
    assert load_settings(CONFIG).sites[0].id == "roof"


def test_a_terminal_is_asked_again_after_a_wrong_answer(cli, monkeypatch):
    answers = io.StringIO("95\n45,5\n-9.2\nLisbon\nEurope/Lisbon\n8\n\n170\n\n\n")
    answers.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", answers)
    assert "latitude must be at most 90" in cli("init").err
    (site,) = load_settings(CONFIG).sites
    assert (site.latitude, site.longitude, site.timezone) == (45.5, -9.2, "Europe/Lisbon")
    assert (site.arrays[0].tilt, site.arrays[0].azimuth) == (None, 170)


def test_without_a_terminal_the_missing_flags_are_named(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    outcome = cli("init", *FLAGS[:4])
    assert (outcome.status, CONFIG.exists()) == (2, False)
    assert "--timezone, --dc-kw" in outcome.err


@pytest.mark.parametrize(
    ("zone", "minutes", "label", "written"),
    [
        ("Europe/Rome", 60, "start", lambda kw: kw),
        ("Europe/Rome", 60, "end", lambda kw: -1000 * kw),
        ("UTC", 15, "end", lambda kw: kw / 4),
        ("+01:00", 15, "start", lambda kw: 1000 * kw),
        ("Europe/Rome", 15, "end", lambda kw: 5e6 + 250 * kw.cumsum()),
    ],
    ids=["kW", "negative W", "kWh", "W on winter time", "counter"],
)
def test_proposed_settings_recover_the_power(cli, power, zone, minutes, label, written):
    stamps = pd.date_range(power.index[0], periods=len(power) * 60 // minutes, freq=f"{minutes}min")
    values = written(np.repeat(power.to_numpy(), 60 // minutes))
    stamps += pd.Timedelta(minutes=minutes * (label == "end"))
    noise = np.random.default_rng(0).normal(230, 2, len(values))
    export = {"Zeit": stamps.tz_convert(zone).strftime("%d/%m/%Y %H:%M"), "U": noise, "X1": values}
    pd.DataFrame(export).to_csv("export.csv", sep=";", decimal=",", index=False)
    assert cli("init", *FLAGS, "--measurements", "export.csv").status == 0
    found = pd.read_csv(
        io.StringIO(cli("preview", "measurements").out), index_col=0, parse_dates=True
    )
    hours = power.index[2:-2]
    assert found["power_kw"][hours].to_numpy() == pytest.approx(power[hours].to_numpy(), abs=1e-5)


def previewed(cli):
    table = io.StringIO(cli("preview", "measurements").out)
    return pd.read_csv(table, index_col=0, parse_dates=True)["power_kw"]


@pytest.fixture
def halves(power):
    """An export in which two equal columns may be two parts, or one power twice."""
    days = power.iloc[-96:]
    pd.DataFrame({"Garage (kW)": days / 2, "Barn (kW)": days / 2}).to_csv("export.csv")
    return days


def test_without_a_terminal_a_doubt_writes_nothing_and_its_options_work(cli, halves):
    refused = cli("init", *FLAGS, "--measurements", "export.csv")
    assert (refused.status, CONFIG.exists()) == (2, False)
    options = next(line for line in refused.err.splitlines() if line.count("--power-column") == 2)
    assert cli("init", *FLAGS, "--measurements", "export.csv", *shlex.split(options)).status == 0
    assert previewed(cli).to_numpy() == pytest.approx(halves.to_numpy(), abs=1e-5)


def test_on_a_terminal_the_doubt_is_a_question(cli, halves, monkeypatch):
    answers = io.StringIO("7\n1, 3\n")
    answers.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", answers)
    outcome = cli("init", *FLAGS, "--measurements", "export.csv")
    assert "Give numbers from 1 to 3" in outcome.err
    assert "A typical day" in outcome.out
    assert previewed(cli).to_numpy() == pytest.approx(halves.to_numpy(), abs=1e-5)


def test_the_reader_s_settings_can_be_given_as_options(cli, power):
    days = power.iloc[-96:]
    ends = (days.index + pd.Timedelta(hours=1)).strftime("%Y-%m-%d %H:%M")
    rows = [
        f"{end};{name};{kw * 500:.3f}\n"
        for end, kw in zip(ends, days, strict=True)
        for name in "abc"
    ]
    Path("export.csv").write_text("x;y\nwhen;which unit;\n" + "".join(rows))
    options = "--heading-row 2 --time-column when --power-column 3 --unit W --file-timezone UTC"
    more = ["--label", "end", "--where", "which unit=a", "--where", "which unit=c"]
    assert cli("init", *FLAGS, "--measurements", "export.csv", *options.split(), *more).status == 0
    assert previewed(cli).to_numpy() == pytest.approx(days.to_numpy(), abs=1e-5)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--power-column", "Roof"], 'no column of numbers is "Roof"'),
        (["--unit", "A"], "not a unit of power_kw"),
        (["--label", "begin"], 'cannot be "begin"'),
        (["--time-column", "When"], "give that as --time-column"),
        (["--where", "Barn"], "HEADING=CELL"),
        (["--file-timezone", "Mars"], "not a time zone"),
    ],
)
def test_a_wrong_option_is_named(cli, halves, options, said):
    outcome = cli("init", *FLAGS, "--measurements", "export.csv", *options)
    assert (outcome.status, CONFIG.exists()) == (2, False)
    assert said in outcome.err


@pytest.mark.parametrize(
    ("latitude", "azimuth", "noted"), [(45, 10, 1), (-34, 180, 1), (-34, 0, 0)]
)
def test_an_array_that_faces_the_pole_is_noted(cli, latitude, azimuth, noted):
    zone = "Europe/Rome" if latitude > 0 else "Africa/Johannesburg"
    place = ["--latitude", latitude, "--longitude", 19, "--timezone", zone, "--dc-kw", 5]
    place += ["--azimuth", azimuth, "--weather", "none"]
    assert cli("init", *place).out.count("towards the pole") == noted
    assert cli("check").out.count("towards the pole") == noted


def test_home_assistant_gives_the_place_and_the_sensors(cli, monkeypatch):
    with home_assistant_server() as server:
        server.counter("sensor.pv", hour_of(now()) - 72, [1.5] * 48)
        server.solar = ["sensor.pv"]
        monkeypatch.setenv("HASS_TOKEN", "wrong")
        assert cli("init", "--home-assistant", server.url, "--dc-kw", 5).status == 2
        assert not list(Path().iterdir())
        monkeypatch.setenv("HASS_TOKEN", server.token)
        outcome = cli("init", "--home-assistant", server.url, "--dc-kw", 5)
        assert set(previewed(cli).dropna()) == {1.5}
    (site,) = load_settings(CONFIG).sites
    assert (site.latitude, site.longitude, site.timezone) == (45.5, 9.2, "Europe/Rome")
    assert server.token not in CONFIG.read_text() + outcome.out + outcome.err
    assert Path("home-assistant-token").stat().st_mode & 0o777 == 0o600
