import pytest

from pvdaemon.config.settings import InfluxDB
from pvdaemon.errors import InputError, SourceError
from pvdaemon.publishing.influxdb import Writer
from tests.support.databases import T0, hours, read, steady
from tests.support.influx3 import influx3


@pytest.fixture(params=[(3, 0), (3, 6), (3, 7), (3, 8)], ids=lambda v: f"3.{v[1]}")
def server(request, influx):
    with influx3(influx, request.param) as server:
        yield server


@pytest.fixture
def bucket(influx, server):
    name = influx.new_database()
    influx.write(name, steady(T0, 1000, "modbus,plant=Anne's") + steady(T0, 9000))
    settings = {"source": "influxdb", "url": server.url, "bucket": name, "token": server.token}
    columns = {"power_kw": {"name": "P", "unit": "W"}}
    return settings | {"measurement": "modbus", "tags": {"plant": "Anne's"}, "columns": columns}


def test_each_version_is_read_and_its_file_limit_halves_the_window(server, bucket):
    assert hours(read(bucket)) == {"2024-06-21T10": 1}
    whole = len(server.queries)
    server.file_limit = 100
    assert hours(read(bucket)) == {"2024-06-21T10": 1}
    assert len(server.queries) > 3 * whole


def test_failures_quote_the_server_and_blame_the_right_setting(server, bucket):
    with pytest.raises(InputError, match="refused the login"):
        read(bucket | {"token": "apiv3_wrong"})
    with pytest.raises(InputError, match="database not found"):
        read(bucket | {"bucket": "nowhere"})
    server.failure = f"Resources exhausted\nfor {server.token}"
    with pytest.raises(SourceError, match=r"Resources exhausted for \*\*\*$"):
        read(bucket)


def test_each_version_is_written_to_by_database(influx, server):
    name = influx.new_database()
    with Writer(InfluxDB(url=server.url, database=name, token=server.token)) as writer:
        assert writer.write([f"forecast kw=1.5 {T0}"]) == []
    assert influx.query("SELECT kw FROM forecast", name) == [{"time": T0, "kw": 1.5}]
