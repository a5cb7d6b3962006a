"""A simulated plant with a quarter-hourly meter, whose clouds last for hours."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pvdaemon.hourly import Hourly
from pvdaemon.quarters.shape import clear_quarters
from pvdaemon.timeline import day_start
from tests.support.plants import make_site, simulate, write_plant
from tests.support.record import TODAY, make_forecast

STAMP = "%Y-%m-%dT%H:%M:%SZ"


def quarter_power(site, first=date(2024, 5, 1), days=25, seed=0):
    """kW by the UTC start of each quarter hour. The forecast knows each day's mean cloud alone."""
    _, weather = simulate(site, first, days, seed)
    clear = clear_quarters(site, weather.start, weather.end).ravel()
    daily = np.repeat(np.clip(1 - weather["cloud_cover"] / 120, 0.2, 1), 4)
    noise = np.random.default_rng(seed).normal(0, 0.05, len(clear))
    index = np.clip(daily + lfilter([1], [1, -0.95], noise), 0.08, 1.1) + noise / 20
    times = pd.to_datetime(weather.start * 3600 + 900 * np.arange(len(clear)), unit="s", utc=True)
    return pd.Series(0.85 * clear * index, times.rename("time"), name="power_kw").round(4)


def write_power(folder, power):
    power.to_csv(folder / "measurements.csv", date_format=STAMP)


def write_quarter_plant(folder, first=date(2024, 5, 1), days=25, seed=0, top="", **changes):
    """As `write_plant`, with quarter hours in measurements.csv. Returns the TOML and the power."""
    config = write_plant(folder, first, days, seed, top, **changes)
    power = quarter_power(make_site(**changes), first, days, seed)
    write_power(folder, power)
    return config, power


def forecast_of(site, day=TODAY, power=None, limit_kw=np.inf, **facts):
    """By default 0.6 of the clear sky for two days, with P10 and P90 a fifth below and above."""
    start, end = day_start(day, site.zone), day_start(day + timedelta(2), site.zone)
    clear = clear_quarters(site, start, end).mean(axis=1)
    power = 0.6 * clear if power is None else power
    band = {"p10": 0.8 * power, "p50": power, "p90": np.minimum(1.2 * power, limit_kw)}
    tables = {
        "power": Hourly.of(start, {"blend": power}),
        "quantiles": Hourly.of(start, band),
        "basis": Hourly.of(start, {"daylight": clear > 0.4, "clear_sky_kw": clear}),
    }
    return make_forecast(site, day, **{**tables, **facts})
