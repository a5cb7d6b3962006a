"""Bright Sky: the German weather service's MOSMIX forecasts for stations."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from pvdaemon.config.providers import BrightSky
from pvdaemon.hourly import Hourly
from pvdaemon.sources.contract import Batch, Request
from pvdaemon.sources.providers import place_of
from pvdaemon.sources.providers.endpoint import Endpoint
from pvdaemon.sources.providers.series import (
    Timing,
    fetched_lately,
    fetched_now,
    hourly_means,
    local_days,
    understanding,
    usable_issue,
)
from pvdaemon.timeline import instant_of

FIELDS = {
    "ghi": ("solar", 1000, Timing.HOUR_BEFORE),  # kWh/m²
    "temp_air": ("temperature", 1, Timing.INSTANT),
    "relative_humidity": ("relative_humidity", 1, Timing.INSTANT),  # null in MOSMIX
    "cloud_cover": ("cloud_cover", 1, Timing.INSTANT),
    "wind_speed": ("wind_speed", 1 / 3.6, Timing.HOUR_BEFORE),  # km/h
    "precipitation": ("precipitation", 1, Timing.HOUR_BEFORE),
}
REMEDIES = {404: "No station may be in range. Raise max_distance_km, or use another source"}


def parse(document: Any, start: int, end: int) -> Hourly:
    """The forecast's hours. Observations, in the same list, would pass for perfect forecasts."""
    kinds = {source["id"]: source["observation_type"] for source in document["sources"]}
    rows = [row for row in document["weather"] if kinds.get(row["source_id"]) == "forecast"]
    return hourly_means(
        [datetime.fromisoformat(row["timestamp"]).timestamp() for row in rows],
        {
            name: ([row.get(field) for row in rows], factor, timing)
            for name, (field, factor, timing) in FIELDS.items()
        },
        start,
        end,
    )


def read_brightsky(settings: BrightSky, request: Request) -> Iterator[Batch]:
    if not request.live or fetched_lately(request):
        return
    url = f"{settings.url}/weather"
    endpoint = Endpoint("Bright Sky", url, request, settings.timeout_seconds, REMEDIES)
    latitude, longitude = place_of(request.site)
    start, end = local_days(request)
    _, document = endpoint.ask(
        {
            "lat": str(latitude),
            "lon": str(longitude),
            "date": instant_of(start).isoformat(),
            "last_date": instant_of(end).isoformat(),
            "max_dist": str(round(settings.max_distance_km * 1000)),
            "units": "dwd",
        }
    )
    with understanding(endpoint):
        series = parse(document, start, end)
    issue = usable_issue(series, request, endpoint, "ghi", "cloud_cover")
    yield Batch(issue, request.now, fetched_now(request))
