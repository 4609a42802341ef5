"""A camera's ticks as seconds. The host's clock shows which unit they are in; `host_clock` corrects their skew."""

_TICKS_S = (1e-9, 8e-9, 1e-6, 1e-3)
_LEARN_S = 1.0
_MAX_STEP_ERROR_S = 1.0


class CameraClock:
    """Gives times on the host's scale: spaced by the camera's ticks, or by arrival where those are useless."""

    def __init__(self) -> None:
        self._tick_s: float | None = None
        self._first: tuple[int, float] | None = None
        self._ticks, self._time_s, self._arrival_s = 0, float("-inf"), 0.0

    @property
    def follows_camera(self) -> bool:
        return self._tick_s is not None

    def __call__(self, ticks: int, arrival_s: float) -> float:
        time_s = None
        if self._tick_s is not None and ticks > self._ticks:
            step_s = (ticks - self._ticks) * self._tick_s
            if abs(arrival_s - self._arrival_s - step_s) < _MAX_STEP_ERROR_S:
                time_s = self._time_s + step_s
        if time_s is None:
            if self._first is None or self._tick_s is not None or ticks <= self._ticks:
                self._first, self._tick_s = (ticks, arrival_s), None
            elif (elapsed_s := arrival_s - self._first[1]) >= _LEARN_S:
                measured_s = elapsed_s / (ticks - self._first[0])
                self._tick_s = next((each for each in _TICKS_S if 0.8 < measured_s / each < 1.25), None)
                self._first = ticks, arrival_s
            time_s = self._time_s + arrival_s - self._arrival_s if self._time_s > float("-inf") else arrival_s
        self._ticks, self._time_s, self._arrival_s = ticks, max(time_s, self._time_s + 1e-4), arrival_s
        return self._time_s
