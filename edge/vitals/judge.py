"""From an estimate to a heart rate with its interval, or to no rate at all."""

import math
from dataclasses import dataclass

from edge.scene.skin import CLEAR
from edge.signals.window import HIGHEST_BPM, LOWEST_BPM
from edge.vitals.calibration import Calibration
from edge.vitals.estimate import Estimate
from edge.vitals.evidence import PulseEvidence
from edge.vitals.reading import Rate

WIDEST_HALF_BPM = 14.0
_WHOLE_BEATS_BPM = 2.5
"""Added to every interval. A contact sensor counts whole beats, and a real pulse's delay from the heart varies."""
_LURCH = 0.22
"""The unevenness at which a wave that is not clear has probably lost a beat, or gained one."""
_HALF_HEARD, _ONE_BEAT = 0.6, 0.985
"""A wave that is this faint must at least be one beat and nothing else."""
_RUN_SURVIVES_S, _RUN_STEP_BPM = 4, 10


@dataclass(frozen=True)
class RiskLimits:
    """A run of readings needs stronger evidence to start than to go on, for one window can be chance."""

    to_start: float
    to_go_on: float
    least_loudness_to_start: float = 0


ALONE = RiskLimits(0.025, 0.08, 0.74)
"""For CellNet. A faint wave may have lost a beat of an uneven heart."""
SECONDED = RiskLimits(0.12, 0.3)
"""For the others. Their risk includes that of there being no pulse, which CellNet has already ruled out."""


def _may_be_miscounted(evidence: PulseEvidence) -> bool:
    """For CellNet, whose loudness is its own doubt."""
    lurches = evidence.unevenness > _LURCH and evidence.loudness < CLEAR
    return lurches or (evidence.loudness < _HALF_HEARD and evidence.purity < _ONE_BEAT)


class Judge:
    def __init__(self) -> None:
        self._last_bpm = 0.0
        self._silent_s = _RUN_SURVIVES_S

    def skip(self) -> None:
        """A second passes with nothing to judge."""
        self._silent_s += 1

    def __call__(
        self, estimate: Estimate | None, calibration: Calibration, limits: RiskLimits
    ) -> Rate | None:
        self._silent_s += 1
        if estimate is None:
            return None
        value = float(estimate.rate_bpm)
        risk, half = map(float, calibration(estimate.evidence.scaled()))
        half = math.hypot(half, _WHOLE_BEATS_BPM)
        if self._silent_s <= _RUN_SURVIVES_S and abs(value - self._last_bpm) < _RUN_STEP_BPM:
            safe = risk < limits.to_go_on
        else:
            safe = risk < limits.to_start and estimate.evidence.loudness >= limits.least_loudness_to_start
        safe &= not (limits is ALONE and _may_be_miscounted(estimate.evidence))
        if not (safe and half <= WIDEST_HALF_BPM and LOWEST_BPM - 2 <= value <= HIGHEST_BPM + 2):
            return None
        self._last_bpm, self._silent_s = value, 0
        return Rate(round(value, 1), round(value - half, 1), round(value + half, 1))
