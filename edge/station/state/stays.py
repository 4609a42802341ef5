"""A stay is one infant's time on the ward. An infant is only ever a random id."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pydantic import BaseModel

from edge.station.state.change import StandbyRequest
from edge.station.state.key import Key
from edge.vitals.alarms import Vital

Cause = Literal["admitted", "discharged", "moved", "removed", "emptied", "undone", "other"]
"""Why a bed's stay changed. `emptied`: a vacant bed's cot was seen empty, so whoever comes next is another infant."""
UNDOABLE = ("admitted", "discharged", "moved")


class Place(NamedTuple):
    key: Key
    since: float
    until: float


class StaySettings(BaseModel):
    """Those that go where the infant goes."""

    limits: dict[str, float] = {}
    alarms_off: list[Vital] = []
    standby: StandbyRequest | None = None
    vacant: bool = False


class StayChangeRecord(BaseModel):
    """What it takes to undo it. The two beds of a move have one `id`."""

    cause: Cause = "other"
    id: str = ""
    time: float = 0
    beds: list[Key] = []
    before: StaySettings = StaySettings()
    closed: list[tuple[Key, str]] = []  # The episodes that it closed, each with the bed that raised it.


@dataclass
class Placement:
    """One stay in one bed, until that bed's next placement. Readings and episodes name it by `since`."""

    since: float
    stay: str
    change: StayChangeRecord
    boundary: float  # When it began by the clock as it is now, which may have been set back since.
    next_boundary: float = math.inf


@dataclass(frozen=True)
class StayFacts:
    is_vacancy: bool = False  # It only holds what is measured while a bed is vacant.
    study_code: str | None = None
    deleted: float | None = None
    video_deleted: float | None = None  # When that was asked of its boxes.
