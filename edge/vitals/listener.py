"""The networks that listen for a pulse: one set for colour, and one for brightness alone."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.inference.network import Backend, InferenceError, shipped
from edge.signals import spectrum
from edge.signals.arrays import Array
from edge.signals.window import standardised
from edge.vitals import extractor, filters
from edge.vitals.calibration import Calibration, load_calibration
from edge.vitals.estimators import ESTIMATORS
from edge.vitals.extractor import Extractor
from edge.vitals.judge import ALONE, SECONDED, RiskLimits


@dataclass(frozen=True)
class Listener:
    finder: Extractor  # A CellNet. It finds the skin for every method, so that they are compared on the same cells.
    extractor: Extractor
    calibration: Calibration

    @property
    def limits(self) -> RiskLimits:
        return ALONE if self.extractor is self.finder else SECONDED


def rate_model(extractor_model: Path | None) -> Path:
    """A fine-tuned extractor brings its own RateProbEst."""
    own = extractor_model and extractor_model.with_suffix(".rate.onnx")
    return own if own and own.exists() else shipped("rateprobest")


class Networks:
    def __init__(self, backend: Backend, extractor_name: str, filter_name: str, rate_name: str) -> None:
        chosen = extractor.load_extractor(extractor_name, backend)
        is_cellnet = chosen.model and backend.load(chosen.model).metadata.get("network", "").startswith(
            "cellnet"
        )
        finder = chosen if is_cellnet else extractor.load_extractor(extractor.DEFAULT, backend)
        self.colour = self.grey = Listener(finder, chosen, load_calibration(chosen.model))
        # A unit's own network may have learned its grey camera, so only the shipped ones give way.
        if extractor_name in extractor.NAMES and shipped(extractor.GREY).exists():
            grey = extractor.load_extractor(str(shipped(extractor.GREY)), backend)
            self.grey = Listener(grey, grey, load_calibration(grey.model))
        self.rateprobest = backend.load(rate_model(chosen.model))
        self._filter = filters.load_filter(filter_name, backend) if filter_name != "none" else None
        self._rate = ESTIMATORS[rate_name]

    @property
    def own_rate(self) -> Callable[[Array, float], float] | None:
        """The rate by the user's choice of filter and estimator, from a wave and the tracked rate."""
        return self._chosen_rate if self._filter or self._rate else None

    def filtered(self, wave: Array) -> Array:
        shown = wave if self._filter is None else standardised(self._filter(wave))
        if not np.isfinite(shown).all():
            raise InferenceError("The filter gave numbers that are not finite.")
        return shown

    def _chosen_rate(self, wave: Array, tracked_bpm: float) -> float:
        shown = self.filtered(wave)
        return self._rate(shown) if self._rate else spectrum.follow(shown, tracked_bpm)[0]
