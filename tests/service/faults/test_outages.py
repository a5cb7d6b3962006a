"""What goes wrong around the real process. Each test ends with a run that succeeds."""

import resource
from contextlib import suppress
from datetime import date

import psutil
import pytest

from tests.support.daemon import PATIENCE_SECONDS, daemon_process
from tests.support.influx_proxy import Fault, influx_proxy
from tests.support.providers import Reply
from tests.support.servers import wait_for

HANG = Reply(200, b" " * 1_000_000, drip="body")


def influx_settings(influx, url, database):
    login = f'username = "{influx.username}"\npassword = "{influx.password}"'
    return f'[influxdb]\nurl = "{url}"\ndatabase = "{database}"\n{login}\ntimeout_seconds = 3\n'


def morning(daemon, day, clock="09:00"):
    daemon.set_clock(f"2024-05-{day}T{clock}Z")
    published = daemon.wait_for_run("roof", "morning", day=f"2024-05-{day}")
    daemon.wait_for_metric(0, "pvdaemon_jobs_running")
    return published


def assert_influxdb_holds_the_record(influx, database, store):
    rows = influx.query(
        "SELECT power_kw, run, lead_days FROM pv_forecast WHERE model = 'blend'", database
    )
    record = [
        (int(hour) * 3600, forecast.run.name, str(int(hour >= forecast.tomorrow)), power)
        for forecast in store.forecasts.issued("roof", date.min, date.max)
        for hour, power in zip(forecast.power.hours, forecast.power["blend"], strict=True)
    ]
    assert sorted((r["time"], r["run"], r["lead_days"], r["power_kw"]) for r in rows) == sorted(
        record
    )


def test_a_week_without_influxdb_delays_points_and_loses_none(plant, influx):
    database = influx.new_database()
    with influx_proxy(influx.url) as proxy:
        proxy.outage = Fault(None)
        roof = plant(top=influx_settings(influx, proxy.url, database))
        with daemon_process(roof.config, at="2024-05-20T09:00Z") as daemon:
            waiting = []
            for day in range(20, 27):
                morning(daemon, day)
                waiting.append(daemon.metric("pvdaemon_outbox_points"))
            assert waiting == sorted(set(waiting)) and daemon.get("/healthz").ok
            assert daemon.metric("pvdaemon_outbox_oldest_timestamp_seconds") == roof.now.timestamp()
            proxy.outage = None
            daemon.wait_for_metric(0, "pvdaemon_outbox_points")
            assert daemon.metric("pvdaemon_outbox_oldest_timestamp_seconds") is None
    assert roof.runs() == [(day, "morning", False, False) for day in range(20, 27)]
    assert_influxdb_holds_the_record(influx, database, roof.store)


def test_influxdb_that_is_slow_or_refuses_costs_only_the_point_it_can_never_take(plant, influx):
    database = influx.new_database()
    with influx_proxy(influx.url) as proxy:
        roof = plant(top=influx_settings(influx, proxy.url, database))
        roof.store.outbox.add(["pv_measured,site=roof power_kw=nonsense 1716076800"], roof.now)
        proxy.most_bytes = 30_000
        proxy.script += [
            Fault(204, delay_seconds=600, stored=True),
            Fault(401, b'{"error":"authorization failed"}'),
            Fault(429, headers={"Retry-After": "1"}),
        ]
        with daemon_process(roof.config, at="2024-05-20T09:00Z") as daemon:
            morning(daemon, 20)
            daemon.wait_for_metric(0, "pvdaemon_outbox_points")
            assert daemon.metric("pvdaemon_outbox_rejected_points") == 1
            assert len(daemon.events("points wait in the outbox")) >= 3
            assert influx.password not in daemon.log.read_text()
    assert roof.runs() == [(20, "morning", False, False)]
    assert_influxdb_holds_the_record(influx, database, roof.store)


def test_a_hung_provider_gives_a_fallback_before_the_deadline(plant):
    roof = plant(provider=True)
    roof.provider.outage, asked = HANG, len(roof.provider.requests)
    with daemon_process(roof.config, at="2024-05-20T09:00Z") as daemon:
        wait_for(lambda: len(roof.provider.requests) > asked, PATIENCE_SECONDS)
        assert daemon.get("/healthz").ok
        morning(daemon, 20, "10:55")
        assert daemon.metric("pvdaemon_forecast_stale_weather") == 1
        roof.provider.outage = None
        morning(daemon, 21)
    assert roof.runs() == [(20, "morning", False, True), (21, "morning", False, False)]


def test_a_weather_outage_is_sat_out_until_last_call(plant):
    roof = plant(provider=True)
    roof.provider.outage = Reply(503, b"Down for maintenance")
    with daemon_process(roof.config, at="2024-05-20T09:00Z") as daemon:
        daemon.wait_for_run("roof", "interim")
        assert daemon.metric("pvdaemon_job_failures", task="forecast") >= 1
        assert daemon.metric("pvdaemon_source_up", source="open-meteo.best_match") == 0
        assert daemon.get("/healthz").ok
        morning(daemon, 20, "10:50")
        assert daemon.metric("pvdaemon_job_failures", task="forecast") == 0
    assert roof.runs() == [(20, "interim", False, True), (20, "morning", False, True)]


def test_a_dead_worker_costs_one_attempt(plant):
    roof = plant(provider=True)
    roof.provider.script.append(HANG)
    with daemon_process(roof.config, at="2024-05-20T09:00Z") as daemon:
        wait_for(lambda: not roof.provider.script, PATIENCE_SECONDS)
        (worker,) = psutil.Process(daemon.process.pid).children()
        worker.kill()
        assert "was killed" in daemon.wait_for_event("job failed", attempt=1)["error"]
        daemon.wait_for_run("roof", "interim")
        morning(daemon, 20, "09:15")
    assert roof.runs() == [(20, "interim", False, True), (20, "morning", False, False)]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_full_disk_is_outlived(plant):
    """A file size limit of nothing fails every write, the log's too, and needs no privileges."""
    roof = plant()
    with daemon_process(roof.config, at="2024-05-20T08:00Z") as daemon:
        daemon.wait_for_event("job started", task="rescoring")
        daemon.wait_for_metric(0, "pvdaemon_jobs_running")
        process = psutil.Process(daemon.process.pid)
        roomy = process.rlimit(resource.RLIMIT_FSIZE)

        def limit(value):
            process.rlimit(resource.RLIMIT_FSIZE, value)
            for worker in process.children():
                with suppress(psutil.NoSuchProcess):
                    worker.rlimit(resource.RLIMIT_FSIZE, value)

        limit((0, roomy[1]))
        daemon.set_clock("2024-05-20T09:00Z")
        wait_for(lambda: daemon.metric("pvdaemon_job_failures", task="forecast"), PATIENCE_SECONDS)
        daemon.wait_for_metric(0, "pvdaemon_jobs_running")
        assert roof.runs() == [] and daemon.get("/healthz").ok and daemon.get("/").ok
        limit(roomy)
        daemon.set_clock("2024-05-20T09:30Z")
        daemon.wait_for_metric(0, "pvdaemon_forecast_late")
        assert daemon.stop() == 0
    assert [run for run in roof.runs() if run[1] != "interim"] == [(20, "morning", False, False)]
    assert roof.store.database.rows("PRAGMA integrity_check") == [("ok",)]


def test_a_corrupt_model_file_costs_no_forecast_and_is_replaced(plant):
    roof = plant()
    roof.store.models.path("roof", 1).write_bytes(b"\0" * 100)
    with daemon_process(roof.config, at="2024-05-20T09:00Z") as daemon:
        daemon.wait_for_event("models accepted", version=2)
        assert daemon.events("model file is missing or damaged")
    assert roof.runs() == [(20, "morning", False, False)]
    assert [v.status for v in roof.store.models.history("roof")] == ["accepted", "damaged"]


def test_the_clock_jumping_either_way_doubles_and_loses_nothing(plant):
    roof = plant()
    with daemon_process(roof.config, at="2024-05-20T09:00Z") as daemon:
        morning(daemon, 20)
        morning(daemon, 25)
        for count, back in enumerate(("2024-05-20T08:00Z", "2024-05-20T09:00Z"), 2):
            daemon.set_clock(back)
            wait_for(lambda count=count: len(daemon.events("the clock jumped")) >= count)
            daemon.wait_for_metric(0, "pvdaemon_jobs_running")
            assert daemon.get("/healthz").ok
        morning(daemon, 21)
        # The run that was dated ahead stands in for no real one.
        assert roof.runs() == [(day, "morning", False, False) for day in (20, 21)]
        daemon.set_clock("2024-05-25T09:00Z")
        wait_for(lambda: len(daemon.events("forecast published", day="2024-05-25")) == 2)
    assert roof.runs() == [(day, "morning", False, False) for day in (20, 21, 25)]


def test_after_three_days_down_today_is_made_up_late_and_nothing_is_back_dated(plant):
    roof = plant()
    with daemon_process(roof.config, at="2024-05-23T15:00Z") as daemon:
        daemon.wait_for_run("roof", "update")
        assert daemon.metric("pvdaemon_forecast_late") == 1
        assert daemon.metric("pvdaemon_forecast_overdue") == 0
        morning(daemon, 24)
    late = [(23, "morning", True, False), (23, "update", True, False)]
    assert roof.runs() == [*late, (24, "morning", False, False)]
