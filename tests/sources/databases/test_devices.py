import re
import tomllib

import pytest
from pydantic import ValidationError
from structlog.testing import capture_logs

from pvdaemon.errors import InputError
from tests.support.databases import T0, hours, read, steady

BOTH = {"tags": {"inverter": ["a", "b"]}}


def varying(series, watts):
    """Six hours, a point every 5 minutes."""
    return [f"{series} P={watts + watts * n // 100}i {T0 + 300 * n}" for n in range(73)]


def test_devices_on_their_own_clocks_are_noticed_and_the_remedy_adds_them_up(influx, telegraf):
    lines = steady(T0, 1000, "modbus,inverter=a")
    lines += [f"modbus,inverter=b P=2000i {T0 - 17 + 300 * n}" for n in range(14)]
    influx.write(telegraf["database"], lines)
    with pytest.raises(InputError, match="2 series at once") as refusal:
        read(telegraf)
    remedy = tomllib.loads(re.findall(r"tags = \{.*?\}", str(refusal.value))[-1])
    assert hours(read(telegraf | remedy)) == {"2024-06-21T10": 3}


def test_an_hour_in_which_a_device_is_silent_is_missing(influx, telegraf):
    lines = steady(T0, 1000, "modbus,inverter=a", 180) + steady(T0, 50, "modbus,inverter=oven", 180)
    lines += steady(T0, 2000, "modbus,inverter=b") + steady(T0 + 7200, 4000, "modbus,inverter=b")
    influx.write(telegraf["database"], lines)
    assert hours(read(telegraf | BOTH)) == {"2024-06-21T10": 3, "2024-06-21T12": 5}


def test_a_misspelt_device_is_named(influx, telegraf):
    influx.write(telegraf["database"], steady(T0, 1000, "modbus,inverter=a"))
    with pytest.raises(InputError, match=r"no readings of modbus.P \(inverter=b\)"):
        read(telegraf | BOTH)


def test_each_devices_counter_has_its_own_resets_and_survives_a_renamed_host(influx, source):
    a = [f"meter,inverter=a,host={'xy'[n > 2]} E={500 + n} {T0 + 3600 * n}" for n in range(6)]
    b = [f"meter,inverter=b E={e} {T0 + 3600 * n}" for n, e in enumerate((96, 98, 100, 2, 4, 6))]
    influx.write(source["database"], a + b)
    columns = {"power_kw": {"name": "E", "cumulative": True}}
    found = hours(read(source | BOTH | {"measurement": "meter", "columns": columns}))
    assert list(found.values()) == [3] * 5


def test_a_total_is_pointed_out_and_never_added_to_its_parts(influx, telegraf):
    watts = {"a": 2000, "b": 3000, "all": 5000}
    for name in watts:
        influx.write(telegraf["database"], varying(f"modbus,inverter={name}", watts[name]))
    with pytest.raises(InputError, match=r'inverter=all is the sum.* inverter = "all" \}$'):
        read(telegraf)
    with pytest.raises(InputError, match=r"inverter=all.*counted twice"):
        read(telegraf | {"tags": {"inverter": list(watts)}})


@pytest.mark.parametrize(("other", "share"), [("dc", 1.04), ("total", 0.98)])
def test_the_same_output_measured_twice_is_refused_and_twin_inverters_are_not(
    influx, telegraf, other, share
):
    for name, watts in (("a", 4000), ("b", 4000), (other, round(4000 * share))):
        influx.write(telegraf["database"], varying(f"modbus,inverter={name}", watts))
    with pytest.raises(InputError, match=rf"inverter={other}\) looks like"):
        read(telegraf | {"tags": {"inverter": ["a", other]}})
    assert len(hours(read(telegraf | BOTH))) == 6


def test_a_power_is_not_added_to_its_own_counter(influx, telegraf):
    influx.write(
        telegraf["database"], [f"modbus P=7000,E={7 * h} {T0 + 3600 * h}" for h in range(7)]
    )
    column = {"name": "P", "unit": "W", "add": {"name": "E", "unit": "kWh", "cumulative": True}}
    with pytest.raises(InputError, match=r"modbus\.E looks like a counter"):
        read(telegraf | {"columns": {"power_kw": column}})


def test_fields_are_added_and_a_battery_elsewhere_is_subtracted(influx, telegraf):
    lines = steady(T0, 1000, field="L1") + steady(T0, 3000, field="L2")
    influx.write(telegraf["database"], lines + steady(T0, -2, "store", field="kw"))
    battery = {"measurement": "store", "name": "kw", "unit": "kW"}
    column = {"name": ["L1", "L2"], "unit": "W", "subtract": battery}
    assert hours(read(telegraf | {"columns": {"power_kw": column}})) == {"2024-06-21T10": 6}


def test_temperatures_of_several_devices_are_not_added_up(telegraf):
    columns = telegraf["columns"] | {"temp_air": "T"}
    with pytest.raises(ValidationError, match=r"columns.temp_air: only power is added"):
        read(telegraf | BOTH | {"columns": columns})


def test_a_device_that_has_gone_silent_is_reported(influx, telegraf):
    lines = steady(T0, 1000, "modbus,inverter=a") + steady(T0, 1000, "modbus,inverter=b")
    influx.write(telegraf["database"], lines)
    cursor = read(telegraf | BOTH)[-1].cursor
    influx.query("DROP SERIES WHERE inverter = 'b'", telegraf["database"])
    with capture_logs() as logs:
        assert hours(read(telegraf | BOTH, cursor=cursor)) == {}
    assert logs[-1]["part"] == "modbus.P (inverter=b)"
