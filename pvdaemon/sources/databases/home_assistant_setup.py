"""What a Home Assistant knows of a plant, for a first settings file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from pvdaemon.config.databases import HomeAssistantSource
from pvdaemon.errors import InputError
from pvdaemon.sources.databases.home_assistant import successions
from pvdaemon.sources.databases.home_assistant_api import CommandError, HomeAssistant, connected
from pvdaemon.sources.sums import total_among
from pvdaemon.timeline import hour_of, now

UNSET_PLACES = {(0.0, 0.0), (52.37, 4.89), (32.87, -117.23)}
"""Where a Home Assistant says it is until someone tells it otherwise."""
LOOK_BACK_DAYS = 3 * 366
SILENT_DAYS = 14

Days = dict[str, list[dict[str, Any]]]
"""Daily rows by sensor."""


@dataclass(frozen=True)
class Home:
    latitude: float
    longitude: float
    altitude: float | None
    timezone: str
    settings: dict[str, Any]
    """Of `[sites.measurements]` by dotted key, without the token."""
    reasons: dict[str, str]
    doubts: list[str]


def discover(url: str, token: str, sensors: Sequence[str] = ()) -> Home:
    """The place, the zone, and the solar sensors: those given, or the Energy dashboard's."""
    source = _source(url, token)
    with connected(source) as home:
        config = home.ask("get_config")
        names = list(dict.fromkeys(sensors or _dashboard_sensors(home)))
        home.sensors("power_kw", names)
        hour = hour_of(now())
        days = home.rows(names, "day", hour - 24 * LOOK_BACK_DAYS, hour + 1)
        latitude, longitude = float(config["latitude"]), float(config["longitude"])
        altitude, timezone = config.get("elevation") or None, str(config["time_zone"])
        names, doubts = (names, []) if sensors else _parts(days)
    if not any(days.values()):
        doubts.append("Home Assistant has no statistics of the plant yet. They start within hours.")
    if (round(latitude, 2), round(longitude, 2)) in UNSET_PLACES:
        doubts.append(
            "Home Assistant's place looks like its default. Check latitude and longitude."
        )
    power = {"name": names if len(names) > 1 else names[0]}
    settings = {"source": "home-assistant", "url": source.url, "columns.power_kw": power}
    reasons = {} if sensors else {"columns.power_kw": "solar production in the Energy dashboard"}
    return Home(latitude, longitude, altitude, timezone, settings, reasons, doubts)


def _source(url: str, token: str) -> HomeAssistantSource:
    settings = {"source": "home-assistant", "url": url, "token": token.strip()}
    try:
        return HomeAssistantSource.model_validate({**settings, "columns": {"power_kw": "-"}})
    except ValidationError as failure:
        if failure.errors()[0]["loc"] == ("url",):
            raise InputError(
                'Give Home Assistant\'s address as "http://homeassistant.local:8123", with no login'
            ) from None
        raise InputError("The token is empty. Give a long-lived access token") from None


def _dashboard_sensors(home: HomeAssistant) -> list[str]:
    try:
        sources = home.ask("energy/get_prefs")["energy_sources"]
    except CommandError as error:
        if error.code not in ("not_found", "unknown_command"):
            raise
        sources = []
    if names := [source["stat_energy_from"] for source in sources if source["type"] == "solar"]:
        return names
    candidates = [
        entry["statistic_id"]
        for entry in home.ask("recorder/list_statistic_ids")
        if entry.get("unit_class") in ("energy", "power")
    ]
    words = "solar", "pv", "yield", "produc", "inverter"
    candidates.sort(key=lambda name: (not any(word in name for word in words), name))
    raise InputError(
        f"The Energy dashboard of {home} has no solar production. Add it there, or name the "
        "sensor with --sensor ID" + (f". It has {', '.join(candidates[:8])}" if candidates else "")
    )


def _parts(days: Days) -> tuple[list[str], list[str]]:
    """The sensors that make up the plant, and a remark on each that is left out or late."""
    if not any(days.values()):
        return list(days), []
    newest = max(rows[-1]["end"] for rows in days.values() if rows)
    devices, doubts = [], []
    for device in successions(days):
        rows = days[device[-1]]
        if rows and newest - rows[-1]["end"] <= SILENT_DAYS * 86_400_000:
            devices.append(device)
        else:
            doubts.append(
                f"{device[-1]} has been silent for over {SILENT_DAYS} days and is left out. "
                "If it measured a part of this plant, add it, or set since to the day that it went."
            )
    starts = sorted({row["start"] for rows in days.values() for row in rows})
    energy = [{r["start"]: r.get("change") for n in device for r in days[n]} for device in devices]
    daily = [np.array([device.get(start) for start in starts], float) for device in energy]
    if (total := total_among(daily)) is not None:
        doubts.append(f"{devices[total][-1]} is the sum of the others, so it is read alone.")
        devices = [devices[total]]
    first = {device[0]: days[device[0]][0]["start"] for device in devices}
    last_to_start = max(first, key=first.__getitem__)
    if (later := (first[last_to_start] - min(first.values())) // 86_400_000) > SILENT_DAYS:
        doubts.append(
            f"{last_to_start} starts {later} days after another part. Those days are not used."
        )
    return [name for device in devices for name in device], doubts
