"""A stand-in for Home Assistant's WebSocket API. deploy/home-assistant/tests has the real one.

with home_assistant_server() as home:
    home.counter("sensor.pv", first_hour, [0.5, 1.5])
    home.solar = ["sensor.pv"]
"""

import json
import logging
import math
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import accumulate

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

CLASSES = {"kWh": "energy", "Wh": "energy", "kW": "power", "W": "power", "°F": "temperature"}
CONVERSIONS = {
    ("Wh", "kWh"): lambda value: value / 1000,
    ("W", "kW"): lambda value: value / 1000,
    ("°F", "°C"): lambda value: (value - 32) / 1.8,
}
SECONDS = {"5minute": 300, "hour": 3600, "day": 86400}


class RefusalError(Exception):
    pass


@dataclass
class Statistic:
    unit: str
    counts: bool
    rows: dict = field(default_factory=lambda: {"5minute": {}, "hour": {}})
    """By period and starting second: a counter's sum so far, or a mean."""


@dataclass
class HomeAssistantServer:
    token: str = "long-lived-secret"
    url: str = ""
    config: dict = field(
        default_factory=lambda: {
            "latitude": 45.5,
            "longitude": 9.2,
            "elevation": 120,
            "time_zone": "Europe/Rome",
        }
    )
    solar: list = field(default_factory=list)
    statistics: dict = field(default_factory=dict)
    other_entities: list = field(default_factory=list)
    restarts_after: float = math.inf
    """So many commands are answered, and then the connection is closed."""
    starting: bool = False
    commands: list = field(default_factory=list)

    def counter(self, name, first_hour, amounts, unit="kWh", period="hour", away=()):
        """`away` lists rows in which the sensor was unavailable while the meter counted on."""
        self._add(name, Statistic(unit, True), first_hour, accumulate(amounts), period, away)

    def gauge(self, name, first_hour, means, unit="W", period="hour", away=()):
        self._add(name, Statistic(unit, False), first_hour, means, period, away)

    def _add(self, name, new, first_hour, values, period, away):
        rows = self.statistics.setdefault(name, new).rows[period]
        for n, value in enumerate(values):
            if n not in away:
                rows[first_hour * 3600 + n * SECONDS[period]] = float(value)

    def result(self, command):
        kind = command["type"]
        if self.starting and "/" in kind:
            raise RefusalError("unknown_command", "Unknown command.")
        if kind == "get_config":
            return self.config
        if kind == "get_states":
            return [{"entity_id": name} for name in [*self.statistics, *self.other_entities]]
        if kind == "energy/get_prefs":
            if not self.solar:
                raise RefusalError("not_found", "No prefs")
            solar = [{"type": "solar", "stat_energy_from": name} for name in self.solar]
            return {"energy_sources": [{"type": "grid"}, *solar]}
        names = [n for n in command.get("statistic_ids", self.statistics) if n in self.statistics]
        if kind == "recorder/statistics_during_period":
            return {name: rows for name in names if (rows := self._rows(name, command))}
        assert kind in ("recorder/get_statistics_metadata", "recorder/list_statistic_ids")
        return [
            {
                "statistic_id": name,
                "has_sum": self.statistics[name].counts,
                "statistics_unit_of_measurement": self.statistics[name].unit,
                "unit_class": CLASSES.get(self.statistics[name].unit),
            }
            for name in names
        ]

    def _rows(self, name, command):
        statistic, step = self.statistics[name], SECONDS[command["period"]]
        low, high = (
            datetime.fromisoformat(command[key]).timestamp() for key in ("start_time", "end_time")
        )
        unit = command["units"].get(CLASSES.get(statistic.unit))
        convert = CONVERSIONS.get((statistic.unit, unit), lambda value: value)
        stored = statistic.rows["5minute" if step == 300 else "hour"]
        rows, before = [], 0
        for start, value in {at // step * step: stored[at] for at in sorted(stored)}.items():
            if low <= start < high:
                row = {"start": start * 1000, "end": (start + step) * 1000}
                change = convert(value - before) if statistic.counts else None
                mean = None if statistic.counts else convert(value)
                rows.append(row | {"change": change, "mean": mean})
            before = value
        return rows

    def talk(self, connection):
        connection.send(json.dumps({"type": "auth_required"}))
        known = json.loads(connection.recv()) == {"type": "auth", "access_token": self.token}
        connection.send(json.dumps({"type": "auth_ok" if known else "auth_invalid"}))
        for text in connection if known else ():
            if len(self.commands) >= self.restarts_after:
                return
            self.commands.append(command := json.loads(text))
            try:
                answer = {"success": True, "result": self.result(command)}
            except RefusalError as refusal:
                code, message = refusal.args
                answer = {"success": False, "error": {"code": code, "message": message}}
            connection.send(json.dumps({"id": command["id"], "type": "result", **answer}))


@contextmanager
def home_assistant_server(**options):
    """A `HomeAssistantServer` on a free loopback port."""
    home = HomeAssistantServer(**options)

    def talk(connection):
        with suppress(ConnectionClosed):
            home.talk(connection)

    def only_the_api(connection, request):
        return None if request.path == "/api/websocket" else connection.respond(404, "Not Found")

    quiet = logging.Logger("stand-in", logging.ERROR)
    with serve(talk, "127.0.0.1", 0, process_request=only_the_api, logger=quiet) as server:
        home.url = f"http://127.0.0.1:{server.socket.getsockname()[1]}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield home
