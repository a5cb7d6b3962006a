import doctest
import io
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import pandas as pd
import pytest

import pvdaemon
from pvdaemon.errors import InputError
from pvdaemon.store import Store
from tests.support.daemon import TINY_MODELS
from tests.support.quarters import write_quarter_plant

MORE = '[[groups]]\nid = "farm"\nsites = ["roof"]\n'
TIMES = ["time", "issued_at"]


@pytest.fixture
def config(tmp_path):
    return write_quarter_plant(tmp_path, top=TINY_MODELS + MORE)[0]


def same(table, text, site):
    rows = pd.read_csv(text, parse_dates=TIMES).query("site == @site").reset_index(drop=True)
    assert len(rows)
    pd.testing.assert_frame_equal(table, rows)


def test_the_manuals_examples_run(config, monkeypatch):
    manual = Path(__file__).parents[1] / "docs" / "python.md"
    monkeypatch.chdir(config.parent)
    failed, attempted = doctest.testfile(str(manual), module_relative=False, encoding="utf-8")
    assert (failed, attempted > 10) == (0, True)
    assert not (config.parent / "state").exists()


def test_a_forecast_is_the_commands_table_and_leaves_the_state_as_it_was(config, cli):
    assert cli("forecast", "--config", config, "--at", "2024-05-19T09:00").status == 0
    influx = '[influxdb]\nurl = "http://127.0.0.1:1"\ndatabase = "solar"\n'
    other = config.with_name("influx.toml")
    other.write_text(influx + config.read_text())
    settings = pvdaemon.load_settings(str(other))

    def contents():
        with Store(settings.state_dir) as store:
            return list(store.database.connection.iterdump()), sorted(store.folder.rglob("*.npz"))

    before, at = contents(), datetime(2024, 5, 20, 7, tzinfo=UTC)
    tables = {name: pvdaemon.forecast_site(settings, name, at) for name in ("roof", "farm")}
    assert contents() == before
    out = cli("forecast", "--config", config, "--at", "2024-05-20T09:00", "--format", "csv").out
    for name, table in tables.items():
        same(table, io.StringIO(out), name)


def test_a_backtest_is_the_commands_table(config, cli, tmp_path):
    line = "--from 2024-05-19 --to 2024-05-20 --retrain never --percentiles --intraday"
    assert cli("backtest", "--config", config, "--out", tmp_path, *line.split()).status == 0
    settings, days = pvdaemon.load_settings(config), (date(2024, 5, 19), pd.Timestamp("2024-05-20"))
    options = {"retrain": "never", "percentiles": True}
    table = pvdaemon.backtest_site(settings, "farm", *days, **options)
    same(table, tmp_path / "forecasts.csv", "farm")
    table = pvdaemon.backtest_site(settings, "roof", *days, **options, intraday=True)
    same(table, tmp_path / "intraday.csv", "roof")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"site_id": None}, "site_id"),
        ({"first": "May"}, 'first: "May" is not a day'),
        ({"last": 20}, 'last: "20" is not a day'),
        ({"retrain": "daily"}, "weekly, monthly, never"),
        ({"models": ["phisical"]}, "models: "),
        ({"lead_days": 5}, "raise days_ahead"),
        ({"step": 10}, "not 15, 30 or 60"),
    ],
)
def test_bad_arguments_are_named(config, changes, words):
    arguments = {"site_id": "roof", "first": "2024-05-19", "last": "2024-05-20", **changes}
    with pytest.raises(InputError, match=words):
        pvdaemon.backtest_site(pvdaemon.load_settings(config), **arguments)


def test_importing_is_light_and_a_script_keeps_its_standard_output(config):
    script = (
        "import sys, pvdaemon\n"
        "assert not {'numpy', 'pandas', 'pydantic'} & set(sys.modules)\n"
        f"settings = pvdaemon.load_settings({str(config)!r})\n"
        "assert 'pandas' not in sys.modules\n"
        "print(len(pvdaemon.forecast_site(settings, 'roof', '2024-05-20T09:00')))\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == f"{4 * 48}\n", done.stderr
    assert "fallback='physical'" in done.stderr
