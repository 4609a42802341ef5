"""Running a vital's quality model on the recent history of its features."""

from collections.abc import Sequence

import numpy as np

from edge.inference.network import InferenceError, Network
from edge.signals.arrays import Array

HISTORY_S = 24


class QualityModel:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._history = np.zeros(network.input_shape, np.float32)

    def update(self, features: Sequence[float] | Array | None) -> Array | None:
        """Once a second. One that was not measured has no features, and gets no outputs."""
        self._history[0, :-1] = self._history[0, 1:]
        if features is None:
            self._history[0, -1] = 0
            return None
        self._history[0, -1] = np.nan_to_num(features[: self._history.shape[-1]], posinf=0, neginf=0)
        if not np.isfinite(outputs := self._network(self._history)[0]).all():
            raise InferenceError("A quality model gave numbers that are not finite.")
        return outputs
