"""From each second's observation to a waveform and its features, with the reference record as its memory."""

from edge.inference.network import Network
from edge.vitals.respiration.features import RespirationFeatures, respiration_features
from edge.vitals.respiration.observation import Observation
from edge.vitals.respiration.parameters import PARAMETERS
from edge.vitals.respiration.reference import ChestReference
from edge.vitals.respiration.waveform import WaveformEstimate, estimate_waveform, reference_from
from edge.vitals.respiration.window import FlowWindow


class ChestTracker:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._window: FlowWindow | None = None
        self._previous: WaveformEstimate | None = None
        self.reference: ChestReference | None = None

    def update(self, second: Observation | None) -> tuple[WaveformEstimate, RespirationFeatures] | None:
        """Once a second. There is no result for one that has no frames, or cannot be used."""
        previous, self._previous = self._previous, None
        if self._window is None:
            if second is None:
                return None
            self._window = FlowWindow(second)
        self._window.append(second)
        self.reference = self.reference and self.reference.aged(self._window)
        if second is None or not second.is_usable:
            return None
        estimate = self._previous = estimate_waveform(self._network, self._window, second, self.reference)
        features = respiration_features(estimate, previous, second, self.reference)
        if estimate.confidence > PARAMETERS.min_confidence:
            new = reference_from(estimate, self._window, second)
            self.reference = self.reference.blended_with(new) if self.reference else new
        return estimate, features
