"""Whether there is an infant: the detector sees one, or has lost one whose pulse or breathing goes on."""

from enum import Enum, auto

from edge.scene.state import SceneState
from edge.vitals.heart.pipeline import Heartbeat
from edge.vitals.reading import Respiration

_PULSE_MEMORY_S = 3
_BREATH_MEMORY_S = 6


class Occupant(Enum):
    INFANT = auto()
    COVERED = auto()  # Something breathes, but shows neither its shape nor its pulse.
    NOBODY = auto()


class Occupancy:
    def __init__(self) -> None:
        self._since_pulse_s = self._since_breath_s = _BREATH_MEMORY_S
        self._had_vitals = False

    def update(self, scene: SceneState, heartbeat: Heartbeat, respiration: Respiration) -> Occupant:
        """Once a second."""
        pulses = heartbeat.rate is not None or heartbeat.lost_for_s > 0
        self._since_pulse_s = 0 if pulses else self._since_pulse_s + 1
        self._since_breath_s = self._since_breath_s + 1 if respiration is Respiration.UNREADABLE else 0
        self._had_vitals |= pulses or respiration is Respiration.BREATHING
        if scene.infant is not None or (self._had_vitals and self._since_pulse_s < _PULSE_MEMORY_S):
            return Occupant.INFANT
        if self._had_vitals and self._since_breath_s < _BREATH_MEMORY_S:
            return Occupant.COVERED
        if not scene.hands.present and self._since_pulse_s > _BREATH_MEMORY_S:
            self._had_vitals = False
        return Occupant.NOBODY
