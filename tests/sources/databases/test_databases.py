import subprocess
from datetime import timedelta

import pytest

from pvdaemon.errors import InputError, SourceError
from tests.support.databases import NOON, T0, hours, read, steady
from tests.support.servers import free_port, influxd, program, running


def test_home_assistant_layout_logged_on_change(influx, source):
    states = [(0, 4000), (45, 8000), (60, 5000), (300, 1000)]
    lines = [f"W,domain=sensor,entity_id=pv value={w} {T0 + 60 * m}" for m, w in states]
    lines += [f"W,domain=sensor,entity_id=oven value=2000 {T0 + 60 * m}" for m in (1, 50)]
    lines += [f"°C,entity_id=out value={c} {T0 + 1800 * n}" for n, c in enumerate((20, 22, 23))]
    influx.write(source["database"], lines)
    columns = {
        "power_kw": {"measurement": "W", "tags": {"entity_id": "pv"}, "unit": "W"},
        "temp_air": {"measurement": "°C"},
    }
    found = read(source | {"on_change": True, "columns": columns})
    assert hours(found) == {"2024-06-21T10": 5}
    assert hours(found, "temp_air") == {"2024-06-21T10": 21}
    with pytest.raises(InputError, match=r"entity_id=pv and entity_id=oven.*tags"):
        read(source | {"measurement": "W", "columns": {"power_kw": "value"}})


def test_nothing_after_the_issue_time_is_read(influx, telegraf):
    influx.write(telegraf["database"], steady(T0, 3000, minutes=300))
    found = read(telegraf, NOON + timedelta(minutes=175))
    assert hours(found) == {"2024-06-21T10": 3, "2024-06-21T11": 3}


def test_reading_resumes_and_picks_up_late_and_corrected_values(influx, telegraf):
    day, now = 86400, NOON + timedelta(days=70)
    influx.write(telegraf["database"], steady(T0, 1000) + steady(T0 + 68 * day, 2000))
    whole = read(telegraf, now)
    assert hours(whole) == {"2024-06-21T10": 1, "2024-08-28T10": 2}
    assert hours(read(telegraf, now, whole[0].cursor)) == {"2024-08-28T10": 2}
    influx.write(telegraf["database"], steady(T0 + 66 * day, 4000) + steady(T0 + 68 * day, 5000))
    again = read(telegraf, now + timedelta(days=1), whole[-1].cursor)
    assert hours(again) == {"2024-08-26T10": 4, "2024-08-28T10": 5}


def test_a_counter_is_unbroken_across_windows_and_batches(influx, source):
    lines = [f"meter total={2 * n} {T0 + 3600 * n}" for n in range(24 * 35 + 1)]
    influx.write(source["database"], lines)
    settings = {
        "measurement": "meter",
        "columns": {"power_kw": {"name": "total", "cumulative": True}},
    }
    assert list(hours(read(source | settings, NOON + timedelta(days=40))).values()) == [2] * 840


def test_quotes_in_names_and_tags_stay_text(influx, telegraf):
    influx.write(telegraf["database"], steady(T0, 1000, "pv\"1,plant=Anne's") + steady(T0, 9000))
    odd = telegraf | {"measurement": 'pv"1'}
    assert hours(read(odd | {"tags": {"plant": "Anne's"}})) == {"2024-06-21T10": 1}
    for text in ("x' OR plant != 'x", "x\\", "x\\' OR plant != 'x", "x\ny", "$low"):
        assert read(odd | {"tags": {"plant": text}}) == []


def test_a_token_and_bucket_go_through_the_same_endpoint(influx, telegraf):
    influx.write(telegraf["database"], steady(T0, 1000))
    newer = {"bucket": f"{telegraf.pop('database')}/autogen", "token": telegraf.pop("password")}
    assert hours(read(telegraf | newer)) == {"2024-06-21T10": 1}


def test_failures_say_what_to_check_and_keep_the_password(telegraf):
    with pytest.raises(InputError, match="refused the login") as refusal:
        read(telegraf | {"password": "wrong-horse"})
    assert "horse" not in str(refusal.value)
    with pytest.raises(InputError, match="database not found"):
        read(telegraf | {"database": "nowhere"})
    with pytest.raises(SourceError, match="cannot be reached"):
        read(telegraf | {"url": f"http://127.0.0.1:{free_port()}"})


def test_answers_cut_short_by_the_server_are_asked_for_in_halves(tmp_path, monkeypatch):
    monkeypatch.setenv("INFLUXDB_HTTP_MAX_ROW_LIMIT", "100")
    with influxd(tmp_path) as server:
        server.write(database := server.new_database(), steady(T0, 1, minutes=240))
        settings = {"source": "influxdb", "url": server.url, "database": database}
        settings |= {"username": server.username, "password": server.password}
        assert len(server.query("SELECT P FROM modbus", database)) == 100
        found = read(settings | {"measurement": "modbus", "columns": {"power_kw": "P"}})
    assert list(hours(found).values()) == [1] * 4


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    """Three hours of two inverters, of which the second hour was not scraped."""
    folder = tmp_path_factory.mktemp("prometheus")
    minutes = [*range(61), *range(120, 181)]
    lines = [
        f'pv_watts{{inverter="{n}"}} {1000 * n} {T0 + 60 * m}' for n in (1, 2) for m in minutes
    ]
    lines += [f"pv_joules_total {240_000 * m} {T0 + 60 * m}" for m in minutes]
    (folder / "samples").write_text("\n".join([*lines, "# EOF\n"]))
    (folder / "prometheus.yml").write_text("{}")
    create = [program("promtool"), "tsdb", "create-blocks-from", "openmetrics"]
    subprocess.run([*create, folder / "samples", folder / "data"], check=True, capture_output=True)
    address = f"127.0.0.1:{free_port()}"
    command = [program("prometheus"), f"--config.file={folder}/prometheus.yml"]
    command += [f"--storage.tsdb.path={folder}/data", f"--web.listen-address={address}"]
    with running(command, folder / "log", f"http://{address}/-/ready"):
        yield {"source": "prometheus", "url": f"http://{address}"}


def test_prometheus_gauges_leave_an_unscraped_hour_missing(prometheus):
    settings = prometheus | {"columns": {"power_kw": {"query": "sum(pv_watts)", "unit": "W"}}}
    assert hours(read(settings)) == {"2024-06-21T10": 3, "2024-06-21T12": 3}
    assert hours(read(settings | {"window_hours": 700}, NOON + timedelta(days=25))) == hours(
        read(settings)
    )


def test_prometheus_queries_are_added_and_subtracted(prometheus):
    one, two = (f'pv_watts{{inverter="{n}"}}' for n in (1, 2))
    for column, kw in [({"query": [one, two]}, 3), ({"query": two, "subtract": one}, 1)]:
        found = hours(read(prometheus | {"columns": {"power_kw": column | {"unit": "W"}}}))
        assert found == {"2024-06-21T10": kw, "2024-06-21T12": kw}


def test_prometheus_counters(prometheus):
    column = {"query": "pv_joules_total", "unit": "J", "cumulative": True}
    found = hours(read(prometheus | {"columns": {"power_kw": column}}))
    assert found == {"2024-06-21T10": 4, "2024-06-21T11": 4, "2024-06-21T12": 4}


@pytest.mark.parametrize(("query", "said"), [("pv_watts", r"sum\(\)"), ("sum(", "power_kw.query")])
def test_a_wrong_prometheus_query_is_bad_input(prometheus, query, said):
    with pytest.raises(InputError, match=said):
        read(prometheus | {"columns": {"power_kw": query}})
