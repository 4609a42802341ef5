"""Gives this release a station's history that it can read, before it returns to service.

A release keeps a copy of the file when it migrates it. That copy is brought up to date with all that it has columns
for, and put back. The newer file is set aside, and the next upgrade joins the two again.
"""

import json
import sqlite3
import sys
import time
from contextlib import closing
from dataclasses import fields
from pathlib import Path

from edge.config.loading import load_settings


def put_back(folder: Path, readable: int) -> None:
    path, copy = folder / "history.sqlite3", folder / f"history.sqlite3.version-{readable}"
    if not (path.exists() and copy.exists()):
        return
    with closing(sqlite3.connect(path)) as database:  # Closing it also folds its journal in.
        (found,) = database.execute("PRAGMA user_version").fetchone()
    if found <= readable:
        return
    try:
        _bring_up_to_date(copy, path)
        print("The history has what was recorded since the upgrade.")
    except (sqlite3.Error, ValueError) as error:
        print(
            f"The history is as it was before the upgrade ({error}). Record any admission or move since then again."
        )
    path.rename(aside := folder / f"history.sqlite3.until-{time.strftime('%Y%m%d-%H%M%S')}")
    copy.rename(path)
    print(f"Leave {aside} where it is: the next upgrade takes from it what this release cannot read.")


def _bring_up_to_date(copy: Path, newer: Path) -> None:
    """All or nothing."""
    with closing(sqlite3.connect(copy)) as database:
        database.execute("ATTACH ? AS newer", (str(newer),))
        tables = [
            name for (name,) in database.execute("SELECT name FROM main.sqlite_master WHERE type = 'table'")
        ]
        with database:
            if "alarms" in tables:
                # Release 0.1's, which name their runs by number. A number is used again once its run has expired.
                database.execute("DELETE FROM alarms WHERE run NOT IN (SELECT id FROM runs NATURAL JOIN "
                                 "(SELECT id, ward, bed, run FROM newer.runs))")  # fmt: skip
            for table in tables:
                ours, theirs = (_columns(database, each, table) for each in ("main", "newer"))
                if shared := ", ".join(each for each in ours if each in theirs):
                    database.execute(f"DELETE FROM main.{table}")
                    database.execute(
                        f"INSERT INTO main.{table} ({shared}) SELECT {shared} FROM newer.{table}"
                    )
            if "places" not in tables:  # Release 0.1 shows a bed's past from `since` on.
                database.execute(
                    "UPDATE main.beds SET since = coalesce((SELECT max(since) FROM newer.places "
                    "WHERE ward = beds.ward AND bed = beds.bed), since)"
                )
            if "episodes" in tables:
                database.create_function("readable", 1, _readable_episode)
                database.execute("UPDATE main.episodes SET state = readable(state)")
                database.execute("DELETE FROM main.episodes WHERE state IS NULL")


def _columns(database: sqlite3.Connection, schema: str, table: str) -> list[str]:
    return [row[1] for row in database.execute(f"PRAGMA {schema}.table_info({table})")]


def _readable_episode(state: str) -> str | None:
    """Release 0.2 fails on a field that it does not know."""
    from edge.station.episodes import Episode

    try:
        stored = json.loads(state)
    except ValueError:
        return None
    return json.dumps({each.name: stored[each.name] for each in fields(Episode) if each.name in stored})


def readable_version() -> int:
    try:
        from edge.station.schema import VERSION  # Its name in 0.2, which later releases answer to.
    except ImportError:  # Release 0.1.
        return 1
    return VERSION


if __name__ == "__main__":
    if state_dir := load_settings(Path(sys.argv[1]), {}).state_dir:
        put_back(state_dir, readable_version())
