"""From each second's observation to a waveform and its features, with the reference record as its memory."""

from edge.inference.network import Network
from edge.vitals.respiration.features import RespirationFeatures, respiration_features
from edge.vitals.respiration.observation import Observation
from edge.vitals.respiration.parameters import PARAMETERS
from edge.vitals.respiration.reference import ChestReference
from edge.vitals.respiration.trend import Trend
from edge.vitals.respiration.waveform import WaveformEstimate, estimate_waveform, reference_from
from edge.vitals.respiration.window import FlowWindow


class ChestTracker:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._window: FlowWindow | None = None
        self._previous: tuple[WaveformEstimate, Observation] | None = None
        self._trend = Trend()
        self.reference: ChestReference | None = None

    def update(self, second: Observation | None) -> tuple[WaveformEstimate, RespirationFeatures] | None:
        """Once a second. There is no result for one that has no frames, or cannot be used."""
        (previous, before), self._previous = self._previous or (None, None), None
        if self._window is None:
            if second is None:
                return None
            self._window = FlowWindow(second)
        self._window.append(second)
        self.reference = self.reference and self.reference.aged(self._window)
        if second is None or not second.is_usable:
            return None
        estimate = estimate_waveform(self._network, self._window, second, self.reference)
        self._previous = estimate, second
        self._trend = self._trend.updated(estimate, self.reference)
        features = respiration_features(estimate, previous, second, self.reference, self._trend)
        if estimate.confidence > PARAMETERS.min_confidence:
            # The newest frame may already show something else, that came after the last breath.
            new = reference_from(estimate, self._window, (before or second).intensity)
            self.reference = self.reference.blended_with(new) if self.reference else new
        return estimate, features
