"""The one learned decision: whether the infant breathes, has paused or cannot be read, and whether the rate holds."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.signals.arrays import Array, sigmoid, softmax
from edge.vitals.quality import HISTORY_S
from edge.vitals.reading import Respiration
from edge.vitals.respiration.features import RespirationFeatures
from edge.vitals.respiration.parameters import PARAMETERS

INPUT_SHAPE = (1, HISTORY_S, len(RespirationFeatures._fields))
INPUT_SHAPES = (INPUT_SHAPE, (1, HISTORY_S, RespirationFeatures._fields.index("camera_coherence")))
"""Today's, and that of models which were trained on fewer features."""
QUALITY_OUTPUTS = 5
"""The logits of each status in order, the logit of a valid rate, and the log of its 95% interval's half."""


@dataclass(frozen=True)
class Quality:
    status: dict[Respiration, float]  # Probabilities.
    valid_rate: float
    half_interval_per_min: float

    @classmethod
    def of(cls, outputs: Array) -> "Quality":
        status = dict(zip(Respiration, softmax(outputs[:3]).tolist(), strict=True))
        # The model learned its error against a smooth phase. A reference counts whole, uneven breaths.
        half_interval_per_min = float(np.exp(outputs[4])) + PARAMETERS.reference_error_per_min
        return cls(status, float(sigmoid(outputs[3])), half_interval_per_min)


def quality_model_of(waveform_model: Path) -> Path:
    return waveform_model.with_suffix(".quality.onnx")
