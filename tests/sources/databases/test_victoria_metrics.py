import time
from datetime import timedelta

import pytest

from pvdaemon.config.settings import InfluxDB
from pvdaemon.errors import InputError, SourceError
from pvdaemon.publishing.influxdb import Writer
from tests.support.databases import NOON, T0, hours, quarters, read
from tests.support.servers import victoria_metrics

DAY = 86400


@pytest.fixture(scope="module")
def victoria(tmp_path_factory):
    with victoria_metrics(tmp_path_factory.mktemp("victoria")) as server:
        yield server


def scraped(series, watts, start=T0, minutes=180, rise=0):
    return [f"{series} {watts + rise * m} {(start + 60 * m) * 1000}" for m in range(minutes + 1)]


def source(victoria, query):
    columns = {"power_kw": {"query": query, "unit": "W"}}
    return {"source": "prometheus", "url": victoria.url, "columns": columns}


def test_a_sum_is_missing_while_a_device_is_silent(victoria):
    b = scraped('one{n="b"}', 2000, minutes=60) + scraped('one{n="b"}', 2000, T0 + 7200, 60)
    victoria.write(scraped('one{n="a"}', 1000) + b)
    expected = {"2024-06-21T10": 3, "2024-06-21T12": 3}
    assert hours(read(source(victoria, "sum(one)"))) == expected
    assert hours(read(source(victoria, "sum(one) * 2"))) == dict.fromkeys(expected, 6)


def test_a_sum_waits_two_weeks_for_a_device_whether_read_at_once_or_day_by_day(victoria):
    days = [scraped('two{n="a"}', 1000, T0 + DAY * day) for day in range(18)]
    victoria.write([line for day in days for line in day] + scraped('two{n="b"}', 2000))
    settings, cursor, daily = source(victoria, "sum(two)"), None, {}
    for day in range(1, 19, 3):
        batches = read(settings | {"recheck_days": 1}, NOON + timedelta(day, hours=-2), cursor)
        cursor, daily = batches[-1].cursor, daily | hours(batches)
        if day == 4:
            poll = read(settings, NOON + timedelta(day, hours=2), cursor, recent=True)
            assert hours(poll) == quarters(poll) == {}
    assert daily == hours(read(settings, NOON + timedelta(16, hours=-2)))
    assert {hour[:10]: kw for hour, kw in daily.items()} == {"2024-06-21": 3, "2024-07-06": 1}


def test_a_sum_goes_on_through_a_restart_that_renames_every_series(victoria):
    for name, watts in (("a", 1000), ("b", 2000)):
        victoria.write(scraped(f'three{{n="{name}",pod="x"}}', watts, minutes=90))
        victoria.write(scraped(f'three{{n="{name}",pod="y"}}', watts, T0 + 5400, minutes=90))
    assert list(hours(read(source(victoria, "sum(three)"))).values()) == [3, 3, 3]


def test_a_sum_that_holds_a_total_is_refused(victoria):
    for name, share in (("a", 2), ("b", 3), ("total", 5)):
        victoria.write(scraped(f'four{{n="{name}"}}', 1000 * share, minutes=300, rise=2 * share))
    with pytest.raises(InputError, match=r"n=total.*counted twice"):
        read(source(victoria, "sum(four)"))


def test_a_wrong_query_or_kind_of_source_is_named(victoria):
    with pytest.raises(InputError, match=r"power_kw\.query"):
        read(source(victoria, "sum("))
    influx = {"source": "influxdb", "url": victoria.url, "database": "pv", "measurement": "m"}
    with pytest.raises(SourceError, match='source = "prometheus"'):
        read(influx | {"columns": {"power_kw": "P"}})


@pytest.mark.parametrize("kind", ["database", "bucket"])
def test_forecasts_are_written_on_both_paths_up_to_two_days_ahead(victoria, kind):
    now = int(time.time())
    lines = [f"forecast,site={kind} power_kw={h}.5 {now + 3600 * h}" for h in (1, 40, 60)]
    with Writer(InfluxDB(url=victoria.url, **{kind: "pv"})) as writer:
        writer.probe()
        assert writer.write(lines) == []
    (series,) = victoria.export(f'forecast_power_kw{{site="{kind}"}}')
    assert series["values"] == [1.5, 40.5]
