"""What a box publishes. Later releases only add to version 1, so readers tolerate what they do not know."""

from collections.abc import Mapping
from datetime import datetime, timezone
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    model_serializer,
    model_validator,
)

from edge.vitals.flags import Flag

if TYPE_CHECKING:
    from edge.vitals.reading import Rate, Reading


def format_time(epoch_s: float) -> str:
    return (
        datetime.fromtimestamp(epoch_s, timezone.utc)
        .isoformat(timespec="milliseconds")
        .replace("+00:00", "Z")
    )


def parse_time(written: str) -> float:
    moment = datetime.fromisoformat(written.replace("Z", "+00:00"))
    if moment.tzinfo is None or not 1970 <= moment.year < 9000:
        raise ValueError("a time needs its zone")
    return moment.timestamp()


def _checked_time(written: str) -> str:
    parse_time(written)
    return written


def topic(ward: str, bed: str, kind: str) -> str:
    return f"nicu/{ward}/{bed}/{kind}"


Word = Annotated[str, Field(min_length=1, max_length=200)]
Text = Annotated[str, Field(max_length=1000)]
Time = Annotated[
    str, Field(max_length=40, json_schema_extra={"format": "date-time"}), AfterValidator(_checked_time)
]
MAX_RECORDED_STAYS = 300
Count = Annotated[int, Field(ge=0, lt=2**53)]


class Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, frozen=True, strict=True)


class Message(Part):
    version: int = Field(default=1, ge=1)
    ward: Word | None = Field(description="Null only from `analyse`.")
    bed: Word | None
    run: Word = Field(description="New at every start.")


class Interval(Part):
    """Per minute. `low` and `high` bound a 95% interval for the mean rate over the window."""

    value: float = Field(gt=0, le=400)
    low: float = Field(ge=-400)
    high: float = Field(le=800)

    @model_validator(mode="after")
    def _in_order(self) -> "Interval":
        if not self.low <= self.value <= self.high:
            raise ValueError("the value lies outside its interval")
        return self


class ActiveAlarm(Part):
    name: Word
    priority: Word = Field(description="low, medium or high")
    id: Word | None = Field(default=None, description="The episode's. Boxes of release 0.1 send none.")

    @model_serializer(mode="wrap")
    def _as_it_came(self, plain: Any) -> dict[str, Any]:
        return {name: value for name, value in plain(self).items() if value is not None}


class Vitals(Message):
    """Every second. `run` and `seq` identify it."""

    seq: Count
    time: Time
    stream_time_s: float = Field(ge=0, description="The end of the window, since the first frame.")
    heart_rate: Interval | None
    respiratory_rate: Interval | None = None
    respiration: Word | None = Field(
        default=None,
        description="breathing, paused or unreadable. Only with the first two could an apnoea be noticed. "
        "Boxes of releases 0.1 and 0.2 send none.",
    )
    respiration_flags: list[Word] = Field(
        default=[], max_length=40, description="Why breathing is unreadable, the most telling first."
    )
    flags: list[Word] = Field(default=[], max_length=40, description="The most telling first.")
    alarms: list[ActiveAlarm] = Field(default=[], max_length=16)
    infant_box: list[int] | None = Field(
        default=None, min_length=4, max_length=4, description="x, y, width, height"
    )

    @property
    def respiration_readable(self) -> bool | None:
        """None if the box sends no status, or one that this release does not know."""
        return {"breathing": True, "paused": True, "unreadable": False}.get(self.respiration or "")

    @model_serializer(mode="wrap")
    def _as_it_came(self, plain: Any) -> dict[str, Any]:
        absent = ("respiration", "respiration_flags") if self.respiration is None else ()
        return {name: value for name, value in plain(self).items() if name not in absent}


class Waveform(Message):
    """The pulse's new samples. It rises with blood volume, and its scale means nothing."""

    seq: Count = Field(description="Of the vitals message that it belongs to.")
    time: Time = Field(description="The end of the last sample.")
    stream_time_s: float
    sample_rate_hz: float = Field(gt=0, le=1000)
    samples: list[float] = Field(max_length=1000)


class RespirationWaveform(Waveform):
    """The chest's new samples. A usual breath spans about -1.4 to 1.4; which way is inspiration is not known."""


class RecorderReport(Part):
    """What a box's video recording is doing. The video itself never leaves the box."""

    on_request: bool = Field(description="Whether a station may ask it to record.")
    state: Word = Field(description="off, recording, paused or failed")
    reason: Text | None = Field(default=None, description="Why it is paused or has failed, or loses frames.")
    hours_left: float | None = Field(default=None, ge=0, description="Of video, on its disk.")
    stays: list[Word] = Field(
        default=[], max_length=MAX_RECORDED_STAYS, description="Those that it has video of."
    )


class Confirmed(Part):
    """The settings that are in force at the box."""

    revision: Count = Field(description="0 if it has had none.")
    limits: dict[Word, float] = Field(max_length=20, description="Those in force.")
    configured_limits: dict[Word, float] = Field(max_length=20)
    standby: bool
    refused: Text | None = Field(default=None, description="Why the latest control was not taken up.")
    alarms_off: list[Word] | None = Field(
        default=None,
        max_length=8,
        description="The vitals whose alarms are switched off. Absent from a box that cannot do that.",
    )
    state_id: Word | None = Field(
        default=None, description="Names these settings, for a control's `based_on`. Release 0.2 sends none."
    )
    stay: Word | None = None
    vacant: bool | None = None
    standby_id: Word | None = None
    standby_remaining_s: float | None = Field(default=None, ge=0, le=1e6, description="Renewed every 30 s.")
    recording: Word | None = Field(default=None, description="The mode in which this stay is to be recorded.")
    recorder: RecorderReport | None = Field(default=None, description="Null if it has no folder for video.")


class Status(Message):
    """Retained, and the last will."""

    state: Literal["online", "stopped", "offline"]
    versions: dict[Word, Text] = Field(default={}, max_length=20)
    backend: Text = ""
    extractor: Text = ""
    notice: Text = "A research tool, not a medical device."
    control: Confirmed | None = None


class AlarmEvent(Message):
    """At least once. A change of priority is another `start` with the same `id` and `started`."""

    seq: Count = Field(description="Of the vitals message that first showed it.")
    name: Word
    priority: Word
    state: Literal["start", "end"]
    time: Time
    started: Time
    ended: Time | None = None
    id: Word | None = Field(default=None, description="The same through changes of priority, and restarts.")
    stream_time_s: float | None = Field(default=None, ge=0)
    duration_s: float | None = Field(
        default=None, ge=0, le=1e9, description="So far, by the box's steady time."
    )
    lowest_bpm: float | None = Field(default=None, gt=0, le=400)
    highest_bpm: float | None = Field(default=None, gt=0, le=400)
    pause_s: float | None = Field(
        default=None, ge=0, le=1e9, description="Of an apnoea: the longest time since a breath, so far."
    )


class Latency(Part):
    median_ms: float
    p95_ms: float
    p99_ms: float


class Health(Message):
    """Every ten seconds."""

    time: Time
    fps: float
    lost_frames: Count = Field(description="Since the start, by the camera or for want of time.")
    stages: dict[Word, Latency] = Field(default={}, max_length=20)
    temperature_c: float | None = None
    memory_mb: float | None = None
    power_mode: Text | None = None
    spool_depth: Count = 0
    spool_dropped: Count = Field(default=0, description="Old messages that the spool has had to give up.")
    problems: list[Text] = Field(default=[], max_length=10)


Backfill = TypeAdapter(list[Vitals])
KINDS: dict[str, type[Message]] = {
    "vitals": Vitals,
    "waveform": Waveform,
    "respiration_waveform": RespirationWaveform,
    "status": Status,
    "alarm": AlarmEvent,
    "health": Health,
}


def schemas() -> dict[str, dict[str, object]]:
    """Of what a box publishes."""
    return {kind: model.model_json_schema() for kind, model in KINDS.items()} | {
        "backfill": Backfill.json_schema()
    }


def vitals_of(
    reading: "Reading", sender: Message, seq: int, epoch_s: float, ids: Mapping[str, str] | None = None
) -> Vitals:
    """`ids` are those of the episodes, by name."""
    return Vitals(
        **dict(sender),
        seq=seq,
        time=format_time(epoch_s),
        stream_time_s=reading.stream_time_s,
        heart_rate=_interval(reading.heart_rate),
        respiratory_rate=_interval(reading.respiratory_rate),
        respiration=reading.respiration.value,
        respiration_flags=[flag.value for flag in respiration_reasons(reading)],
        flags=[flag.value for flag in reading.flags],
        alarms=[
            ActiveAlarm(name=alarm.name, priority=alarm.priority, id=(ids or {}).get(alarm.name))
            for alarm in reading.alarms
        ],
        infant_box=[int(each) for each in reading.infant_box] if reading.infant_box else None,
    )


def respiration_reasons(reading: "Reading") -> tuple[Flag, ...]:
    """Never empty for unreadable breathing: a reading that gives no reason of its own has the general ones."""
    if reading.respiration != "unreadable":
        return reading.respiration_flags
    return reading.respiration_flags or reading.flags or (Flag.WEAK_SIGNAL,)


def _interval(rate: "Rate | None") -> Interval | None:
    return None if rate is None else Interval(value=rate.value, low=rate.low, high=rate.high)
