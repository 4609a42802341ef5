"""The measurements from which the quality model judges a second. None is a verdict."""

from typing import NamedTuple

import numpy as np

from edge.signals.arrays import Array, share
from edge.vitals.reading import RESPIRATION_SAMPLE_HZ
from edge.vitals.respiration.bins import Bins
from edge.vitals.respiration.observation import Observation
from edge.vitals.respiration.parameters import WINDOW_S, WINDOW_SAMPLES
from edge.vitals.respiration.reference import ChestReference
from edge.vitals.respiration.trend import Trend
from edge.vitals.respiration.waveform import RATE_SAMPLES, WaveformEstimate
from edge.vitals.respiration.window import NOISE_FLOOR


class RespirationFeatures(NamedTuple):
    """All are 0 for a second that was not measured."""

    # The waveform network's own opinion, as logits.
    confidence: float
    breathing: float
    paused: float
    unreadable: float
    since_breath_s: float
    # Its measures.
    visibility: float
    log_recent_amplitude: float  # Along the reference's pattern, over a usual breath's.
    log_window_amplitude: float
    log_amplitude_noise: float
    pattern_likeness: float
    heartbeat_coherence: float
    log_displacement: float
    log_cardiac_amplitude: float
    gain_share: float  # Of the wave, what is a change of light and not a movement.
    # The phase, and the rate from it.
    phase_certainty: float
    min_phase_certainty: float
    recent_phase_certainty: float
    phase_repeatability: float  # Against the last window, where they overlap.
    log_rate: float
    rate_variation: float
    rate_change: float
    rate_against_reference: float
    weighted_share: float  # Of the time that a rate covers.
    # The reference record. What has happened since is weighted by its pattern.
    has_reference: float
    log_reference_windows: float
    log_reference_age: float
    log_reference_rate: float
    log_reference_cardiac_amplitude: float
    detail_change: float
    brightness_change: float
    texture_change: float
    peak_motion: float
    hands_on_chest: float
    detail_change_in_box: float
    log_usual_amplitude: float
    log_relative_power: float  # The recent amplitude's square, over the usual one's.
    reference_gain_share: float
    rate_against_baseline: float
    peak_log_cardiac_amplitude: float  # A heart that slows into the breaths' band leaves its own.
    # The scene.
    usable_share: float
    motion: float
    infant_score: float
    hands_present: float
    hands_moving: float
    clipped_share: float
    has_heartbeat: float
    # The last second at the full frame rate.
    log_vibration: float  # Of the strongest pattern of quick movement, over the noise.
    flow_autocorrelation: float  # Of the strongest pattern of all. An oscillator's is negative.
    still_share: float  # Of the blocks and frames, those that an encoder has only repeated.
    # A quality model that was trained before a feature was added takes only those above it. So add at the end.
    # What else the wave could be.
    camera_coherence: float
    key_frame_coherence: float
    log_pattern_extent: float  # In bins.
    pattern_in_box: float
    log_unfiltered_amplitude: float  # Along the reference's pattern. Skipped breaths show at key frames.
    # The last minutes.
    log_trend_seconds: float
    trend_confidence: float
    trend_phase_certainty: float
    trend_amplitude_deviation: float
    log_trend_rate_deviation: float


_NAMES = RespirationFeatures._fields
_REFERENCE_FEATURES = _NAMES.index("usable_share") - _NAMES.index("has_reference")


def respiration_features(
    estimate: WaveformEstimate,
    previous: WaveformEstimate | None,
    second: Observation,
    reference: ChestReference | None,
    trend: Trend,
) -> RespirationFeatures:
    inputs, outputs = estimate.inputs, estimate.outputs
    certainty, (rates, weights) = np.abs(estimate.analytic), estimate.frequency
    _, _, _, in_box, hands = inputs["scene"]
    in_box = in_box / (in_box.sum() + NOISE_FLOOR)
    log_rate, change = np.log(estimate.rate_per_min / 60), in_box @ inputs["log_change"]
    repeatability = rate_change = 0.0
    if previous:
        now, then = estimate.analytic[:-RESPIRATION_SAMPLE_HZ], previous.analytic[RESPIRATION_SAMPLE_HZ:]
        repeatability = abs(np.vdot(now, then).real) / WINDOW_SAMPLES
        rate_change = np.log1p(abs(estimate.rate_per_min - previous.rate_per_min))
    values = (
        outputs["confidence"],
        *outputs["status"] - outputs["status"].mean(),
        estimate.since_breath_s,
        outputs["visibility"],
        *outputs["measures"],
        _gain_share(outputs["pattern"]),
        certainty[-RATE_SAMPLES:].mean(),
        certainty[-RATE_SAMPLES:].min(),
        certainty[-3 * RESPIRATION_SAMPLE_HZ :].mean(),
        repeatability,
        log_rate,
        np.abs(rates / estimate.rate_per_min - 1).clip(0, 2) @ weights / weights.sum(),
        rate_change,
        abs(log_rate - inputs["reference"][3]) if "reference" in inputs else 0,
        weights.mean(),
        *_against_reference(estimate, reference, in_box, hands),
        estimate.usable.mean(),
        change[-1] - change.mean(),
        second.infant_score,
        second.hands_present,
        second.hands_moving,
        second.clipped_share,
        second.beat is not None,
        *_at_full_rate(second),
        *_coherences(estimate),
        *_pattern_shape(outputs["pattern"], in_box),
        _log_unfiltered_amplitude(inputs) if reference else 0,
        np.log(trend.seconds / WINDOW_S),
        trend.confidence,
        trend.phase_certainty,
        trend.amplitude_deviation,
        np.log1p(100 * trend.rate_deviation),
    )
    return RespirationFeatures._make(values)


def _against_reference(
    estimate: WaveformEstimate, reference: ChestReference | None, in_box: Array, hands: Array
) -> list[float]:
    if reference is None:
        return [0] * _REFERENCE_FEATURES
    inputs = estimate.inputs
    chest = (inputs["pattern"] ** 2).sum(0) / np.exp(inputs["scene"][0] / 2)
    chest /= chest.sum() + NOISE_FLOOR**2
    detail, brightness, texture, peak = since = inputs["since_reference"]
    on_chest = [detail, np.abs(brightness), np.abs(texture), peak, hands] @ chest
    return [
        *inputs["reference"],
        *on_chest,
        in_box @ since[0],
        reference.log_amplitude,
        2 * (estimate.outputs["measures"][0] - reference.log_amplitude),
        _gain_share(inputs["pattern"]),
        np.log(estimate.rate_per_min / reference.baseline_rate_per_min),
        reference.peak_log_cardiac_amplitude,
    ]


def _at_full_rate(second: Observation) -> tuple[float, float, float]:
    """What 10 Hz cannot show: a vibration that it would alias, and how seldom an encoder renews a block."""
    inside = (..., *Bins.around(second.place, second.texture.shape[1:]).region.slices)
    moments, (xx, _, yy) = second.moments[inside], second.texture[inside]
    flow = np.moveaxis(moments[:2] / np.sqrt(xx + yy + NOISE_FLOOR), 1, 0).reshape(moments.shape[1], -1)
    products = flow @ flow.T
    quick = np.linalg.eigvalsh(np.diff(np.diff(products, axis=0), axis=1)).clip(0) + NOISE_FLOOR
    course = np.linalg.eigh(products)[1][:, -1]
    return np.log(quick[-1] / np.median(quick)) / 2, course[1:] @ course[:-1], share(moments[2] < NOISE_FLOOR)


def _coherences(estimate: WaveformEstimate) -> tuple[float, float]:
    """Of the breaths' phase: with the camera's shifts, and with the whole picture's change."""
    courses = estimate.inputs["courses"][[0, 1, -2]]
    courses = (courses - courses.sum(1, keepdims=True) / estimate.usable.sum()) * estimate.usable
    shared = np.abs(courses @ estimate.analytic) ** 2
    powers = (courses * courses).sum(1) * np.vdot(estimate.analytic, estimate.analytic).real + NOISE_FLOOR**2
    return np.sqrt(shared[:2].sum() / powers[:2].sum()), np.sqrt(shared[2] / powers[2])


def _pattern_shape(pattern: Array, in_box: Array) -> tuple[float, float]:
    """The log of its participation ratio, and its share in the infant's box."""
    power = (pattern * pattern).sum(0) + NOISE_FLOOR**2
    power /= power.sum()
    return -np.log(power @ power), power @ in_box / (in_box.max() + NOISE_FLOOR)


def _log_unfiltered_amplitude(inputs: dict[str, Array]) -> float:
    """The norm of a matched filter's output on the unfiltered flow, in the window's last quarter."""
    pattern = inputs["pattern"][:2]
    weights = (pattern * np.exp(-inputs["background"][0])).ravel()
    along = weights @ inputs["steps"][:2, :, -WINDOW_SAMPLES // 4 :].reshape(len(weights), -1)
    return float(np.log(np.linalg.norm(along) / (weights @ pattern.ravel() + NOISE_FLOOR) + NOISE_FLOOR))


def _gain_share(pattern: Array) -> float:
    power = (pattern**2).sum(1)
    return float(power[-1] / (power.sum() + NOISE_FLOOR))
