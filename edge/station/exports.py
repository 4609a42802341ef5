"""The ward for other systems: CSV, FHIR R4 and Prometheus."""

import csv
import io
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from edge.station.beds import Bed
from edge.station.inbox import Key
from edge.ward.messages import format_time

_HEADINGS = (
    "ward", "bed", "time", "heart_rate_bpm", "heart_rate_low", "heart_rate_high",
    "respiratory_rate", "respiratory_rate_low", "respiratory_rate_high", "flags", "alarms",
)  # fmt: skip
_LOINC = {"heart_rate": ("8867-4", "Heart rate"), "respiratory_rate": ("9279-1", "Respiratory rate")}
_TERMS = "http://terminology.hl7.org/CodeSystem/"


def as_csv(key: Key, readings: Iterator[tuple[Any, ...]]) -> Iterator[str]:
    yield "\ufeff" + ",".join(_HEADINGS) + "\r\n"  # The mark tells a spreadsheet that this is UTF-8.
    while rows := list(islice(readings, 2000)):
        text = io.StringIO()
        csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(
            [
                *map(_inert, key),
                format_time(time_s),
                *numbers,
                _inert(" ".join(flags)),
                _inert(" ".join(name for name, _ in alarms)),
            ]
            for time_s, *numbers, flags, alarms in rows
        )
        yield text.getvalue()


def _inert(text: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
        else text
    )


def as_fhir(beds: Iterable[Bed]) -> dict[str, Any]:
    """A Bundle of the present Observations. Their subject is the bed, as no patient is known here."""
    entries = [
        {"fullUrl": uuid.uuid4().urn, "resource": _observation(bed, name)} for bed in beds for name in _LOINC
    ]
    return {"resourceType": "Bundle", "type": "collection", **({"entry": entries} if entries else {})}


def _observation(bed: Bed, name: str) -> dict[str, Any]:
    vitals, (code, display) = bed.current(time.monotonic()), _LOINC[name]
    rate, age_s = getattr(vitals, name, None), time.monotonic() - bed.arrived_s if vitals else 0
    notes = ["From a camera. A research tool, not a medical device."]
    observation: dict[str, Any] = {
        "resourceType": "Observation",
        "status": "preliminary",
        "category": [{"coding": [{"system": _TERMS + "observation-category", "code": "vital-signs"}]}],
        "code": {"coding": [{"system": "http://loinc.org", "code": code, "display": display}]},
        "subject": {"type": "Location", "identifier": {"value": "/".join(bed.key)}},
        "effectiveDateTime": format_time(time.time() - age_s),
    }
    if rate is None:
        why = (" ".join(vitals.flags).strip() or "not measured") if vitals else "the bed is silent"
        observation["dataAbsentReason"] = {
            "coding": [{"system": _TERMS + "data-absent-reason", "code": "temp-unknown"}],
            "text": why,
        }
    else:
        observation["valueQuantity"] = {
            "value": rate.value,
            "unit": "/min",
            "system": "http://unitsofmeasure.org",
            "code": "/min",
        }
        notes.append(f"95% interval: {rate.low:g} to {rate.high:g}.")
    return observation | {"note": [{"text": each} for each in notes]}


def as_metrics(beds: Iterable[Bed], counts: Mapping[str, int], connected: bool, viewers: int) -> bytes:
    """A rate that is missing has no sample, so that no graph carries the last one on."""
    gauges = {
        name: GaugeMetricFamily(f"nicu_{name}", about, labels=["ward", "bed", *more])
        for name, about, more in (
            ("bed_stale", "1 once the bed has been silent for 5 s", ()),
            ("heart_rate", "Beats a minute", ()),
            ("respiratory_rate", "Breaths a minute", ()),
            ("alarm", "1 for each standing alarm", ("name", "priority")),
        )
    }
    for bed in beds:
        vitals = bed.current(time.monotonic())
        gauges["bed_stale"].add_metric(bed.key, vitals is None)
        for name in _LOINC:
            if rate := getattr(vitals, name, None):
                gauges[name].add_metric(bed.key, rate.value)
        for alarm in bed.alarms(time.monotonic()):
            gauges["alarm"].add_metric([*bed.key, *alarm], 1)
    messages = CounterMetricFamily("nicu_messages", "Messages by what became of them", labels=["fate"])
    for fate, count in counts.items():
        messages.add_metric([fate], count)

    class Now(Collector):
        def collect(self) -> Iterator[Metric]:
            yield from (*gauges.values(), messages)
            yield GaugeMetricFamily("nicu_broker_connected", "1 while the broker is heard", connected)
            yield GaugeMetricFamily("nicu_viewers", "Open pages", viewers)

    registry = CollectorRegistry()
    registry.register(Now())
    return generate_latest(registry)
