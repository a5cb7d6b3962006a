from datetime import timedelta

import pytest

from pvdaemon.cycle.ingest import ingest
from pvdaemon.errors import InputError
from pvdaemon.store import Store
from tests.support.databases import NOON, T0, hours, quarters, read, steady
from tests.support.exports import by_hour
from tests.support.influx3 import influx3
from tests.support.plants import make_site

DAY = 86400


def rising(start, minutes):
    return [f"modbus P={1000 + 10 * m}i {start + 60 * m}" for m in range(minutes + 1)]


def test_a_poll_is_one_short_query_and_gives_the_quarters_of_a_whole_read(influx, telegraf):
    influx.write(telegraf["database"], rising(T0 - DAY, 300) + rising(T0, 300))
    morning = read(telegraf, NOON)[-1].cursor
    at = NOON + timedelta(minutes=95)
    with influx3(influx, (3, 8)) as server:
        polled = telegraf | {"url": server.url, "password": server.token}
        poll = read(polled, at, morning, recent=True)
        assert len(server.queries) == 1 and "2024-06-21T01:00:00Z" in server.queries[0]
    assert list(quarters(poll).values()) == pytest.approx([1.075 + 0.15 * n for n in range(6)])
    assert quarters(poll).items() <= quarters(read(telegraf, at)).items()
    assert hours(poll) == {"2024-06-21T10": 1.3}
    assert poll[-1].cursor["until"] == morning["until"]


def test_a_poll_after_a_pause_catches_up_and_the_next_does_not(influx, telegraf):
    influx.write(telegraf["database"], rising(T0 - DAY, 60) + rising(T0, 300))
    cursor, at = read(telegraf, NOON)[-1].cursor, NOON + timedelta(hours=5)
    late = read(telegraf, at, cursor, recent=True)
    assert len(hours(late)) == 5
    assert len(hours(read(telegraf, at, late[-1].cursor, recent=True))) == 2


def test_a_poll_before_any_whole_read_leaves_the_history_to_that(influx, telegraf):
    influx.write(telegraf["database"], steady(T0, 1000) + steady(T0 + 3 * DAY, 2000))
    (batch,) = read(telegraf, NOON + timedelta(days=3, hours=1), recent=True)
    assert (hours([batch]), batch.cursor) == ({"2024-06-24T10": 2}, None)


def test_an_expired_retention_changes_no_stored_hour(influx, telegraf, tmp_path):
    database, at = telegraf["database"], NOON + timedelta(days=2)
    lines = rising(T0, 240) + rising(T0 + DAY, 240) + steady(T0, 20, minutes=1700, field="T")
    influx.write(database, [line.replace("modbus,host=a", "air") for line in lines])
    columns = telegraf["columns"] | {"temp_air": {"measurement": "air", "name": "T"}}
    site = make_site(measurements=telegraf | {"since": "2024-06-20", "columns": columns})
    with Store(tmp_path) as store:

        def stored():
            assert ingest(site, store, at) == {}
            return by_hour(store.measurements.read(site.id, T0 // 3600, T0 // 3600 + 48))

        before = stored()
        assert before["2024-06-21T11"] == 1.9
        influx.query(f"DELETE FROM modbus WHERE time < {T0 + 4200}s", database)
        assert stored() == before
        influx.query("DROP MEASUREMENT modbus", database)
        assert stored() == before


def test_a_column_that_expires_before_the_others_keeps_its_hours(influx, telegraf, tmp_path):
    database, at = telegraf["database"], NOON + timedelta(days=6)
    for start in range(T0, T0 + 6 * DAY, DAY):
        influx.write(database, rising(start, 240) + steady(start, 20, "air", 240, "T"))
    columns = telegraf["columns"] | {"temp_air": {"measurement": "air", "name": "T"}}
    site = make_site(measurements=telegraf | {"since": "2024-06-20", "columns": columns})
    with Store(tmp_path) as store:
        ingest(site, store, at)
        influx.query(f"DELETE FROM air WHERE time < {T0 + 5 * DAY}s", database)
        influx.write(database, rising(T0 + 6 * DAY, 240))
        assert ingest(site, store, at + timedelta(hours=20)) == {}
        stored = store.measurements.read(site.id, T0 // 3600, T0 // 3600 + 144)
    assert list(by_hour(stored, "temp_air").values()) == [20] * 24


def test_stray_stamps_are_left_out_and_hide_no_wrong_unit(influx, telegraf):
    strays = [f"modbus,host=a P=5i {at}" for at in (0, 946684800, 4102444800)]
    strays += steady(T0 - 500 * DAY, 500)
    influx.write(telegraf["database"], strays + steady(T0, 3000, minutes=240))
    settings = telegraf | {"since": "2023-01-01", "window_hours": 744}
    found = read(settings)
    assert list(hours(found)) == [f"2024-06-21T{h}" for h in range(10, 14)]
    (note,) = read(settings, cursor=found[-1].cursor)[-1].cursor["notes"]
    assert "2023-02-07" in note and "since = 2024-06-21" in note
    assert "notes" not in read(settings | {"since": "2024-06-21"})[-1].cursor
    with pytest.raises(InputError, match=r"columns.temp_air.unit"):
        read(settings | {"columns": {"temp_air": "P"}})


def test_a_cursor_from_a_wrong_clock_hides_no_later_downtime(influx, telegraf):
    influx.write(telegraf["database"], steady(T0, 1000) + steady(T0 + 5 * DAY, 2000))
    ahead = read(telegraf | {"window_hours": 744}, NOON + timedelta(days=90))[-1].cursor
    mended = read(telegraf, NOON + timedelta(days=1), ahead)[-1].cursor
    assert hours(read(telegraf, NOON + timedelta(days=20), mended))["2024-06-26T10"] == 2
