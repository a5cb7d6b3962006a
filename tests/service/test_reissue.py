"""The real daemon, and a user who corrects a mistake."""

from datetime import date

import pandas as pd
import pytest

from pvdaemon.config import load_settings
from pvdaemon.store import Store
from tests.support.daemon import TINY_MODELS, daemon_thread
from tests.support.plants import write_plant

GROUP = """
[[sites]]
id = "shed"
latitude = 45.5
longitude = 9.2
timezone = "UTC"
arrays = [{ dc_kw = 2, tilt = 30, azimuth = 180 }]

[[groups]]
id = "all"
sites = ["roof", "shed"]
"""


@pytest.fixture
def config(tmp_path):
    """A 10 kW roof whose readings are scaled to three times its output, and a shed beside it."""
    path = write_plant(tmp_path, date(2024, 5, 1), 25, top=TINY_MODELS, timezone="UTC")
    wrong = 'path = "measurements.csv"\ncolumns.power_kw = { scale = 3 }\n'
    path.write_text(path.read_text().replace('path = "measurements.csv"\n', wrong) + GROUP)
    return path


def issued(settings, site):
    with Store(settings.state_dir) as store:
        return store.forecasts.issued(site, date.min, date.max), store.failures.all()


def test_a_correction_brings_a_new_forecast_and_a_new_total(config):
    corrected_at = "2024-05-21T06:00Z"  # before the shed has a forecast from that day
    settings = load_settings(config)
    with daemon_thread(settings, "2024-05-20T09:00Z") as served:
        served.settle()
        served.settle(corrected_at)
        wrong = issued(settings, "roof")[0]
        config.write_text(config.read_text().replace("scale = 3", "scale = 1"))
        served.daemon.settings = load_settings(config)
        served.settle()
    (*before, roof), failures = issued(settings, "roof")
    shed, total = (issued(settings, name)[0][-1] for name in ("shed", "all"))
    assert failures == {}
    assert [(f.run, f.energy) for f in before] == [(f.run, f.energy) for f in wrong]
    assert roof.run.name.startswith("interim") and not roof.run.late
    assert roof.run.day == shed.run.day == total.run.day == date.fromisoformat(corrected_at[:10])
    right, tripled = roof.energy[0]["energy_kwh"], wrong[-1].energy[1]["energy_kwh"]
    assert right == pytest.approx(tripled / 3, rel=0.1)
    assert total.energy[0]["energy_kwh"] == pytest.approx(
        right + shed.energy[0]["energy_kwh"], rel=1e-4
    )


def test_a_file_mended_in_place_is_read_at_the_next_start(tmp_path):
    config = write_plant(tmp_path, date(2024, 5, 1), 25, top=TINY_MODELS, timezone="UTC")
    settings, export = load_settings(config), tmp_path / "measurements.csv"
    right = export.read_text()
    (pd.read_csv(export, index_col="time") * 3).to_csv(export)
    with daemon_thread(settings, "2024-05-20T09:00Z") as served:
        served.settle()
    export.write_text(right)
    with daemon_thread(settings, "2024-05-20T09:20Z") as served:
        served.settle()
    (*_, wrong, mended), failures = issued(settings, "roof")
    assert (wrong.run.name, failures) == ("morning", {})
    assert mended.energy[1]["energy_kwh"] == pytest.approx(
        wrong.energy[1]["energy_kwh"] / 3, rel=0.1
    )
