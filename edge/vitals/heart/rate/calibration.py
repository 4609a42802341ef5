"""From the evidence about an estimate to its risk of being wrong and its 95% interval."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.inference.network import MODELS
from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from edge.vitals.heart.rate.evidence import FIRST_FIELDS, PulseEvidence

VERSION = 2
_FORMER_FIELD, _FIELD = "loudness", "amplitude"
"""The files keep the name that this field had when their format was released."""
CLASSICAL = MODELS / "classical.calibration.json"


@dataclass(frozen=True)
class Calibration:
    """A perceptron with one hidden layer. `nicu-engines` fits one to each extractor."""

    hidden: Array  # `[evidence + 1, units]`; the last row is the bias.
    output: Array  # `[units + 1, 2]`: the logit of the risk, and the logarithm of the half-width.
    fields: tuple[str, ...] = (
        FIRST_FIELDS  # Of PulseEvidence: those that it was fitted on, in its rows' order.
    )

    def read(self, evidence: Array) -> Array:
        """Its own fields, from rows that hold all of PulseEvidence's."""
        return evidence[..., [PulseEvidence._fields.index(each) for each in self.fields]]

    def __call__(self, evidence: Array) -> tuple[Array, Array]:
        """The chance that the rate is wrong or that there is no pulse, and the half-width in bpm."""
        outputs = (
            np.tanh(self.read(evidence) @ self.hidden[:-1] + self.hidden[-1]) @ self.output[:-1]
            + self.output[-1]
        )
        return 1 / (1 + np.exp(-outputs[..., 0])), np.exp(outputs[..., 1])

    def save(self, path: Path) -> None:
        layers = {"hidden": self.hidden.round(5).tolist(), "output": self.output.round(5).tolist()}
        fields = [_FORMER_FIELD if each == _FIELD else each for each in self.fields]
        path.write_text(json.dumps({"version": VERSION, "fields": fields, **layers}) + "\n")


def calibration_path(model: Path) -> Path:
    return model.with_suffix(".calibration.json")


def load_calibration(model: Path | None) -> Calibration:
    """The one beside the model. Without one, the classical methods', which trusts no wave's size."""
    path = calibration_path(model) if model and calibration_path(model).exists() else CLASSICAL
    try:
        saved = json.loads(path.read_bytes())
        newer = saved["version"] > VERSION
        named = FIRST_FIELDS if saved["version"] == 1 else saved["fields"]
        fields = tuple(_FIELD if each == _FORMER_FIELD else each for each in named)
        calibration = Calibration(np.array(saved["hidden"], float), np.array(saved["output"], float), fields)
        if not newer:
            calibration(np.zeros(len(PulseEvidence._fields)))
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is not a calibration ({error}). Copy it again with its model.") from None
    if newer:
        raise InputError(f"{path} was written by a newer nicu-edge. Upgrade to use it.")
    return calibration
