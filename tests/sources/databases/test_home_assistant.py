import logging
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from pvdaemon.cycle.ingest import ingest
from pvdaemon.errors import InputError, SourceError
from pvdaemon.sources.databases.home_assistant_rows import Rows, hourly_means
from pvdaemon.sources.databases.home_assistant_setup import discover
from pvdaemon.store import Store
from pvdaemon.timeline import hour_of, now
from tests.support.databases import NOON, hours, quarters, read
from tests.support.home_assistant import home_assistant_server
from tests.support.plants import make_site
from tests.support.providers import Reply, weather_server
from tests.support.servers import free_port

MIDNIGHT = hour_of(NOON) - 10
DAY = [0] * 5 + [1, 2, 3, 4, 5, 6, 7, 6, 5, 4, 3, 2, 1] + [0] * 6
"""kWh by UTC hour."""


@pytest.fixture
def home():
    with home_assistant_server() as server:
        yield server


def source(home, power="sensor.pv", **columns):
    columns = {"power_kw": power, **columns}
    return {"source": "home-assistant", "url": home.url, "token": home.token, "columns": columns}


def by_day(batches):
    """kW by UTC hour of 21 June, where it is above zero."""
    return {int(h[-2:]): kw for h, kw in hours(batches).items() if "06-21" in h and kw}


WHOLE = {hour: kwh for hour, kwh in enumerate(DAY) if kwh}


def test_counters_and_gauges_are_read_in_their_own_units(home):
    home.counter("sensor.pv", MIDNIGHT, [1000 * kwh for kwh in DAY * 2], "Wh")
    home.gauge("sensor.watts", MIDNIGHT, [1000 * kwh for kwh in DAY * 2])
    home.gauge("sensor.air", MIDNIGHT, [68] * 24, "°F")
    found = read(source(home, temp_air="sensor.air"))
    assert by_day(found) == by_day(read(source(home, "sensor.watts"))) == WHOLE
    assert set(hours(found, "temp_air").values()) == {20}
    assert max(hours(found)) == "2024-06-22T09"


def test_what_a_counter_missed_while_away_lands_in_no_hour(home):
    home.counter("sensor.pv", MIDNIGHT, DAY * 2, away=(10, 11))
    assert by_day(read(source(home))) == {h: WHOLE[h] for h in WHOLE.keys() - {9, 10, 11, 12}}


def test_an_inverter_that_sleeps_at_night_loses_no_hour(home):
    night = [hour for hour in range(72) if not 4 <= hour % 24 <= 18]
    home.counter("sensor.pv", MIDNIGHT - 24, [0.1] * 72, away=night)
    assert list(by_day(read(source(home)))) == list(range(4, 19))


def test_a_lifetime_total_counted_as_one_hours_energy_is_dropped(home):
    home.counter("sensor.pv", MIDNIGHT, [*DAY[:11], 23456, *DAY[12:], *DAY])
    assert by_day(read(source(home))) == {h: kwh for h, kwh in WHOLE.items() if h != 11}


def test_parts_are_added_a_battery_subtracted_and_a_silent_part_is_missing(home):
    home.counter("sensor.east", MIDNIGHT, DAY * 2)
    home.gauge("sensor.west", MIDNIGHT, [500 * kwh for kwh in DAY * 2], away=[12])
    home.gauge("sensor.battery", MIDNIGHT, [kwh / 4 for kwh in DAY * 2], "kW")
    power = {"name": ["sensor.east", "sensor.west"], "subtract": "sensor.battery"}
    assert by_day(read(source(home, power))) == {h: 1.25 * WHOLE[h] for h in WHOLE.keys() - {12}}


def test_a_sensor_that_replaced_another_continues_its_history(home):
    home.counter("sensor.old", MIDNIGHT, DAY * 3)
    home.counter("sensor.new", MIDNIGHT + 72, DAY * 3)
    found = read(source(home, ["sensor.new", "sensor.old"]), NOON + timedelta(days=6))
    assert sum(hours(found).values()) == 6 * sum(DAY)


def test_a_poll_on_the_quarter_hour_has_the_newest_quarter_and_hour(home):
    home.counter("sensor.pv", MIDNIGHT, DAY[:10])
    cursor = read(source(home), NOON)[-1].cursor
    steps = [0.5] * 12 + [0.1] * 3 + [0.2] * 3 + [0.3] * 3 + [0.4] * 2
    home.counter("sensor.pv", MIDNIGHT + 9, steps, period="5minute")
    home.commands.clear()
    poll = read(source(home), NOON + timedelta(hours=1), cursor, recent=True)
    assert list(quarters(poll).values())[-4:] == [1.2, 2.4, 3.6, 4.8]
    assert hours(poll)["2024-06-21T10"] == pytest.approx(12 * 2.6 / 11)
    assert len(home.commands) == 3
    earlier = read(source(home), NOON + timedelta(minutes=40), cursor, recent=True)
    assert max(quarters(earlier)) == "2024-06-21T10:15" and max(hours(earlier)) == "2024-06-21T09"


def test_a_counter_that_moves_once_an_hour_gives_no_quarters(home):
    home.counter("sensor.pv", MIDNIGHT, DAY[:10])
    home.counter("sensor.pv", MIDNIGHT + 8, ([4] + [0] * 11) * 3, period="5minute")
    assert quarters(read(source(home), NOON + timedelta(minutes=15))) == {}


@given(st.sets(st.integers(0, 287), max_size=6), st.integers(1, 40))
def test_no_outage_of_a_steady_counter_gives_an_hour_or_quarter_far_off(starts, length):
    away = np.zeros(288 + length, bool)
    for start in starts:
        away[start : start + length] = True
    total = np.where(away[:288], np.nan, np.arange(1, 289) / 12)

    def changes(sums):
        known = ~np.isnan(sums)
        result = np.full(len(sums), np.nan)
        result[known] = np.diff(sums[known], prepend=0)
        return result

    rows = Rows(changes(np.fmax.reduce(total.reshape(-1, 12), axis=1)), 12 * changes(total), 0, 0)
    rows = rows._replace(start=MIDNIGHT, steps_from=MIDNIGHT)
    midnight_sun = make_site(latitude=80)
    found = hourly_means("power_kw", rows, True, midnight_sun, (MIDNIGHT + 25) * 3600).values
    assert np.abs(found[~np.isnan(found)] - 1).max(initial=0) < 1 / 12 + 1e-9
    assert starts or not np.isnan(found).any()


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("sensor.pvv", 'no sensor sensor.pvv. Did you mean "sensor.pv"'),
        ("sensor.plain", "no long-term statistics of sensor.plain.*state_class"),
        ("sensor.amps", "is in A, which is no unit of power_kw"),
        ("sensor.averaged", "state_class total_increasing"),
    ],
)
def test_a_sensor_that_will_not_do_is_named(home, name, said):
    home.counter("sensor.pv", MIDNIGHT, DAY)
    home.gauge("sensor.amps", MIDNIGHT, DAY, "A")
    home.gauge("sensor.averaged", MIDNIGHT, DAY, "kWh")
    home.other_entities.append("sensor.plain")
    with pytest.raises(InputError, match=said):
        read(source(home, name))


def test_failures_say_what_to_do_and_no_log_has_the_token(home, caplog):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(InputError, match="refused the token") as refusal:
        read(source(home) | {"token": "wrong-horse"})
    assert "horse" not in str(refusal.value) + caplog.text
    with pytest.raises(SourceError, match="cannot be reached"):
        read(source(home) | {"url": f"http://127.0.0.1:{free_port()}"})
    with pytest.raises(SourceError, match="no page's path"):
        read(source(home) | {"url": f"{home.url}/energy"})
    with pytest.raises(SourceError, match=r"TLS failed|cannot be reached"):
        read(source(home) | {"url": home.url.replace("http", "https")})
    home.starting = True
    with pytest.raises(SourceError, match="still starting"):
        read(source(home))


def test_the_token_follows_no_redirect(home):
    elsewhere = Reply(302, headers={"Location": f"ws{home.url[4:]}/api/websocket"})
    with weather_server(outage=elsewhere) as proxy, pytest.raises(SourceError, match="final"):
        read(source(home) | {"url": proxy.url})
    assert home.commands == []


def test_settings_that_would_be_ignored_or_are_lacking_are_refused(home):
    with pytest.raises(ValidationError, match="unit does not apply"):
        read(source(home, {"name": "sensor.pv", "unit": "W"}))
    with pytest.raises(ValidationError, match="set token_file"):
        read(source(home) | {"token": None})


def test_a_restart_in_mid_read_loses_nothing(home, tmp_path):
    home.counter("sensor.pv", MIDNIGHT, [kwh * (1 + day / 500) for day in range(99) for kwh in DAY])
    site = make_site(measurements=source(home) | {"since": "2024-06-20"})
    at, home.restarts_after = NOON + timedelta(days=100), 4
    with Store(tmp_path) as store:
        assert "restarts" in str(ingest(site, store, at)["measurements"])
        assert store.measurements.span(site.id)[1] < MIDNIGHT + 31 * 24
        home.restarts_after = np.inf
        assert ingest(site, store, at) == {}
        stored = store.measurements.read(site.id, MIDNIGHT, MIDNIGHT + 99 * 24)["power_kw"]
    assert np.nansum(stored) == pytest.approx(sum(DAY) * 99 * (1 + 49 / 500))


def days_until_now(home, name, days, share=1, stopped=0):
    first = (hour_of(now()) // 24 - days - stopped) * 24
    home.counter(name, first, [share * kwh * (1 + day) for day in range(days) for kwh in DAY])
    home.solar.append(name)


def test_the_place_zone_and_dashboards_sensors_are_found(home):
    days_until_now(home, "sensor.east", 30)
    days_until_now(home, "sensor.west", 10, 0.5)
    days_until_now(home, "sensor.old_west", 20, 0.5, stopped=10)
    days_until_now(home, "sensor.shed", 5, 0.1, stopped=20)
    found = discover(f"{home.url}/", f"{home.token}\n")
    assert (found.latitude, found.longitude, found.altitude) == (45.5, 9.2, 120)
    assert (found.timezone, found.settings["url"]) == ("Europe/Rome", home.url)
    names = found.settings["columns.power_kw"]["name"]
    assert sorted(names) == ["sensor.east", "sensor.old_west", "sensor.west"]
    assert [doubt.split()[0] for doubt in found.doubts] == ["sensor.shed"]


def test_a_total_beside_its_parts_in_the_dashboard_is_read_alone(home):
    for name, share in (("sensor.east", 1), ("sensor.all", 3), ("sensor.west", 2)):
        days_until_now(home, name, 6, share)
    assert discover(home.url, home.token).settings["columns.power_kw"] == {"name": "sensor.all"}


def test_without_a_dashboard_the_candidates_are_listed_and_one_can_be_named(home):
    home.counter("sensor.oven", MIDNIGHT, DAY)
    home.counter("sensor.solar_yield", MIDNIGHT, DAY)
    with pytest.raises(InputError, match=r"--sensor ID. It has sensor.solar_yield, sensor.oven"):
        discover(home.url, home.token)
    found = discover(home.url, home.token, ["sensor.solar_yield"])
    assert found.settings["columns.power_kw"] == {"name": "sensor.solar_yield"}
    with pytest.raises(InputError, match="address as"):
        discover("127.0.0.1:8123", home.token)
