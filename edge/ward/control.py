"""What a station asks of a box. It is whole state, so a repeat does no harm."""

from dataclasses import asdict, fields, replace
from typing import Literal

from pydantic import Field

from edge.reporting.errors import InputError, did_you_mean
from edge.vitals.alarms import AlarmLimits, Vital
from edge.ward.messages import Count, Part, Time, Word

MAX_STANDBY_S = 24 * 3600
MAX_SETTINGS_AGE_S = 24 * 3600
"""After a longer stop, a box's stored settings may be another infant's."""
MAX_STAYS_AT_ONCE = 20
UNCONFIGURED = "unconfigured"
"""In `based_on`: the state of any box that has had no control."""
BOUNDS = {
    "bradycardia_bpm": (50, 140),
    "severe_bradycardia_bpm": (50, 140),
    "tachycardia_bpm": (120, 250),
    "severe_tachycardia_bpm": (120, 250),
    "apnoea_s": (10, 30),
    "no_reading_s": (10, 600),
    "no_respiration_s": (10, 600),
}
"""What may be set from a desk. A box's own configuration may go further."""
assert list(BOUNDS) == [each.name for each in fields(AlarmLimits)]
ADDED_LIMITS = frozenset({"no_respiration_s"})
"""A box of release 0.2 refuses a whole control that has one of these in `limits`."""


class Standby(Part):
    """Measuring goes on, and no alarm is raised. It also ends once an infant that had left is measured again."""

    id: Word
    remaining_s: float | None = Field(
        gt=0,
        le=MAX_STANDBY_S,
        description="From `time`. Null is release 0.2's discharge, taken as `vacant`.",
    )


RecordingMode = Literal["continuous", "clips"]
STAY_PATTERN = r"^[A-Za-z0-9_-]{1,64}$"
"""Of a stay that is recorded, as it names a folder."""


class Recording(Part):
    """It holds only while `stay` is the control's own, and only at a box that allows it."""

    stay: Word = Field(pattern=STAY_PATTERN)
    mode: RecordingMode


class Control(Part):
    """Retained, from the station to the box."""

    version: Literal[1] = 1
    ward: Word
    bed: Word
    revision: Count = Field(
        description="Without `change_id`, a box takes up only one that is above its last."
    )
    time: Time
    stay: Word | None = Field(default=None, description="When it changes, the box forgets the last infant.")
    limits: dict[Word, float] = Field(
        default={}, max_length=20, description="In place of the configured ones."
    )
    standby: Standby | None = None
    added_limits: dict[Word, float] = Field(
        default={},
        max_length=20,
        description="As `limits`, but a box ignores those that it does not know. For `no_respiration_s`.",
    )
    alarms_off: list[Vital] = Field(
        default=[], max_length=8, description="The vitals whose alarms are switched off for this stay."
    )
    vacant: bool = Field(
        default=False, description="No technical alarm is raised until an infant is measured."
    )
    keep_alarms: bool = Field(
        default=False, description="A change of `stay` is a move, and does not interrupt measuring or alarms."
    )
    change_id: Word | None = Field(default=None, description="Becomes the box's `state_id`.")
    based_on: list[Word] = Field(
        default=[],
        max_length=50,
        description="With `change_id`, a box takes it up only in one of these states.",
    )
    expires: Time | None = Field(default=None, description="After this, a retained copy is ignored.")
    recording: Recording | None = None
    end_recordings: list[Word] = Field(
        default=[],
        max_length=MAX_STAYS_AT_ONCE,
        description="Stays that must not be recorded. A control with any changes nothing else, and is never retained.",
    )
    delete_recordings: list[Word] = Field(
        default=[],
        max_length=MAX_STAYS_AT_ONCE,
        description="As `end_recordings`, and their video is deleted.",
    )

    @property
    def is_about_recordings(self) -> bool:
        return bool(self.end_recordings or self.delete_recordings)

    @property
    def known_limits(self) -> dict[str, float]:
        return self.limits | {name: value for name, value in self.added_limits.items() if name in BOUNDS}


def revision_id(revision: int) -> str:
    """The state id of a control that has no `change_id`, and of a box that reports none."""
    return f"revision-{revision}"


def limits_with(limits: AlarmLimits, changes: dict[str, float]) -> AlarmLimits:
    for name, value in changes.items():
        if name not in BOUNDS:
            raise InputError(f"{name} is not a limit. {did_you_mean(name, BOUNDS)}")
        low, high = BOUNDS[name]
        if not low <= value <= high:
            raise InputError(f"{name} must be from {low} to {high}, not {value:g}.")
    return replace(limits, **changes)


def as_fields(limits: AlarmLimits) -> dict[str, float]:
    return {name: float(value) for name, value in asdict(limits).items()}
