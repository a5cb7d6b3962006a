import io
import json

import pandas as pd
import pytest

from pvdaemon.store import Store
from tests.support.daemon import TINY_MODELS
from tests.support.quarters import write_power, write_quarter_plant

GROUP = '[[groups]]\nid = "farm"\nsites = ["roof"]\n'


@pytest.fixture
def nowcast(tmp_path, cli):
    config, power = write_quarter_plant(tmp_path, top=TINY_MODELS + GROUP)

    def run(line, at="2024-05-20T12:20"):
        return cli("nowcast", "--config", config, "--at", at, *line.split())

    run.power, run.config = power, config
    return run


def runs(folder):
    with Store(folder / "state") as store:
        return store.database.rows("SELECT count(*) FROM runs WHERE site = 'roof'")[0][0]


def test_it_runs_a_forecast_only_if_none_covers_the_time(nowcast, tmp_path):
    outcome = nowcast("--step 15 --format csv")
    assert outcome.status == 0, outcome.err
    rows = pd.read_csv(io.StringIO(outcome.out))
    assert ",".join(rows) == "site,time,issued_at,model,power_kw,p10,p50,p90"
    assert set(rows["issued_at"]) == {"2024-05-20T10:15:00Z"} == {rows["time"].min()}
    assert rows.groupby(["site", "model"]).size().to_dict() == {
        (site, model): 24
        for site in ("roof", "farm")
        for model in ("intraday", "blend", "smart_persistence")
    }
    last_reading = nowcast.power["2024-05-20 10:00"]
    assert rows["power_kw"][0] == pytest.approx(last_reading, rel=0.2)

    assert json.loads(nowcast("--format json --site roof", "2024-05-21T08:10").out)[0]["time"] == (
        "2024-05-21T06:00:00Z"
    )
    assert runs(tmp_path) == 1
    assert nowcast("", "2024-05-22T08:10").status == 0
    assert runs(tmp_path) == 2


def test_corrected_settings_get_a_new_run_first(nowcast, tmp_path):
    nowcast("")
    nowcast.config.write_text(nowcast.config.read_text().replace("dc_kw = 10", "dc_kw = 9"))
    outcome = nowcast("", "2024-05-20T12:40")
    assert outcome.out.count("Corrects: run update.2 of 2024-05-20 12:40") == 2


def test_the_table_says_when_the_meter_gives_nothing_to_go_by(nowcast, tmp_path):
    write_power(tmp_path, nowcast.power[:"2024-05-19"])
    out = nowcast("--site roof").out
    assert "Meter: silent" in out and "this is the scheduled forecast" in out


def test_bad_input_is_an_error(nowcast, tmp_path):
    assert "20 is not 15, 30 or 60" in nowcast("--step 20").err
    (tmp_path / "measurements.csv").unlink()
    outcome = nowcast("--format csv")
    assert (outcome.status, outcome.out) == (2, "")
    assert "measurements.csv" in outcome.err
