"""The measurements from which the quality model judges a beat. None is a verdict.

A coherence is the share of the pulse's power that is phase-locked to something, from 0 to 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from edge.scene.detection.occlusion import outer_edge
from edge.scene.motion.optical_flow import BLOCK
from edge.scene.state import SceneState
from edge.signals.arrays import Array, log, mean, median, share
from edge.signals.nuisance import Nuisance, with_quadratic_terms
from edge.signals.spectrum import RATES_BPM, power
from edge.signals.window import COLOUR_AXES, SAMPLE_HZ, SAMPLES, WINDOW_S, detrending_matrix
from edge.vitals.heart.methods.traces import skin_weights
from edge.vitals.heart.rate.estimate import Estimate
from edge.vitals.heart.roi.patch import SIDE, Extent, Patch
from edge.vitals.heart.roi.proposals import prominence
from edge.vitals.heart.roi.selection import Selection


class WaveFeatures(NamedTuple):
    risk_logit: float  # The calibration's.
    log_calibrated_half_bpm: float
    fresh_amplitude: float  # Without the last window's part in the wave.
    log_doubt: float  # 1 less the amplitude.
    log_rate_step_bpm: float
    log_phase_wander: float  # A lamp or a machine is steadier than a heart.
    log_prominence_over_noise: float
    log_prominence_over_band: float
    log_third_subharmonic: float  # The skin's amplitude at each multiple of the rate, over that at the rate.
    log_second_subharmonic: float
    log_second_harmonic: float
    log_third_harmonic: float
    log_faster_tone: float  # The largest that is no harmonic. The heart goes on beneath a lamp or an arm.
    sign_agreement: float  # Blood darkens all smooth skin at once. What movement leaves has either sign.
    red_depth: float  # Over the sum of the three colours' depths.
    blue_depth: float
    log_skin_variation: float


class RhythmFeatures(NamedTuple):
    """A lamp or a machine keeps its rate for longer than a heart does."""

    log_recent_rate_spread_bpm: float  # The median deviation of the last five rates,
    log_rate_spread_bpm: float  # and of all that are kept.
    steady_s: float  # How many of those are within half a beat a minute of this one.
    log_recent_tone_spread_bpm: (
        float  # The same of the strongest line in the ROI, which is timed more finely.
    )
    log_tone_spread_bpm: float
    steady_tone_s: float
    tone_nearness: float  # Of that line, to the rate.
    is_notched: float


class CameraFeatures(NamedTuple):
    is_grey: float
    log_fps: float
    codec_cycle_nearness: float  # Of the rate, to a third or a quarter of the frame rate.
    log_impulsiveness: float  # Of the temporal differences, as at key frames.
    impulse_coherence: float
    log_window_step: float  # The largest, as when something takes the skin's place,
    log_latest_step: float  # and in the last seconds.
    log_level: float
    clipped_share: float
    sharpness: float


class LightFeatures(NamedTuple):
    light_coherence: float
    light_subharmonic_coherence: float  # A heart in step with a lamp goes out with it, and leaves a harmonic.
    log_light_percent: float
    light_is_in_doubt: float
    depth_everywhere: float  # The beat's, over its depth on the skin.
    surround_correlation: float
    log_pulsing_share: float  # Of the picture.


class MotionFeatures(NamedTuple):
    camera_coherence: float
    log_camera_cells: float
    roi_coherence: float
    log_roi_cells: float
    swing_coherence: float  # With the regular movement that was regressed out.
    body_coherence: float  # With the whole infant's movement,
    body_harmonic_coherence: float  # or a multiple of its pace.
    block_coherence: float  # Likewise, with the blocks in which the beat is deepest.
    block_harmonic_coherence: float
    log_block_cells: float
    log_roi_speed: float


class PlaceFeatures(NamedTuple):
    in_cot: float
    infant_score: float
    log_unchanged_s: float
    log_held_s: float
    log_roi_share: float  # Of the infant's box.
    faster_amplitude: float
    agreeing_amplitude: float
    hands_present: float
    hands_busy: float
    hands_likely: float
    log_hands_area: float
    roi_hand_share: float
    extent_hand_share: float
    extent_outside_share: float  # Beyond the infant's box.
    edge_correlation: float  # An arm's pulse leads out of the picture,
    any_edge_correlation: float  # even if the detector has taken the arm for an infant.


def wave_features(patch: Patch, estimate: Estimate, risk: float, half_width_bpm: float) -> WaveFeatures:
    change = patch.change.reshape(SAMPLES, -1, 3)
    weights = skin_weights(change)
    trace = weights @ change @ (COLOUR_AXES[1] + COLOUR_AXES[0] / 3)
    phase = np.unwrap(np.angle(estimate.beat))
    first, *multiples = np.abs(np.exp(-1j * np.outer([1, 1 / 3, 1 / 2, 2, 3], phase)) @ trace) + 1e-9
    steepness = cv2.morphologyEx(np.log(patch.cells[-1, ..., 1] + 1e-3), cv2.MORPH_GRADIENT, np.ones((3, 3)))
    depths = -np.tensordot(estimate.beat.real.astype(np.float32), patch.change, 1)
    depths /= (steepness + median(steepness) + 1e-3)[..., None]
    green = depths[..., 1]
    colour = np.tensordot(np.maximum(green, 0) ** 2, depths, 2)
    red, _, blue = colour / (np.abs(colour).sum() + 1e-20)
    over_noise, over_band = prominence(patch.cells, estimate.rate_bpm)
    third_below, second_below, second, third = (log(each / first) for each in multiples)
    return WaveFeatures(
        log(risk) - log(1 - risk),
        log(half_width_bpm),
        patch.amplitude,
        log(max(0, 1 - patch.amplitude) + 1e-3),
        log(estimate.evidence.change_since_last_bpm),
        log(np.diff(phase[:: SAMPLE_HZ // 2]).std()),
        log(1 + over_noise),
        log(1 + over_band),
        third_below,
        second_below,
        second,
        third,
        log(_faster_tone(trace, phase, estimate.rate_bpm) / first),
        (green * np.abs(green)).sum() / ((green * green).sum() + 1e-20),
        red,
        blue,
        log(weights @ change[..., 1].std(0)),
    )


def rhythm_features(rates_bpm: Sequence[float], selection: Selection) -> RhythmFeatures:
    """From the last estimates, the newest last."""
    tones_bpm = selection.tones_bpm or rates_bpm
    nearness = 1 / (1 + abs(tones_bpm[-1] - rates_bpm[-1]))
    return RhythmFeatures(*_steadiness(rates_bpm), *_steadiness(tones_bpm), nearness, selection.is_notched)


def _steadiness(rates_bpm: Sequence[float]) -> tuple[float, float, float]:
    deviations = np.abs(np.subtract(rates_bpm, rates_bpm[-1]))
    recent, whole = (log(median(each) + 1 / 50) for each in (deviations[-5:], deviations))
    return recent, whole, int(np.count_nonzero(deviations < 1 / 2))


def camera_features(scene: SceneState, patch: Patch, estimate: Estimate) -> CameraFeatures:
    flat = patch.cells.reshape(SAMPLES, -1)
    steps = np.abs(flat[1:] - flat[:-1]).mean(1) / (mean(flat[-1]) + 1e-3) + 1e-9
    cycles = np.array([3, 4]) * estimate.rate_bpm / (60 * scene.fps)
    return CameraFeatures(
        scene.is_grey,
        log(scene.fps),
        1 / (1 + 20 * np.abs(cycles - 1).min()),
        log(np.quantile(steps, 1 - 1 / 16) / median(steps)),
        abs(steps @ estimate.phasor[1:]) / steps.sum(),
        log(steps.max()),
        log(steps[-2 * SAMPLE_HZ :].max()),
        log(scene.image_quality.level),
        scene.image_quality.clipped_share,
        scene.image_quality.sharpness,
    )


def light_features(scene: SceneState, patch: Patch, estimate: Estimate, extent: Extent) -> LightFeatures:
    changes, around = scene.illumination.changes, patch.region.grown(0.5).within(scene.history.whole)
    surround = extent.correlation[around.slices].sum() - extent.correlation[patch.region.slices].sum()
    return LightFeatures(
        changes.coherence(estimate.beat),
        changes.coherence(np.exp(0.5j * np.unwrap(np.angle(estimate.beat)))),
        log(changes.magnitudes.max(initial=0)),
        scene.illumination.is_in_doubt,
        np.tanh(
            scene.illumination.depth_everywhere(estimate.beat) / (estimate.evidence.depth_percent + 1e-6)
        ),
        surround / max(1, around.area - patch.region.area),
        log(share(extent.joined) + 1e-3),
    )


def motion_features(scene: SceneState, patch: Patch, estimate: Estimate) -> MotionFeatures:
    beat, region, movement = estimate.beat, patch.region, scene.motion
    camera_path = movement.camera[-SAMPLES:].cumsum(0)
    camera = Nuisance.of(with_quadratic_terms(camera_path), detrending_matrix())
    own = scene.region_motion(region)
    powers = np.abs(beat @ patch.change[..., 1].reshape(SAMPLES, -1)) ** 2
    deepest = np.argsort(powers)[-SIDE:]
    down = (region.y + (deepest // SIDE + 0.5) * region.height / SIDE) // BLOCK
    across = (region.x + (deepest % SIDE + 0.5) * region.width / SIDE) // BLOCK
    blocks = movement.shifts[-SAMPLES:, :, down.astype(int), across.astype(int)].cumsum(0)
    coherences, sizes = _harmonic_coherences(np.dstack([movement.path(scene.place, SAMPLES), blocks]), beat)
    weights = powers[deepest] / (powers[deepest].sum() + 1e-20)
    harmonic = coherences[1:].max(0)
    return MotionFeatures(
        camera.coherence(beat),
        log(camera.magnitudes.max(initial=0)),
        own.coherence(beat),
        log(own.magnitudes.max(initial=0)),
        scene.periodic_motion(region).coherence(beat),
        coherences[0, 0],
        harmonic[0],
        coherences[0, 1:] @ weights,
        harmonic[1:] @ weights,
        log(sizes[1:] @ weights),
        log(median(movement.speed(region))),
    )


def place_features(scene: SceneState, selection: Selection, extent: Extent) -> PlaceFeatures:
    region, hands = selection.patch.region, scene.hands
    joined = int(np.count_nonzero(extent.joined))
    at_edge = extent.correlation[extent.joined & outer_edge(scene.history.whole, None)]
    return PlaceFeatures(
        scene.in_cot,
        scene.score,
        log(1 + min(scene.unchanged_for_s, 2 * WINDOW_S)),
        log(1 + min(selection.held_s, 2 * WINDOW_S)),
        log(region.area / scene.place.area),
        selection.faster_amplitude,
        selection.agreeing_amplitude,
        hands.present,
        hands.busy,
        hands.may_be_at_work,
        log(share(hands.cells) + 1e-3),
        share(hands.cells[region.slices]),
        extent.hand_share,
        (joined - np.count_nonzero(extent.joined[scene.place.slices])) / max(1, joined),
        extent.edge_correlation * scene.in_cot,
        at_edge.max(initial=0) * scene.in_cot,
    )


def _faster_tone(trace: Array, phase: Array, rate_bpm: float) -> float:
    """As a sum over the window, like the harmonics."""
    harmonics = np.exp(1j * np.outer([1, 2, 3], phase))
    rest = trace - (harmonics.conj() @ trace @ harmonics).real * (2 / SAMPLES)
    return SAMPLES * float(power(rest)[1.3 * rate_bpm < RATES_BPM].max(initial=0) / 2) ** 0.5


def _harmonic_coherences(paths: Array, beat: Array) -> tuple[Array, Array]:
    """Of `[time, 2, paths]`, each along its longest axis: coherence at 1 to 4 times its pace, and its size."""
    x, y = (detrending_matrix(SAMPLES, 3000) @ paths[:, axis] for axis in (0, 1))
    angles = np.arctan2(2 * (x * y).sum(0), (x * x - y * y).sum(0)) / 2
    along = x * np.cos(angles) + y * np.sin(angles)
    analytic = np.fft.ifft(np.fft.rfft(along, 2 * SAMPLES, 0), 2 * SAMPLES, 0)[:SAMPLES]
    phasors = np.cumprod([analytic / (np.abs(analytic) + 1e-12)] * 4, 0)
    return np.abs(beat.conj() @ phasors) ** 2 / (SAMPLES * np.vdot(beat, beat).real + 1e-12), along.std(0)
