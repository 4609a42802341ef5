"""Whether an infant lies in a bed that is recorded as vacant. The box and the station judge it alike."""

from dataclasses import dataclass

_MIN_READINGS = 3
_DECAY_PER_READING = 0.1
"""Stray false readings of an empty cot must not add up."""
_MIN_EMPTY_READINGS = 10
"""Shorter than any technical alarm's delay allows by default, and longer than a carer's arm hides the infant."""


@dataclass
class Occupancy:
    is_occupied: bool = False
    _evidence: float = 0
    _empty_readings: int = 0

    @property
    def is_seen_empty(self) -> bool:
        return self._empty_readings >= _MIN_EMPTY_READINGS

    def update(self, measured: bool, no_infant: bool) -> None:
        """Once a second. An infant who can no longer be read stays there until the cot is seen empty."""
        self._evidence = self._evidence + 1 if measured else max(0, self._evidence - _DECAY_PER_READING)
        self._empty_readings = self._empty_readings + 1 if no_infant and not measured else 0
        if self.is_seen_empty:
            self.is_occupied, self._evidence = False, 0
        elif self._evidence >= _MIN_READINGS:
            self.is_occupied = True
