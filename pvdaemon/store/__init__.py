"""The record: one SQLite database and the trained models, in a state folder."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from pvdaemon.errors import InputError, StateError
from pvdaemon.store.ahead import Ahead
from pvdaemon.store.changes import Changes
from pvdaemon.store.database import FILE_NAME, Database
from pvdaemon.store.editions import Editions
from pvdaemon.store.failures import Failures
from pvdaemon.store.forecasts import Forecasts
from pvdaemon.store.measurements import Measurements
from pvdaemon.store.notes import Cursors, Reports
from pvdaemon.store.origins import Origins
from pvdaemon.store.outbox import Outbox
from pvdaemon.store.progress import Progress
from pvdaemon.store.updates import Updates
from pvdaemon.store.versions import Versions
from pvdaemon.store.weather import Weather


def _create(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot use {folder} as the state folder: {error.strerror}. Set state_dir or --state."
        ) from None


class Store:
    """For one thread at a time. Each thread and worker process opens its own."""

    def __init__(self, folder: Path, durable: bool = True) -> None:
        _create(folder)
        self.folder = folder
        self.database = Database(folder / FILE_NAME, durable)
        self.transaction = self.database.transaction
        self.measurements = Measurements(self.database)
        self.weather = Weather(self.database)
        self.forecasts = Forecasts(self.database)
        self.models = Versions(self.database, folder / "models")
        self.outbox = Outbox(self.database)
        self.cursors = Cursors(self.database)
        self.reports = Reports(self.database)
        self.failures = Failures(self.database)
        self.progress = Progress(self.database)
        self.editions = Editions(self.database)
        self.changes = Changes(self.database)
        self.origins = Origins(self.database)
        self.ahead = Ahead(self.database)
        self.updates = Updates(self.database)

    @property
    def scratch(self) -> Path:
        """For sources' locks, quota counts and caches."""
        _create(self.folder / "scratch")
        return self.folder / "scratch"

    def copy_inputs(self, folder: Path, site: str, feeds: Iterable[str]) -> None:
        """Take a site's measurements and weather from another state folder, if it has any."""
        if not (folder / FILE_NAME).exists():
            return
        tables = [("measurements", "site", site, f"measurements:{site}")]
        tables += [("weather", "feed", feed, f"weather:{feed}") for feed in feeds]
        with Store(folder) as other, self.transaction():
            for data, column, key, source in tables:
                # The cursor first: if the daemon writes meanwhile, it is behind the data.
                for table, where, value in (("cursors", "source", source), (data, column, key)):
                    query = f"SELECT * FROM {table} WHERE {where} = ?"
                    for row in other.database.rows(query, value):
                        places = ", ".join("?" * len(row))
                        self.database.execute(f"REPLACE INTO {table} VALUES ({places})", *row)

    def close(self) -> None:
        self.database.connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Be the only process that issues forecasts from a state folder. Death releases the lock."""
    _create(folder)
    lock = FileLock(folder / "pvdaemon.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise StateError(
            f"Another pvdaemon process is using {folder}. Stop it, or choose another --state."
        ) from None
    try:
        yield
    finally:
        lock.release()
