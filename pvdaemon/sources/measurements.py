"""The table of measurement sources."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from pvdaemon.sources.contract import Batch, Request
from pvdaemon.sources.databases.home_assistant import read_home_assistant
from pvdaemon.sources.databases.influxdb import read_influxdb
from pvdaemon.sources.databases.prometheus import read_prometheus
from pvdaemon.sources.files import read_measurement_file

READERS: dict[str, Callable[[Any, Request], Iterator[Batch]]] = {
    "file": read_measurement_file,
    "influxdb": read_influxdb,
    "prometheus": read_prometheus,
    "home-assistant": read_home_assistant,
}


def read_measurements(request: Request) -> Iterator[Batch]:
    """What is new or changed in the site's measurements since the request's cursor."""
    if (source := request.site.measurements) is not None:
        yield from READERS[source.source](source, request)
