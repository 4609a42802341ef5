"""A camera's timestamps, believed only as far as the host's monotonic clock bears them out."""

_TICKS_S = (1e-9, 8e-9, 1e-6, 1e-3)
_LEARN_S = 1.0
_ASTRAY_S = 1.0
_PULL = 2e-4
"""The share of the difference that each frame takes back, so that months of drift never add up."""


class CameraClock:
    """Gives times on the host's scale: spaced by the camera's ticks, or by arrival where those are useless."""

    def __init__(self) -> None:
        self._tick_s: float | None = None
        self._first: tuple[int, float] | None = None
        self._ticks, self._time_s = 0, float("-inf")

    @property
    def follows_camera(self) -> bool:
        return self._tick_s is not None

    def __call__(self, ticks: int, arrival_s: float) -> float:
        time_s = None
        if self._tick_s is not None and ticks > self._ticks:
            time_s = self._time_s + (ticks - self._ticks) * self._tick_s
            time_s += _PULL * (arrival_s - time_s)
        if time_s is None or abs(arrival_s - time_s) > _ASTRAY_S:
            if self._first is None or self._tick_s is not None or ticks <= self._ticks:
                self._first, self._tick_s = (ticks, arrival_s), None
            elif (elapsed_s := arrival_s - self._first[1]) >= _LEARN_S:
                measured_s = elapsed_s / (ticks - self._first[0])
                self._tick_s = next((each for each in _TICKS_S if 0.8 < measured_s / each < 1.25), None)
                self._first = ticks, arrival_s
            time_s = arrival_s
        self._ticks, self._time_s = ticks, max(time_s, self._time_s + 1e-4)
        return self._time_s
