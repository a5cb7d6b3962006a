"""The SQLite connection: opening, migrating and transactions."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from pvdaemon.errors import StateError
from pvdaemon.store.schema import MIGRATIONS

FILE_NAME = "pvdaemon.sqlite"
KEPT_LOG_BYTES = 16_000_000
"""The write-ahead log shrinks back to this after a large import."""


class Database:
    """One connection, for one thread at a time. Any number may be open on the same file."""

    def __init__(self, path: Path, durable: bool = True) -> None:
        self.path, self._syncs = path, durable
        try:
            self.connection = sqlite3.connect(
                path, timeout=60, isolation_level=None, check_same_thread=False
            )
        except sqlite3.DatabaseError as error:
            self._explain(error)
        try:
            version = self._version()
            self.execute("PRAGMA journal_mode = WAL")
            self.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")
            self.execute(f"PRAGMA journal_size_limit = {KEPT_LOG_BYTES}")
            if version < len(MIGRATIONS):
                self._migrate()
        except BaseException:
            self.connection.close()
            raise

    def _version(self) -> int:
        version: int = self.rows("PRAGMA user_version")[0][0]
        if version > len(MIGRATIONS):
            raise StateError(
                f"{self.path} was written by a newer pvdaemon (format {version}; this release "
                f"reads up to {len(MIGRATIONS)}) and was left untouched. Upgrade pvdaemon, or "
                "restore a backup made by this release."
            )
        return version

    def _migrate(self) -> None:
        with self.transaction():
            # Read again under the write lock: another process may have migrated meanwhile.
            for statements in MIGRATIONS[self._version() :]:
                for statement in statements:
                    self.execute(statement)
            self.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")

    def _explain(self, error: sqlite3.DatabaseError) -> NoReturn:
        if isinstance(error, sqlite3.IntegrityError | sqlite3.ProgrammingError):
            raise error
        remedy = (
            "Check the folder's free space and permissions."
            if isinstance(error, sqlite3.OperationalError)
            else "Restore a backup with `pvdaemon restore`."
        )
        raise StateError(f"{self.path}: {error}. {remedy}") from error

    def execute(self, statement: str, *values: Any) -> sqlite3.Cursor:
        try:
            return self.connection.execute(statement, values)
        except sqlite3.DatabaseError as error:
            self._explain(error)

    def rows(self, query: str, *values: Any) -> list[Any]:
        try:
            return self.connection.execute(query, values).fetchall()
        except sqlite3.DatabaseError as error:
            self._explain(error)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. Inside another transaction it joins that one."""
        if self.connection.in_transaction:
            yield
            return
        self.execute("BEGIN IMMEDIATE")
        try:
            yield
            self.execute("COMMIT")
        except BaseException:
            self.connection.rollback()
            raise

    @contextmanager
    def unsynced(self) -> Iterator[None]:
        """For writes that can be made again: their commits do not wait for the disk.

        A loss of power may undo the last of them whole. The next ordinary commit syncs them too.
        """
        if not self._syncs or self.connection.in_transaction:
            yield
            return
        self.execute("PRAGMA synchronous = NORMAL")
        self._syncs = False
        try:
            yield
        finally:
            self._syncs = True
            self.execute("PRAGMA synchronous = FULL")
