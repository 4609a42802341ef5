"""The ward for other systems: CSV and Prometheus."""

import csv
import io
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from datetime import tzinfo
from functools import lru_cache
from itertools import islice
from typing import Any
from urllib.parse import quote

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from edge.config.times import local_time
from edge.files.text import escape_formula
from edge.station.live.beds import Beds
from edge.station.state.key import Key
from edge.station.storage.history import COLUMNS
from edge.station.storage.hours import Sums
from edge.station.storage.seconds import Second
from edge.station.storage.suspensions import Suspended
from edge.ward.messages import format_time

_MAX_REMEMBERED_NUMBERS = 20_000
_STANDBY = int(Suspended.STANDBY)
_SWITCHES = (("heart", int(Suspended.HEART)), ("respiration", int(Suspended.RESPIRATION)))
_HEADINGS = (
    "ward", "bed", "time", "heart_rate_bpm", "heart_rate_low", "heart_rate_high",
    "respiratory_rate", "respiratory_rate_low", "respiratory_rate_high", "flags", "alarms",
    "alarm_priorities", "local_time", "respiration", "respiration_flags", "standby", "alarms_off", "stay",
    "study_code",
)  # fmt: skip
_HOUR_HEADINGS = (
    "time", "local_time", "seconds", "standby_s", "heart_monitored_s", "apnoea_monitored_s", "heart_rate_mean_bpm",
    "heart_rate_lowest_bpm", "heart_rate_highest_bpm", "respiratory_rate_mean", "stay", "study_code",
)  # fmt: skip
_EPISODE_HEADINGS = (
    "ward", "bed", "time", "local_time", "alarm", "priority", "id", "duration_s", "pause_s", "lowest_bpm",
    "highest_bpm", "end_seen", "stay", "study_code",
)  # fmt: skip
_SPELL_HEADINGS = (
    "ward", "bed", "time", "local_time", "duration_s", "start_seen", "end_seen", "alarms", "lowest_bpm", "false",
    "ending", "stay", "study_code",
)  # fmt: skip


def as_csv(
    key: Key,
    readings: Iterator[tuple[Any, ...]],
    zone: tzinfo | None = None,
    stay: str = "",
    study_code: str | None = None,
) -> Iterator[str]:
    """`key` is the bed of those readings that do not name their own."""
    yield from _csv(_HEADINGS, iter(()), stay, study_code)
    lines = _reading_lines(key, readings, zone, [stay, study_code or ""])
    while some := "".join(islice(lines, 2000)):
        yield some


def hours_as_csv(
    hours: Iterable[tuple[float, Sums]], zone: tzinfo | None, stay: str, study_code: str | None
) -> Iterator[str]:
    rows = (
        [
            *_times(time_s, zone),
            *map(int, (sums.seconds, sums.standby, sums.heart_monitored, sums.apnoea_monitored)),
            *((sums.heart or {}).get(name) for name in ("value", "min", "max")),
            (sums.breathing or {}).get("value"),
        ]
        for time_s, sums in hours
    )
    return _csv(_HOUR_HEADINGS, rows, stay, study_code)


def spells_as_csv(
    spells: Iterable[dict[str, Any]], zone: tzinfo | None, stay: str, study_code: str | None
) -> Iterator[str]:
    rows = (
        [
            *(escape_formula(each[name]) for name in ("ward", "bed")),
            *_times(each["started"], zone),
            each["duration_s"],
            int(each["start_seen"]),
            int(each["end_seen"]),
            " ".join(each["alarms"]),
            each["lowest_bpm"],
            int(each["false"]),
            each["ending"],
        ]
        for each in spells
    )
    return _csv(_SPELL_HEADINGS, rows, stay, study_code)


def episodes_as_csv(
    entries: Iterable[dict[str, Any]], zone: tzinfo | None, stay: str, study_code: str | None
) -> Iterator[str]:
    rows = (
        [
            *(escape_formula(each[name]) for name in ("ward", "bed")),
            *_times(each["started"], zone),
            *(escape_formula(each[name]) for name in ("name", "priority", "id")),
            *(each[name] for name in ("duration_s", "pause_s", "lowest_bpm", "highest_bpm")),
            int(each["end_seen"]),
        ]
        for each in entries
    )
    return _csv(_EPISODE_HEADINGS, rows, stay, study_code)


def _csv(
    headings: Iterable[str], rows: Iterator[list[Any]], stay: str, study_code: str | None
) -> Iterator[str]:
    yield "\ufeff" + ",".join(headings) + "\r\n"  # The mark tells a spreadsheet that this is UTF-8.
    whose = [escape_formula(stay), escape_formula(study_code or "")]
    while some := list(islice(rows, 2000)):
        text = io.StringIO()
        csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(row + whose for row in some)
        yield text.getvalue()


def _times(time_s: float, zone: tzinfo | None) -> tuple[str, str]:
    return format_time(time_s), local_time(time_s, zone).isoformat(timespec="seconds")


def _reading_lines(
    key: Key, readings: Iterable[tuple[Any, ...]], zone: tzinfo | None, whose: list[str]
) -> Iterator[str]:
    """A study has tens of millions, so each part of a line is written anew only when it changes."""
    last: tuple[Any, ...] = ()
    numbers, last_minute = _Numbers({None: '""'}), None
    for row in readings:
        if row[7:13] != last:
            last = row[7:13]
            bed, before, after = _labels(key, row, whose)
        minute, micros = divmod(round(1e6 * row[0]), 60_000_000)
        if minute != last_minute:
            last_minute, (utc, local) = minute, _times(60 * minute, zone)
            utc, local, offset = utc[:17], local[:17], local[19:]
        second = f"{micros // 1_000_000:02d}"
        yield (
            f'{bed},"{utc}{second}.{micros // 1000 % 1000:03d}Z",{",".join(map(numbers.__getitem__, row[1:7]))},'
            f'{before},"{local}{second}{offset}",{after}\r\n'
        )


class _Numbers(dict[float | None, str]):
    def __missing__(self, value: float) -> str:
        if len(self) < _MAX_REMEMBERED_NUMBERS:
            self[value] = repr(value)
        return repr(value)


def _labels(key: Key, row: tuple[Any, ...], whose: list[str]) -> tuple[str, str, str]:
    """The cells before the time, those before the local time, and those after it."""
    flags, alarms = row[7 : len(COLUMNS)]
    respiration, respiration_flags = row[len(COLUMNS) : len(COLUMNS) + 2] or (None, [])
    key, suspended = (row.key, row.suspended) if isinstance(row, Second) else (key, 0)
    names, priorities = (" ".join(each[part] for each in alarms) for part in (0, 1))
    off = " ".join(vital for vital, flag in _SWITCHES if suspended & flag)
    state = _quoted(respiration or "", " ".join(respiration_flags))
    return (
        _quoted(*key),
        _quoted(" ".join(flags), names, priorities),
        f"{state},{bool(suspended & _STANDBY):d},{_quoted(off, *whose)}",
    )


@lru_cache(maxsize=4096)
def _quoted(*cells: str) -> str:
    return ",".join('"{}"'.format(escape_formula(each).replace('"', '""')) for each in cells)


def csv_disposition(
    key: Key, start_s: float, end_s: float, zone: tzinfo | None, kind: str = "vitals", note: str = ""
) -> str:
    """The header that names the file for its bed and span."""
    start, end = (f"{local_time(each, zone):%Y%m%d-%H%M}" for each in (start_s, end_s))
    name = re.sub(r"[^\w.-]", "_", f"{kind}_{key[0]}_{key[1]}_{start}_to_{end}{note}.csv")
    plain = name.encode("ascii", "replace").decode().replace("?", "_")
    return f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"


def as_metrics(
    beds: Beds, counts: Mapping[str, int], connected: bool, viewers: int, pager_works: bool
) -> bytes:
    """A rate that is missing has no sample, so that no graph carries the last one on."""
    gauges = {
        name: GaugeMetricFamily(f"nicu_{name}", about, labels=["ward", "bed", *more])
        for name, about, more in (
            ("bed_stale", "1 once the bed has been silent for 5 s", ()),
            ("heart_rate", "Beats a minute", ()),
            ("respiratory_rate", "Breaths a minute", ()),
            ("respiration_readable", "1 while an apnoea could be noticed, 0 while it could not", ()),
            ("alarms_off", "1 for each vital whose alarms are switched off", ("vital",)),
            ("alarm", "1 for each standing alarm", ("name", "priority")),
        )
    }
    for bed in beds.in_order():
        vitals = bed.current(time.monotonic())
        gauges["bed_stale"].add_metric(bed.key, vitals is None)
        for name in ("heart_rate", "respiratory_rate"):
            if rate := getattr(vitals, name, None):
                gauges[name].add_metric(bed.key, rate.value)
        if vitals and vitals.respiration_readable is not None:
            gauges["respiration_readable"].add_metric(bed.key, vitals.respiration_readable)
        for vital in set(bed.control.alarms_off_in_force):
            gauges["alarms_off"].add_metric((*bed.key, vital), 1)
    for labels in {(*key, each.name, each.priority) for key, each in beds.shown() if each.active}:
        gauges["alarm"].add_metric(labels, 1)
    messages = CounterMetricFamily("nicu_messages", "Messages by what became of them", labels=["fate"])
    for outcome, count in counts.items():
        messages.add_metric([outcome], count)

    class Now(Collector):
        def collect(self) -> Iterator[Metric]:
            yield from (*gauges.values(), messages)
            yield GaugeMetricFamily("nicu_broker_connected", "1 while the broker is connected", connected)
            yield GaugeMetricFamily("nicu_silent_study", "1 if this station does not alarm", beds.is_silent)
            yield GaugeMetricFamily("nicu_viewers", "Open pages", viewers)
            yield GaugeMetricFamily("nicu_pager_failing", "1 since the webhook last failed", not pager_works)

    registry = CollectorRegistry()
    registry.register(Now())
    return generate_latest(registry)
