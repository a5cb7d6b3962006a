from datetime import date
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from pvdaemon.diagnosis.data import diagnose
from pvdaemon.hourly import Hourly
from pvdaemon.physics import planes_of_array, sky_over
from pvdaemon.scoring.health import size_causes
from pvdaemon.timeline import instant_of
from tests.support.plants import make_site, simulate

SITE = make_site()
MEASURED, WEATHER = simulate(SITE, date(2024, 1, 10), 150)
POWER = MEASURED["power_kw"]
SUMMER = np.array([bool(instant_of(h).astimezone(SITE.zone).dst()) for h in MEASURED.hours])


def faults(site, measured, **forecasts):
    return [finding for finding in diagnose(site, measured, forecasts) if finding.status == "fault"]


def only(site, measured, **forecasts):
    (finding,) = faults(site, measured, **forecasts)
    return finding.kind, f"{finding.message} {finding.remedy}"


def facing(azimuth, dc_kw=10, tilt=30):
    return {"arrays": [{"dc_kw": dc_kw, "tilt": tilt, "azimuth": azimuth}]}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        facing(90, tilt=60),
        facing(0, tilt=15),
        {"arrays": facing(90)["arrays"] + facing(270)["arrays"]},
        {"arrays": [{"dc_kw": 10, "tracker": {}}], "ac_limit_kw": 6},
        {"horizon": [(60, 25), (150, 15), (200, 0)]},
        {"latitude": 69.7, "longitude": 19, "timezone": "Europe/Oslo"},
        {"latitude": -1.3, "longitude": 36.8, "timezone": "UTC"},
        {"latitude": 39.5, "longitude": 76, "timezone": "Asia/Shanghai"},
        {"latitude": 48.6, "longitude": -2.3, "timezone": "Europe/Paris"},
        {"latitude": -17, "longitude": -179.9, "timezone": "Pacific/Fiji", **facing(0)},
    ],
)
def test_a_sound_plant_raises_no_alarm(changes):
    site = make_site(**changes)
    measured, weather = simulate(site, date(2024, 1, 10), 200)
    assert faults(site, measured.assign({"ghi": weather["ghi"]}), file1=weather) == []


@pytest.mark.parametrize(
    "power",
    [np.minimum(POWER, 4.5), np.where(POWER > 0, POWER, np.nan), np.where(POWER > 0, POWER, -0.02)],
    ids=["unstated clipping", "silent nights", "standby draw"],
)
def test_what_inverters_do_raises_no_alarm(power):
    assert faults(SITE, MEASURED.assign({"power_kw": power})) == []


@pytest.mark.parametrize("hours", [0, 1, 30, 24 * 6])
def test_a_short_record_raises_no_alarm(hours):
    assert faults(SITE, MEASURED.between(MEASURED.start, MEASURED.start + hours)) == []


@pytest.mark.parametrize(
    ("power", "kind", "advice"),
    [
        (np.roll(POWER, 1), "clock", 'label = "end"'),
        (np.roll(POWER, -2), "clock", 'timezone = "UTC"'),
        (np.roll(POWER, 11), "clock", "11 h further east"),
        (np.r_[POWER[:1200], np.roll(POWER, 3)[1200:1920], POWER[1920:]], "clock", "h late"),
        (np.where(SUMMER, np.roll(POWER, 1), POWER), "daylight_saving", "follow daylight"),
        (np.where(SUMMER, np.roll(POWER, -1), POWER), "daylight_saving", "ignore daylight"),
        (POWER * 1000, "unit", 'unit = "W"'),
        (POWER / 1000, "unit", 'unit = "MW"'),
        (-POWER, "sign", "scale = -1"),
        (np.cumsum(POWER), "counter", "cumulative = true"),
        (POWER * 0, "no_output", "columns.power_kw"),
        (POWER + 1 + np.sin(np.arange(len(POWER))) / 9, "night_output", "battery"),
    ],
)
def test_a_mistake_in_the_readings_gives_one_finding_with_its_remedy(power, kind, advice):
    found, text = only(SITE, MEASURED.assign({"power_kw": power}))
    assert found == kind and advice in text


@pytest.mark.parametrize(
    ("changes", "kind", "advice"),
    [
        ({"latitude": -45.5}, "coordinates", "latitude = 45.5 and longitude = 9.2"),
        ({"latitude": -45.5, "timezone": "UTC"}, "coordinates", "latitude = 45.5"),
        ({"longitude": -9.2}, "coordinates", "longitude = 9.2"),
        ({"longitude": -9.2, "timezone": "UTC"}, "clock", "longitude = 9.2"),
        ({"latitude": 9.2, "longitude": 45.5}, "coordinates", "swapped"),
        (facing(0), "azimuth", "azimuth to about 180"),
        (facing(90), "azimuth", "azimuth to about 180"),
        (facing(180, dc_kw=20), "nameplate", "add up to about 9"),
        (facing(180, dc_kw=5), "nameplate", "add up to about 9"),
        ({"ac_limit_kw": 5}, "ac_limit", "Raise ac_limit_kw"),
    ],
)
def test_a_mistake_in_the_settings_gives_one_finding_with_its_remedy(changes, kind, advice):
    found, text = only(make_site(**changes), MEASURED)
    assert found == kind and advice in text


def test_in_winter_a_reversed_azimuth_is_not_taken_for_a_small_nameplate():
    winter, _ = simulate(SITE, date(2023, 11, 20), 60)
    assert only(make_site(**facing(0)), winter)[0] == "azimuth"
    shaded, _ = simulate(make_site(**facing(0)), date(2023, 11, 20), 60)
    assert only(make_site(**facing(0, dc_kw=5)), shaded)[0] == "nameplate"


def test_several_mistakes_are_found_at_once():
    wrong = MEASURED.assign({"power_kw": -1000 * np.roll(POWER, 2)})
    kinds = [finding.kind for finding in faults(make_site(**facing(0)), wrong)]
    assert kinds == ["sign", "clock", "azimuth", "unit"]


def test_the_time_zone_alone_shows_swapped_coordinates():
    assert only(make_site(latitude=9.2, longitude=45.5), Hourly.empty())[0] == "coordinates"


def test_a_weather_file_has_a_clock_too():
    late = Hourly(WEATHER.start + 1, WEATHER.names, WEATHER.values)
    assert "weather source file1 is 1.0 h late" in only(SITE, MEASURED, file1=late)[1]


def test_half_an_hour_is_a_note():
    instants = MEASURED.assign({"power_kw": (POWER + np.roll(POWER, 1)) / 2})
    assert [(f.kind, f.status) for f in diagnose(SITE, instants)] == [("clock", "note")]


def test_a_tilted_a_miscalibrated_and_a_misread_sensor_are_told_apart():
    poa = planes_of_array(SITE, sky_over(SITE, MEASURED.start, MEASURED.end), WEATHER["ghi"])[0]
    assert only(SITE, MEASURED.assign({"ghi": poa}))[0] == "tilted_sensor"
    assert only(SITE, MEASURED.assign({"ghi": 1.4 * WEATHER["ghi"]}))[0] == "irradiance"
    assert only(SITE, MEASURED.assign({"temp_air": WEATHER["temp_air"] + 273}))[0] == "range"


def test_a_real_plants_missed_daylight_saving_is_found_and_is_its_only_fault():
    frame = pd.read_parquet(files("pvanalytics") / "data/system_50_ac_power_2_full_DST.parquet")
    stamps = pd.DatetimeIndex(frame["measured_on"]).tz_localize(None)
    place = {"latitude": 39.7406, "longitude": -105.1775, "timezone": "America/Denver"}
    site = make_site(**place, altitude=1800, arrays=[{"dc_kw": 3.4}])

    def read_in(zone):
        index = stamps.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert("UTC")
        power = pd.DataFrame({"power_kw": frame["ac_power_2"].to_numpy() / 1000}, index)
        return Hourly.from_frame(power[index.notna()].resample("h").mean())

    kind, text = only(site, read_in("Etc/GMT+7"))
    assert kind == "daylight_saving" and "2013-11-0" in text
    assert faults(site, read_in("America/Denver")) == []


@pytest.mark.parametrize(("share", "said"), [(0.55, "a half"), (0.37, "a third")])
@pytest.mark.parametrize("days", [5, 150])
def test_a_half_or_a_third_names_a_missing_inverter_first(share, said, days):
    measured = Hourly.of(MEASURED.start, {"power_kw": share * POWER[: 24 * days]})
    (finding,) = [finding for finding in diagnose(SITE, measured) if finding.kind == "nameplate"]
    assert finding.remedy.startswith(f"That is about {said}, so an inverter may be missing")
    assert size_causes(share) in finding.remedy
    assert finding.status == ("fault" if days > 5 else "note")


def test_the_arrays_own_limits_count_as_the_plant_s():
    site = make_site(arrays=[{"dc_kw": 5, "tilt": 30, "azimuth": 180, "ac_limit_kw": 2}] * 2)
    kind, said = only(site, MEASURED)
    assert (kind, "ac_limit_kw = 4" in said) == ("ac_limit", True)
