"""The record: one SQLite database and the trained models, in a state folder."""

from __future__ import annotations

import fcntl
import os
import shutil
import weakref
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
from pvdaemon.store.pools import Pools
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


def _enter(folder: Path, mode: int) -> int:
    """A descriptor that locks the folder: shared by all that use it, or held by a restore alone."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise StateError(f"Cannot open the state folder {folder}: {error.strerror}.") from None
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise StateError(
            f"A backup is being restored to {folder}. Try again when that has finished."
            if mode == fcntl.LOCK_SH
            else f"Another pvdaemon process is using {folder}. Stop it, or let it finish."
        ) from None
    except OSError:
        pass  # a file system that cannot lock a folder still has the lock of `exclusive`
    return descriptor


class Store:
    """For one thread at a time. Each thread and worker process opens its own."""

    def __init__(self, folder: Path, durable: bool = True) -> None:
        _create(folder)
        self.folder = folder
        self._leave = weakref.finalize(self, os.close, _enter(folder, fcntl.LOCK_SH))
        try:
            self.database = Database(folder / FILE_NAME, durable)
        except BaseException:
            self._leave()
            raise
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
        self.pools = Pools(self.database)

    @property
    def scratch(self) -> Path:
        """For sources' locks, quota counts and caches."""
        _create(self.folder / "scratch")
        return self.folder / "scratch"

    def copy_inputs(self, folder: Path, site: str, feeds: Iterable[str]) -> None:
        """Take a site's measurements and weather from another state folder, if it has any."""
        keys = list(feeds)
        sources = [f"measurements:{site}", *(f"weather:{key}" for key in keys)]
        chosen = [(table, "site = ?", site) for table in ("measurements", "forgotten", "changes")]
        chosen += [("weather", "feed = ?", key) for key in keys]
        tables = "cursors", "editions", "readings", "derivations"
        chosen += [(table, "source = ?", source) for table in tables for source in sources]
        self._copy(folder, chosen)

    def copy_record(self, folder: Path, site: str) -> None:
        """Take the forecasts, reports and models of a site or group from another state folder."""
        tables = "runs", "models", "reports", "updates", "pool_sites"
        conditions = {
            **dict.fromkeys(tables, "site = ?"),
            "pools": "id IN (SELECT pool FROM pool_sites WHERE site = ?)",
            "run_origins": "run IN (SELECT id FROM runs WHERE site = ?)",
            "model_origins": "model IN (SELECT id FROM models WHERE site = ?)",
        }
        self._copy(folder, [(table, condition, site) for table, condition in conditions.items()])
        if (folder / "models" / site).is_dir():
            shutil.copytree(folder / "models" / site, self.models.folder / site, dirs_exist_ok=True)

    def _copy(self, folder: Path, chosen: Iterable[tuple[str, str, str]]) -> None:
        """Copy the rows of each table that meet a condition on a value, as of one instant."""
        if not (folder / FILE_NAME).exists():
            return
        with Store(folder) as other, self.transaction():
            other.database.execute("BEGIN")
            for table, condition, value in chosen:
                for row in other.database.rows(f"SELECT * FROM {table} WHERE {condition}", value):
                    # A change is known by its site and revision. Its id only orders this table.
                    values = (None, *row[1:]) if table == "changes" else row
                    places = ", ".join("?" * len(values))
                    self.database.execute(f"REPLACE INTO {table} VALUES ({places})", *values)

    def close(self) -> None:
        self.database.connection.close()
        self._leave()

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


@contextmanager
def alone(folder: Path) -> Iterator[None]:
    """Be the only process that has a state folder open at all, so that it can be replaced."""
    with exclusive(folder):
        descriptor = _enter(folder, fcntl.LOCK_EX)
        try:
            yield
        finally:
            os.close(descriptor)
