"""The networks that extract and judge a pulse: one set for colour, and one for brightness alone."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.inference.network import Backend, InferenceError, Network, shipped
from edge.scene.state import SceneState
from edge.signals import spectrum
from edge.signals.arrays import Array
from edge.signals.window import standardised
from edge.vitals.heart import extractor
from edge.vitals.heart.extractor import Extractor
from edge.vitals.heart.rate import filters
from edge.vitals.heart.rate.calibration import Calibration, load_calibration
from edge.vitals.heart.rate.estimators import ESTIMATORS

QUALITY = "heart-quality"


@dataclass(frozen=True)
class Method:
    extractor: Extractor
    calibration: Calibration

    @classmethod
    def load(cls, name: str, backend: Backend) -> "Method":
        return cls(loaded := extractor.load_extractor(name, backend), load_calibration(loaded.model))


@dataclass(frozen=True)
class Methods:
    finder: (
        Method  # A CellNet. It finds the skin for every method, so that they are compared on the same cells.
    )
    chosen: Method


def rate_model(extractor_model: Path | None) -> Path:
    """A fine-tuned extractor brings its own RateProbEst."""
    own = extractor_model and extractor_model.with_suffix(".rate.onnx")
    return own if own and own.exists() else shipped("rateprobest")


class Networks:
    def __init__(self, backend: Backend, extractor_name: str, filter_name: str, rate_name: str) -> None:
        chosen, self._backend = Method.load(extractor_name, backend), backend
        model = chosen.extractor.model
        is_cellnet = model and backend.load(model).metadata.get("network", "").startswith("cellnet")
        finder = chosen if is_cellnet else Method.load(extractor.DEFAULT, backend)
        self._colour = self._grey = Methods(finder, chosen)
        # A unit's own network may have learned its grey camera, so only the shipped ones give way.
        if extractor_name in extractor.NAMES:
            self._grey = Methods(grey := Method.load(str(shipped(extractor.GREY)), backend), grey)
        self.rateprobest = backend.load(rate_model(model))
        self._filter = filters.load_filter(filter_name, backend) if filter_name != "none" else None
        self._rate = ESTIMATORS[rate_name]
        self._quality: Network | None = None

    def load_quality(self) -> Network:
        """Apart from the others, which make the data that it learns from."""
        self._quality = self._quality or self._backend.load(shipped(QUALITY))
        return self._quality

    def for_scene(self, scene: SceneState) -> Methods:
        return self._grey if scene.is_grey else self._colour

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
        return self._rate(shown) if self._rate else spectrum.demodulate(shown, tracked_bpm)[0]
