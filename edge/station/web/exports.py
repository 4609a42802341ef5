"""The ward for other systems: CSV and Prometheus."""

import csv
import io
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, tzinfo
from itertools import islice
from typing import Any
from urllib.parse import quote

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from edge.station.live.beds import Beds
from edge.station.state.key import Key
from edge.station.storage.history import COLUMNS
from edge.station.storage.hours import Sums
from edge.station.storage.seconds import Second
from edge.station.storage.suspensions import Suspended
from edge.ward.messages import format_time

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
    return _csv(_HEADINGS, (_cells(key, row, zone) for row in readings), stay, study_code)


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
            *(_inert(each[name]) for name in ("ward", "bed")),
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


def _csv(
    headings: Iterable[str], rows: Iterator[list[Any]], stay: str, study_code: str | None
) -> Iterator[str]:
    yield "\ufeff" + ",".join(headings) + "\r\n"  # The mark tells a spreadsheet that this is UTF-8.
    whose = [_inert(stay), _inert(study_code or "")]
    while some := list(islice(rows, 2000)):
        text = io.StringIO()
        csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(row + whose for row in some)
        yield text.getvalue()


def _times(time_s: float, zone: tzinfo | None) -> tuple[str, str]:
    return format_time(time_s), _local(time_s, zone).isoformat(timespec="seconds")


def _cells(key: Key, row: tuple[Any, ...], zone: tzinfo | None) -> list[Any]:
    time_s, *numbers, flags, alarms = row[: len(COLUMNS)]
    respiration, respiration_flags = row[len(COLUMNS) : len(COLUMNS) + 2] or (None, [])
    key, suspended = (row.key, row.suspended) if isinstance(row, Second) else (key, 0)
    return [
        *map(_inert, key),
        format_time(time_s),
        *numbers,
        _inert(" ".join(flags)),
        _inert(" ".join(name for name, _ in alarms)),
        _inert(" ".join(priority for _, priority in alarms)),
        _local(time_s, zone).isoformat(timespec="seconds"),
        _inert(respiration or ""),
        _inert(" ".join(respiration_flags)),
        int(bool(suspended & _STANDBY)),
        " ".join(vital for vital, flag in _SWITCHES if suspended & flag),
    ]


def csv_disposition(
    key: Key, start_s: float, end_s: float, zone: tzinfo | None, kind: str = "vitals", note: str = ""
) -> str:
    """The header that names the file for its bed and span."""
    start, end = (f"{_local(each, zone):%Y%m%d-%H%M}" for each in (start_s, end_s))
    name = re.sub(r"[^\w.-]", "_", f"{kind}_{key[0]}_{key[1]}_{start}_to_{end}{note}.csv")
    plain = name.encode("ascii", "replace").decode().replace("?", "_")
    return f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"


def _local(time_s: float, zone: tzinfo | None) -> datetime:
    return datetime.fromtimestamp(time_s, zone).astimezone(zone)


def _inert(text: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
        else text
    )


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
    for fate, count in counts.items():
        messages.add_metric([fate], count)

    class Now(Collector):
        def collect(self) -> Iterator[Metric]:
            yield from (*gauges.values(), messages)
            yield GaugeMetricFamily("nicu_broker_connected", "1 while the broker is connected", connected)
            yield GaugeMetricFamily("nicu_viewers", "Open pages", viewers)
            yield GaugeMetricFamily("nicu_pager_failing", "1 since the webhook last failed", not pager_works)

    registry = CollectorRegistry()
    registry.register(Now())
    return generate_latest(registry)
