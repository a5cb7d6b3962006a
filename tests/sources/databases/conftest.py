import pytest


@pytest.fixture
def source(influx):
    login = {"username": influx.username, "password": influx.password}
    return {"source": "influxdb", "url": influx.url, "database": influx.new_database(), **login}


@pytest.fixture
def telegraf(source):
    return source | {"measurement": "modbus", "columns": {"power_kw": {"name": "P", "unit": "W"}}}
