"""The pulse and breathing waveforms around alarms, a few seconds to a row."""

import json
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from edge.station.state.key import Key
from edge.station.storage.stays import Stays
from edge.station.storage.store import Store
from edge.station.storage.writer import Writer

KINDS = ("pulse", "respiration")
MAX_ROW_S = 120
_VERSION = 1


class Samples(NamedTuple):
    """Those of one message."""

    time: float  # Of the last one's end.
    kind: str
    sample_rate_hz: float
    values: Sequence[float]


class Waveforms:
    def __init__(self, store: Store, stays: Stays, writer: Writer) -> None:
        self._store, self._stays, self._writer = store, stays, writer

    def submit(self, key: Key, messages: Sequence[Samples]) -> None:
        """They are filed as readings are, and are given up with them while the disk fails."""
        for place, own in groupby(messages, lambda each: self._stays.placement_at(key, each.time).since):
            self._writer.submit_readings(partial(self._write, key, place, part := list(own)), len(part))

    def between(self, stay: str, start_s: float, end_s: float) -> Iterator[Samples]:
        query = (
            "SELECT samples FROM waveforms WHERE ward = ? AND bed = ? AND place = ? AND time >= ? AND time < ? "
            "ORDER BY time"
        )
        for key, since, _ in self._stays.places(stay):
            for (packed,) in self._store.iterate(query, *key, since, start_s - MAX_ROW_S, end_s):
                with suppress(zlib.error, ValueError, TypeError, KeyError):  # A damaged row is a gap.
                    messages = [Samples(*each) for each in json.loads(zlib.decompress(packed))["messages"]]
                    yield from (each for each in messages if start_s <= each.time < end_s)

    def around(self, stay: str, time_s: float, within_s: float) -> dict[str, list[dict[str, Any]]]:
        """For each kind, its unbroken stretches. Their `start_s` is from `time_s`."""
        found: dict[str, list[dict[str, Any]]] = {kind: [] for kind in KINDS}
        for end_s, kind, hertz, values in self.between(stay, time_s - within_s + 1, time_s + within_s + 0.5):
            stretches, start_s = found.setdefault(kind, []), end_s - time_s - len(values) / hertz
            last = stretches[-1] if stretches and stretches[-1]["sample_rate_hz"] == hertz else None
            if last and abs(last["start_s"] + len(last["samples"]) / hertz - start_s) < 0.5:
                last["samples"] += values
            else:
                stretches.append(
                    {"start_s": round(start_s, 2), "sample_rate_hz": hertz, "samples": [*values]}
                )
        return found

    def prune(self, key: Key, before_s: float) -> None:
        with self._store.writing() as database:
            database.execute(
                "DELETE FROM waveforms WHERE ward = ? AND bed = ? AND time < ?", (*key, before_s)
            )

    def _write(self, key: Key, place: float, messages: list[Samples]) -> None:
        rounded = [each._replace(values=[round(value, 2) for value in each.values]) for each in messages]
        text = json.dumps({"version": _VERSION, "messages": rounded}, separators=(",", ":"))
        first = messages[0]
        time_s = first.time + 1e-3 * KINDS.index(first.kind)  # Two rows may begin in one second.
        with self._store.writing() as database:
            if not self._stays.facts(self._stays.stay_in(key, place)).deleted:
                row = (*key, time_s, place, zlib.compress(text.encode()))
                database.execute("INSERT OR IGNORE INTO waveforms VALUES (?, ?, ?, ?, ?)", row)
