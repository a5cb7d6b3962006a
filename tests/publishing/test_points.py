from datetime import time

import numpy as np
import pytest

from pvdaemon.cycle.publish import publish, score
from pvdaemon.forecast import Fallback
from pvdaemon.hourly import Hourly
from pvdaemon.publishing import points
from pvdaemon.store import Store
from pvdaemon.timeline import local_instant
from tests.support.outputs import flat_update, long_forecast, with_quarters
from tests.support.record import TODAY, bell, days_ago, make_forecast, make_settings

SITE = make_settings("unused").sites[0]
NOON = 1_718_186_400


def series_of(lines):
    return {line.split()[0] for line in lines}


def test_a_two_day_forecast_has_the_released_points():
    by_lead = {0: Fallback.NONE, 1: Fallback.HISTORY}
    forecast = make_forecast(SITE, fallback=Fallback.HISTORY, fallback_by_lead=by_lead)
    lines = points.forecast_lines(forecast)
    assert len(lines) == 2 * (24 + 24 + 2)
    assert lines[12] == (
        "pv_forecast,lead_days=0,model=blend,run=morning,site=roof power_kw=6.0,p10=3.0,p50=6.0,"
        f"p90=9.0,issued_at=1718175600i,fallback=2i,late=false,stale_weather=false {NOON}"
    )


def test_later_days_are_the_blends_alone_each_with_its_own_fallback():
    lines = points.forecast_lines(long_forecast(SITE))
    assert series_of(line for line in lines if "lead_days=4" in line) == {
        f"{name},lead_days=4,model=blend,run=morning,site=roof"
        for name in ("pv_forecast", "pv_energy")
    }
    assert sum("fallback=4i" in line for line in lines) == 3 * 24


def test_measured_quarters_stay_out_of_the_hourly_points():
    hourly = Hourly.of(NOON // 3600, {"power_kw": [4, np.nan], "flags": [16, np.nan]})
    running = with_quarters(hourly, (0.5, 1, 1, 1.5)).assign({"power_kw_00": [2, 5]})
    assert points.measured_lines("roof", running) == [
        f"pv_measured,site=roof power_kw=4.0,flags=16i {NOON}"
    ]
    assert points.quarter_measured_lines("roof", running)[3:] == [
        f"pv_measured_15m,site=roof power_kw=6.0,flags=16i {NOON + 2700}",
        f"pv_measured_15m,site=roof power_kw=5.0,flags=0i {NOON + 3600}",
    ]
    assert points.quarter_measured_lines("roof", hourly) == []


@pytest.mark.parametrize(
    ("quarter_hours", "minutes", "added"),
    [
        (False, None, set()),
        (True, None, {"pv_forecast_15m", "pv_measured_15m"}),
        (False, 15, {"pv_intraday_skill"}),
    ],
)
def test_new_measurements_are_queued_only_by_their_setting(tmp_path, quarter_hours, minutes, added):
    influxdb = {"url": "http://127.0.0.1:9", "database": "pv", "quarter_hours": quarter_hours}
    settings = make_settings(tmp_path, influxdb=influxdb, schedule={"intraday_minutes": minutes})
    with Store(tmp_path, durable=False) as store:
        store.measurements.replace("roof", with_quarters(bell(SITE.zone, days_ago(2), 2)))
        store.updates.add(flat_update(SITE, time(12), 3, days_ago(1)))
        publish(settings, store, make_forecast(SITE, days_ago(1)))
        score(settings, store, SITE, local_instant(TODAY, time(9), SITE.zone))
        queued = {line.partition(",")[0] for line in store.outbox.next(10_000).lines}
    assert queued == {"pv_forecast", "pv_energy", "pv_weight", "pv_measured", "pv_skill"} | added


def test_a_real_influxdb_takes_them_and_updates_stay_four_series(influx):
    lines = points.quarter_forecast_lines(long_forecast(SITE), None)
    lines += points.quarter_measured_lines("roof", with_quarters(bell(SITE.zone, TODAY, 1)))
    for quarter in range(8):
        clock = time(10 + quarter // 4, 15 * (quarter % 4))
        lines += points.update_lines(flat_update(SITE, clock, 1 + quarter))
    database = influx.new_database()
    influx.write(database, lines)

    def ask(query):
        return influx.query(query, database)

    assert len(ask("SHOW SERIES FROM /pv_intraday/")) == 4
    [newest] = ask(f"SELECT * FROM pv_intraday WHERE time = {NOON}s")
    assert (newest["power_kw"], newest["blend_kw"], newest["smart_persistence_kw"]) == (8, 6, 4)
    # The step from 12:00 ends an hour after the update of 11:15.
    [early] = ask(f"SELECT * FROM pv_intraday_lead WHERE time = {NOON}s AND lead_minutes = '60'")
    assert early["power_kw"] == 6
    [tomorrow] = ask("SELECT sum(power_kw), count(p90) FROM pv_forecast_15m WHERE lead_days = '1'")
    assert (tomorrow["sum"] / 4, tomorrow["count"]) == pytest.approx((28.5, 96))
    assert ask("SELECT sum(power_kw) FROM pv_measured_15m")[0]["sum"] == 4 * 30
