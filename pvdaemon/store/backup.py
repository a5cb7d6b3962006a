"""A state folder as one ZIP file: a snapshot of the database, and the model files that it lists."""

from __future__ import annotations

import hashlib
import os
import zipfile
import zlib
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import structlog

from pvdaemon.errors import InputError, StateError
from pvdaemon.store import Store, alone
from pvdaemon.store.database import FILE_NAME
from pvdaemon.store.versions import Status

log = structlog.get_logger(__name__)

MODELS = "models"


def back_up(folder: Path, target: Path) -> None:
    """Safe beside a running daemon. An earlier backup is replaced only by a whole one."""
    if not (folder / FILE_NAME).exists():
        raise InputError(f"{folder} holds no state to back up. Check state_dir or --state.")
    if not target.parent.is_dir():
        raise InputError(f"There is no folder {target.parent}. Create it, or choose another.")
    if target.exists() and not _is_backup(target):
        raise InputError(f"{target} exists and is not a backup. Name another file.")
    with TemporaryDirectory(prefix=".pvdaemon-backup-", dir=target.parent) as scratch:
        copy, archive = Path(scratch), Path(scratch) / "backup.zip"
        with Store(folder) as store:
            store.database.execute("VACUUM INTO ?", str(copy / FILE_NAME))
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as files:
            with Store(copy) as snapshot:
                _check(snapshot)
                _add_models(snapshot, folder, files)
            files.write(copy / FILE_NAME, FILE_NAME)
        _sync(archive)
        archive.replace(target)
    _sync(target.parent)


def _add_models(snapshot: Store, folder: Path, files: zipfile.ZipFile) -> None:
    query = "SELECT site, id, sha256 FROM models WHERE status = ?"
    for site, number, sha256 in snapshot.database.rows(query, Status.ACCEPTED):
        name = snapshot.models.path(site, number).relative_to(snapshot.folder)
        try:
            data = (folder / name).read_bytes()
        except FileNotFoundError:
            data = b""
        if hashlib.sha256(data).hexdigest() == sha256:
            files.writestr(name.as_posix(), data)
            continue
        log.warning("models are damaged or were just retired, and left out", path=str(name))
        statement = "UPDATE models SET status = ? WHERE id = ?"
        snapshot.database.execute(statement, Status.DAMAGED, number)


def restore_from(source: Path, folder: Path, replace: bool, at: datetime) -> Path | None:
    """Put a backup in place once it has proved sound. Returns where the former state went."""
    if not _is_backup(source):
        problem = "is not a whole pvdaemon backup" if source.exists() else "does not exist"
        raise InputError(f"{source} {problem}. Name a file that `pvdaemon backup` wrote.")
    with alone(folder), TemporaryDirectory(prefix=".restore-", dir=folder) as scratch:
        if (folder / FILE_NAME).exists() and not replace:
            raise InputError(f"{folder} already holds state. Add --force to set that aside.")
        copy = Path(scratch)
        try:
            with zipfile.ZipFile(source) as files:
                files.extractall(copy)
            with Store(copy) as store:
                _check(store)
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
            raise InputError(f"{source} is damaged ({error}). Use another backup.") from None
        except StateError as error:
            raise StateError(str(error).replace(str(copy / FILE_NAME), str(source))) from None
        for path in copy.rglob("*"):
            _sync(path)
        # The database leaves first and arrives last, so it never meets the other's files.
        parts = [folder / name for name in (FILE_NAME, f"{FILE_NAME}-wal", f"{FILE_NAME}-shm")]
        former = [path for path in (*parts, folder / MODELS) if path.exists()]
        aside = folder / f"replaced-{at:%Y%m%dT%H%M%SZ}"
        while aside.exists():
            aside = aside.with_name(f"{aside.name}+")
        for path in former:
            aside.mkdir(exist_ok=True)
            path.rename(aside / path.name)
        for name in (MODELS, FILE_NAME):
            if (copy / name).exists():
                (copy / name).rename(folder / name)
        _sync(folder)
    return aside if former else None


def _is_backup(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as files:
            return FILE_NAME in files.namelist()
    except (zipfile.BadZipFile, FileNotFoundError, IsADirectoryError):
        return False


def _check(store: Store) -> None:
    if (verdict := store.database.rows("PRAGMA integrity_check(1)")[0][0]) != "ok":
        raise StateError(f"{store.database.path} is damaged ({verdict}). Use an earlier backup.")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
