import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest

from pvdaemon.config import load_settings
from pvdaemon.cycle.ingest import ingest
from pvdaemon.errors import InputError
from pvdaemon.hourly import Hourly
from pvdaemon.sources.contract import Request
from pvdaemon.sources.databases.home_assistant_api import HomeAssistant
from pvdaemon.sources.measurements import read_measurements
from pvdaemon.store import Store
from pvdaemon.timeline import instant_of, iso, now
from pvdaemon.vocabulary import QUARTERS
from tests.support.plants import make_site
from tests.support.servers import wait_for


def site_of(home, sensor, **changes):
    source = {"source": "home-assistant", "url": home.url, "token": home.token}
    source |= {"columns": {"power_kw": sensor}, "since": (now() - timedelta(101)).date()}
    return make_site(latitude=5, longitude=15, timezone="UTC", measurements=source | changes)


def yesterday(home, site, at=None):
    batches = read_measurements(Request(site, at or now()))
    return Hourly.layered([b.values for b in batches], home.yesterday, home.yesterday + 24)


def true_quarters(home):
    return np.array([home.kw(n / 4) for n in range(96)]).reshape(24, 4)


@pytest.mark.parametrize("sensor", ["sensor.pv_energy", "sensor.pv_power"])
def test_the_recorders_own_statistics_give_the_hours_and_quarters(home, sensor):
    day, truth = yesterday(home, site_of(home, sensor)), true_quarters(home)
    assert day["power_kw"][5:17] == pytest.approx(truth.mean(axis=1)[5:17], abs=1e-3)
    for n, name in enumerate(QUARTERS):
        assert day[name][5:17] == pytest.approx(truth[5:17, n], abs=1e-3)


def test_an_outage_leaves_hours_missing_and_none_wrong(home):
    power = yesterday(home, site_of(home, "sensor.flaky_energy"))["power_kw"][5:17]
    assert (np.flatnonzero(np.isnan(power)) + 5).tolist() == [10, 11, 12]
    truth = true_quarters(home).mean(axis=1)[5:17]
    assert np.nanmax(np.abs(power - truth)) < 1e-3


def test_nothing_after_the_issue_time_is_read(home):
    at = instant_of(home.yesterday + 9) + timedelta(minutes=31)
    day = yesterday(home, site_of(home, "sensor.pv_energy"), at).trimmed()
    assert day.end == home.yesterday + 10
    assert np.isnan(day.values[-1]).tolist() == [True, False, False, True, True]


def test_a_wrong_token_and_sensors_that_will_not_do_are_named(home):
    home.rest("states/sensor.plain", {"state": "5", "attributes": {"unit_of_measurement": "kW"}})
    for site, said in [
        (site_of(home, "sensor.pv_energy", token="wrong"), "refused the token"),
        (site_of(home, "sensor.pv_enrgy"), 'no sensor sensor.pv_enrgy. Did you mean "sensor.pv_en'),
        (site_of(home, "sensor.plain"), "no long-term statistics of sensor.plain"),
    ]:
        with pytest.raises(InputError, match=said):
            yesterday(home, site)


def test_init_finds_the_place_the_zone_and_the_dashboards_sensor(home, tmp_path):
    config = tmp_path / "pvdaemon.toml"
    command = [sys.executable, "-m", "pvdaemon", "init", "--config", config, "--dc-kw", "7"]
    command += ["--home-assistant", home.url, "--token-file", home.folder / "token"]
    home.show_in_dashboard("sensor.pv_energy")
    done = subprocess.run([*command, "--weather", "none"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert home.token not in config.read_text() + done.stdout + done.stderr
    (site,) = load_settings(config).sites
    assert (site.latitude, site.longitude, site.timezone) == (5, 15, "Africa/Lagos")
    assert np.nansum(yesterday(home, site)["power_kw"]) == pytest.approx(36, abs=0.01)


def test_a_restart_in_mid_read_is_named_and_loses_nothing(home, tmp_path, monkeypatch):
    first = home.yesterday - 99 * 24
    kwh = np.array([home.kw(h % 24 + 0.5) * (1 - h / 9999) for h in range(99 * 24)])
    stats = [{"start": iso(instant_of(first + h)), "sum": s} for h, s in enumerate(kwh.cumsum())]
    metadata = {"statistic_id": "portal:yield", "source": "portal", "name": None}
    metadata |= {"has_mean": False, "has_sum": True, "unit_of_measurement": "kWh"}
    if home.rest("config")["version"] >= "2026":
        metadata |= {"mean_type": 0, "unit_class": "energy"}
    home.ask("recorder/import_statistics", metadata=metadata, stats=stats)
    wait_for(lambda: home.ask("recorder/get_statistics_metadata", statistic_ids=["portal:yield"]))
    site, rows = site_of(home, "portal:yield"), HomeAssistant.rows

    def rows_until_the_restart(self, names, period, low, high):
        if low > first + 40 * 24:
            home.stop()
        return rows(self, names, period, low, high)

    with Store(tmp_path) as store:

        def stored():
            return store.measurements.read(site.id, first, home.yesterday)["power_kw"]

        with monkeypatch.context() as patch:
            patch.setattr(HomeAssistant, "rows", rows_until_the_restart)
            assert "restarts" in str(ingest(site, store, now())["measurements"])
        assert "cannot be reached" in str(ingest(site, store, now())["measurements"])
        assert kwh[: 55 * 24].sum() < np.nansum(stored()) < kwh[: 65 * 24].sum()
        home.start()
        assert ingest(site, store, now()) == {}
        assert np.nan_to_num(stored()) == pytest.approx(kwh, abs=1e-5)
