"""Running the heart rate pipeline over a stored scene, up to its features, beside the ground truth."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ, SAMPLES
from edge.vitals.heart.analyser import PulseAnalyser, PulseWindow
from edge.vitals.heart.networks import Networks
from engines.scenes.heart_pool import StoredHeartScene


@dataclass(frozen=True)
class Second:
    window: PulseWindow | None
    beats: Array  # The true cardiac phase, at each of the window's samples.
    is_present: bool  # The infant, at the window's end.
    is_handled: bool  # At any time in it.
    is_grey: bool

    @property
    def true_bpm(self) -> float:
        return 60 * SAMPLE_HZ * float(self.beats[-1] - self.beats[0]) / (SAMPLES - 1)


def replay(scene: StoredHeartScene, networks: Networks) -> Iterator[Second]:
    monitor, analyser, truth = scene.monitor(observes_only=True), PulseAnalyser(networks), scene.truth
    delay = max(0, 1 - SAMPLE_HZ / scene.fps)  # Of the resampler's filter, in samples.
    for reading in monitor.watch(scene.frames()):
        assert monitor.pipeline and monitor.pipeline.scene
        view = monitor.pipeline.scene
        end = round(reading.stream_time_s * SAMPLE_HZ)
        yield Second(
            analyser.update(view, monitor.pipeline.pulse_is_usable),
            np.interp(np.arange(end - SAMPLES, end) - delay, np.arange(len(truth.beats)), truth.beats),
            bool(truth.present[end - SAMPLE_HZ // 2 : end].all()),
            bool(truth.handled[max(0, end - SAMPLES) : end].any()),
            view.is_grey,
        )
