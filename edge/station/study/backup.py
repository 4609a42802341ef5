"""A station's history as one checked file, taken while the station runs; and putting it back."""

import json
import os
import shutil
import sqlite3
import time
import zipfile
import zlib
from contextlib import closing
from dataclasses import astuple
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from edge.files.writing import check_writable, replacing
from edge.reporting.errors import InputError
from edge.station.state.stays import StayFacts
from edge.station.storage.repair.corrections import erase_in
from edge.station.storage.schema import VERSION as HISTORY_VERSION
from edge.station.storage.store import BACKUP_MANIFEST, FILE_NAME
from edge.station.study.reading import history_file, read_history
from edge.version import __version__
from edge.ward.messages import format_time

VERSION = 1
_COUNTED = ("beds", "readings", "episodes")


def back_up(folder: Path, path: Path) -> dict[str, Any]:
    """Returns the manifest. Only an earlier backup is overwritten, and only by a whole one."""
    source = history_file(folder)
    check_writable(path)
    if path.is_file() and path.stat().st_size and not _is_backup(path):
        raise InputError(f"{path} exists, and is not a backup. Give another name.")
    with TemporaryDirectory(dir=path.parent, prefix=".nicu-edge-") as scratch:
        (copy := Path(scratch, FILE_NAME)).touch(0o600)
        try:
            with (
                closing(sqlite3.connect(f"{source.absolute().as_uri()}?mode=ro", uri=True)) as live,
                closing(sqlite3.connect(copy)) as database,
            ):
                live.backup(database)  # In one step, and so of one moment. The station goes on writing.
                manifest = _described(database)
        except sqlite3.Error as error:
            raise InputError(
                f"{source} cannot be backed up ({error}). Check the free space beside {path}. If the history is "
                "damaged, restart the station, which repairs it."
            ) from None
        _pack(copy, manifest, path)
    return manifest


def purge(path: Path, folder: Path) -> dict[str, Any]:
    """Erases from an earlier backup every stay that the station has deleted since. Returns the manifest."""
    with read_history(folder) as history:
        stays = history.stays
        deleted = {each: stays.places(each) for each in stays.every() if stays.facts(each).deleted}
    check_writable(path)
    with TemporaryDirectory(dir=path.parent, prefix=".nicu-edge-") as scratch:
        taken = restore(path, Path(scratch))["time"]
        try:
            with closing(sqlite3.connect(copy := Path(scratch, FILE_NAME))) as database:
                held = {stay for (stay,) in database.execute("SELECT stay FROM places")}
                if held.isdisjoint(stays.every()):
                    raise InputError(f"{path} is another station's. Give that one's --config or --state-dir.")
                for stay in held & deleted.keys():
                    erase_in(database, stay, deleted[stay])
                    _mark_deleted(database, stay, stays.facts(stay))
                manifest = _described(database) | {"time": taken, "purged": len(held & deleted.keys())}
        except sqlite3.Error as error:
            raise InputError(f"{path} cannot be purged ({error}). Delete it, and take another.") from None
        _pack(copy, manifest, path)
    return manifest


def restore(path: Path, folder: Path) -> dict[str, Any]:
    """Returns the manifest. Nothing is ever overwritten."""
    if folder.exists() and (
        present := sorted(each.name for each in folder.iterdir() if each.name != "lost+found")
    ):
        raise InputError(
            f"{folder} is not empty: it holds {present[0]}. Stop the station and move its files away, or give "
            "another --state-dir."
        )
    if not path.is_file():
        raise InputError(f"There is no backup at {path}. Check the path.")
    with path.open("rb") as file:
        if file.read(6) == b"SQLite":
            raise InputError(
                f"{path} is a plain copy of a history, which may lack what was still in its journal. Give a file "
                "that `nicu-edge backup` wrote."
            )
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read(BACKUP_MANIFEST))
            if manifest["version"] > VERSION or manifest["history_version"] > HISTORY_VERSION:
                raise InputError(f"{path} was written by a newer nicu-edge. Upgrade to restore it.")
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with replacing(folder / FILE_NAME) as partial, partial.open("wb") as file:
                shutil.copyfileobj(archive.open(FILE_NAME), file, 1 << 20)  # It checks the CRC.
                if os.geteuid() == 0:  # The station does not run as root.
                    os.chown(partial, folder.stat().st_uid, folder.stat().st_gid)
            (folder / BACKUP_MANIFEST).write_bytes(archive.read(BACKUP_MANIFEST))
            (folder / BACKUP_MANIFEST).chmod(0o644)
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        NotImplementedError,
    ) as error:
        raise InputError(
            f"{path} is damaged, or is not a backup ({error}). Copy it again, or take another."
        ) from None
    return manifest


def _mark_deleted(database: sqlite3.Connection, stay: str, facts: StayFacts) -> None:
    """So that a station which is restored from it still has that stay's video and export deleted."""
    if database.execute("PRAGMA user_version").fetchone()[0] == HISTORY_VERSION:
        with database:
            database.execute("INSERT OR REPLACE INTO stays VALUES (?, ?, ?, ?, ?)", (stay, *astuple(facts)))


def _pack(history: Path, manifest: dict[str, Any], path: Path) -> None:
    with (
        replacing(path) as partial,
        zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(BACKUP_MANIFEST, json.dumps(manifest, indent=1))
        archive.write(history, FILE_NAME)


def _described(database: sqlite3.Connection) -> dict[str, Any]:
    if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(verdict)
    if not (tables := {name for (name,) in database.execute("SELECT name FROM sqlite_master")}):
        raise sqlite3.DatabaseError("it is empty")
    return {
        "version": VERSION,
        "nicu_edge": __version__,
        "time": format_time(time.time()),
        "history_version": database.execute("PRAGMA user_version").fetchone()[0],
    } | {
        name: database.execute(f"SELECT count(*) FROM {name}").fetchone()[0]
        for name in _COUNTED
        if name in tables
    }


def _is_backup(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return BACKUP_MANIFEST in archive.namelist()
    except zipfile.BadZipFile:
        return False
