"""Intraday updates through the store, on a simulated plant whose file grows."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from pvdaemon.backtest.fleet import Fleet
from pvdaemon.backtest.plan import Plan
from pvdaemon.config import load_settings
from pvdaemon.cycle import intraday
from pvdaemon.cycle.groups import run_group
from pvdaemon.cycle.intraday import run_group_update, run_update
from pvdaemon.cycle.run import run_cycle
from pvdaemon.cycle.schedule import run_at
from pvdaemon.store import Store
from pvdaemon.timeline import local_instant
from tests.support.daemon import TINY_MODELS
from tests.support.quarters import write_power, write_quarter_plant

TOP = f"""{TINY_MODELS}
[schedule]
intraday_minutes = 15
[influxdb]
url = "http://127.0.0.1:1"
database = "solar"
quarter_hours = true
"""
SHED = """
[[sites]]
id = "shed"
latitude = 45.5
longitude = 9.2
timezone = "Europe/Rome"
arrays = [{ dc_kw = 10, tilt = 30, azimuth = 180 }]
measurements = { source = "file", path = "shed/measurements.csv" }
weather = [{ source = "file", path = "shed/weather.csv" }]
[[groups]]
id = "farm"
sites = ["roof", "shed"]
"""
NOON = datetime(2024, 5, 20, 10, tzinfo=UTC)


class Farm:
    """Two sites and their group, whose files hold only what has been measured by a time."""

    def __init__(self, folder):
        self.folder = folder
        self.config, roof = write_quarter_plant(folder, top=TOP)
        self.power = {
            folder: roof,
            folder / "shed": write_quarter_plant(folder / "shed", seed=5)[1],
        }
        self.config.write_text(self.config.read_text() + SHED)
        self.settings = load_settings(self.config)
        self.store = Store(self.settings.state_dir, durable=False)

    def grow(self, at):
        for folder, power in self.power.items():
            write_power(folder, power[power.index + timedelta(minutes=15) <= at])

    def run(self, at):
        self.grow(at)
        run = run_at(self.settings.schedule, at, self.settings.sites[0].zone)
        for site in self.settings.sites:
            run_cycle(self.settings, site, run, self.store)
        run_group(self.settings, self.settings.groups[0], run, self.store)

    def update(self, at):
        self.grow(at)
        settings, store = self.settings, self.store
        updates = [run_update(settings, site, store, at) for site in settings.sites]
        return [*updates, run_group_update(settings, settings.groups[0], store, at)]


@pytest.fixture
def farm(tmp_path):
    farm = Farm(tmp_path)
    with farm.store:
        yield farm


def test_the_backtest_and_the_live_cycle_give_the_same_updates(farm):
    settings, zone = farm.settings, farm.settings.sites[0].zone
    plan = Plan(date(2024, 5, 18), date(2024, 5, 20), step_minutes=15, intraday=True)
    roof = farm.power[farm.folder]
    roof["2024-05-19 08:00":"2024-05-19 12:00"] = 0  # an outage, flagged only once it is seen
    farm.grow(NOON + timedelta(9))
    with Fleet(settings, plan, settings.groups) as fleet:
        replays = [fleet.replay(one) for one in (*settings.sites, *settings.groups)]
    replayed = {(u.site, u.issued_at): u for replay in replays for u in replay.updates}

    compared = []
    for day in plan.replayed_days:
        morning, second = (local_instant(day, t, zone) for t in settings.schedule.runs.values())
        quarter = timedelta(minutes=15, seconds=30)
        if day >= plan.first:
            compared += farm.update(morning - 3 * quarter)
        for at in (morning, second):
            farm.run(at)
            compared += farm.update(at + quarter) if day >= plan.first else []
        farm.update(second + timedelta(hours=9))
    assert len(compared) == 27 and sum(update.weight == 1 for update in compared) > 20
    for live in compared:
        same = replayed[live.site, live.issued_at]
        assert (live.corrected, live.meter, live.weight) == (
            same.corrected,
            same.meter,
            same.weight,
        )
        np.testing.assert_allclose(live.steps.values, same.steps.values, atol=1e-9)


def test_an_update_is_stored_and_queued_once_and_is_not_the_record(farm):
    assert farm.update(NOON) == [None] * 3
    farm.run(NOON - timedelta(hours=3))
    store = farm.store
    store.outbox.settle(store.outbox.next(10**6))
    roof = farm.update(NOON + timedelta(seconds=40))[0]
    lines = store.outbox.next(10**6).lines
    assert store.updates.latest("roof", NOON).issued_at == roof.issued_at == NOON
    assert sum(line.startswith("pv_intraday,site=roof ") for line in lines) == 24
    measured = [line for line in lines if line.startswith("pv_measured_15m,site=roof ")]
    assert int(measured[-1].split()[-1]) == NOON.timestamp() - 900

    farm.update(NOON + timedelta(seconds=90))
    assert store.outbox.points() == len(lines)
    assert len(store.forecasts.issued("roof", NOON.date(), NOON.date())) == 1


def test_a_source_that_fails_only_fades_the_update(farm):
    farm.run(NOON - timedelta(hours=2))
    (farm.folder / "measurements.csv").unlink()
    update = run_update(farm.settings, farm.settings.sites[0], farm.store, NOON)
    assert (update.meter, update.weight) == ("late", 0.5)


def test_a_group_adds_up_its_sites_each_as_far_as_its_meter_allows(farm):
    farm.run(NOON - timedelta(hours=3))
    roof, shed, total = (update.steps for update in farm.update(NOON))
    assert total["power_kw"] == pytest.approx(roof["power_kw"] + shed["power_kw"], abs=0.01)
    assert abs(total["power_kw"][0] - total["blend_power_kw"][0]) > 0.1

    farm.power[farm.folder / "shed"][NOON:] = 0
    roof, shed, total = farm.update(NOON + timedelta(hours=3))
    assert (shed.meter, shed.weight, total.weight) == ("silent", 0, 0.5)
    expected = roof.steps["power_kw"] + shed.steps["blend_power_kw"]
    assert total.steps["power_kw"] == pytest.approx(expected, abs=0.01)


def test_a_run_late_in_a_step_waits_for_the_next_unless_it_is_a_correction(farm):
    farm.run(NOON - timedelta(hours=3))
    late = NOON + timedelta(minutes=10)
    farm.run(late)
    assert farm.update(late)[0].corrected.name == "morning"
    farm.config.write_text(farm.config.read_text().replace("dc_kw = 10\n", "dc_kw = 9\n"))
    farm.settings, later = load_settings(farm.config), late + timedelta(minutes=1)
    farm.run(later)
    assert farm.update(later)[0].corrected.issued_at == later


def test_the_fit_is_made_once_a_day_and_forgets_a_corrected_mistake(farm, monkeypatch):
    records, learn = [], intraday.learn

    def noting(subject, record, *rest):
        records.extend([len(record)] * (subject.id == "roof"))
        return learn(subject, record, *rest)

    monkeypatch.setattr(intraday, "learn", noting)
    right = farm.config.read_text()
    farm.config.write_text(right.replace("longitude = 9.2", "longitude = 39.2", 1))
    farm.settings = load_settings(farm.config)
    for back in (2, 1, 0):
        farm.run(NOON - timedelta(days=back, hours=3))
    for minutes in (0, 15, 60):
        farm.update(NOON + timedelta(minutes=minutes))
    assert records == [2]

    farm.config.write_text(right)
    farm.settings, at = load_settings(farm.config), NOON + timedelta(hours=2)
    farm.run(at)
    healed = farm.update(at)[0]
    fresh = Farm(farm.folder / "fresh")
    with fresh.store:
        fresh.run(at)
        np.testing.assert_array_equal(healed.steps.values, fresh.update(at)[0].steps.values)
