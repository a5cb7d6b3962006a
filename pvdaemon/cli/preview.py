"""`pvdaemon preview`: a source as it is understood."""

from __future__ import annotations

import csv
import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvdaemon.cli.options import DEFAULT_CONFIG, At, Config, SiteId, parse_instant
from pvdaemon.errors import InputError
from pvdaemon.vocabulary import CURTAILED, FLAGS, QUARTERS, VOCABULARY, Flag

if TYPE_CHECKING:
    from datetime import datetime

    from pvdaemon.config import Site
    from pvdaemon.hourly import Hourly


class Kind(StrEnum):
    measurements = "measurements"
    weather = "weather"


def preview(
    kind: Annotated[Kind, typer.Argument(help="Which of the site's sources.")],
    config: Config = DEFAULT_CONFIG,
    site: SiteId = None,
    path: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Read this in place of the source's path.")
    ] = None,
    feed: Annotated[
        str | None, typer.Option(metavar="NAME", help="The weather feed. Default: the first.")
    ] = None,
    flags: Annotated[bool, typer.Option("--flags", help="Add the quality flags.")] = False,
    at: At = None,
    quarters: Annotated[
        bool, typer.Option("--quarters", help="Add the power of each quarter hour.")
    ] = False,
) -> None:
    """Print a source as it is understood: hourly means in UTC, as CSV. Nothing is stored."""
    from pvdaemon.config import load_settings
    from pvdaemon.timeline import now

    if ((flags or quarters) and kind is Kind.weather) or (feed and kind is Kind.measurements):
        raise InputError("--flags and --quarters are for measurements, and --feed for weather")
    settings = load_settings(config)
    chosen, *others = settings.select(site)
    if others:
        ids = ", ".join(other.id for other in [chosen, *others[:9]])
        raise InputError(f"The settings have several sites. Choose one with --site: {ids}")
    instant = parse_instant(at, chosen.zone) if at else None
    path = path and path.expanduser().absolute()
    if kind is Kind.measurements:
        values = _measurements(chosen, path, instant or now(), instant is not None, quarters)
    else:
        values = _weather(chosen, path, feed, instant, settings.schedule.days_ahead)
    _print(values, flags)


def _measurements(
    site: Site, path: Path | None, instant: datetime, cut: bool, quarters: bool
) -> Hourly:
    from pvdaemon.config.sources import FileSource, MeasurementFile
    from pvdaemon.hourly import Hourly
    from pvdaemon.quality import assess
    from pvdaemon.sources.contract import Request
    from pvdaemon.sources.joining import joined
    from pvdaemon.sources.measurements import read_measurements
    from pvdaemon.timeline import hour_of

    if path:
        source = MeasurementFile(source="file", path=path)
        if isinstance(site.measurements, FileSource):
            source = site.measurements.model_copy(update={"path": path})
        site = site.model_copy(update={"measurements": source})
    if site.measurements is None:
        raise InputError(f'Site "{site.id}" has no [sites.measurements]. Add it, or give --path')
    values = joined(read_measurements(Request(site, instant)))
    if cut:
        values = values.between(values.start, min(values.end, hour_of(instant)))
    hourly = {
        name: column
        for name, column in values.columns().items()
        if quarters or name not in QUARTERS
    }
    span = Hourly.of(values.start, hourly).trimmed()
    if not len(span):
        origin = getattr(site.measurements, "path", None) or getattr(site.measurements, "url", "")
        raise InputError(
            f"{origin} gives no hour with enough readings. Check that it holds some, and then "
            "the settings of measurements: on_change, max_gap_minutes and min_coverage"
        )
    return assess(site, span)


def _weather(
    site: Site, path: Path | None, name: str | None, at: datetime | None, days_ahead: int
) -> Hourly:
    from dataclasses import replace

    from pvdaemon.config.sources import WeatherFile
    from pvdaemon.sources.contract import Feed, Request
    from pvdaemon.sources.joining import joined
    from pvdaemon.sources.weather import feeds_of, read_weather
    from pvdaemon.timeline import now

    every = feeds_of(site)
    feeds = [feed for feed in every if name in (None, feed.name)]
    if name and not feeds:
        names = ", ".join(feed.name for feed in every) or "none"
        raise InputError(f'Site "{site.id}" has no weather feed "{name}". It has: {names}')
    if path:
        feeds = [
            replace(feed, settings=feed.settings.model_copy(update={"path": path}))
            for feed in feeds
            if isinstance(feed.settings, WeatherFile)
        ] or [Feed("file", "file", WeatherFile(source="file", path=path))]
    if not feeds:
        raise InputError(f'Site "{site.id}" has no [[sites.weather]]. Add one, or give --path')
    feed = feeds[0]
    batches = [
        batch
        for batch in read_weather(
            feed, Request(site, at or now(), live=at is None, days_ahead=days_ahead)
        )
        if not (at and batch.issued_at and batch.issued_at > at)
    ]
    batches.sort(key=lambda batch: batch.issued_at.timestamp() if batch.issued_at else 0)
    values = joined(batches)
    if not len(values):
        origin = getattr(feed.settings, "path", f'The feed "{feed.name}"')
        raise InputError(f"{origin} gives no forecast. Check that it holds one, and its settings")
    if feed.attribution:
        print(feed.attribution, file=sys.stderr)
    return values


def _print(values: Hourly, flags: bool) -> None:
    from pvdaemon.timeline import instant_of, iso

    names = [name for name in (*VOCABULARY, CURTAILED) if name in values]
    names += sorted(set(values.names) - {*names, FLAGS})
    columns = [
        # Adding zero turns -0.0 into 0.0.
        ["" if math.isnan(v) else f"{round(v, 6) + 0.0:.12g}" for v in values[name].tolist()]
        for name in names
    ]
    if flags:
        bits = (Flag(0 if math.isnan(v) else int(v)) for v in values[FLAGS])
        columns.append([" ".join(str(flag.name).lower() for flag in hour) for hour in bits])
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["time", *names, *[FLAGS] * flags])
    writer.writerows(zip((iso(instant_of(hour)) for hour in values.hours), *columns, strict=True))
