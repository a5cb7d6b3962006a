"""The demo's plant: real output and satellite weather, both shipped with pvanalytics."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandas as pd

from pvdaemon.config import Settings
from pvdaemon.config.loading import settings_from
from pvdaemon.demo.weather import KEPT_BY_LEAD, simulated_forecast, simulated_issues

__all__ = ["demo_settings", "measured_power", "observed_weather", "simulated_forecast"]

ZONE = "America/Denver"
_NOTICE = (
    "Demo. The weather forecast is simulated: satellite observations plus seeded random error that "
    "grows with the lead. The output is real, {clock}. "
    "Data: NREL’s PVDAQ system 50 in Golden, Colorado, and the NSRDB, as shipped with pvanalytics."
)
NOTICE = _NOTICE.format(clock="and the clock is set back to 2013")
MOVED_NOTICE = _NOTICE.format(clock="but dates from 2012 and 2013, and was moved to this year")
TODAY = date(2013, 10, 16)
FIRST_DAY = "2012-01-01"
"""The start of the history that `TODAY` has. Any other day gets a history as long."""
WEEKLY_ISSUES = pd.Timedelta(days=150)
"""How far back issues reach a week ahead. More would only lengthen the start."""
DAYS_TO_COME = pd.Timedelta(days=70)


def _shipped(suffix: str) -> pd.DataFrame:
    name = f"pvanalytics/data/system_50_ac_power_2_full_DST{suffix}.parquet"
    return pd.read_parquet(str(distribution("pvanalytics").locate_file(name)))


def _means(samples: pd.DataFrame, minutes: int) -> pd.DataFrame:
    """Means of 2012 and 2013 between instants that many minutes apart, by the trapezoid rule."""
    even = samples.tz_convert("UTC").asfreq(f"{minutes}min")
    return ((even + even.shift(-1)) / 2).rename_axis("time").loc["2012":"2013"]


def _hourly(means: pd.DataFrame, per_hour: int) -> pd.DataFrame:
    hours = means.resample("h")
    return hours.mean().where(hours.count() == per_hour)


def measured_quarters() -> pd.DataFrame:
    """`power_kw` in quarter hours, stamped at their start in UTC."""
    raw = _shipped("")
    # The stamps say -07:00 all year, but the logger's clock followed daylight saving.
    clock = pd.DatetimeIndex(raw["measured_on"]).tz_localize(None)
    times = clock.tz_localize(ZONE, ambiguous="NaT", nonexistent="NaT")
    power = pd.DataFrame({"power_kw": raw["ac_power_2"].to_numpy(float) / 1000}, times)
    return _means(power[times.notna()], 15)


def measured_power() -> pd.DataFrame:
    """`power_kw` in UTC hours. An hour with a gap is missing."""
    return _hourly(measured_quarters(), per_hour=4)


def observed_weather() -> pd.DataFrame:
    """`ghi` and `ghi_clear` in W/m² and `temp_air` in °C, in UTC hours."""
    raw = _shipped("_psm3").set_index("index")[["ghi", "ghi_clear", "temp_air"]].astype(float)
    return _hourly(_means(raw, 30), per_hour=2).dropna()


def moved(table: pd.DataFrame, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
    """The rows of any span: even years repeat 2012 by day of the year, and odd ones 2013."""
    years = []
    for year in range(first.year, last.year + 1):
        source = 2012 + year % 2
        shifted = table.loc[str(source)].shift(freq=date(year, 1, 1) - date(source, 1, 1))
        years.append(shifted.loc[str(year)])
    return pd.concat(years).loc[first:last]


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    """With UTC stamps, which NumPy formats many times faster than pandas."""
    rows = table.reset_index()
    for name in rows.select_dtypes("datetimetz"):
        rows[name] = np.datetime_as_string(rows[name].to_numpy("datetime64[s]"), timezone="UTC")
    rows.to_csv(path, index=False)


def demo_settings(
    folder: Path, listen: str, today: date = TODAY, influxdb: Mapping[str, str] | None = None
) -> Settings:
    """The settings of the plant, whose files this writes into a folder.

    Nothing of the user's counts but `influxdb`, the variables that name a server to write to.
    """
    day = pd.Timestamp(today, tz="UTC")
    span = day - (TODAY - date.fromisoformat(FIRST_DAY)), day + DAYS_TO_COME
    _write_csv(moved(measured_quarters(), *span).round(4), folder / "measured.csv")
    issues = simulated_issues(moved(observed_weather(), *span), ZONE, day - WEEKLY_ISSUES)
    _write_csv(issues.round({"ghi": 1, "temp_air": 1}), folder / "simulated-weather.csv")
    site = {
        # A dashboard shows no notice, so there the name must say it.
        "id": "golden-simulated" if influxdb else "golden",
        "latitude": 39.7406,
        "longitude": -105.1775,
        "altitude": 1800,
        "timezone": ZONE,
        "arrays": [{"dc_kw": 3.4, "tilt": 45, "azimuth": 158}],
        "measurements": {"source": "file", "path": "measured.csv"},
        "weather": [{"source": "file", "name": "simulated", "path": "simulated-weather.csv"}],
    }
    settings = {
        "http": {"listen": listen},
        "compute": {"workers": 1},
        "schedule": {"days_ahead": len(KEPT_BY_LEAD) - 1, "intraday_minutes": 15},
        # One training, where the default would make five, keeps the wait short on a slow machine.
        "models": {"retrain_days": 45},
        "sites": [site],
    }
    if influxdb:
        settings["influxdb"] = {"quarter_hours": True}
    return settings_from(settings, folder / "demo", None, environment=influxdb or {})
