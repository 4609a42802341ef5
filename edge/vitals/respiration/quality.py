"""The one learned decision: whether the infant breathes, has paused or cannot be read, and whether the rate holds."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.inference.network import InferenceError, Network
from edge.signals.arrays import Array, sigmoid
from edge.vitals.reading import Respiration
from edge.vitals.respiration.features import RespirationFeatures

HISTORY_S = 24
INPUT_SHAPE = (1, HISTORY_S, len(RespirationFeatures._fields))
QUALITY_OUTPUTS = 5
"""The logits of each status in order, the logit of a valid rate, and the log of its 95% interval's half."""


@dataclass(frozen=True)
class Quality:
    status: dict[Respiration, float]  # Probabilities.
    valid_rate: float
    half_interval_per_min: float

    @classmethod
    def of(cls, outputs: Array) -> "Quality":
        if not np.isfinite(outputs).all():
            raise InferenceError("The respiration quality model gave numbers that are not finite.")
        odds = np.exp(outputs[:3] - outputs[:3].max())
        status = dict(zip(Respiration, (odds / odds.sum()).tolist(), strict=True))
        return cls(status, float(sigmoid(outputs[3])), float(np.exp(outputs[4])))


class QualityModel:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._history = np.zeros(INPUT_SHAPE, np.float32)

    def update(self, features: RespirationFeatures | None) -> Quality | None:
        """Once a second, measured or not."""
        self._history[0, :-1] = self._history[0, 1:]
        self._history[0, -1] = features or 0
        return features and Quality.of(self._network(self._history)[0])


def quality_model_of(waveform_model: Path) -> Path:
    return waveform_model.with_suffix(".quality.onnx")
