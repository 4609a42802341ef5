"""Changing what is stored: filing it under another stay after an undo, and deleting a stay for good."""

import math
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from edge.files.database import is_damage
from edge.station.state.key import Key
from edge.station.state.stays import Place
from edge.station.storage.history import History

_OF_RUNS = "run IN (SELECT id FROM runs WHERE ward = ? AND bed = ?)"


class Reassignment(NamedTuple):
    """A placement that was recorded as the `wrong` stay's."""

    key: Key
    since: float
    wrong: str
    right: str


def refile(history: History, reassignments: Sequence[Reassignment], act_time: float) -> None:
    """Readings name their placement, and so have followed it already. This brings the rest along."""
    history.stays.save()
    first_s = act_time
    with history.store.writing() as database:
        for (ward, bed), since, wrong, right in reassignments:
            values = {"ward": ward, "bed": bed, "since": since, "wrong": wrong, "right": right}
            in_bed = "stay = :wrong AND ward = :ward AND bed = :bed"
            theirs = (
                f"{in_bed} AND CASE WHEN json_valid(state) THEN json_extract(state, '$.place') END = :since"
            )
            for statement in (
                "UPDATE OR REPLACE spells SET stay = :right WHERE stay = :wrong AND episode IN "
                f"(SELECT id FROM episodes WHERE {theirs})",
                f"UPDATE episodes SET stay = :right, state = json_set(state, '$.stay', :right) WHERE {theirs}",
                f"UPDATE acts SET stay = :right WHERE {in_bed} AND time >= :time AND act NOT IN ('moved', 'undone')",
            ):
                database.execute(statement, values | {"time": act_time})
            if not history.stays.places(wrong):
                database.execute("UPDATE acts SET stay = :right WHERE stay = :wrong", values)
            query = f"SELECT min(time) FROM readings WHERE {_OF_RUNS} AND place = ?"
            first_s = min(first_s, database.execute(query, (ward, bed, since)).fetchone()[0] or math.inf)
    for stay in {stay for each in reassignments for stay in (each.wrong, each.right)}:
        history.hours.recount(stay, history.stays.places(stay), first_s)


def erase(history: History, stay: str) -> None:
    """From the file, its journal and every copy beside it. Its places stay, so that a late message is dropped."""
    store, places = history.store, history.stays.places(stay)
    repairs, was_salvaging = store.repairs, store.is_salvaging
    history.stays.save()
    history.hours.flush()
    for place in places:  # One at a time, so that writing goes on between them.
        with store.writing() as database:
            _erase_place(database, place)
    with store.writing() as database:
        _erase_records(database, stay)
    store.empty_journal()
    with store.lock:
        if was_salvaging or store.repairs != repairs:  # The damaged file may hold other stays' only records.
            raise sqlite3.OperationalError("it is being repaired")
        copies = store.copies()
    for path in copies:
        _erase_from_copy(path, stay, places)


def erase_later(history: History, stay: str) -> None:
    """In the background, as soon as the history is whole and can be written."""

    def job() -> None:
        if history.store.is_salvaging:
            history.writer.submit_after_salvage(job, ("erase", stay))
        else:
            erase(history, stay)

    history.writer.submit(job, ("erase", stay))


def erase_in(database: sqlite3.Connection, stay: str, places: list[Place]) -> None:
    """In a copy of the history, of any version."""
    database.execute("PRAGMA secure_delete = ON")
    with database:
        for place in places:
            _erase_place(database, place)
        _erase_records(database, stay)


def _erase_from_copy(path: Path, stay: str, places: list[Place]) -> None:
    """A damaged file cannot be searched, so all of it goes."""
    if ".damaged-" not in path.name:
        try:
            with closing(sqlite3.connect(path)) as database:
                erase_in(database, stay, places)
            return
        except sqlite3.Error as error:
            if not is_damage(error):
                raise
    for ending in ("", "-wal", "-shm"):
        Path(f"{path}{ending}").unlink(missing_ok=True)


def _erase_place(database: sqlite3.Connection, place: Place) -> None:
    """In a file of any version."""
    span, readings = (*place.key, place.since, place.until), f"DELETE FROM readings WHERE {_OF_RUNS}"
    if "place" in _columns(database, "readings"):
        database.execute(f"{readings} AND place = ?", span[:3])
        readings += " AND place IS NULL"
    database.execute(f"{readings} AND time >= ? AND time < ?", span)
    if _columns(database, "alarms"):
        database.execute(f"DELETE FROM alarms WHERE {_OF_RUNS} AND started >= ? AND started < ?", span)
    if _columns(database, "waveforms"):
        database.execute("DELETE FROM waveforms WHERE ward = ? AND bed = ? AND place = ?", span[:3])
        database.execute(
            "DELETE FROM box_reports WHERE ward = ? AND bed = ? AND time >= ? AND time < ?", span
        )
    if _columns(database, "stay_changes"):  # That of the next placement holds this stay's last settings.
        database.execute(
            "UPDATE stay_changes SET change = json_remove(change, '$.before', '$.closed') "
            "WHERE ward = ? AND bed = ? AND since = ? AND json_valid(change)",
            (*place.key, place.until),
        )


def _erase_records(database: sqlite3.Connection, stay: str) -> None:
    for table, rest in (("hours", ""), ("episodes", ""), ("spells", ""), ("acts", "AND act != 'deleted'")):
        if _columns(database, table):
            database.execute(f"DELETE FROM {table} WHERE stay = ? {rest}", (stay,))
    if _columns(database, "stays"):
        database.execute("UPDATE stays SET study_code = NULL WHERE id = ?", (stay,))


def _columns(database: sqlite3.Connection, table: str) -> list[str]:
    return [row[1] for row in database.execute(f"PRAGMA table_info({table})")]
