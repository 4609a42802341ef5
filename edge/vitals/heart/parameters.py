"""The numbers in the heart's path that are set by hand. None of them alone gives or withholds CellNet's rate."""

from dataclasses import dataclass


@dataclass(frozen=True)
class HeartParameters:
    # Choosing the ROI. An amplitude is CellNet's own confidence: 1 for a certain pulse, and under 0.5 for noise.
    clear_amplitude: float = 0.92  # No other region, and no blend of its parts, does better.
    pulse_amplitude: float = 0.8  # Noise seldom reaches it, even as the best of several regions.
    noise_amplitude: float = 0.5  # Blending its parts makes nothing of it.
    held_bonus: float = 0.03  # Amplitude, for the ROI in use. This and the next four: on simulated cots.
    whole_bonus: float = 0.08  # For the infant's whole box, which is not the best of many.
    bare_bonus: float = 0.4  # In its place, if the box has lately pulsed as a whole.
    expected_rate_bonus: float = 0.15  # For a region that beats as an infant's heart does.
    carer_penalty: float = 0.5  # For a slow beat that lies on an arm, or leads out of the picture.
    bare_memory_s: int = 40  # Longer than a squirm.
    amplitude_memory_s: int = 8  # Of the ROI's mean amplitude: about a window.
    search_interval_s: int = 5  # While a pulse is found; each second just after it is lost.
    idle_after_s: int = 10  # Without a pulse. The search then slows down, to save the processor,
    idle_search_interval_s: int = 3  # to this.
    part_side: float = 0.62  # Of the ROI's, so that four parts overlap in its middle.
    min_pulsing_correlation: float = 0.45  # Of a block with the beat: five times that of noise in a window.
    max_carer_bpm: int = 115  # An adult at work.
    same_heart_bpm: int = 12  # A little over the window's resolution of 9.4 bpm.
    rhythm_memory_s: int = 16  # Of past rates. A heart wanders within this time.
    # The notch filter. A simulated preterm heart is seldom this steady.
    steady_tone_s: int = 4
    max_drift_bpm: float = 0.4
    # The reference record.
    max_reference_risk: float = 0.1  # The calibration's, to learn from a window.
    min_reference_match: float = 0.4  # Of the usual depth. Less is another beat, or chance.
    max_appearance_change: float = 0.1  # In log brightness, between cells. More is other skin.
    reference_memory_s: int = 5
    max_reference_age_s: int = 30  # Twice the time in which a lost pulse must alarm.
    # The hysteresis, chosen on held-out simulated scenes and for its share of the real faces' seconds.
    valid_probabilities: tuple[float, float] = (0.9, 0.8)  # To enter, and to stay.
    absent_probabilities: tuple[float, float] = (0.9, 0.6)  # Lower: an alarm must not be lost.
    max_half_width_bpm: int = 20  # Of the interval. A wider one spans both limits of bradycardia.
    min_beat_probability: float = 0.3  # To tell the respiration path of a beat, which it only regresses out.
    extractor_band_bpm: tuple[int, int] = (40, 250)  # The other networks'. Outside it CellNet stands in.
    max_extractor_risk: float = 0.3  # By another extractor's own calibration, once CellNet's rate is valid.
    reference_error_bpm: float = 2.5  # In every interval: a contact sensor counts whole beats, and lags.


PARAMETERS = HeartParameters()
