"""The shapes of the respiration path, and the few numbers in it that are set by hand."""

from dataclasses import dataclass

from edge.vitals.reading import RESPIRATION_SAMPLE_HZ

WINDOW_S = 16
WINDOW_SAMPLES = WINDOW_S * RESPIRATION_SAMPLE_HZ
BINS = 10
"""A side of the square into which the blocks around the infant are pooled."""


@dataclass(frozen=True)
class RespirationParameters:
    min_region_overlap: float = 0.6  # With less, the bins are laid anew. A detector's box jitters by less.
    min_confidence: float = 0.5  # The waveform network's, to learn from a window: more likely right than not.
    reference_memory_s: int = 8  # A change of posture is learned in about this time.
    baseline_memory_s: int = 120  # Of the usual rate and the heart's shake. Longer than a spell.
    max_unreadable_s: int = 60  # Then the reference is dropped, so that a wrong one cannot block a right one.
    # The hysteresis, chosen on simulated scenes that the quality model did not learn from.
    enter_probability: float = 0.8  # Of a status or a valid rate.
    stay_probability: float = 0.3  # Of a status: an apnoea's clock must outlast a doubtful second.
    rate_stay_probability: float = 0.6  # Of a valid rate: no number is better than a wrong one.
    max_unreadable_before_pause_s: int = 12  # Longer than a squirm, and the window's recovery from it.
    max_hidden_pause_s: int = 6  # Of a pause, in all, before breaths could have passed unseen.
    reference_error_per_min: float = 2.5  # Added to every interval: half a breath in a rate's 12 s.


PARAMETERS = RespirationParameters()
