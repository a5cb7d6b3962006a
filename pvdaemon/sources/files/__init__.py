"""Measurements and weather from CSV, Excel, JSON and Parquet files."""

from __future__ import annotations

from collections.abc import Iterator

from pvdaemon.config.sources import FileSource
from pvdaemon.sources.contract import Batch, Request
from pvdaemon.sources.files.changes import list_files


def _read(settings: FileSource, request: Request) -> Iterator[Batch]:
    files = list_files(settings.path)
    seen = {name: tuple(entry[:2]) for name, entry in request.cursor.get("files", {}).items()}
    if seen != {name: (file.size, file.modified) for name, file in files.items()}:
        # Imported only now: with nothing new, no parser is loaded.
        from pvdaemon.sources.files.archive import Archive

        yield from Archive(settings, request.site, files, request.cursor, request.now).batches()


def read_measurement_file(settings: FileSource, request: Request) -> Iterator[Batch]:
    """The hours that are new or changed since the cursor, whatever the request's time."""
    return _read(settings, request)


def read_weather_file(settings: FileSource, request: Request) -> Iterator[Batch]:
    """Likewise, with one batch for each issue if the files give times of issue."""
    return _read(settings, request)
