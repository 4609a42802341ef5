"""From the frames that a live camera delivers to frames whose times have been checked."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

from edge.cameras.camera import SMALLER_STREAM, Camera, CameraError, Delivery
from edge.cameras.host_clock import MIN_NOTABLE_SKEW, HostClock
from edge.cameras.stamps import Dejitter

_UNSTEADY_FAULTS, _UNSTEADY_WITHIN_S = 3, 60


class FrameTimer:
    """It outlives each opening of the camera, so that a skew is found only once."""

    def __init__(self, camera: Camera) -> None:
        self._camera, self._clock = camera, HostClock()
        self._faults_s: list[float] = []
        self.withheld = 0  # Frames that were stale, or whose time was in doubt.

    @property
    def skew(self) -> float:
        return self._clock.skew

    @property
    def fault_s(self) -> float:
        """When frames last turned out to have been wrongly timed, on the monotonic clock."""
        return self._faults_s[-1] if self._faults_s else float("-inf")

    def is_unsteady(self, now_s: float) -> bool:
        return len(self._faults_s) == _UNSTEADY_FAULTS and now_s - self._faults_s[0] < _UNSTEADY_WITHIN_S

    def problem(self, now_s: float) -> str | None:
        if self.is_unsteady(now_s):
            return (
                "The camera's timestamps keep departing from this box's clock, and no rate is given while they do. "
                "Fix its frame rate and exposure, and check its network."
            )
        if abs(self.skew - 1) > MIN_NOTABLE_SKEW:
            return (
                f"The camera's clock runs {abs(1 / self.skew - 1):.0%} {'slow' if self.skew > 1 else 'fast'}, "
                "which is corrected. Set a frame rate that it can keep in this light."
            )
        return None

    def deliveries(self) -> Generator[Delivery | None, None, None]:
        """As the camera's own, but `arrival_s` leaves out the time that a frame was held up on its way."""
        with closing(self._camera.deliveries()) as delivered:
            if not self._camera.has_own_clock:
                yield from delivered
                return
            dejitter = Dejitter[Delivery]()
            clock = self._clock = HostClock(self.skew)
            doubted: list[Delivery] = []
            for delivery in delivered:
                passed: list[Delivery] = []
                for stamp_s, each in dejitter.push(delivery.frame.time_s, delivery) if delivery else ():
                    if (timing := clock(stamp_s, each.arrival_s, each.size_bytes)) is None:
                        self.withheld, doubted = self.withheld + 1 + len(doubted), []
                        continue
                    doubted.append(Delivery(replace(each.frame, time_s=timing.time_s), timing.taken_s))
                    if timing.is_on_time:
                        passed, doubted = passed + doubted, []
                self._check(clock)
                yield from passed or (None,)

    def _check(self, clock: HostClock) -> None:
        if clock.is_congested:
            raise CameraError(f"The network is too slow for the camera's stream. {SMALLER_STREAM}")
        if clock.fault_s > self.fault_s:
            self._faults_s = [*self._faults_s[1 - _UNSTEADY_FAULTS :], clock.fault_s]
        if clock.is_behind:
            raise CameraError(
                "The camera's frames have fallen behind, so it is opened again. Check its network."
            )
