"""Reading a stay's seconds back, from whichever beds they were measured in."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from edge.station.state.key import Key
from edge.station.state.stays import Place
from edge.station.storage.stays import Stays
from edge.station.storage.store import Store


class Second(NamedTuple):
    time: float
    heart: float | None
    heart_low: float | None
    heart_high: float | None
    breathing: float | None
    breathing_low: float | None
    breathing_high: float | None
    flags: list[str]
    alarms: list[list[str]]  # Each a name and a priority.
    respiration: str | None  # None if its box sent no status.
    respiration_flags: list[str]
    suspended: int
    key: Key
    run: str
    seq: int


_COLUMNS = f"{', '.join(Second._fields[:-3])}, runs.ward, runs.bed, runs.run, seq"


def selection(places: Iterable[Place], start_s: float, end_s: float) -> tuple[str, list[object]]:
    """The FROM clause for their readings in a span, and its values. It ends in a condition, to which more can be added.

    A reading names its place. One of an earlier release does not, and is in the place that holds its time.
    """
    spans = [("", "", None, 0, 0), *_spans(places, start_s, end_s)]
    clause = (
        f"FROM (VALUES {', '.join(['(?, ?, ?, ?, ?)'] * len(spans))}) AS spans CROSS JOIN runs CROSS JOIN readings "
        "WHERE (runs.ward, runs.bed) = (column1, column2) AND readings.run = runs.id AND place IS column3 "
        "AND time >= column4 AND time < column5"
    )
    return clause, [value for span in spans for value in span]


def _spans(places: Iterable[Place], start_s: float, end_s: float) -> Iterator[tuple[object, ...]]:
    for key, since, until in places:
        yield *key, since, start_s, end_s
        yield *key, None, max(since, start_s), min(until, end_s)


class Seconds:
    def __init__(self, store: Store, stays: Stays) -> None:
        self._store, self._stays = store, stays

    def select(self, columns: str, stay: str, start_s: float, end_s: float, rest: str = "") -> Iterator[Any]:
        clause, values = selection(self._stays.places(stay), start_s, end_s)
        return self._store.iterate(f"SELECT {columns} {clause} {rest}", *values)

    def of(
        self, stay: str, start_s: float, end_s: float, most: int = -1, newest_first: bool = False
    ) -> Iterator[Second]:
        order = ", ".join(f"{name}{' DESC' * newest_first}" for name in ("time", "runs.id", "seq"))
        return map(_second, self.select(_COLUMNS, stay, start_s, end_s, f"ORDER BY {order} LIMIT {most:d}"))

    def first_s(self, stay: str, start_s: float, end_s: float) -> float | None:
        """It reads one row of each run, however long the span."""
        query = (
            "SELECT min((SELECT min(time) FROM readings WHERE run = runs.id AND place IS ? "
            "AND time >= ? AND time < ?)) FROM runs WHERE ward = ? AND bed = ?"
        )
        firsts = (
            self._store.fetch_all(query, *span[2:], *span[:2])[0][0]
            for span in _spans(self._stays.places(stay), start_s, end_s)
        )
        return min((each for each in firsts if each is not None), default=None)

    def count(self, stay: str, start_s: float, end_s: float) -> int:
        ((count,),) = self.select("count(*)", stay, start_s, end_s)
        return count

    def numbered(self, stay: str, seq: int) -> Iterator[Second]:
        """Of each run that has one with this number."""
        clause, values = selection(self._stays.places(stay), 0, float("inf"))
        query = f"SELECT {_COLUMNS} {clause} AND seq = ?"
        return map(_second, self._store.iterate(query, *values, seq))


def _second(row: tuple[Any, ...]) -> Second:
    flags, alarms, respiration, reasons, suspended, ward, bed, run, seq = row[7:]
    rest = _list(flags), _list(alarms), respiration, _list(reasons), suspended or 0, (ward, bed), run, seq
    return Second._make(row[:7] + rest)


def _list(text: str | None) -> list[Any]:
    return json.loads(text) if text else []
