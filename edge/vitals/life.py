"""Whether there is an infant. The detector proposes one, and a pulse or a breath decides."""

from enum import Enum, auto

from edge.scene.view import View
from edge.vitals.breathing import Breath
from edge.vitals.pulse import Heartbeat

_DOLL_AFTER_S = 25
"""What the detector takes for an infant is none, if it shows no life at all in this much clear view."""
_PULSE_VOUCHES_S = 3
_BREATH_VOUCHES_S = 8


class Occupant(Enum):
    INFANT = auto()
    COVERED = auto()  # Something breathes, but shows neither its shape nor its pulse.
    NOBODY = auto()


class Life:
    def __init__(self) -> None:
        self._since_pulse_s = self._since_breath_s = _BREATH_VOUCHES_S
        self._lifeless_s = 0
        self.has_lived = False

    def update(self, view: View, heartbeat: Heartbeat, breath: Breath) -> Occupant:
        """Once a second."""
        pulses = heartbeat.rate is not None or heartbeat.lost_for_s > 0
        # A chest that still looks as it did is there, breathing or not.
        breathes = breath.seen or breath.breathless_s is not None
        self._since_pulse_s = 0 if pulses else self._since_pulse_s + 1
        self._since_breath_s = 0 if breathes else self._since_breath_s + 1
        self.has_lived |= pulses or breath.seen
        if view.infant is not None:
            self._lifeless_s = 0 if self.has_lived else self._lifeless_s + (heartbeat.patch is not None)
            return Occupant.NOBODY if self._lifeless_s > _DOLL_AFTER_S else Occupant.INFANT
        if self.has_lived and self._since_pulse_s < _PULSE_VOUCHES_S:
            return Occupant.INFANT
        if self.has_lived and self._since_breath_s < _BREATH_VOUCHES_S:
            return Occupant.COVERED
        if not view.hands.present and self._since_pulse_s > _BREATH_VOUCHES_S:
            self.has_lived, self._lifeless_s = False, 0
        return Occupant.NOBODY
