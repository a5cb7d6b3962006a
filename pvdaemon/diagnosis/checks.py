"""Trying everything that the settings name, as a run would, and keeping nothing."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from pvdaemon.config import Settings, Site
from pvdaemon.config.providers import OpenMeteo
from pvdaemon.config.sources import WeatherFile
from pvdaemon.diagnosis.data import diagnose
from pvdaemon.diagnosis.finding import Finding, Status
from pvdaemon.errors import InputError, SourceError
from pvdaemon.hourly import Hourly
from pvdaemon.sources.contract import Batch, Feed, Request
from pvdaemon.sources.joining import joined
from pvdaemon.sources.measurements import read_measurements
from pvdaemon.sources.providers.endpoint import RefusedError
from pvdaemon.sources.providers.open_meteo import OPTIMISM
from pvdaemon.sources.weather import feeds_of, read_weather
from pvdaemon.timeline import DAY, day_of, day_start, hour_of
from pvdaemon.vocabulary import QUARTERS

REFUSAL = re.compile(r"answered (?!408|429)[34]\d\d\b")
ARCHIVE_SAMPLE_HOURS = 72
"""Enough to prove access. A whole backfill would spend quota on data that is thrown away."""


def failure(kind: str, error: InputError | SourceError, prefix: str = "") -> Finding:
    """A service that refuses, as for a wrong password, is up: it is the settings that are wrong."""
    if isinstance(error, InputError | RefusedError) or REFUSAL.search(str(error)):
        return Finding(kind, f"{prefix}{error}")
    remedy = "" if "Check " in str(error) else "Check the address and the service, then try again."
    return Finding(kind, f"{prefix}{error}", remedy, Status.unreachable)


def check_services(settings: Settings) -> Iterator[Finding]:
    folder = next(p for p in (settings.state_dir, *settings.state_dir.parents) if p.exists())
    if folder.is_dir() and os.access(folder, os.W_OK | os.X_OK):
        yield Finding("state", f"{settings.state_dir} can be written.", status=Status.ok)
    else:
        remedy = "Set state_dir to one, or run check as the daemon's user."
        yield Finding("state", f"{folder} is not a folder that this user can write to.", remedy)
    if settings.influxdb:
        from pvdaemon.publishing.influxdb import probe

        try:
            done = probe(settings.influxdb)
            yield Finding("influxdb", f"{done[:1].upper()}{done[1:]}.", status=Status.ok)
        except (InputError, SourceError) as error:
            yield failure("influxdb", error)


class SiteChecker:
    """Remembers each feed's outcome, so that sites at one place cost one request here too."""

    def __init__(self, now: datetime, scratch: Path) -> None:
        self.now, self.scratch = now, scratch
        self._answers: dict[str, tuple[list[Batch], InputError | SourceError | None]] = {}

    def check(self, site: Site) -> list[Finding]:
        request = Request(site, self.now, scratch=self.scratch)
        findings, measured = self._measurements(request)
        files = {}
        for feed in feeds_of(site):
            if isinstance(feed.settings, WeatherFile):
                found, files[feed.name] = self._file(feed, request)
                findings += found
            else:
                findings += self._provider(feed, request)
        if not site.weather:
            remedy = 'Add [[sites.weather]] with source = "open-meteo".'
            message = "There is no weather source, so forecasts cannot foresee clouds."
            findings.append(Finding("weather", message, remedy, Status.note))
        findings += diagnose(site, measured, files)
        return [replace(finding, site=site.id) for finding in findings]

    def _measurements(self, request: Request) -> tuple[list[Finding], Hourly]:
        site, kind = request.site, "measurements"
        if site.measurements is None:
            message = "There are none, so nothing is learned or scored."
            return [
                Finding(kind, message, "Add [sites.measurements].", Status.note)
            ], Hourly.empty()
        try:
            measured = joined(batches := list(read_measurements(request)))
        except (InputError, SourceError) as error:
            return [failure(kind, error)], Hourly.empty()
        if not any(measured.has(name) for name in ("power_kw", "ghi", "poa_global")):
            remedy = "Check the source's columns, and its min_coverage and on_change."
            return [Finding(kind, "No hour has power or irradiance.", remedy)], measured
        findings = [
            Finding(kind, _extent(site, measured), status=Status.ok),
            *_notes(kind, batches),
        ]
        if (days := (hour_of(self.now) - measured.end) // 24) >= 2:
            message = f"The last one is {days:,} days old."
            remedy = "Keep the source up to date, or new forecasts go unscored."
            findings.append(Finding(kind, message, remedy, Status.note))
        elif measured.end > hour_of(self.now) + 48:
            remedy = "Check the source's date_order, and this machine's clock."
            findings.append(Finding(kind, "Some lie in the future.", remedy))
        return findings, measured

    def _file(self, feed: Feed, request: Request) -> tuple[list[Finding], Hourly]:
        site, name = request.site, f"{feed.name}: "
        try:
            weather = joined(batches := list(read_weather(feed, request)))
        except (InputError, SourceError) as error:
            return [failure("weather", error, name)], Hourly.empty()
        if not any(weather.has(column) for column in ("ghi", "poa_global", "cloud_cover")):
            remedy = "Name the forecast's irradiance in columns.ghi."
            return [Finding("weather", f"{name}no hour has ghi or cloud_cover.", remedy)], weather
        findings = [Finding("weather", name + _extent(site, weather), status=Status.ok)]
        findings += _notes("weather", batches, name)
        if weather.end < day_start(day_of(hour_of(self.now), site.zone) + 2 * DAY, site.zone):
            message = f"{name}it does not cover tomorrow."
            remedy = "That will do for backtests. For live runs, renew it daily or add a provider."
            findings.append(Finding("weather", message, remedy, Status.note))
        return findings, weather

    def _provider(self, feed: Feed, request: Request) -> Iterator[Finding]:
        settings, name = feed.settings, f"{feed.name}: "
        archived = isinstance(settings, OpenMeteo) and settings.archive != "none"
        if feed.key not in self._answers:
            batches: list[Batch] = []
            sample = replace(request, history_from=hour_of(self.now) - ARCHIVE_SAMPLE_HOURS)
            try:
                for batch in read_weather(feed, sample):
                    batches.append(batch)
                self._answers[feed.key] = batches, None
            except (InputError, SourceError) as problem:
                self._answers[feed.key] = batches, problem
        batches, error = self._answers[feed.key]
        if len(current := joined(batch for batch in batches if batch.issued_at)):
            message = f"{name}{_extent(request.site, current)} {feed.attribution}, {feed.link}"
            yield Finding("weather", message, status=Status.ok)
        if error:
            yield failure("weather", error, name)
        elif archived and joined(b for b in batches if not b.issued_at).has("ghi"):
            message = f"{name}history comes from {settings.archive}, which is "
            yield Finding("archive", f"{message}{OPTIMISM[settings.archive]}.", status=Status.ok)
        elif archived:
            message = f"{name}{settings.archive} has no radiation for the last three days."
            remedy = "Choose another model or archive, or training waits for forecasts to collect."
            yield Finding("archive", message, remedy, Status.note)


def _notes(kind: str, batches: list[Batch], prefix: str = "") -> list[Finding]:
    """What the source says of itself in its last cursor, such as stamps that it left out."""
    notes = (batches[-1].cursor or {}).get("notes", []) if batches else []
    return [Finding(kind, f"{prefix}{note}.", status=Status.note) for note in notes]


def _extent(site: Site, series: Hourly) -> str:
    hourly = [name for name in series.names if series.has(name) and name not in QUARTERS]
    hours = int(np.any([~np.isnan(series[name]) for name in hourly], axis=0).sum())
    first, last = day_of(series.start, site.zone), day_of(series.end - 1, site.zone)
    names = ", ".join(hourly) + ", and power in quarter hours" * any(map(series.has, QUARTERS))
    return f"{hours:,} hours from {first} to {last}, with {names}."
