"""A change to a bed's settings on its way to the box, and how it can fail. Times are the station's."""

from typing import Literal

from pydantic import BaseModel

from edge.ward.control import UNCONFIGURED, revision_id
from edge.ward.messages import Confirmed

CHANGE_EXPIRES_S = 600
"""A change of stay waits for as long as a box would keep the last infant's settings."""
MAX_CLOCK_SKEW_S = 60
MAX_BASES = 40

StayChange = Literal["admission", "transfer"]
SettingsDigest = tuple[dict[str, float], bool]
"""The limits and whether there is a standby: all by which a change can be known in release 0.2's report."""


class StandbyRequest(BaseModel):
    """A standby that was asked for, or that the box reports."""

    id: str
    reason: str = ""
    began: float
    until: float | None  # None for release 0.2's discharge, which this release ends.


class Change(BaseModel):
    """Acts that the box has not yet confirmed. A further act takes their place, and includes them."""

    id: str
    based_on: list[str]  # The state that was reported, and the changes that this one includes.
    made: float
    expires: float
    stay_change: StayChange | None = None
    stay_changed: float = 0
    stops_recording: bool = False  # Withdrawn consent waits as long as a change of stay.
    sent_as: SettingsDigest | None = None
    earlier: list[SettingsDigest] = []  # Of the changes that it includes.

    def is_valid(self, now: float) -> bool:
        return self.made - MAX_CLOCK_SKEW_S < now < self.expires


class Failure(BaseModel):
    """Why the box's settings are not those that were last asked for."""

    cause: Literal["conflict", "expired", "lost"]
    time: float
    limits: dict[str, float]  # As they were wanted.
    change_ids: list[str] = []


def state_id(report: Confirmed | None) -> str:
    return UNCONFIGURED if report is None else report.state_id or revision_id(report.revision)
