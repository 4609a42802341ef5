"""Telling a frozen camera from a still scene.

A live sensor's noise makes every picture new. An encoder hides that: it repeats a still picture exactly, until
its next key frame. A frozen sensor's key frames differ from their neighbours too, but are the same each time.
"""

import zlib

import numpy as np

from edge.signals.arrays import Array

MAX_REPEATED_S = 1
MAX_KEY_FRAME_INTERVAL_S = 6
"""Cot cameras send one every 2 to 3 s."""
_REMEMBERED_PICTURES = 2000


class FreezeDetector:
    """It reads the middle rows alone, because a clock on the screen goes on when the picture does not."""

    def __init__(self) -> None:
        self._skips = False  # Some picture has kept many of its cells exactly, and not all.
        self._noisy_s = (
            0.0  # For how long most cells have changed in every frame, as on a raw sensor. It saturates.
        )
        self.repeated_s = 0.0  # Since the picture changed at all.
        self.stale_s = 0.0  # Since there was one that had not been seen before.
        self._last: tuple[float, Array] | None = None
        self._seen: dict[int, None] = {}

    def update(self, time_s: float, cells: Array) -> None:
        middle = np.ascontiguousarray(cells[len(cells) // 5 : len(cells) - len(cells) // 5, :, 1])
        (last_s, last), self._last = self._last or (time_s, -middle), (time_s, middle)
        changed = int(np.count_nonzero(middle != last))
        self._skips |= 0 < 2 * changed < middle.size
        if self._noisy_s < MAX_REPEATED_S:
            self._noisy_s = self._noisy_s + time_s - last_s if 2 * changed >= middle.size else 0
        # A black or a white picture repeats itself without the camera being at fault.
        is_blank = not changed and not 0.03 < middle.mean() < 0.99
        self.repeated_s = 0 if changed or is_blank else self.repeated_s + time_s - last_s
        is_new = changed and (self.is_raw or self._remember(zlib.crc32(middle.data)))
        self.stale_s = 0 if is_new or is_blank else self.stale_s + time_s - last_s

    @property
    def is_frozen(self) -> bool:
        return self.repeated_s >= (MAX_REPEATED_S if self.is_raw else MAX_KEY_FRAME_INTERVAL_S)

    @property
    def is_raw(self) -> bool:
        return self._noisy_s >= MAX_REPEATED_S and not self._skips

    def _remember(self, checksum: int) -> bool:
        """Whether it was new."""
        is_new, self._seen[checksum] = checksum not in self._seen, None
        if len(self._seen) > _REMEMBERED_PICTURES:
            del self._seen[next(iter(self._seen))]
        return is_new
