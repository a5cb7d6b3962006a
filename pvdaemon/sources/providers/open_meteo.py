"""Open-Meteo: one model's current forecast, and its archived forecasts for training."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from typing import Any

import numpy as np
import structlog

from pvdaemon.config.providers import OpenMeteo, is_open_meteos
from pvdaemon.errors import SourceError
from pvdaemon.hourly import Hourly
from pvdaemon.sources.contract import Batch, Request
from pvdaemon.sources.providers import BackfillError, place_of
from pvdaemon.sources.providers.endpoint import Endpoint, RefusedError
from pvdaemon.sources.providers.ledger import Quota
from pvdaemon.sources.providers.series import (
    Column,
    Timing,
    fetched_lately,
    fetched_now,
    hourly_means,
    local_days,
    understanding,
    usable_issue,
    without_sunless_days,
)
from pvdaemon.sources.providers.spans import Spans, joined, missing
from pvdaemon.timeline import hour_of, instant_of

log = structlog.get_logger(__name__)

# Ten, because an eleventh would raise the cost of every request.
VARIABLES: dict[str, tuple[str, dict[str, float], Timing]] = {
    "ghi": ("shortwave_radiation", {"W/m²": 1}, Timing.HOUR_BEFORE),
    "dni": ("direct_normal_irradiance", {"W/m²": 1}, Timing.HOUR_BEFORE),
    "dhi": ("diffuse_radiation", {"W/m²": 1}, Timing.HOUR_BEFORE),
    "temp_air": ("temperature_2m", {"°C": 1}, Timing.INSTANT),
    "relative_humidity": ("relative_humidity_2m", {"%": 1}, Timing.INSTANT),
    "wind_speed": ("wind_speed_10m", {"m/s": 1, "km/h": 1 / 3.6}, Timing.INSTANT),
    "cloud_cover": ("cloud_cover", {"%": 1}, Timing.INSTANT),
    "precipitation": ("precipitation", {"mm": 1}, Timing.HOUR_BEFORE),
    "snowfall": ("snowfall", {"cm": 1}, Timing.HOUR_BEFORE),
    "snow_depth": ("snow_depth", {"m": 100}, Timing.INSTANT),
}
FREE_QUOTA = Quota(
    "Open-Meteo's free service",
    {"minute": 600, "hour": 5000, "day": 10_000, "month": 300_000},
    serial=True,
)
REMEDIES = {
    400: "Check models and api_key",
    401: "Set api_key",
    403: 'Archives need the Professional plan. Without it, set archive = "none"',
}
OPTIMISM = {
    "previous_day1": "somewhat optimistic: made 24 h ahead, where a morning run has 21 to 45 h",
    "previous_day2": "somewhat pessimistic: made 48 h ahead, where a morning run has 21 to 45 h",
    "historical": "very optimistic: the first hours of each run, so nearly the true weather",
}
PIECE_HOURS = 91 * 24
PUBLICATION_HOURS = 6
"""From a global model's initial time until its run is out."""
SETTLED_HOURS = 7 * 24
"""Hours missing from the archive for longer than this will not come any more."""
FORECAST_DAYS = 16
"""UTC days, today included. A request for a later date is refused whole."""
OLDEST_RUN_DAYS = 7
"""Previous runs reach this far."""
LONG_LEAD_HOURS = 366 * 24
"""The history from which a training learns the leads beyond tomorrow."""


def parse(document: Any, start: int, end: int, model: str, suffix: str = "") -> Hourly:
    hourly, units = document["hourly"], document["hourly_units"]
    columns: dict[str, Column] = {}
    for name, (variable, factors, timing) in VARIABLES.items():
        for key in (f"{variable}{suffix}", f"{variable}{suffix}_{model}"):
            # A variable that the model lacks has the unit "undefined".
            if hourly.get(key) and units.get(key) in factors:
                columns[name] = hourly[key], factors[units[key]], timing
    offset = document.get("utc_offset_seconds") or 0
    seconds = [
        datetime.fromisoformat(time).replace(tzinfo=UTC).timestamp() - offset
        if isinstance(time, str)
        else time
        for time in hourly["time"]
    ]
    return hourly_means(seconds, columns, start, end)


def read_open_meteo(settings: OpenMeteo, request: Request) -> Iterator[Batch]:
    reader = _Reader(settings, request)
    failure = None
    if request.live and not fetched_lately(request):
        try:
            yield reader.current()
        except SourceError as error:
            failure = error  # training can still have its history
    if settings.archive != "none":
        try:
            if request.history_from is not None:
                yield from reader.backfill(request.history_from)
            if not request.live:
                yield from reader.replay()
            if request.history_from is not None:
                yield from reader.backfill_long_leads(request.history_from)
        except SourceError as error:
            failure = failure or (BackfillError(str(error)) if request.live else error)
    if failure:
        raise failure


@cache
def _announce_terms() -> None:
    log.info("Open-Meteo's free service is for non-commercial use only; businesses set api_key")


def _covered_key(lead: int) -> str:
    return "covered" if lead == 1 else f"covered_{lead}"


class _Reader:
    """A lead counts days from a run of ours; `age` counts days from the model's run to an hour."""

    def __init__(self, settings: OpenMeteo, request: Request) -> None:
        self.settings, self.request = settings, request
        self.model = settings.models[0]
        self.cursor: dict[str, Any] = {"covered": [], **request.cursor}
        self.now = hour_of(request.now)
        self.age = {"previous_day1": 1, "previous_day2": 2}.get(settings.archive, 0)
        """Of the day-ahead archive. 0 is the historical one."""

    def current(self) -> Batch:
        request = self.request
        start, end = local_days(request)
        end = min(end, (self.now // 24 + FORECAST_DAYS) * 24 - 1)
        series = self._fetch(self.settings.address, start, end)
        issue = usable_issue(series, request, f"Open-Meteo's model {self.model}", "ghi")
        self.cursor.update(fetched_now(request))
        return Batch(issue, request.now, dict(self.cursor))

    def backfill(self, start: int) -> Iterator[Batch]:
        """The hours of the day-ahead archive from `start` that have not been fetched yet."""
        # The historical series is final only once the run that follows an hour is out.
        end = self.now if self.age else self.now - PUBLICATION_HOURS
        wanted = found = 0
        for low, high in list(missing(self._covered(1), start, end, PIECE_HOURS)):
            if high <= self._earliest(self.age):
                break
            series = self._archived(low, high, self.age)
            wanted, found = wanted + high - low, found + int((~np.isnan(series["ghi"])).sum())
            yield self._covering(series, low, high, lead=1)
        if wanted:
            (log.info if found else log.warning)(
                "weather history backfilled" if found else "the weather archive has no radiation",
                site=self.request.site.id,
                model=self.model,
                archive=self.settings.archive,
                optimism=OPTIMISM[self.settings.archive],
                hours=found,
                hours_lacking=wanted - found,
            )
        if start < (earliest := self._earliest(self.age)):
            log.info(
                "the weather archive starts after the measurements",
                site=self.request.site.id,
                archive=self.settings.archive,
                starts=f"{instant_of(earliest):%Y-%m-%d}",
            )

    def backfill_long_leads(self, start: int) -> Iterator[Batch]:
        """The same for each lead from 2 on, shortest first. A backtest needs more than a year."""
        if self.request.live:
            start = max(start, self.now - LONG_LEAD_HOURS)
        for lead, age in self._long_leads().items():
            for low, high in list(missing(self._covered(lead), start, self.now, PIECE_HOURS)):
                series = self._archived(low, high, age, lead)
                if high - low == PIECE_HOURS and not series.has("ghi"):
                    # The model does not reach this lead, or its archive starts later.
                    yield self._covering(series, start, high, lead)
                    break
                yield self._covering(series, low, high, lead)

    def replay(self) -> Iterator[Batch]:
        """The days of a replayed run, each hour from a model run that was out by then."""
        request, cursor = self.request, self.cursor
        done = cursor.get("replayed") == self.now
        if not self.age or (done and cursor.get("replayed_days", 1) >= request.days_ahead):
            return
        start = local_days(request)[0]
        for lead, youngest in {1: self.age, **self._long_leads()}.items():
            end = local_days(request, lead + 1)[1]
            for age in range(youngest, min(lead + 2, OLDEST_RUN_DAYS) + 1):
                stop = min(self.now + 24 * age - PUBLICATION_HOURS, end)
                for low, high in missing(self._covered(lead), start, stop, PIECE_HOURS):
                    yield Batch(self._archived(low, high, age), lead_days=lead)
                start = max(start, stop)
            start = end
        cursor.update(replayed=self.now, replayed_days=request.days_ahead)
        yield Batch(Hourly.empty(), None, dict(cursor))

    def _long_leads(self) -> dict[int, int]:
        """The age of the archive that stands for each wanted lead from 2 on, where there is one."""
        ages = {n: n + max(self.age - 1, 0) for n in range(2, self.request.days_ahead + 1)}
        return {lead: age for lead, age in ages.items() if age <= OLDEST_RUN_DAYS}

    def _covered(self, lead: int) -> Spans:
        spans: Spans = self.cursor.get(_covered_key(lead), [])
        return spans

    def _covering(self, series: Hourly, low: int, high: int, lead: int) -> Batch:
        """A batch whose cursor has the span as fetched, but for recent hours that may yet come."""
        filled = series.hours[~np.isnan(series["ghi"])]
        settled = max(self.now - SETTLED_HOURS, int(filled[-1]) + 1 if len(filled) else low)
        self.cursor[_covered_key(lead)] = joined(self._covered(lead), low, min(high, settled))
        return Batch(series, None, dict(self.cursor), lead)

    def _archive_address(self, age: int) -> str:
        archive = "previous_day1" if age else "historical"
        return self.settings.model_copy(update={"archive": archive}).archive_address

    def _earliest(self, age: int) -> int:
        """The first hour that an archive can hold, as far as is known."""
        own = is_open_meteos(self._archive_address(age))
        opened = hour_of(datetime(2024 if age else 2017, 1, 1, tzinfo=UTC)) if own else 0
        return int(max(self.cursor.get("earliest", 0), opened))

    def _archived(self, start: int, end: int, age: int, lead: int = 1) -> Hourly:
        start = max(start, self._earliest(age))
        if start >= end:
            return Hourly.empty()
        try:
            series = self._fetch(self._archive_address(age), start, end, age, lead)
        except RefusedError as error:
            limit = re.search(r"allowed range from (\d{4}-\d\d-\d\d)", str(error))
            earliest = hour_of(datetime.fromisoformat(f"{limit[1]}T00:00Z")) if limit else start
            if earliest <= start:
                raise
            if bool(age) == bool(self.age):  # the other kind of archive has its own start
                self.cursor["earliest"] = earliest
            return self._archived(earliest, end, age, lead)
        return without_sunless_days(series, self.request.site.latitude).trimmed()

    def _fetch(
        self, address: str, start: int, end: int, age: int | None = None, lead: int = 1
    ) -> Hourly:
        """From the archive if `age` is given."""
        settings = self.settings
        if free := settings.is_free(address):
            _announce_terms()
        key = settings.api_key.get_secret_value() if settings.api_key else ""
        endpoint = Endpoint(
            "Open-Meteo",
            f"{address}/v1/forecast",
            self.request,
            settings.timeout_seconds,
            REMEDIES,
            FREE_QUOTA if free else None,
            key,
        )
        suffix = f"_previous_day{age}" if age else ""
        variables = [
            variable + suffix
            for name, (variable, _, _) in VARIABLES.items()
            if not (suffix and name == "snow_depth")  # previous runs do not keep it
        ]
        latitude, longitude = place_of(self.request.site)
        # The last hour's radiation is stamped at its end, which may fall on the next date.
        first, last = instant_of(start).date(), instant_of(end).date()
        query = {
            "latitude": str(latitude),
            "longitude": str(longitude),
            "models": self.model,
            "hourly": ",".join(variables),
            "start_date": first.isoformat(),
            "end_date": last.isoformat(),
            "timezone": "GMT",
            "timeformat": "unixtime",
            "wind_speed_unit": "ms",
            **({"apikey": key} if key else {}),
        }
        cost = max(1, len(variables) / 10 * max(1, ((last - first).days + 1) / 14))
        _, document = endpoint.ask(query, cost=cost, backfill=age is not None, long_lead=lead > 1)
        with understanding(endpoint):
            if "hourly" not in document and "latitude" in document:
                raise RefusedError(
                    f"{endpoint} has no data of the model {self.model} for {latitude}, "
                    f"{longitude}. Set models to one that covers this place"
                )
            return parse(document, start, end, self.model, suffix)
