"""A bedside monitor's exports, sampled at each second of a station's readings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from edge.signals.window import BREATHING_WINDOW_S
from engines.recordings import clock
from engines.recordings.breaths_csv import read_breaths
from engines.recordings.columns import (
    Columns,
    NoHeartReferenceError,
    could_each_be_meant,
    find_columns,
    find_respiration_columns,
    is_saturation,
    is_word,
    top_rows,
)
from engines.recordings.exports.blocks import MAX_MB, NUMBER_BYTES, STAMP_BYTES, Block, read_blocks
from engines.recordings.exports.stamps import DAY_S, StampReader, Timebase
from engines.recordings.formats import open_table
from engines.recordings.reference import ReferenceOptions, Series
from engines.recordings.reference_csv import is_a_reading, read_reference
from engines.recordings.respiration import RespirationReference
from engines.recordings.respiration_csv import MAX_RATE_PER_MIN, filled_rows, is_a_rate, read_respiration
from engines.recordings.rows import first_at_each_time, naming
from engines.recordings.signal_files import SignalFile
from engines.recordings.table import Table

_MAX_ROWS_HZ = 4  # A denser file may hold waveforms.
_MAX_OVERLAP_S = 2 * 3600
_MAX_USEFUL_STEP_S = 5.5


@dataclass
class MonitorSeconds:
    """One entry for each second of the readings. An array is None if no file has that vital."""

    heart_bpm: Array | None = None
    breaths_per_min: Array | None = None
    is_paused: Array | None = None
    first_s: float = np.inf  # Of all the files, on the recording's timebase.
    last_s: float = -np.inf
    assumed_zone: bool = False
    notes: list[str] = field(default_factory=list)

    def shift(self, by_s: int) -> None:
        """For a monitor that lags by so much."""
        for name, missing in (("heart_bpm", np.nan), ("breaths_per_min", np.nan), ("is_paused", False)):
            if by_s and (values := getattr(self, name)) is not None:
                setattr(self, name, values := np.roll(values, -by_s))
                values[slice(-by_s, None) if by_s > 0 else slice(-by_s)] = missing


class MonitorReader:
    """Entry 0 is sampled at `first_s` on the timebase."""

    def __init__(self, timebase: Timebase, first_s: float, count: int, options: ReferenceOptions) -> None:
        self._timebase, self._first_s, self._count, self._options = timebase, first_s, count, options
        self.seconds = MonitorSeconds()

    def read(self, path: Path) -> None:
        """Where two files overlap, the later one counts."""
        table = open_table(path, MAX_MB)
        with naming(path):
            heart, breathing = self._columns(table)
            if self._is_dated_trend(table, heart, breathing):
                return self._read_trend(table, heart, breathing)
        options, length_s = self._as_for_video()
        if heart:
            reference = read_reference(path, options, length_s)
            assert reference.span is not None
            self._cover(reference.span.first_s, reference.span.last_s)
            index, time_s = self._between(reference.span.first_s, reference.span.last_s)
            _put(self._array("heart_bpm"), index, reference.rate_bpm(time_s))
            self.seconds.notes += reference.notes
        if respiration := read_respiration(path, options, length_s):
            self._sample_respiration(respiration)

    def read_breaths(self, path: Path) -> None:
        self._sample_respiration(read_breaths(path, *self._as_for_video()))

    def _columns(self, table: Table) -> tuple[Columns | None, list[Columns]]:
        breathing = find_respiration_columns(table, self._options)
        try:
            return find_columns(table, self._options), breathing
        except NoHeartReferenceError:
            if not breathing:
                raise
            return None, breathing

    def _is_dated_trend(self, table: Table, heart: Columns | None, breathing: list[Columns]) -> bool:
        """Rates, with a date in each row. Any other file is read as it would be beside a video."""
        columns = heart or breathing[0]
        is_wave = self._options.kind == "wave" or (heart and heart.kind == "wave" and not self._options.kind)
        if isinstance(table, SignalFile) or is_wave or self._options.video_start or not columns.headings:
            return False
        if (time := columns.time) is None:
            return False
        rows = [cells for line, cells in top_rows(table)[0] if line > columns.line and len(cells) > time]
        stamps = [each[time] for each in rows if not is_word(each[time]) or re.search(r"\d:\d\d", each[time])]
        if not stamps:
            return False
        if clock.is_a_number(stamps[0]):
            is_dated = float(stamps[0]) > 1e9
            seconds = {each[:10] for each in stamps}
        else:
            try:
                parts = [clock.parts_of(each) for each in stamps]
            except InputError:
                return False
            is_dated = bool(parts[0][0]) or columns.date is not None or self._count > DAY_S
            seconds = {str(int(each[1])) for each in parts}
        return is_dated and len(stamps) <= _MAX_ROWS_HZ * (len(seconds) + 1)

    def _read_trend(self, table: Table, heart: Columns | None, breathing: list[Columns]) -> None:
        columns = heart or breathing[0]
        assert columns.time is not None and self._timebase.origin_s is not None
        saturations = [at for at, heading in enumerate(columns.headings) if is_saturation(heading)]
        wanted = [each.value for each in (heart, *breathing) if each and each.value is not None] + saturations
        widths = {at: STAMP_BYTES for at in (columns.time, columns.date) if at is not None}
        widths |= dict.fromkeys(wanted, NUMBER_BYTES)
        stamps, trend = (
            StampReader(self._timebase, self._options.date_order, is_utc=columns.is_utc),
            _Trend(heart, breathing, saturations),
        )
        sampled = {each.value: np.full(self._count, np.nan, np.float32) for each in breathing[1:]}
        had_breathing = self.seconds.breaths_per_min is not None
        sampled |= {each.value: self._array("breaths_per_min") for each in breathing[:1]}
        sampled |= {heart.value: self._array("heart_bpm")} if heart else {}
        for block in read_blocks(table, columns.line, columns.headings, widths):
            times_s = stamps.unix_s(block, columns.time, columns.date) - self._timebase.origin_s
            for at, series in trend.series(block, times_s).items():
                self._cover(series.time_s[0], series.time_s[-1])
                index, time_s = self._between(series.time_s[0], series.time_s[-1])
                _put(sampled[at], index, series.at(time_s))
        if not trend.rows:
            raise InputError("it has no rows of readings.")
        self.seconds.assumed_zone |= stamps.assumed_zone
        self.seconds.notes += trend.notes()
        if len(rates := trend.respiratory_rates()) > 1:
            raise could_each_be_meant([each.value_heading for each in rates], "--respiration-column")
        if rates:
            self.seconds.breaths_per_min = sampled[rates[0].value]
            self._mark_pauses()
        elif not had_breathing:
            self.seconds.breaths_per_min = None

    def _mark_pauses(self) -> None:
        """A rate of 0 says that its whole window was a pause."""
        zeros, is_paused = np.flatnonzero(self._array("breaths_per_min") == 0), self._array("is_paused")
        for back_s in range(BREATHING_WINDOW_S + 1):
            is_paused[np.maximum(zeros - back_s, 0)] = True

    def _sample_respiration(self, reference: RespirationReference) -> None:
        self._cover(reference.knots_s[0], reference.knots_s[-1])
        index, time_s = self._between(reference.knots_s[0], reference.knots_s[-1])
        _put(self._array("breaths_per_min"), index, reference.rate_per_min(time_s))
        self._array("is_paused")[index] = reference.is_breathing(time_s) == 0

    def _as_for_video(self) -> tuple[ReferenceOptions, float]:
        start = self._timebase.moment(0)
        assert start is not None
        options = replace(self._options, video_start=self._options.video_start or start.isoformat())
        return options, self._first_s + self._count

    def _between(self, first_s: float, last_s: float) -> tuple[slice, Array]:
        first, last = np.clip(
            [first_s - self._first_s - 1, last_s - self._first_s + 2], 0, self._count
        ).astype(int)
        return slice(first, last), self._first_s + np.arange(first, last, dtype=float)

    def _cover(self, first_s: float, last_s: float) -> None:
        seconds = self.seconds
        seconds.first_s, seconds.last_s = min(seconds.first_s, first_s), max(seconds.last_s, last_s)

    def _array(self, name: str) -> Array:
        if getattr(self.seconds, name) is None:
            empty = (
                np.zeros(self._count, bool)
                if name == "is_paused"
                else np.full(self._count, np.nan, np.float32)
            )
            setattr(self.seconds, name, empty)
        return getattr(self.seconds, name)


class _Trend:
    """One file's columns of rates, block by block, with the monitor's codes for no reading taken out."""

    def __init__(
        self, heart: Columns | None, breathing: Sequence[Columns], saturations: Sequence[int]
    ) -> None:
        self._heart, self._breathing, self._saturations = heart, breathing, saturations
        self._distinct = {each.value: np.zeros(0) for each in breathing}
        self._carried: dict[int, Array] = {}
        self._span_s, self._step_s, self._coded = (np.inf, -np.inf), 0.0, 0
        self.rows = 0

    def series(self, block: Block, times_s: Array) -> dict[int, Series]:
        if not (is_timed := np.isfinite(times_s)).any():
            return {}
        block = Block(block.text, block.first_line, {at: each[is_timed] for at, each in block.cells.items()})
        self._check_order(times_s := times_s[is_timed])
        values: dict[int, Array] = {}
        is_connected = [(each >= 1) & (each <= 100) for each in map(block.numbers, self._saturations)]
        if self._heart and (at := self._heart.value) is not None:
            is_connected.append(is_read := is_a_reading(rates := block.numbers(at)))
            self._coded += int((~is_read & (np.abs(rates) > 0)).sum())
            values[at] = np.stack([times_s, np.where(is_read, rates, np.nan)])
        for at in (each.value for each in self._breathing if each.value is not None):
            rates = block.numbers(at)
            self._distinct[at] = np.union1d(self._distinct[at], rates[rates > 0].round())
            is_apnoea = (rates == 0) & (np.any(is_connected, axis=0) if is_connected else True)
            usable = is_apnoea | ((rates > 0) & (rates <= MAX_RATE_PER_MIN))
            values[at] = np.stack([times_s, np.where(usable, rates, np.nan)])[:, filled_rows(rates)]
        return {at: self._joined(at, rows) for at, rows in values.items()}

    def respiratory_rates(self) -> list[Columns]:
        return [each for each in self._breathing if is_a_rate(self._distinct[each.value])]

    def notes(self) -> list[str]:
        found = [
            f"its column {each.value_heading} has no respiratory rate, and is not used."
            for each in self._breathing
            if not self.respiratory_rates()
        ]
        if self._coded:
            found.append(f"{self._coded} of its rows hold a code for no heart rate, which is taken as a gap.")
        if self._step_s > _MAX_USEFUL_STEP_S:
            found.append(
                f"its reference has a row only every {self._step_s:.0f} s, so it cannot show short events, and true "
                "alarms may count as false. Export every second, or add the monitor's alarm log."
            )
        return found

    def _joined(self, at: int, rows: Array) -> Series:
        """With the last row of the block before, so that no second between the two is lost."""
        rows = np.hstack([self._carried.get(at, rows[:, :0]), rows])
        self._carried[at] = rows[:, -1:]
        return first_at_each_time(*rows[:, np.argsort(rows[0], kind="stable")])

    def _check_order(self, times_s: Array) -> None:
        (first_s, last_s), low_s, high_s = self._span_s, times_s.min(), times_s.max()
        if min(last_s, high_s) - max(first_s, low_s) > _MAX_OVERLAP_S:
            raise InputError("its rows are not in order of time. Sort them, and keep one bed in each file.")
        self._span_s, self.rows = (min(first_s, low_s), max(last_s, high_s)), self.rows + len(times_s)
        if len(times_s) > 1:
            self._step_s = max(self._step_s, float(np.median(np.abs(np.diff(times_s)))))


def _put(array: Array, index: slice, values: Array) -> None:
    np.copyto(array[index], values, "same_kind", np.isfinite(values))
