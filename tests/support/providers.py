"""Local stand-ins for the weather services, which enforce their documented rules.

All weather here is synthetic. One server plays all three providers:

    with weather_server(now=lambda: NOW, weather=forecast) as server:
        site = make_site(weather=[{"source": "open-meteo", "url": server.url}])
        server.script.append(Reply(429, {"error": True, "reason": "Daily API request limit"}))
"""

import gzip
import json
import math
import re
import threading
from collections import deque
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl, urlsplit

from pvdaemon.timeline import hour_of, instant_of, iso
from tests.support.loopback import serving

MODELS = {"best_match", "ecmwf_ifs", "ecmwf_ifs025", "icon_seamless", "gfs_seamless", "icon_d2"}
HORIZON_DAYS = {"icon_d2": 2, "icon_seamless": 7.5, "ecmwf_ifs": 15, "ecmwf_ifs025": 15}
OPEN_METEO = {  # variable: (column, unit, factor from the vocabulary, is an instant)
    "shortwave_radiation": ("ghi", "W/m²", 1, False),
    "direct_normal_irradiance": ("dni", "W/m²", 1, False),
    "diffuse_radiation": ("dhi", "W/m²", 1, False),
    "temperature_2m": ("temp_air", "°C", 1, True),
    "relative_humidity_2m": ("relative_humidity", "%", 1, True),
    "wind_speed_10m": ("wind_speed", "km/h", 3.6, True),
    "cloud_cover": ("cloud_cover", "%", 1, True),
    "precipitation": ("precipitation", "mm", 1, False),
    "snowfall": ("snowfall", "cm", 1, False),
    "snow_depth": ("snow_depth", "m", 0.01, True),
}


def made_up(column, hour):
    """The default weather at a fractional hour. Each hour's mean is the value at its middle."""
    clock = hour % 24
    sun = max(0, 600 - 100 * abs(clock - 11.5))
    return {
        "ghi": sun,
        "dni": sun / 2,
        "dhi": sun / 4,
        "temp_air": 20 - abs(clock - 12),
        "relative_humidity": 60,
        "wind_speed": 5,
        "cloud_cover": 40 + 2 * abs(clock - 12),
        "precipitation": 2 * (10 <= clock < 11),
        "snowfall": 1.4 * (10 <= clock < 11),
        "snow_depth": 12,
    }[column]


@dataclass
class Reply:
    status: int = 200
    body: object = b""
    """Bytes, or anything else to be sent as JSON."""
    headers: dict = field(default_factory=dict)
    drip: str | None = None
    """"headers" or "body": from there on, a byte every 20 ms."""


@dataclass
class Seen:
    path: str
    query: dict
    headers: dict


def _refusal(status, reason):
    return Reply(status, {"error": True, "reason": reason})


@dataclass
class WeatherServer:
    now: object = lambda: datetime.now(UTC)
    weather: object = None
    """An `Hourly` to serve in place of `made_up`. What it lacks is null."""
    api_key: str | None = None
    """Makes it a customer host."""
    archive_from: date = date(2016, 1, 1)
    lacking: set = field(default_factory=set)
    """Columns served as null."""
    bare_nan: bool = False
    """As Open-Meteo before September 2026, with `nan` among the header fields."""
    daily_quota: float = 10_000
    spent: float = 0
    script: deque = field(default_factory=deque)
    """Replies to give first, one a request. None stands for the sound one."""
    outage: Reply | None = None
    """The reply to everything, while set."""
    requests: list = field(default_factory=list)
    url: str = ""

    def reply(self, seen):
        self.requests.append(seen)
        if planned := (self.script.popleft() if self.script else self.outage):
            return planned
        route = {
            "/v1/forecast": self._open_meteo,
            "/weather": self._brightsky,
            "/weatherapi/locationforecast/2.0/complete": self._met_norway,
        }.get(seen.path)
        try:
            return route(seen.query, seen.headers) if route else _refusal(404, "Not Found")
        except (KeyError, ValueError) as error:
            return _refusal(400, f"Invalid or missing parameter {error}")

    def value(self, column, hour, factor=1):
        """At a whole hour, the instant; at a half, that hour's mean."""
        if column in self.lacking:
            return None
        if self.weather is None:
            return made_up(column, hour) * factor
        rows = {math.floor(hour - 0.25), math.floor(hour + 0.25)}
        rows = [
            row - self.weather.start for row in rows if self.weather.start <= row < self.weather.end
        ]
        if not rows or column not in self.weather:
            return None
        mean = float(self.weather[column][rows].mean())
        return None if math.isnan(mean) else mean * factor

    def _open_meteo(self, query, headers):
        if self.api_key and "apikey" not in query:
            return _refusal(401, "API key required")
        if self.api_key and query["apikey"] != self.api_key:
            return _refusal(400, f"The supplied API key {query['apikey']} is invalid.")
        if abs(float(query["latitude"])) > 90 or abs(float(query["longitude"])) > 180:
            return _refusal(400, "Coordinates are out of range")
        if (model := query.get("models", "best_match")) not in MODELS:
            return _refusal(
                400, f"Cannot initialize MultiDomains from invalid String value {model}"
            )
        if {"past_days", "forecast_days", "run"} & set(query):
            return _refusal(400, "Parameter is mutually exclusive with 'start_date' and 'end_date'")
        first, last = (date.fromisoformat(query[key]) for key in ("start_date", "end_date"))
        latest = self.now().date() + timedelta(15)
        if not self.archive_from <= first <= last <= latest:
            span = f"from {self.archive_from} to {latest}"
            return _refusal(400, f"Parameter 'start_date' is out of allowed range {span}")
        days, keys = (last - first).days + 1, query["hourly"].split(",")
        if self.spent >= self.daily_quota:
            return _refusal(429, "Daily API request limit exceeded. Please try again tomorrow.")
        self.spent += max(1, len(keys) / 10 * max(1, days / 14))

        if model == "icon_d2" and not 43 < float(query["latitude"]) < 58:
            if self.bare_nan:
                return Reply(200, b'{"latitude":nan,"longitude":-nan,"utc_offset_seconds":0}')
            return _refusal(400, "No data is available for this location")
        horizon = HORIZON_DAYS.get(model, 16)
        last_stamp = hour_of(self.now()) + 24 * horizon
        start = (first - date(1970, 1, 1)).days * 24
        stamps = range(start, start + 24 * days)
        unix = query.get("timeformat") == "unixtime"
        hourly = {"time": [h * 3600 if unix else f"{instant_of(h):%Y-%m-%dT%H:%M}" for h in stamps]}
        units = {"time": "unixtime" if unix else "iso8601"}
        for key in keys:
            variable = re.sub(r"_previous_day[1-7]$", "", key)
            column, unit, factor, instant = OPEN_METEO[variable]
            if unit == "km/h" and query.get("wind_speed_unit") == "ms":
                unit, factor = "m/s", 1
            kept = key == variable or (column != "snow_depth" and int(key[-1]) < horizon)
            at = 0 if instant else -0.5
            hourly[key] = [
                self.value(column, h + at, factor) if kept and h <= last_stamp else None
                for h in stamps
            ]
            units[key] = unit if any(v is not None for v in hourly[key]) else "undefined"
        body = json.dumps({"utc_offset_seconds": 0, "hourly_units": units, "hourly": hourly})
        if self.bare_nan:
            body = '{"latitude":-nan,"elevation":nan,' + body[1:]
        return Reply(200, body.encode())

    def _brightsky(self, query, headers):
        if not (40 < float(query["lat"]) < 60 and 0 < float(query["lon"]) < 20):
            return Reply(404, {"detail": "No sources match your criteria"})
        first, last = (hour_of(datetime.fromisoformat(query[k])) for k in ("date", "last_date"))
        rows = [
            {
                "timestamp": instant_of(h).isoformat(),
                "source_id": 1 if h < hour_of(self.now()) else 2,
                "solar": self.value("ghi", h - 0.5, 0.001),
                "temperature": self.value("temp_air", h),
                "cloud_cover": self.value("cloud_cover", h),
                "relative_humidity": 60 if h < hour_of(self.now()) else None,
                "wind_speed": self.value("wind_speed", h - 0.5, 3.6),
                "precipitation": self.value("precipitation", h - 0.5),
            }
            for h in range(first, min(last, hour_of(self.now()) + 240) + 1)
        ]
        kinds = [
            {"id": 1, "observation_type": "current"},
            {"id": 2, "observation_type": "forecast"},
        ]
        return Reply(200, {"weather": rows, "sources": kinds})

    def _met_norway(self, query, headers):
        if not re.fullmatch(r"(?!python)\S+ \S+\.\S+", headers.get("User-Agent", "")):
            return Reply(403, b"Identify yourself")
        if any(len(query[key].partition(".")[2]) > 4 for key in ("lat", "lon")):
            return Reply(403, b"At most four decimals")
        now = self.now()
        run = instant_of(hour_of(now) // 6 * 6)
        times = {"Date": now, "Expires": now + timedelta(minutes=30), "Last-Modified": run}
        sent = {name: format_datetime(time, usegmt=True) for name, time in times.items()}
        if headers.get("If-Modified-Since") == sent["Last-Modified"]:
            return Reply(304, headers=sent)
        steps = []
        for h in range(hour_of(now), hour_of(now) + 200):
            hourly = h < hour_of(now) + 55
            if not hourly and h % 6:
                continue
            details = {
                "air_temperature": self.value("temp_air", h),
                "cloud_area_fraction": self.value("cloud_cover", h),
                "wind_speed": self.value("wind_speed", h),
            }
            data = {"instant": {"details": {k: v for k, v in details.items() if v is not None}}}
            if hourly and (rain := self.value("precipitation", h + 0.5)) is not None:
                data["next_1_hours"] = {"details": {"precipitation_amount": rain}}
            steps.append({"time": iso(instant_of(h)), "data": data})
        properties = {"meta": {"updated_at": iso(run)}, "timeseries": steps}
        return Reply(200, {"properties": properties}, sent)


@contextmanager
def weather_server(**options):
    """A `WeatherServer` on a free loopback port."""
    provider, closing = WeatherServer(**options), threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            parts = urlsplit(self.path)
            reply = provider.reply(
                Seen(parts.path, dict(parse_qsl(parts.query)), dict(self.headers))
            )
            body = reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode()
            headers = {**reply.headers, "Connection": "close"}
            if body and not reply.drip and "gzip" in self.headers.get("Accept-Encoding", ""):
                body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
            headers.setdefault("Content-Length", len(body))
            lines = [f"HTTP/1.1 {reply.status} -", *(f"{k}: {v}" for k, v in headers.items())]
            message = "\r\n".join([*lines, "", ""]).encode() + body
            at_once = {None: len(message), "body": len(message) - len(body), "headers": 0}[
                reply.drip
            ]
            with suppress(OSError):
                self.wfile.write(message[:at_once])
                for at in range(at_once, len(message)):
                    if closing.wait(0.02):
                        break
                    self.wfile.write(message[at : at + 1])

    with serving(Handler, closing) as provider.url:
        yield provider
