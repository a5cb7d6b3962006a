"""State written by each released format opens whole, and its models forecast as they did.

`python -m tests.store.test_released` writes the archive of the present format. It holds a simulated
plant. Never rewrite the archive of a format that has been released.
"""

import shutil
import tempfile
from datetime import UTC, date, datetime
from pathlib import Path

import pytest

from pvdaemon.config import load_settings
from pvdaemon.config.methods import MEMBERS
from pvdaemon.cycle.forget import forget_days
from pvdaemon.cycle.intraday import Updater, run_update
from pvdaemon.cycle.lineage import corrected
from pvdaemon.cycle.pool_training import run_pooling
from pvdaemon.cycle.recall import recall
from pvdaemon.cycle.run import run_cycle
from pvdaemon.cycle.schedule import run_at
from pvdaemon.models.forecasting import predict
from pvdaemon.store import Store
from pvdaemon.store.schema import MIGRATIONS
from tests.support.plants import write_plant
from tests.support.quarters import write_quarter_plant

FOLDER = Path(__file__).parent / "released"
DAYS = 25, 26, 27, 28
FORGOTTEN, NOON = date(2024, 3, 10), datetime(2024, 3, 28, 11, tzinfo=UTC)


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
def test_released_state_opens_whole(tmp_path, version):
    shutil.unpack_archive(FOLDER / f"format-{version}.zip", tmp_path)
    settings = load_settings(tmp_path / "pvdaemon.toml", environment={})
    (site,) = settings.sites
    with Store(settings.state_dir) as store:
        *_, last = forecasts = store.forecasts.issued("roof", date.min, date.max)
        assert [forecast.run.day.day for forecast in forecasts] == list(DAYS)
        assert store.outbox.points() > len(DAYS) * 48 * len(MEMBERS)
        assert store.reports.get("roof", "scores")
        known = recall(site, store, settings.schedule, last.run.issued_at)
        again = predict(known, store.models.serving(site, last.run.issued_at), last.run)
    assert len(known.measured) == 27 * 24
    assert len(last.power.names) >= 15
    for model in set(last.power.names) - {"blend"}:
        assert again.power[model] == pytest.approx(last.power[model], abs=0.01, nan_ok=True), model
    assert again.power["blend"] == pytest.approx(last.power["blend"], abs=0.1)


def test_format_2_keeps_what_it_added(tmp_path):
    shutil.unpack_archive(FOLDER / "format-2.zip", tmp_path)
    settings = load_settings(tmp_path / "pvdaemon.toml", environment={})
    (site,) = settings.sites
    with Store(settings.state_dir) as store:
        forecast = store.forecasts.latest("roof")
        assert list(forecast.leads) == [0, 1, 2, 3] and forecast.quarters.names
        assert "pooled" in forecast.power
        assert store.pools.serving(site, NOON).facts["contributors"] == ["barn", "roof"]

        assert [bool(edition.aside) for edition in store.editions.of("measurements:roof")] == [
            False,
            True,
        ]
        assert corrected(site, store, date.min, date.max) == {(date(2024, 3, 25), "morning")}

        stored = store.updates.latest("roof", NOON)
        again = Updater(site, store, settings.schedule, NOON.date(), 15).update(NOON)
        assert stored.weight == 1
        assert again.steps.values == pytest.approx(stored.steps.values, abs=0.01)

        assert forget_days(site, store, FORGOTTEN, FORGOTTEN, NOON, undo=True) == 24


def write_archive():
    """A plant that was first read in the wrong unit, with a forgotten day, a pool and an update."""
    small = "".join(
        f"[models.{name}]\nhidden = [8]\n"
        for name in ("ensemble", "quantile_ensemble", "robust_mlp")
    )
    top = '[influxdb]\nurl = "http://127.0.0.1:9"\ndatabase = "pv"\n'
    top += "[schedule]\ndays_ahead = 3\nintraday_minutes = 15\n"
    top += f"[models]\nmembers = {list(MEMBERS)}\n"
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryDirectory() as other:
        config, _ = write_quarter_plant(Path(name), date(2024, 3, 1), 32, top=top + small)
        right, meter = config.read_text(), 'path = "measurements.csv"\n'
        barn = load_settings(write_plant(Path(other), days=30, seed=1, top=top, id="barn")).sites
        for day in DAYS:
            wrong = right.replace(meter, f"{meter}columns.power_kw.scale = 2\n")
            config.write_text(wrong if day == DAYS[0] else right)
            settings = load_settings(config)
            (site,) = settings.sites
            run = run_at(settings.schedule, datetime(2024, 3, day, 8, tzinfo=UTC), site.zone)
            with Store(settings.state_dir) as store:
                if day == DAYS[1]:
                    forget_days(site, store, FORGOTTEN, FORGOTTEN, run.issued_at)
                    pair = settings.model_copy(update={"sites": (site, *barn)})
                    run_pooling(pair, store, run.issued_at, live=False)
                run_cycle(settings, site, run, store, live=False)
        with Store(settings.state_dir) as store:
            run_update(settings, site, store, NOON, live=False)
            # Cursors hold this machine's paths, and are made again from the files.
            store.database.execute("DELETE FROM cursors")
            store.database.execute("VACUUM")
        shutil.rmtree(settings.state_dir / "scratch")
        shutil.make_archive(str(FOLDER / f"format-{len(MIGRATIONS)}"), "zip", name)


if __name__ == "__main__":
    write_archive()
