"""A state of format 1, as the present release takes it over."""

import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import UTC, date, datetime
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest

from pvdaemon.config import load_settings
from pvdaemon.cycle import intake, lineage
from pvdaemon.cycle.ingest import ingest
from pvdaemon.cycle.schedule import training_due
from pvdaemon.store import Store
from pvdaemon.store.database import FILE_NAME, Database
from pvdaemon.store.schema import MIGRATIONS
from pvdaemon.vocabulary import QUARTERS

AT = datetime(2024, 3, 28, 9, tzinfo=UTC)
KILLED_MIGRATING = """
import os, signal, sys
from pathlib import Path
from pvdaemon.store.database import Database

execute = Database.execute

def die_after(self, statement, *values):
    result = execute(self, statement, *values)
    if statement == sys.argv[2]:
        os.kill(os.getpid(), signal.SIGKILL)
    return result

Database.execute = die_after
Database(Path(sys.argv[1]))
"""


@pytest.fixture
def config(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "released/format-1.zip", tmp_path)
    return tmp_path / "pvdaemon.toml"


def contents(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone(), set(connection.iterdump())


def measured(store):
    return store.measurements.read("roof", *store.measurements.span("roof"))


@pytest.mark.parametrize("statement", [MIGRATIONS[1][3], "PRAGMA user_version = 2"])
def test_the_migration_survives_being_killed(config, statement):
    path = config.parent / "state" / FILE_NAME
    before = contents(path)
    killed = subprocess.run([sys.executable, "-c", KILLED_MIGRATING, path, statement], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert contents(path) == before
    Database(path).connection.close()
    version, rows = contents(path)
    assert version == (len(MIGRATIONS),) and rows > before[1]


def test_an_upgrade_sets_nothing_aside_and_owes_no_training(config, monkeypatch):
    settings = load_settings(config, environment={})
    (site,) = settings.sites
    with Store(settings.state_dir) as store:
        before = measured(store)
        assert lineage.reading_due(site, store)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(intake, "derive", Mock(side_effect=KeyboardInterrupt))
            ingest(site, store, AT)
        assert not store.editions.of("weather:file:roof:file1")
        assert not ingest(site, store, AT)
        assert measured(store).same_as(before)
        assert not lineage.reading_due(site, store) and not training_due(site, store, AT)
        assert not lineage.outdated(site, store, settings.schedule, AT)
        assert not lineage.corrected(site, store, date.min, date.max)


def test_an_upgraded_state_gains_quarters_and_keeps_what_has_rolled_away(config):
    path = config.parent / "measurements.csv"
    hours = pd.read_csv(path, index_col="time", parse_dates=True).tail(24 * 7)
    hours.resample("15min").ffill().to_csv(path)
    settings = load_settings(config, environment={})
    (site,) = settings.sites
    with Store(settings.state_dir) as store:
        before = measured(store)
        ingest(site, store, AT)
        after = measured(store)
        assert after["power_kw"] == pytest.approx(before["power_kw"], nan_ok=True)
        assert all(map(after.has, QUARTERS)) and not training_due(site, store, AT)


def test_a_correction_that_comes_with_the_upgrade_takes_effect(config):
    config.write_text(
        config.read_text().replace('"measurements.csv"', '"measurements.csv"\nlabel = "end"')
    )
    settings = load_settings(config, environment={})
    (site,) = settings.sites
    with Store(settings.state_dir) as store:
        before = measured(store)
        ingest(site, store, AT)
        assert measured(store).between(before.start + 48, before.start + 96)[
            "power_kw"
        ] == pytest.approx(before["power_kw"][49:97])
        assert len(lineage.corrected(site, store, date.min, date.max)) == 4
