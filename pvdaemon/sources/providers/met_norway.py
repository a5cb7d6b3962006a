"""MET Norway's locationforecast: anywhere on Earth, with cloud cover and no radiation."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any

import structlog

from pvdaemon.config.providers import MetNorway
from pvdaemon.errors import SourceError
from pvdaemon.hourly import Hourly
from pvdaemon.sources.contract import Batch, Request
from pvdaemon.sources.providers import place_of
from pvdaemon.sources.providers.endpoint import Endpoint
from pvdaemon.sources.providers.ledger import Quota, wait_past_the_hour
from pvdaemon.sources.providers.series import (
    Column,
    Timing,
    fetched_lately,
    fetched_now,
    hourly_means,
    local_days,
    reaches_far_enough,
    understanding,
    usable_issue,
)
from pvdaemon.sources.providers.transfer import USER_AGENT
from pvdaemon.timeline import iso

log = structlog.get_logger(__name__)

INSTANTS = {
    "temp_air": "air_temperature",
    "relative_humidity": "relative_humidity",
    "wind_speed": "wind_speed",
    "cloud_cover": "cloud_area_fraction",
    "cloud_cover_low": "cloud_area_fraction_low",
    "cloud_cover_mid": "cloud_area_fraction_medium",
    "cloud_cover_high": "cloud_area_fraction_high",
}
QUOTA = Quota("MET Norway", {"second": 2})
"""A tenth of its limit, which holds for all installations of an application together."""
PAST_THE_HOUR_SECONDS = range(60, 150)
"""Its terms ask for no requests on the hour. The longest wait is half a run's default timeout."""
REMEDIES = {403: "Set contact to an address at which you can be reached"}
OLDEST_RUN = timedelta(hours=36)
LONGEST_EXPIRY_SECONDS = 6 * 3600


def parse(document: Any, start: int, end: int) -> Hourly:
    steps = document["properties"]["timeseries"]

    def values(period: str, field: str) -> list[Any]:
        return [step["data"].get(period, {}).get("details", {}).get(field) for step in steps]

    columns: dict[str, Column] = {
        name: (values("instant", field), 1, Timing.INSTANT) for name, field in INSTANTS.items()
    }
    rain = values("next_1_hours", "precipitation_amount")
    columns["precipitation"] = rain, 1, Timing.HOUR_AFTER
    seconds = [datetime.fromisoformat(step["time"]).timestamp() for step in steps]
    return hourly_means(seconds, columns, start, end, step_hours=6)


def _expires(headers: Mapping[str, str], now: datetime) -> float:
    """Counted from the server's own date, so that our clock need not agree with it."""
    try:
        sent = parsedate_to_datetime(headers["Date"]) if "Date" in headers else now
        lifetime = (parsedate_to_datetime(headers["Expires"]) - sent).total_seconds()
    except (KeyError, ValueError, TypeError):
        lifetime = 0
    return now.timestamp() + min(lifetime, LONGEST_EXPIRY_SECONDS)


def read_met_norway(settings: MetNorway, request: Request) -> Iterator[Batch]:
    if not request.live or fetched_lately(request):
        return
    url = f"{settings.url}/weatherapi/locationforecast/2.0/complete"
    endpoint = Endpoint("MET Norway", url, request, settings.timeout_seconds, REMEDIES, QUOTA)
    now, cursor = request.now, dict(request.cursor)
    headers = {"User-Agent": f"{USER_AGENT} {settings.contact}"}
    # "Not modified" helps only while the stored issue is one that this run can use.
    usable = cursor.get("modified") and 0 <= now.timestamp() - cursor["issued"] < 12 * 3600
    if usable and reaches_far_enough(request):
        headers["If-Modified-Since"] = cursor["modified"]
    latitude, longitude = place_of(request.site)
    # Each operator has their own moment, so that together they make no peak.
    moment = zlib.crc32(settings.contact.encode())
    wait_past_the_hour(PAST_THE_HOUR_SECONDS[moment % len(PAST_THE_HOUR_SECONDS)], "MET Norway")
    answer, document = endpoint.ask({"lat": str(latitude), "lon": str(longitude)}, headers)
    if answer.status == 203:
        log.warning("MET Norway is retiring this version of its service; update pvdaemon")
    cursor.update(fetched_now(request), expires=_expires(answer.headers, now))
    if answer.status == 304 and "If-Modified-Since" in headers:
        yield Batch(Hourly.empty(), now, cursor)
        return
    with understanding(endpoint):
        series = parse(document, *local_days(request))
        run = datetime.fromisoformat(document["properties"]["meta"]["updated_at"])
        if now - run > OLDEST_RUN:
            raise SourceError(f"{endpoint} has not updated its forecast since {iso(run)}")
    cursor.update(issued=now.timestamp(), modified=answer.headers.get("Last-Modified"))
    yield Batch(usable_issue(series, request, endpoint, "cloud_cover"), now, cursor)
