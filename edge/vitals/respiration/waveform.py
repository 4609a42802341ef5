"""What goes into the respiration network, and what comes out of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge.inference.network import InferenceError, Network
from edge.signals.arrays import Array, sigmoid
from edge.signals.window import BREATHING_WINDOW_S
from edge.vitals.reading import RESPIRATION_SAMPLE_HZ
from edge.vitals.respiration.layout import Layout
from edge.vitals.respiration.observation import Observation
from edge.vitals.respiration.parameters import BINS, WINDOW_S, WINDOW_SAMPLES
from edge.vitals.respiration.reference import ChestReference
from edge.vitals.respiration.window import COURSES, NOISE_FLOOR, FlowWindow

INPUT = Layout(
    steps=(3, BINS * BINS, WINDOW_SAMPLES),
    log_change=(BINS * BINS, WINDOW_S),
    courses=(COURSES, WINDOW_SAMPLES),
    beat=(2, WINDOW_SAMPLES),
    scene=(5, BINS * BINS),  # Log texture, log level, blocks, share in the infant's box, share under hands.
    # The rest is the reference record, and is zero without one.
    pattern=(3, BINS * BINS),
    background=(2, BINS * BINS),
    since_reference=(4, BINS * BINS),  # The change of appearance, then the peak log change.
    reference=(5,),  # 1, and the logs of its windows, age, rate in hertz and cardiac amplitude.
)
OUTPUT = Layout(
    waveform=(WINDOW_SAMPLES,),
    phase=(2, WINDOW_SAMPLES),  # Its cosine and sine. They shrink with doubt, and are 0 in a pause.
    activity=(WINDOW_SAMPLES,),  # The logit of breathing, against a pause.
    confidence=(),  # The logit that the window is fit to learn the reference from.
    status=(3,),  # Logits of breathing, paused and unreadable, from this window alone.
    visibility=(),  # The share of the last 3 s in which no burst of movement hid the chest.
    measures=(7,),  # Log amplitudes and coherences, against the reference and the heartbeat.
    pattern=(3, BINS * BINS),
    background=(2, BINS * BINS),
)
RATE_SAMPLES = BREATHING_WINDOW_S * RESPIRATION_SAMPLE_HZ


@dataclass(frozen=True)
class WaveformEstimate:
    inputs: dict[str, Array]  # Those that are the window's own change with its next second.
    outputs: dict[str, Array]
    usable: Array  # 1 for each sample that was.

    @cached_property
    def analytic(self) -> Array:
        """The breaths as a complex wave."""
        return self.outputs["phase"][0] + 1j * self.outputs["phase"][1]

    @cached_property
    def frequency(self) -> tuple[Array, Array]:
        """The instantaneous rate, per minute, over the time that a rate covers, and each sample's weight."""
        recent = self.analytic[-RATE_SAMPLES - 1 :]
        turn = recent[1:] * recent[:-1].conj()
        weights = np.tanh(4 * np.abs(turn) ** 2) + NOISE_FLOOR
        return np.angle(turn) * (60 * RESPIRATION_SAMPLE_HZ / (2 * np.pi)), weights

    @cached_property
    def rate_per_min(self) -> float:
        rates, weights = self.frequency
        return max(1.0, float(rates @ weights / weights.sum()))

    @cached_property
    def activity(self) -> Array:
        return sigmoid(self.outputs["activity"])

    @property
    def confidence(self) -> float:
        return float(sigmoid(self.outputs["confidence"]))

    @property
    def since_breath_s(self) -> float:
        """The expected time back to the last breath in the window."""
        return float(np.minimum.accumulate(1 - self.activity[::-1]).sum() / RESPIRATION_SAMPLE_HZ)


def estimate_waveform(
    network: Network, window: FlowWindow, second: Observation, reference: ChestReference | None
) -> WaveformEstimate:
    bins, texture = window.bins, window.texture + NOISE_FLOOR
    place, hands = bins.share_in(second.place), bins.mean(second.hands.astype(np.float32))
    inputs = {
        "steps": window.steps,
        "log_change": window.log_change,
        "courses": window.courses,
        "beat": np.array([window.beat.real, window.beat.imag]),
        "scene": np.array([np.log(texture), np.log1p(window.level), bins.counts, place, hands]),
    }
    if reference:
        changed = reference.appearance_change(window, second.intensity)
        history = [min(reference.windows, WINDOW_S), min(reference.age_s, 2 * WINDOW_S)]
        inputs |= {
            "pattern": reference.pattern * np.sqrt(np.minimum(texture, 4 * reference.texture)),
            "background": reference.background + inputs["scene"][0],
            "since_reference": np.concatenate([changed, reference.peak_log_change[None]]),
            "reference": np.array(
                [1, *np.log([*history, reference.rate_per_min / 60]), reference.log_cardiac_amplitude]
            ),
        }
    output = network(INPUT.pack(inputs))
    if not np.isfinite(output).all():
        raise InferenceError("The respiration network gave numbers that are not finite.")
    return WaveformEstimate(
        inputs, {name: each[0] for name, each in OUTPUT.unpack(output).items()}, window.courses[-1].copy()
    )


def reference_from(estimate: WaveformEstimate, window: FlowWindow, intensity: Array) -> ChestReference:
    texture = window.texture + NOISE_FLOOR
    _, amplitude, *_, cardiac = estimate.outputs["measures"].tolist()
    return ChestReference(
        window.bins,
        estimate.outputs["pattern"] / np.sqrt(texture),
        estimate.outputs["background"] - np.log(texture),
        texture,
        window.log_change[:, -4:].mean(1),
        np.zeros_like(texture),
        intensity,
        estimate.rate_per_min,
        max(0, amplitude),
        cardiac,
        estimate.rate_per_min,
        cardiac,
    )
