"""When a camera that still gives frames should be opened again."""

from edge.cameras.camera import Camera
from edge.vitals.flags import Flag
from edge.vitals.reading import Reading

_FIRST_WAIT_S, _MAX_WAIT_S = 10, 160


class ReopenPolicy:
    """Opening frees a frozen picture, and finds the exposure anew: one locked by day is wrong by night."""

    def __init__(self, camera: Camera) -> None:
        self._remedied = [Flag.CAMERA_FROZEN] * camera.reopen_when_frozen
        self._remedied += [Flag.TOO_DARK, Flag.OVEREXPOSED] * camera.finds_exposure
        self._cause: Flag | None = None
        self._lasted_s, self._wait_s = 0, _FIRST_WAIT_S

    def is_due(self, reading: Reading) -> bool:
        """Once a second. Each try costs seconds of pictures, so tries that do not help grow rarer."""
        cause = next((flag for flag in self._remedied if flag in reading.flags), None)
        if reading.heart_rate or cause not in (None, self._cause):
            self._cause, self._lasted_s, self._wait_s = cause, 0, _FIRST_WAIT_S
        self._lasted_s = self._lasted_s + 1 if cause and not reading.heart_rate else 0
        if self._lasted_s < self._wait_s:
            return False
        self._lasted_s, self._wait_s = 0, min(2 * self._wait_s, _MAX_WAIT_S)
        return True
