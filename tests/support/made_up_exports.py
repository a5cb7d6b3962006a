"""Exports of a simulated plant, with random devices, distracting columns, units and clocks."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pvlib.solarposition import (
    declination_spencer71,
    equation_of_time_spencer71,
)

from tests.support.plants import make_site

PLACES = [
    (52.1, 5.1, "Europe/Amsterdam"),
    (39.7, -105.2, "America/Denver"),
    (-33.9, 151.2, "Australia/Sydney"),
    (14.8, 78.3, "Asia/Kolkata"),
    (40.4, -3.7, "Europe/Madrid"),
    (-23.5, -46.6, "America/Sao_Paulo"),
]
PLANT = ["PV power", "Solar", "AC power", "Erzeugung", "Produzione", "Output", "Wytworzona"]
ENERGY = ["PV energy", "Ertrag", "Energia prodotta", "Yield", "Wytworzona"]
DEVICES = [
    ["Inverter 1", "Inverter 2", "Inverter 3", "Inverter 4"],
    ["WR1", "WR2", "WR3", "WR4"],
    ["East", "West", "South", "North"],
    ["Garage", "Barn", "Carport", "Shed"],
    ["7E14A2C9", "7E15B310", "7F0291AA", "7F02C4D1"],
]
FORMS = ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"]


@dataclass
class Export:
    pattern: Path
    site: object
    truth: pd.Series
    """Hourly kW, by the start of the hour in UTC."""
    recipe: dict


def array_power(minutes, latitude, longitude, azimuth, clouds):
    """The share of its nameplate that an array tilted by 25° makes in each minute."""
    day = minutes.day_of_year.to_numpy()
    solar = (
        minutes.hour * 60 + minutes.minute + 0.5 + 4 * longitude + equation_of_time_spencer71(day)
    )
    angle, north = np.radians(solar.to_numpy() / 4 - 180), np.radians(latitude)
    declination = declination_spencer71(day)
    up = np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(angle)
    east = -np.cos(declination) * np.sin(angle)
    ahead = np.cos(north) * np.sin(declination) - np.sin(north) * np.cos(declination) * np.cos(
        angle
    )
    facing = np.sin(np.radians(azimuth)) * east + np.cos(np.radians(azimuth)) * ahead
    up = np.maximum(up, 0)
    beam = 0.7 ** (1 / np.maximum(up, 1e-3)) ** 0.678 * np.maximum(0.91 * up + 0.42 * facing, 0)
    return 1.05 * beam * clouds**2 + 0.13 * up**0.8


def weather(rng, days):
    """Each minute's clearness, with at least one fine day."""
    daily = rng.choice([0.45, 0.7, 0.9, 1.0], days + 1)
    daily[0] = rng.choice([0.85, 1.0])
    knots = np.repeat(daily, 48) + rng.normal(0, 0.25, 48 * (days + 1)) * (
        1.05 - np.repeat(daily, 48)
    )
    return np.clip(np.interp(np.arange(1500 * days) / 30, np.arange(len(knots)), knots), 0.1, 1.02)


def made_up(seed, folder):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    latitude, longitude, zone = pick(*PLACES)
    dc_kw, count = pick(4, 9.6, 30, 750), pick(1, 1, 2, 2, 3, 4)
    recipe = {
        "step": pick(5, 5, 10, 15, 15, 30, 60),
        "label": pick("start", "start", "end"),
        "clock": pick("local", "local", "local", "UTC", "offset", "epoch"),
        "kind": pick("W", "W", "kW", "Wh", "kWh", "lifetime", "daily"),
        "stated": pick(True, True, False),
        "layout": pick("columns", "columns", "repeated", "rows", "blocks", "files"),
        "days": pick(2, 3, 5, 20),
        "cut": pick(False, False, True),
        "asleep": pick(False, False, True),
        "count": count,
        "zone": zone,
    }
    step, kind = recipe["step"], recipe["kind"]
    first = pd.Timestamp("2024-01-13") + pd.Timedelta(days=int(rng.integers(340)))
    span = [(first + pd.Timedelta(days=n)).tz_localize(zone) for n in (0, recipe["days"])]
    minutes = pd.date_range(*span, freq="min", inclusive="left").tz_convert("UTC")
    minutes = minutes[: len(minutes) - recipe["cut"] * 60 * int(rng.integers(8, 14))]
    clouds = weather(rng, recipe["days"])[: len(minutes)]
    shares = pick(np.ones(count), rng.uniform(1, 3, count))
    turns = pick(np.zeros(count), rng.uniform(-70, 70, count))
    parts = [
        dc_kw
        * share
        * array_power(minutes, latitude, longitude, 180 * (latitude > 0) + turn, clouds)
        for share, turn in zip(shares / shares.sum(), turns, strict=True)
    ]
    parts = [part.reshape(-1, step).mean(axis=1) for part in parts]
    total, starts = np.sum(parts, axis=0), minutes[::step]
    counter = kind in ("lifetime", "daily")
    stamps = starts + pd.Timedelta(minutes=step * (counter or recipe["label"] == "end"))
    local_day = starts.tz_convert(zone).date

    def written(kw, kind=kind):
        if kind in ("W", "kW"):
            return kw * {"W": 1000, "kW": 1}[kind]
        kwh = pd.Series(kw * step / 60)
        if kind == "lifetime" and not counter and recipe["label"] == "start":
            kwh = kwh.shift(fill_value=0)  # a counter is read at its stamp
        by_kind = {"Wh": 1000 * kwh, "kWh": kwh, "lifetime": 900 * dc_kw + kwh.cumsum()}
        return (kwh.groupby(local_day).cumsum() if kind == "daily" else by_kind[kind]).to_numpy()

    def headed(name, kind=kind):
        return name + f" ({'kWh' if kind in ('lifetime', 'daily') else kind})" * recipe["stated"]

    name = recipe["name"] = pick(*(PLANT if kind in ("W", "kW") else ENERGY))

    def of_device(kw):
        return {
            headed(name): written(kw),
            **({headed("DC power", "W"): written(1.04 * kw, "W")} if "dc" in extra else {}),
            **(
                {headed("Total yield", "lifetime"): written(kw, "lifetime")}
                if "counter" in extra and not counter
                else {}
            ),
            **({pick_amps: kw * 1000 / 230} if "amps" in extra else {}),
        }

    everything = [
        "dc",
        "counter",
        "amps",
        "total",
        "battery",
        "grid",
        "feed",
        "load",
        "sun",
        "volts",
    ]
    extra = recipe["extra"] = set(rng.choice(everything, rng.integers(5), replace=False).tolist())
    pick_amps = pick("PV current (A)", "Iac", "Strom [A]")
    load = dc_kw * rng.uniform(0.03, 0.12, len(total))
    battery = np.clip(load - total, -0.3 * dc_kw, 0.1 * dc_kw)
    known = pick(True, True, False)
    beside = {
        "total": (headed(pick("Total", "Plant", "Anlage gesamt", "Razem")), written(total)),
        "battery": (headed("Battery" if known else "Magazyn", "W"), 1000 * battery),
        "grid": (headed("Grid" if known else "Sieć", "W"), 1000 * (load - total)),
        "feed": (headed("Feed-in" if known else "Oddana"), written(np.maximum(total - load, 0))),
        "load": (headed("Consumption" if known else "Pobór"), written(load)),
        "sun": (pick("Irradiance", "G (W/m²)"), 1100 * total / dc_kw),
        "volts": (pick("Udc", "PV voltage (V)"), (total > 0) * rng.normal(400, 9, len(total))),
    }
    beside = dict(beside[key] for key in beside if key in extra and (count > 1 or key != "total"))
    recipe["beside"] = list(beside)

    def times(late=0):
        moments = stamps + pd.Timedelta(seconds=late)
        if recipe["clock"] == "epoch":
            return moments.as_unit("s").asi8.astype(str)
        if recipe["clock"] == "offset":
            return [moment.isoformat() for moment in moments.tz_convert(zone)]
        return moments.tz_convert("UTC" if recipe["clock"] == "UTC" else zone).strftime(form)

    form, names = pick(*FORMS), pick(*DEVICES)[:count]
    style = pick({}, {"sep": ";", "decimal": ","}, {"sep": "\t"})
    awake = (total > 0) | (not recipe["asleep"]) | counter
    recipe["names"] = names

    def table(columns, late=0):
        frame = pd.DataFrame([times(late), *(np.round(values, 4) for _, values in columns)]).T
        return frame.set_axis(["Time", *(heading for heading, _ in columns)], axis=1)[awake]

    def save(frame, file="export.csv"):
        frame.infer_objects().to_csv(folder / file, index=False, **style)

    layout = recipe["layout"] = recipe["layout"] if count > 1 else "repeated"
    devices = [of_device(part) for part in parts]
    if layout in ("columns", "repeated"):
        columns = [
            (f"{device} {heading}" if layout == "columns" else heading, values)
            for device, own in zip(names, devices, strict=True)
            for heading, values in own.items()
        ]
        save(table(pick([*columns, *beside.items()], [*beside.items(), *columns])))
    elif layout == "files":
        for device, own in zip(names, devices, strict=True):
            save(table(list(own.items())), f"{device} {first:%Y-%m-%d}.csv")
    else:
        stagger = pick(0, 3)
        frames = [
            table(list(own.items()), stagger * n).assign(Device=names[n])
            for n, own in enumerate(devices)
        ]
        frame = pd.concat(frames)
        save(frame.sort_index(kind="stable") if layout == "rows" else frame)
    by_minute = pd.Series(np.repeat(total, step), minutes).resample("h")
    site = make_site(
        latitude=latitude, longitude=longitude, timezone=zone, arrays=[{"dc_kw": dc_kw}]
    )
    return Export(folder / "*.csv", site, by_minute.mean().where(by_minute.count() == 60), recipe)


def misreading(export, values):
    """What is wrong with the hours that were read: nothing if each is within 3% of the peak."""
    truth = export.truth.dropna()
    error = (values.to_frame()["power_kw"].reindex(truth.index) - truth).abs() / truth.max()
    if error.max() > 0.03:
        return f"off by {error.max():.0%} of the peak"
    missing = error[truth > 0.1 * truth.max()].isna().mean()
    return f"{missing:.0%} of the hours are missing" if missing > 0.1 else ""
