from datetime import date, time

import pytest

from pvdaemon.store import Store
from pvdaemon.timeline import DAY, local_instant
from tests.support.plants import make_site
from tests.support.record import TODAY, make_forecast

SITE = make_site()


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path, durable=False) as opened:
        yield opened


def at(days, clock=time(8)):
    return local_instant(TODAY + days * DAY, clock, SITE.zone)


def energies(store):
    record = store.forecasts.of_record("roof", date.min, date.max, "morning")
    return {(one.run.day - TODAY).days: one.energy[1]["energy_kwh"] for one in record}


@pytest.mark.parametrize("ahead", [0, 1, 3000])
def test_a_run_dated_ahead_gives_way_to_the_real_one(store, ahead):
    store.forecasts.add(make_forecast(SITE, TODAY - DAY))
    store.forecasts.add(make_forecast(SITE, TODAY + ahead * DAY, scale=2))
    store.ahead.set_aside("roof", at(0))
    store.ahead.set_aside("roof", at(ahead, time(9, 1)))
    assert energies(store) == {-1: 30}
    store.forecasts.add(make_forecast(SITE, TODAY + ahead * DAY))
    store.ahead.set_aside("roof", at(ahead + 5))
    assert energies(store) == {-1: 30, ahead: 30}


@pytest.mark.parametrize("behind", [3, 20_000])
def test_a_clock_that_is_behind_for_a_while_costs_no_record(store, behind):
    for days in range(-20, 0):
        store.forecasts.add(make_forecast(SITE, TODAY + days * DAY))
    store.ahead.set_aside("roof", at(-behind))
    store.ahead.set_aside("roof", at(1))
    assert set(energies(store)) == set(range(-20, 0))
