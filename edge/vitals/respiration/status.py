"""The quality model's memory: one hysteresis, and the time since the last breath."""

from edge.vitals.reading import Respiration
from edge.vitals.respiration.parameters import PARAMETERS
from edge.vitals.respiration.quality import Quality


class StatusFilter:
    def __init__(self) -> None:
        self.status, self.has_valid_rate = Respiration.UNREADABLE, False
        self.unreadable_s = 0
        self._pause_s = self._abandoned_pause_s = 0.0
        self._hidden_s, self._has_breathed = 0, False

    def update(self, quality: Quality | None, since_breath_s: float = 0) -> None:
        """Once a second. `since_breath_s` is what the window shows, and dates a pause that has just been noticed."""
        standing, self.status = self.status, Respiration.UNREADABLE
        # A chest that has been unreadable for long may only be too faint: a pause must follow breaths that were seen.
        may_pause = self._has_breathed and self.unreadable_s <= PARAMETERS.max_unreadable_before_pause_s
        for status in [Respiration.BREATHING, Respiration.PAUSED] if may_pause else [Respiration.BREATHING]:
            if quality and _holds(quality.status[status], status is standing, PARAMETERS.stay_probability):
                self.status = status
        breathes = self.status is Respiration.BREATHING
        self._has_breathed |= breathes
        valid_rate = quality.valid_rate if quality and breathes else 0
        self.has_valid_rate = _holds(valid_rate, self.has_valid_rate, PARAMETERS.rate_stay_probability)
        self.unreadable_s = self.unreadable_s + 1 if self.status is Respiration.UNREADABLE else 0
        if breathes:
            self._pause_s = self._abandoned_pause_s = self._hidden_s = 0
        elif self._pause_s:
            self._pause_s += 1
            self._hidden_s += bool(self.unreadable_s)
            if self._hidden_s > PARAMETERS.max_hidden_pause_s:
                self._abandoned_pause_s = max(self._abandoned_pause_s, self._pause_s)
                self._pause_s = self._hidden_s = 0
        elif self.status is Respiration.PAUSED:
            self._pause_s = max(1, since_breath_s)

    @property
    def breathless_s(self) -> float | None:
        """None unless a breath would have been seen. A pause that is timed anew must not end its own alarm."""
        if self.status is Respiration.UNREADABLE or self._pause_s < self._abandoned_pause_s:
            return None
        return self._pause_s


def _holds(probability: float, is_standing: bool, stay_probability: float) -> bool:
    return probability > (stay_probability if is_standing else PARAMETERS.enter_probability)
