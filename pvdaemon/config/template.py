"""The text of a new settings file."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pvdaemon.config.site import Site

_TOP = """\
# Settings for pvdaemon. Relative paths start at this file's folder.
# Lines that start with # show what else can be set.

state_dir = "state"

[schedule]  # in each site's local time
days_ahead = 7  # after today, up to 14
intraday_minutes = 15  # how often today's measurements correct the next hours
# runs = { morning = "09:00", update = "11:30" }
# deadline = "11:00"

# [http]  # the status page, the API and /metrics
# listen = "127.0.0.1:9750"

# [influxdb]  # to publish forecasts there; on 2.x and 3, set bucket, org and token_file
# url = "http://127.0.0.1:8086"
# database = "pv"
"""

_NO_MEASUREMENTS = """\
# Without measurements the forecast is physics alone. With them it learns the plant.
# [sites.measurements]
# source = "file"  # or "home-assistant", "influxdb" or "prometheus"
# path = "measurements.csv"
# columns.power_kw = { name = "AC power", unit = "W" }"""

OPEN_METEO_TERMS = "Open-Meteo's free service is for non-commercial use only."


def path_from(config: Path, path: Path) -> str:
    """Relative if it lies within the settings' folder, so that the two can move together."""
    path, folder = (
        Path(os.path.normpath(p.expanduser().absolute())) for p in (path, config.parent)
    )
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_value(item)}" for k, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # JSON's strings and numbers are TOML's too, but for the delete character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _line(key: str, value: Any, remark: str = "", example: Any = None) -> str:
    line = f"# {key} = {_value(example)}" if value is None else f"{key} = {_value(value)}"
    return f"{line}  # {remark}" if remark else line


def settings_text(
    site: Site,
    measurements: Mapping[str, Any],
    reasons: Mapping[str, str],
    weather: Mapping[str, Any],
) -> str:
    array = site.arrays[0]
    lines = [
        _TOP,
        "[[sites]]",
        _line("id", site.id),
        _line("latitude", site.latitude, "north is positive"),
        _line("longitude", site.longitude, "east is positive"),
        _line("altitude", site.altitude, "metres; default: from a map", 120),
        _line("timezone", site.timezone),
        _line("ac_limit_kw", site.ac_limit_kw, "the inverter's or the grid's limit", array.dc_kw),
        "",
        "[[sites.arrays]]  # one for each orientation",
        _line("dc_kw", array.dc_kw, "the panels' nameplate power"),
        _line("tilt", array.tilt, "0 is flat; without it, it is fitted from history", 30),
        _line(
            "azimuth", array.azimuth, "90 is east, 180 south, 270 west", 180 * (site.latitude > 0)
        ),
        _line("ac_limit_kw", array.ac_limit_kw, "if it has an inverter of its own", array.dc_kw),
        "",
        "[sites.measurements]" if measurements else _NO_MEASUREMENTS,
        *(_line(key, value, reasons.get(key, "")) for key, value in measurements.items()),
        "",
    ]
    if weather.get("source") == "open-meteo":
        lines.append(f"# {OPEN_METEO_TERMS} Otherwise add an api_key.")
    if weather:
        lines += ["[[sites.weather]]", *(_line(key, value) for key, value in weather.items())]
    else:
        lines += ["# [[sites.weather]]", '# source = "open-meteo"']
    return "\n".join(lines) + "\n"
