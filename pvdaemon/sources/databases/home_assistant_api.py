"""Home Assistant's WebSocket API: the login, commands, and what its statistics measure."""

from __future__ import annotations

import json
import logging
import os
import socket
import ssl
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from difflib import get_close_matches
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlsplit

from pvdaemon.config.databases import HomeAssistantSource
from pvdaemon.config.units import Unit, unit_of
from pvdaemon.errors import InputError, SourceError
from pvdaemon.sources.databases.transfer import MAX_ANSWER_BYTES, plain
from pvdaemon.timeline import instant_of, iso
from pvdaemon.vocabulary import CURTAILED

if TYPE_CHECKING:
    from websockets.sync.client import ClientConnection

UNITS = {
    "energy": "kWh",
    "power": "kW",
    "temperature": "°C",
    "speed": "m/s",
    "pressure": "Pa",
    "distance": "mm",
    "unitless": "%",
}
"""Asked for by class, since the default is the unit on display, which can change at any time."""

_SILENT = logging.Logger("home-assistant", logging.CRITICAL + 1)
"""The library's own debug log shows every message, and so the token."""


class CommandError(SourceError):
    def __init__(self, message: str, code: str) -> None:
        super().__init__(message)
        self.code = code


class Sensor(NamedTuple):
    """How a statistic's rows become a column of the vocabulary."""

    counts: bool
    """Its rows hold the `change` of a counter, and not a `mean`."""
    unit: Unit


class HomeAssistant:
    """A connection that has logged in."""

    def __init__(self, connection: ClientConnection, source: HomeAssistantSource) -> None:
        self._connection, self._source, self._ids = connection, source, count(1)
        assert source.token
        if self._receive()["type"] != "auth_required":
            raise ValueError("no greeting")
        token = source.token.get_secret_value()
        connection.send(json.dumps({"type": "auth", "access_token": token}))
        if self._receive()["type"] != "auth_ok":
            raise InputError(
                f"{self} refused the token. Create a long-lived access token on the Security tab "
                "of your profile there, and put it in token_file"
            )

    def __str__(self) -> str:
        return f"Home Assistant at {self._source.url}"

    def ask(self, command: str, **fields: Any) -> Any:
        """The command's result."""
        number = next(self._ids)
        self._connection.send(json.dumps({"id": number, "type": command, **fields}))
        answer = self._receive()
        if answer["id"] != number:
            raise ValueError("an answer to another command")
        if answer["success"]:
            return answer["result"]
        code, why = answer["error"]["code"], plain(answer["error"]["message"], self._source)
        if code == "unknown_command":
            why = f"it is still starting, or runs without the {command.split('/')[0]} integration"
        raise CommandError(f"{self} could not answer {command}: {why}", code)

    def rows(
        self, names: Sequence[str], period: str, low: int, high: int
    ) -> dict[str, list[dict[str, Any]]]:
        """By statistic, the rows that start from the hour `low` up to the hour `high`."""
        found = self.ask(
            "recorder/statistics_during_period",
            statistic_ids=list(names),
            period=period,
            start_time=iso(instant_of(low)),
            end_time=iso(instant_of(high)),
            types=["change", "mean"],
            units=UNITS,
        )
        return {name: found.get(name, []) for name in names}

    def sensors(self, column: str, names: Sequence[str]) -> dict[str, Sensor]:
        """What each statistic measures. Raises `InputError` for one that cannot be the column."""
        listed = self.ask("recorder/get_statistics_metadata", statistic_ids=list(names))
        metadata = {entry["statistic_id"]: entry for entry in listed}
        if absent := [name for name in names if name not in metadata]:
            raise self._absence(absent[0])
        return {name: self._sensor(column, name, metadata[name]) for name in names}

    def _sensor(self, column: str, name: str, metadata: dict[str, Any]) -> Sensor:
        stated, counts = metadata["statistics_unit_of_measurement"], bool(metadata["has_sum"])
        if column == CURTAILED:
            return Sensor(counts, Unit())
        try:
            unit = unit_of(
                column, UNITS.get(metadata.get("unit_class", ""), stated) if stated else ""
            )
        except ValueError:
            raise InputError(
                f"{self}: {name} is in {stated or 'no unit'}, which is no unit of {column}. "
                "Name another sensor"
            ) from None
        if unit.amount != counts:
            state_class = "total_increasing" if unit.amount else "measurement"
            raise InputError(
                f"{self}: the statistics of {name} do not suit its unit, {stated}. "
                f"Give the sensor the state_class {state_class}, or name another"
            )
        return Sensor(counts, unit)

    def _absence(self, name: str) -> InputError:
        if any(state["entity_id"] == name for state in self.ask("get_states")):
            return InputError(
                f"{self} keeps no long-term statistics of {name}. Give the sensor a unit and a "
                "state_class, and see that the recorder does not exclude it"
            )
        known = [entry["statistic_id"] for entry in self.ask("recorder/list_statistic_ids")]
        close = get_close_matches(name, known, n=1, cutoff=0.75)
        hint = f'Did you mean "{close[0]}"?' if close else "Developer tools, Statistics, lists them"
        return InputError(f"{self} has no sensor {name}. {hint}")

    def _receive(self) -> Any:
        return json.loads(self._connection.recv(self._source.timeout_seconds))


@contextmanager
def connected(source: HomeAssistantSource) -> Iterator[HomeAssistant]:
    """A connection, within which every failure to talk becomes a `SourceError` with a remedy."""
    from websockets.exceptions import ConnectionClosed, WebSocketException
    from websockets.sync.client import connect

    url, where = urlsplit(source.url), f"Home Assistant at {source.url}"
    secure, seconds = url.scheme == "https", source.timeout_seconds
    try:
        with ExitStack() as stack:
            address = url.hostname, url.port or (443 if secure else 80)
            # With a socket of ours no redirect is followed, which would take the token elsewhere.
            line = stack.enter_context(socket.create_connection(address, seconds))
            line.settimeout(None)
            authority = os.environ.get("REQUESTS_CA_BUNDLE") or None
            opening = connect(
                f"ws{source.url.removeprefix('http')}/api/websocket",
                sock=line,
                ssl=ssl.create_default_context(cafile=authority) if secure else None,
                open_timeout=seconds,
                close_timeout=1,
                ping_interval=None,
                max_size=MAX_ANSWER_BYTES,
                logger=_SILENT,
            )
            yield HomeAssistant(stack.enter_context(opening), source)
    except TimeoutError:
        raise SourceError(f"{where} did not answer in time. Raise timeout_seconds") from None
    except ssl.SSLError:
        raise SourceError(
            f"{where}: TLS failed. For a private authority, set REQUESTS_CA_BUNDLE"
        ) from None
    except ConnectionClosed:
        raise SourceError(
            f"{where} closed the connection, as it does when it restarts. "
            "The next read resumes where this one stopped"
        ) from None
    except OSError:
        raise SourceError(f"{where} cannot be reached. Check url, and that it is up") from None
    except (WebSocketException, LookupError, TypeError, ValueError):
        raise SourceError(
            f"{source.url} does not answer as Home Assistant does. Set url to its final address, "
            "with no page's path, and see that any proxy lets WebSockets through"
        ) from None
