"""The ward's past, in SQLite. Times are on the station's clock."""

import json
import math
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from edge.station.state.control import DesiredState
from edge.station.state.episodes import Episode
from edge.station.state.key import Key
from edge.station.state.stays import Placement
from edge.station.storage.hours import Hours
from edge.station.storage.logbook import EventLog, log_entry
from edge.station.storage.review.box_log import BoxLog
from edge.station.storage.review.waveforms import Waveforms
from edge.station.storage.seconds import Second, Seconds
from edge.station.storage.stays import Stays
from edge.station.storage.store import BACKUP_MANIFEST, Store
from edge.station.storage.suspensions import Suspensions
from edge.station.storage.trends import SUMS, merged
from edge.station.storage.writer import Writer
from edge.ward.messages import Vitals, parse_time

_LOADED_EPISODES = 30
_REPORT_DAMAGE_FOR_S = 3600
_MAX_BACKFILL_AGE_S = 7 * 86400
_ADD = "INSERT OR IGNORE INTO readings VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)"
_SHOW = "INSERT OR REPLACE INTO beds (ward, bed, shown) VALUES (?, ?, ?)"
_SAVE_CONTROL = "INSERT OR REPLACE INTO wishes VALUES (?, ?, ?)"
COLUMNS = Second._fields[:9]


class StoredBed(NamedTuple):
    shown: bool
    control: DesiredState
    episodes: list[Episode]  # The open ones, and the latest that are closed.


class History:
    """Any thread may call. Seconds are kept for `retention_s`, and all else for `keep_s`.

    The `submit_` methods return at once and never fail. The others use the disk, and may raise `sqlite3.Error`.
    """

    def __init__(
        self, folder: Path, retention_s: float, keep_s: float = 180 * 86400, read_only: bool = False
    ) -> None:
        self.retention_s, self._keep_s = retention_s, max(keep_s, retention_s)
        self.store = store = Store(folder, read_only)
        self.stays, self.hours = Stays(store), Hours(store)
        self.seconds, self.suspensions = Seconds(store, self.stays), Suspensions(store)
        self.logbook, self.writer = EventLog(store, self.stays), Writer(store, self._reload)
        self.waveforms = Waveforms(store, self.stays, self.writer)
        self.box_log = BoxLog(store, self.writer)
        self.storing, self.stored_readings = self.writer.state, 0
        self.restored_s = None if read_only else _take_backup_time(folder)
        self.on_reloaded: Callable[[dict[Key, StoredBed]], None] = lambda _: None
        self._run_numbers: dict[tuple[Key, str], int] = {}
        self._began: dict[tuple[Key, str], float] = {}
        self._repairs, self._repaired_s = 0, -math.inf
        self.name: str | None = None
        with self.guarded():
            self.name = next(iter(store.fetch_all("SELECT name FROM station")), [None])[0]
        self._load_runs()

    @property
    def oldest_second_s(self) -> float:
        return time.time() - self.retention_s

    @property
    def oldest_record_s(self) -> float:
        return time.time() - self._keep_s

    @property
    def failures(self) -> int:
        return self.writer.failures

    @property
    def was_damaged_lately(self) -> bool:
        if self.store.repairs != self._repairs:
            self._repairs, self._repaired_s = self.store.repairs, time.monotonic()
        return time.monotonic() - self._repaired_s < _REPORT_DAMAGE_FOR_S

    def close(self) -> None:
        self.writer.flush()
        with self.guarded():
            self.stays.save()
            self.suspensions.save()
            self.hours.flush()
        self.store.close()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """For a use of the disk that may fail without stopping its caller."""
        try:
            yield
        except sqlite3.Error as error:
            self.writer.fail(error)

    def load(self, expected: Iterable[Key] = ()) -> dict[Key, StoredBed]:
        """As much as can be read. It never fails."""
        found: dict[Key, StoredBed] = {}
        with self.guarded():
            for shown in (True, False):
                found |= {
                    key: StoredBed(shown, DesiredState(), []) for key in self.beds(shown) if _is_key(key)
                }
        found |= {key: StoredBed(True, DesiredState(), []) for key in expected if key not in found}
        for key, bed in found.items():
            with self.guarded():
                found[key] = bed._replace(control=self.control(key))
            with self.guarded():
                bed.episodes.extend(self.logbook.latest_episodes(key, _LOADED_EPISODES))
            with self.guarded():
                bed.episodes.extend(self.logbook.open_episodes(key))
        return found

    def recall(self, key: Key, names: Sequence[str]) -> list[Episode]:
        """Stored episodes, by id or alias. None is found while the disk fails."""
        found: list[Episode] = []
        if self.storing.problem is None:
            self.writer.submit(
                lambda: found.extend(filter(None, (self.logbook.recall(key, each) for each in names)))
            )
            self.writer.wait()
        return list(found)

    def submit_bed(self, key: Key, shown: bool, control: DesiredState) -> None:
        state = control.model_dump_json()

        def write() -> None:
            self.stays.save()
            self.suspensions.save()
            with self.store.writing() as database:
                database.execute(_SHOW, (*key, shown))
                database.execute(_SAVE_CONTROL, (*key, state))

        self.writer.submit(write, replaces=key)

    def submit_episodes(self, key: Key, episodes: Iterable[Episode]) -> None:
        for each in episodes:
            self.writer.submit(partial(self.logbook.save, key, [copy(each)]), replaces=(key, each.id))

    def submit_act(self, key: Key, who: str, act: str, detail: str = "", stay: str | None = None) -> None:
        self.writer.submit(
            partial(self.logbook.record, key, who, act, detail, stay or self.stays.at(key), time.time())
        )

    def submit_readings(self, key: Key, readings: Sequence[tuple[float, Vitals]]) -> None:
        """Each is filed at once, as the clock may be set before it is written."""
        filing = self._filing(key, readings)
        if self.storing.problem is None:
            return self.writer.submit_readings(
                partial(self._write_readings, key, readings, filing), len(readings)
            )
        packed = [(time_s, each.model_dump_json()) for time_s, each in readings]  # A fifth of the size.
        self.writer.submit_readings(
            lambda: self._write_readings(
                key, [(time_s, Vitals.model_validate_json(each)) for time_s, each in packed], filing
            ),
            len(packed),
        )

    def on_clock_set_back(self, by_s: float) -> None:
        """What arrives from now on is dated by the clock as it is now, and so must be whatever it is filed by."""
        self.stays.on_clock_set_back(by_s)
        self.suspensions.on_clock_set_back(by_s)
        for (key, run), began_s in list(self._began.items()):
            self.set_began(key, run, began_s - by_s)

    def beds(self, shown: bool = True) -> list[Key]:
        return self.store.fetch_all("SELECT ward, bed FROM beds WHERE shown = ?", shown)

    def show(self, key: Key, shown: bool) -> None:
        with self.store.writing() as database:
            database.execute(_SHOW, (*key, shown))

    def control(self, key: Key) -> DesiredState:
        for (state,) in self.store.fetch_all("SELECT state FROM wishes WHERE ward = ? AND bed = ?", *key):
            with suppress(ValueError):  # Its box will report it again.
                return DesiredState.model_validate_json(state)
        return DesiredState()

    def save_control(self, key: Key, control: DesiredState) -> None:
        with self.store.writing() as database:
            database.execute(_SAVE_CONTROL, (*key, control.model_dump_json()))

    def began_s(self, key: Key, run: str) -> float | None:
        """When the run's stream time was zero, if it was ever seen live. From memory."""
        return self._began.get((key, run))

    def set_began(self, key: Key, run: str, began_s: float) -> None:
        """It is written behind."""

        def write() -> None:
            number = self._run_number(key, run)
            with self.store.writing() as database:
                database.execute("UPDATE runs SET began = ? WHERE id = ?", (began_s, number))

        self._began[key, run] = began_s
        self.writer.submit(write, replaces=(key, run, "began"))

    def add_readings(self, key: Key, readings: Sequence[tuple[float, Vitals]]) -> None:
        """A reading that is already there is left as it is."""
        self._write_readings(key, readings, self._filing(key, readings))

    def recount_hours(self) -> None:
        """Counts again each hour that has more seconds than its sums, as after a kill or a rollback."""
        start_s = 3600 * math.ceil(self.oldest_second_s / 3600)
        for stay in self.stays.every():
            columns = "3600 * CAST(time / 3600 AS INTEGER) AS hour_s, count(*)"
            counted = [*self.seconds.select(columns, stay, start_s, math.inf, "GROUP BY hour_s")]
            summed = dict(self.hours.steps(stay, start_s, math.inf, 3600)) if counted else {}
            for hour_s, seconds in counted:
                if hour_s not in summed or summed[hour_s].seconds < seconds:
                    self.hours.recount(stay, self.stays.places(stay), hour_s, hour_s + 3600)

    def prune(self) -> None:
        """A run at a time, so that writing goes on between them."""
        first = "SELECT seq FROM readings WHERE run = ? AND time >= ? ORDER BY seq LIMIT 1"
        for number, ward, bed, run in self.store.fetch_all("SELECT id, ward, bed, run FROM runs"):
            with self.store.writing() as database:
                if kept := database.execute(first, (number, self.oldest_second_s)).fetchone():
                    database.execute("DELETE FROM readings WHERE run = ? AND seq < ?", (number, kept[0]))
                else:
                    database.execute("DELETE FROM readings WHERE run = ?", (number,))
                    database.execute("DELETE FROM runs WHERE id = ?", (number,))
                    self._run_numbers.pop(((ward, bed), run), None)
                    self._began.pop(((ward, bed), run), None)
        oldest_s = self.oldest_record_s
        self.suspensions.prune(self.oldest_second_s - _MAX_BACKFILL_AGE_S)
        self.store.drop_old_copies(oldest_s)
        for key in self.store.fetch_all("SELECT DISTINCT ward, bed FROM places"):
            self.waveforms.prune(key, oldest_s)
            self.box_log.prune(key, oldest_s)
        for (stay,) in self.store.fetch_all("SELECT DISTINCT stay FROM places"):
            expired = "FROM episodes WHERE stay = ?1 AND started < ?2 AND NOT open"
            with self.store.writing() as database:
                for statement in (
                    f"DELETE FROM spells WHERE stay = ?1 AND episode IN (SELECT id {expired})",
                    f"DELETE {expired}",
                    "DELETE FROM acts WHERE stay = ?1 AND time < ?2",
                    "DELETE FROM hours WHERE stay = ?1 AND hour < ?2 / 3600 - 1",
                ):
                    database.execute(statement, (stay, oldest_s))
            if self.stays.facts(stay).study_code and (self.stays.ended(stay) or math.inf) < oldest_s:
                self.stays.set_facts(stay, study_code=None)
        self.stays.save()

    def first_s(self, stay: str) -> float | None:
        """When it began: at its admission, or with its first reading if it had none. Never before what is kept."""
        first_s, places = self.hours.first_s(stay), self.stays.places(stay)
        if places and places[0].since:
            return min(max(places[0].since, self.oldest_record_s), first_s or math.inf)
        return first_s

    def trend(self, key: Key, start_s: float, step_s: float, end_s: float = math.inf) -> list[dict[str, Any]]:
        """Of the infant that is in the bed now."""
        return self.trend_of(self.stays.at(key), start_s, step_s, end_s)

    def trend_of(self, stay: str, start_s: float, step_s: float, end_s: float) -> list[dict[str, Any]]:
        """Each step keeps its extremes, so that a short bradycardia shows at any zoom. Empty steps are left out."""
        columns = f"CAST((time - {float(start_s)!r}) / {float(step_s)!r} AS INTEGER) AS step, {SUMS}"
        steps: dict[int, list[Any]] = {}
        for step, *row in self.seconds.select(columns, stay, start_s, end_s, "GROUP BY step, flags, alarms"):
            steps.setdefault(step, []).append(row)
        return [merged(start_s + (step + 0.5) * step_s, rows) for step, rows in sorted(steps.items())]

    def readings(self, key: Key, start_s: float, end_s: float = math.inf) -> Iterator[tuple[Any, ...]]:
        """Of the infant that is in the bed now."""
        return self.readings_of(self.stays.at(key), start_s, end_s)

    def readings_of(self, stay: str, start_s: float, end_s: float) -> Iterator[tuple[Any, ...]]:
        """COLUMNS, oldest first, with the flags and alarms as lists."""
        return (row[: len(COLUMNS)] for row in self.readings_with_respiration(stay, start_s, end_s))

    def readings_with_respiration(self, stay: str, start_s: float, end_s: float) -> Iterator[tuple[Any, ...]]:
        """As `readings_of`, followed by the respiration status, which is None if not known, and its flags."""
        return (each[: len(COLUMNS) + 2] for each in self.seconds.of(stay, start_s, end_s))

    def alarms(self, key: Key) -> list[dict[str, Any]]:
        """Newest first."""
        return [log_entry(each) for each in self.logbook.episodes(self.stays.at(key))]

    def _filing(self, key: Key, readings: Sequence[tuple[float, Vitals]]) -> list[tuple[Placement, int]]:
        return [(self.stays.placement_at(key, at_s), self.suspensions.at(key, at_s)) for at_s, _ in readings]

    def _write_readings(
        self, key: Key, readings: Sequence[tuple[float, Vitals]], filing: list[tuple[Placement, int]]
    ) -> None:
        with self.store.lock:
            self.stays.save()
            rows, sums = [], []
            for (time_s, vitals), (placement, suspended) in zip(readings, filing, strict=True):
                if placement.since == 0:  # It may have been made up while the file could not be read.
                    placement = self.stays.placement_at(key, min(time_s, placement.next_boundary - 1e-3))
                if not self.stays.facts(stay := self.stays.stay_in(key, placement.since)).deleted:
                    number = self._run_number(key, vitals.run)
                    rows.append((number, vitals.seq, time_s, *_values(vitals), placement.since, suspended))
                    sums.append((stay, time_s, vitals, suspended))
            with self.store.writing() as database:
                new = [
                    each for each, row in zip(sums, rows, strict=True) if database.execute(_ADD, row).rowcount
                ]
            for each in new:
                self.hours.add(*each)
            self.stored_readings += len(readings)

    def _run_number(self, key: Key, run: str) -> int:
        if (number := self._run_numbers.get((key, run))) is None:
            with self.store.lock:
                with self.store.writing() as database:
                    database.execute("INSERT OR IGNORE INTO beds (ward, bed) VALUES (?, ?)", key)
                    database.execute(
                        "INSERT OR IGNORE INTO runs (ward, bed, run, began) VALUES (?, ?, ?, ?)",
                        (*key, run, self.began_s(key, run)),
                    )
                # Only once it is committed: a row that was rolled back could go to another bed.
                query = "SELECT id FROM runs WHERE ward = ? AND bed = ? AND run = ?"
                number = self._run_numbers[key, run] = self.store.fetch_all(query, *key, run)[0][0]
        return number

    def _load_runs(self) -> None:
        self._run_numbers = {}
        with self.guarded():
            for ward, bed, run, began in self.store.fetch_all("SELECT ward, bed, run, began FROM runs"):
                if isinstance(began, float):
                    self._began.setdefault(((ward, bed), run), began)

    def _reload(self) -> None:
        self._load_runs()
        self.stays.load()
        self.suspensions.load()
        self.on_reloaded(self.load())


def _take_backup_time(folder: Path) -> float | None:
    """When the backup was taken, at the first start after a restore."""
    taken_s = None
    with suppress(OSError, ValueError, KeyError, TypeError):
        taken_s = parse_time(json.loads((folder / BACKUP_MANIFEST).read_bytes())["time"])
        (folder / BACKUP_MANIFEST).unlink()
    return taken_s


def _is_key(names: tuple[object, ...]) -> bool:
    return all(isinstance(each, str) and each for each in names)


def _values(vitals: Vitals) -> list[object]:
    rates = (vitals.heart_rate, vitals.respiratory_rate)
    numbers = [
        each for rate in rates for each in ((rate.value, rate.low, rate.high) if rate else (None,) * 3)
    ]
    alarms = [[alarm.name, alarm.priority] for alarm in vitals.alarms]
    return [*numbers, _text(vitals.flags), _text(alarms), vitals.respiration, _text(vitals.respiration_flags)]


def _text(items: list[Any]) -> str | None:
    return json.dumps(items) if items else None
