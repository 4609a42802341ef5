"""Puts back the copy of a station's history that this release can read, before it returns to service.

A release keeps such a copy when it migrates the file. What the newer one has written since is set aside, not lost.
"""

import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

from edge.config.loading import load_settings


def put_back(folder: Path, readable: int) -> None:
    path, copy = folder / "history.sqlite3", folder / f"history.sqlite3.version-{readable}"
    if not (path.exists() and copy.exists()):
        return
    with closing(sqlite3.connect(path)) as database:  # Closing it also folds its journal in.
        (found,) = database.execute("PRAGMA user_version").fetchone()
    if found > readable:
        path.rename(aside := folder / f"history.sqlite3.until-{time.strftime('%Y%m%d-%H%M%S')}")
        copy.rename(path)
        print(f"The history is as it was before the upgrade. What came since is kept in {aside}.")


def readable_version() -> int:
    try:
        from edge.station.schema import VERSION  # Its name in 0.2, which later releases answer to.
    except ImportError:  # Release 0.1.
        return 1
    return VERSION


if __name__ == "__main__":
    if state_dir := load_settings(Path(sys.argv[1]), {}).state_dir:
        put_back(state_dir, readable_version())
