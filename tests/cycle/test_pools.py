"""A simulated fleet's pool through the commands: its training, whom it serves, and healing."""

import hashlib
import io
from datetime import UTC, date, datetime, timedelta
from unittest.mock import Mock

import pandas as pd
import pytest

from pvdaemon.config import Settings, load_settings
from pvdaemon.cycle import pool_training
from pvdaemon.cycle.pools import MOST_SITES, pools_of, review_pools
from pvdaemon.models import pooling
from pvdaemon.store import Store
from tests.support.daemon import daemon_process
from tests.support.dask import local_cluster
from tests.support.plants import ROOF, write_plant

AT = "2024-04-05T09:00"
INSTANT = datetime(2024, 4, 5, 7, tzinfo=UTC)
SMALL = '[compute]\nworkers = 1\n[models]\nmembers = ["kernel_regression", "calibrated_physical"]\n'
FIRST_DAYS = {"a": date(2024, 3, 1), "b": date(2024, 3, 1), "new": date(2024, 4, 5)}


class Fleet:
    def __init__(self, folder, cli):
        self.folder, self.cli, self.config, self.entries = folder, cli, folder / "pvdaemon.toml", {}
        for seed, (name, first) in enumerate(FIRST_DAYS.items()):
            text = write_plant(folder / name, first, 50, seed, id=name).read_text()
            self.entries[name] = text.replace('path = "', f'path = "{name}/')
        self.write("a", "b")

    def write(self, *names, top=SMALL):
        self.config.write_text(top + "".join(self.entries[name] for name in names))

    def forecast(self, *options, at=AT):
        outcome = self.cli(
            "forecast", "--config", self.config, "--at", at, "--format", "csv", *options
        )
        assert outcome.status == 0, outcome.err
        self.log = outcome.err
        return pd.read_csv(io.StringIO(outcome.out))

    def backtest(self, name, *options):
        out = self.folder / name
        days = "--from", "2024-04-06", "--to", "2024-04-08", "--lead-days", 1
        outcome = self.cli("backtest", "--config", self.config, "--out", out, *days, *options)
        assert outcome.status == 0, outcome.err
        return pd.read_csv(out / "forecasts.csv")

    def due(self, at=INSTANT):
        settings = load_settings(self.config, environment={})
        with Store(settings.state_dir) as store:
            return review_pools(settings, store, at)

    def edit_power(self, name, since, factor):
        path = self.folder / name / "measurements.csv"
        table = pd.read_csv(path)
        table.loc[table["time"] >= since, "power_kw"] *= factor
        table.to_csv(path, index=False)


@pytest.fixture
def fleet(tmp_path, cli):
    return Fleet(tmp_path, cli)


def pooled_sites(rows):
    return sorted(set(rows.query("model == 'pooled'")["site"]))


def test_a_pool_is_trained_once_a_week_and_serves_from_its_training_on(fleet):
    assert pooled_sites(fleet.forecast("--site", "a")) == ["a"]
    assert "pool trained" in fleet.log
    assert pooled_sites(fleet.forecast()) == ["a", "b"]
    assert "pool trained" not in fleet.log
    assert not fleet.due(INSTANT + timedelta(6))
    assert [pool.urgent for pool in fleet.due(INSTANT + timedelta(7))] == [False]
    settings = load_settings(fleet.config, environment={})
    with Store(settings.state_dir) as store:
        assert store.pools.serving(settings.sites[0], INSTANT - timedelta(seconds=1)) is None
    assert "learned from a, b" in fleet.cli("models", "--config", fleet.config).out


def test_a_new_site_uses_its_neighbours_pool_before_that_is_trained_again(fleet):
    fleet.forecast()
    fleet.write("a", "b", "new")
    assert [[site.id for site in pool.sites] for pool in fleet.due()] == [["a", "b", "new"]]
    settings = load_settings(fleet.config, environment={})
    with Store(settings.state_dir) as store:
        assert store.pools.serving(settings.sites[2], INSTANT).facts["contributors"] == ["a", "b"]
    assert pooled_sites(fleet.forecast("--site", "new")) == ["new"]


def test_a_site_left_alone_or_told_not_to_pool_has_no_pooled_rows(fleet):
    fleet.forecast()
    fleet.write("a")
    assert not pooled_sites(fleet.forecast(at="2024-04-06T09:00"))
    fleet.write("a", "b", top=SMALL + "pool = false\n")
    assert not pooled_sites(fleet.forecast(at="2024-04-07T09:00"))
    assert "pool" not in fleet.log.replace(str(fleet.folder), "")


def test_a_site_that_opts_out_is_unlearned(fleet):
    fleet.write("a", "b", "new")
    fleet.forecast("--site", "a")
    fleet.entries["b"] += "[sites.models]\npool = false\n"
    fleet.write("a", "b", "new")
    assert pooled_sites(fleet.forecast(at="2024-04-05T09:30")) == ["a", "new"]
    assert "learned from a." in fleet.cli("models", "--config", fleet.config, "--site", "a").out


@pytest.mark.parametrize("correction", ["settings", "file", "forget"])
def test_after_a_correction_all_forecasts_are_those_of_a_fresh_state(fleet, correction):
    right, later = fleet.entries["b"], "2024-04-05T09:10"
    if correction == "settings":
        fleet.entries["b"] = right.replace("tilt = 30", "tilt = 70")
    else:
        fleet.edit_power("b", "2024-03-25", 0.5)
    fleet.write("a", "b")
    wrong = fleet.forecast()

    fleet.entries["b"] = right
    fleet.write("a", "b")
    if correction == "file":
        fleet.edit_power("b", "2024-03-25", 2)
    fresh_state = "--state", fleet.folder / "fresh"
    for state in ((), fresh_state) if correction == "forget" else ():
        span = "--site", "b", "--from", "2024-03-25", "--to", "2024-04-04"
        assert fleet.cli("forget", "--config", fleet.config, *span, *state).status == 0
    healed, fresh = fleet.forecast(at=later), fleet.forecast(*fresh_state, at=later)
    pd.testing.assert_frame_equal(healed, fresh)
    neighbour = "site == 'a' and model == 'pooled'"
    assert list(wrong.query(neighbour)["power_kw"]) != list(healed.query(neighbour)["power_kw"])


def test_a_pool_that_fails_costs_no_forecast(fleet, monkeypatch):
    monkeypatch.setattr(pool_training, "pools_at", lambda *_: 1 / 0)
    rows = fleet.forecast()
    assert set(rows["site"]) == {"a", "b"} and not pooled_sites(rows)
    assert "the pool could not be trained" in fleet.log


def test_a_site_that_cannot_be_read_does_not_stop_its_pool(fleet):
    (fleet.folder / "b" / "measurements.csv").write_text("nonsense\n")
    assert pooled_sites(fleet.forecast("--site", "a")) == ["a"]


@pytest.mark.parametrize("checksum", [None, hashlib.sha256(b"\0").hexdigest()])
def test_a_damaged_pool_is_passed_over_and_trained_again(fleet, monkeypatch, checksum):
    fleet.forecast()
    monkeypatch.setattr("pvdaemon.store.pools._decoded", {})  # as in a new worker
    settings = load_settings(fleet.config, environment={})
    with Store(settings.state_dir) as store:
        store.database.execute(
            "UPDATE pools SET data = x'00', sha256 = ifnull(?, sha256)", checksum
        )
        assert store.pools.serving(settings.sites[0], INSTANT) is None
    assert [pool.urgent for pool in fleet.due()] == [True]


def test_a_backtest_of_one_site_uses_the_fleets_past_and_none_of_its_future(fleet):
    fleet.write("a", "b", "new")
    before = fleet.backtest("before", "--site", "new")
    assert pooled_sites(before) == ["new"]
    for name in "ab":
        fleet.edit_power(name, "2024-04-04T22", 0.5)
    pd.testing.assert_frame_equal(fleet.backtest("future", "--site", "new"), before)
    fleet.edit_power("a", "2024-03-28", 0.8)
    assert not fleet.backtest("past", "--site", "new").equals(before)


def test_the_daemon_trains_a_pool_on_dask_and_a_new_site_is_forecast_by_it(fleet, monkeypatch):
    # The cluster's worker is in this process, and the daemon in another.
    monkeypatch.setattr(pooling, "_trained", trained_here := Mock(wraps=pooling._trained))
    with local_cluster() as cluster:
        address = f'dask_scheduler = "{cluster.scheduler_address}"'
        fleet.write("a", "new", top=SMALL.replace("workers = 1", f"workers = 1\n{address}"))
        with daemon_process(fleet.config, at="2024-04-05T05:00+02:00") as daemon:
            daemon.wait_for_event("pool trained", contributors=["a"])
            assert trained_here.called
            daemon.set_clock("2024-04-05T09:00+02:00")
            daemon.wait_for_run("new", "morning")
    with Store(load_settings(fleet.config, environment={}).state_dir) as store:
        assert store.forecasts.latest("new").weights[1]["pooled"] > 0.8


def sites_like(count, **changes):
    meter = {"source": "file", "path": "m.csv"}
    weather = [{"source": "open-meteo", "models": ["icon_eu"]}]
    return [{**ROOF, "measurements": meter, "weather": weather, **changes} for _ in range(count)]


def pooled_ids(sites):
    sites = [{**site, "id": f"s{n:04}"} for n, site in enumerate(sites)]
    pools = pools_of(Settings.model_validate({"sites": sites}))
    return [[int(site.id[1:]) for site in pool] for pool in pools]


def test_only_sites_with_the_same_weather_models_share_a_pool():
    other = sites_like(1, weather=[{"source": "open-meteo", "models": ["gfs_global"]}])
    physical = sites_like(1, models={"members": ["physical"]})
    unmetered, no_weather = sites_like(1, measurements=None), sites_like(2, weather=[])
    assert pooled_ids(sites_like(2) + other + physical + unmetered + no_weather) == [[0, 1, 4]]
    assert pooled_ids(sites_like(3, measurements=None)) == []


def test_a_thousand_sites_are_divided_by_place():
    pools = pooled_ids(sites_like(500, longitude=2) + sites_like(500, longitude=20))
    assert sorted(number for pool in pools for number in pool) == list(range(1000))
    assert all(MOST_SITES / 2 <= len(pool) <= MOST_SITES for pool in pools)
    assert all((min(pool) < 500) == (max(pool) < 500) for pool in pools)
