"""What the camera said each second, and reading that from a station's `readings.csv`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from edge.vitals.flags import Flag
from engines.recordings.columns import top_rows
from engines.recordings.exports.blocks import (
    MAX_MB,
    NUMBER_BYTES,
    STAMP_BYTES,
    Block,
    cleaned,
    read_blocks,
    runs_of,
)
from engines.recordings.exports.stamps import DAY_S, StampReader, Timebase
from engines.recordings.formats import open_table
from engines.recordings.rows import naming
from engines.recordings.table import Table, plain

MAX_DAYS = 400
NO_DATA = "no_data"
"""The flag of a second for which the station has nothing."""
_RATES = (
    "heart_rate_bpm", "heart_rate_low", "heart_rate_high",
    "respiratory_rate", "respiratory_rate_low", "respiratory_rate_high",
)  # fmt: skip
_LABEL_BYTES = {
    "flags": 128, "respiration_flags": 128, "alarms": 96, "respiration": 16, "standby": 8, "alarms_off": 24,
}  # fmt: skip
_MAX_LABELS = 20_000
_MAX_CLASHING_SHARE = 0.2
_GROWTH = 1.5


class Rates(NamedTuple):
    """Per minute, with the 95% interval. NaN where there is none."""

    value: Array
    low: Array
    high: Array


class Labels(NamedTuple):
    """A few words for each second, as a number that picks them from `choices`."""

    codes: Array
    choices: list[tuple[str, ...]]

    @classmethod
    def of(cls, seconds: Iterable[Iterable[object]]) -> "Labels":
        numbers: dict[tuple[str, ...], int] = {(): 0}
        codes = [numbers.setdefault(tuple(map(str, each)), len(numbers)) for each in seconds]
        return cls(np.array(codes, np.uint16), list(numbers))

    def has(self, *words: str, during: slice = slice(None)) -> Array:
        """Whether each second has any of them."""
        return np.array([not {*words}.isdisjoint(each) for each in self.choices])[self.codes[during]]

    def counts(self, during: slice) -> dict[str, int]:
        """The seconds of each word, the commonest first."""
        found: dict[str, int] = {}
        for code, seconds in zip(*np.unique(self.codes[during], return_counts=True), strict=True):
            for word in self.choices[code]:
                found[word] = found.get(word, 0) + int(seconds)
        return dict(sorted(found.items(), key=lambda each: -each[1]))


@dataclass(frozen=True)
class Readings:
    """One entry a second in each array, from `first_s` on the recording's timebase."""

    first_s: float
    heart: Rates
    breathing: Rates
    flags: Labels
    respiration_flags: Labels
    alarms: Labels
    is_readable: Array  # Whether breathing was, so that an apnoea could have been seen.
    heart_is_armed: Array  # Not in standby, and with the vital's alarms on.
    breathing_is_armed: Array

    def __len__(self) -> int:
        return len(self.is_readable)


def read_readings(
    path: Path, timebase: Timebase, date_order: str | None = None, from_s: int = 1
) -> tuple[Readings, float]:
    """The readings from `from_s` on, and the Unix time of second 0. The first row is second 1, as in a video."""
    table = open_table(path, MAX_MB)
    with naming(path):
        line, headings, at = _columns(table)
        widths = {at["time"]: STAMP_BYTES} | {at[name]: NUMBER_BYTES for name in _RATES if name in at}
        widths |= {at[name]: width for name, width in _LABEL_BYTES.items() if name in at}
        stamps, grid = StampReader(timebase, date_order), _Grid(at)
        for block in read_blocks(table, line, headings, widths):
            grid.add(block, stamps.unix_s(block, at["time"]))
        return grid.finish(from_s)


def first_local_time(path: Path) -> str | None:
    """The station's own, with its offset from UTC."""
    table = open_table(path, MAX_MB)
    with naming(path):
        line, _, at = _columns(table)
        rows = (cells for number, cells in top_rows(table)[0] if number > line)
        cells = next((each for each in rows if len(each) > at.get("local_time", np.inf)), None)
    return cells[at["local_time"]] if cells else None


def has_alarms(path: Path) -> bool:
    with naming(path):
        return "alarms" in _columns(open_table(path, MAX_MB))[2]


def _columns(table: Table) -> tuple[int, list[str], dict[str, int]]:
    for line, cells in top_rows(table)[1]:
        at = {plain(heading).replace(" ", "_"): number for number, heading in enumerate(cells)}
        if {"time", "heart_rate_bpm"} <= at.keys():
            return line, cells, at
    raise InputError(
        "it lacks the columns time and heart_rate_bpm. Write it with `nicu-edge export`, or with Export CSV at "
        "the station."
    )


class _Grid:
    """An array for each column, with an entry for each second, that grows in either direction."""

    def __init__(self, at: dict[str, int]) -> None:
        self._at, self._start_s, self._first_s, self._last_s = at, 0, np.inf, -np.inf
        kinds = dict.fromkeys(_RATES, "f4") | dict.fromkeys(_LABEL_BYTES, "u2") | {"present": "?"}
        self._arrays = {name: np.zeros(0, kind) for name, kind in kinds.items()}
        self._numbers: dict[str, dict[tuple[str, ...], int]] = {name: {(): 0} for name in _LABEL_BYTES}
        self._rows = self._clashes = 0

    def add(self, block: Block, unix_s: Array) -> None:
        if not (is_timed := np.isfinite(unix_s)).all():
            block = Block(
                block.text, block.first_line, {at: each[is_timed] for at, each in block.cells.items()}
            )
        if not len(seconds := np.floor(unix_s[is_timed] + 0.5).astype(np.int64)):
            return
        self._make_room(int(seconds.min()), int(seconds.max()))
        index, arrays = seconds - self._start_s, self._arrays
        columns = {
            name: block.numbers(self._at[name]).astype(np.float32) for name in _RATES if name in self._at
        }
        columns |= {name: self._codes(name, block) for name in _LABEL_BYTES if name in self._at}
        heart, stored = columns["heart_rate_bpm"], arrays["heart_rate_bpm"]
        clashes = arrays["present"][index] & (np.abs(stored[index] - heart) > 0)
        for name, values in columns.items():
            arrays[name][index] = values
        arrays["present"][index] = True
        clashes |= np.abs(stored[index] - heart) > 0
        is_flagged = self._labels("flags", index).has(Flag.DUPLICATE_BED.value)
        self._rows, self._clashes = (
            self._rows + len(index),
            self._clashes + int((clashes & ~is_flagged).sum()),
        )

    def finish(self, from_s: int) -> tuple[Readings, float]:
        if not self._rows:
            raise InputError("it has no rows of readings. Export it again.")
        if self._clashes > _MAX_CLASHING_SHARE * self._rows:
            raise InputError(
                "many of its seconds have two different readings. Keep each stay in a folder of its own, and do not "
                "save the file from a spreadsheet that drops the seconds."
            )
        kept = slice(int(self._first_s) - self._start_s + from_s - 1, int(self._last_s) - self._start_s + 1)
        labels = {name: self._labels(name, kept) for name in _LABEL_BYTES}
        is_absent = ~self._arrays["present"][kept]
        for name in ("flags", "respiration_flags"):
            labels[name].codes[is_absent] = len(labels[name].choices)
            labels[name].choices.append((NO_DATA,))
        is_hidden = labels["flags"].has(NO_DATA, Flag.DUPLICATE_BED.value)  # The station showed no number.
        rates = [self._arrays[name][kept] for name in _RATES]
        for name, values in zip(_RATES, rates, strict=True):
            values[is_hidden | (name not in self._at)] = np.nan
        for values in rates[::3]:
            values[values <= 0] = np.nan
        in_standby, off = labels["standby"].has("1", "true"), labels["alarms_off"]
        readings = Readings(
            from_s,
            Rates(*rates[:3]),
            Rates(*rates[3:]),
            labels["flags"],
            labels["respiration_flags"],
            labels["alarms"],
            (labels["respiration"].has("breathing", "paused") & ~is_hidden) | np.isfinite(rates[3]),
            ~(in_standby | off.has("heart")),
            ~(in_standby | off.has("respiration")),
        )
        return readings, self._first_s - 1

    def _labels(self, name: str, during: slice | Array) -> Labels:
        return Labels(self._arrays[name][during], list(self._numbers[name]))

    def _codes(self, name: str, block: Block) -> Array:
        distinct, which = runs_of(block.cells[self._at[name]])
        numbers = self._numbers[name]
        codes = [numbers.setdefault(_words(name, cleaned(each)), len(numbers)) for each in distinct]
        if len(numbers) > _MAX_LABELS:
            raise InputError(f"its column {name} does not hold the station's words. Export it again.")
        return np.array(codes, np.uint16)[which]

    def _make_room(self, first_s: int, last_s: int) -> None:
        self._first_s, self._last_s = min(self._first_s, first_s), max(self._last_s, last_s)
        if self._last_s - self._first_s > MAX_DAYS * DAY_S:
            span = Timebase(0).between(self._first_s, self._last_s)
            raise InputError(f"it runs from {span}, and the limit is {MAX_DAYS} days. Remove the stray rows.")
        length = len(self._arrays["present"])
        start_s = self._start_s if length else first_s
        spare = round((_GROWTH - 1) * length)
        before = start_s - first_s + spare if first_s < start_s else 0
        after = last_s + 1 - start_s - length + spare if last_s >= start_s + length else 0
        if before or after:
            for name, old in self._arrays.items():  # One at a time. Zeros take no memory until they are used.
                self._arrays[name] = np.zeros(before + length + after, old.dtype)
                self._arrays[name][before : before + length] = old
        self._start_s = start_s - before


def _words(column: str, cell: str) -> tuple[str, ...]:
    words: Sequence[str] = re.findall(r"\w+", cell.lower())
    return tuple(words[:1] if column == "standby" else words)
