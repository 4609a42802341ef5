"""Signal quality indices of one estimate of the heart rate: the calibration's inputs."""

import math
from typing import NamedTuple

import numpy as np

from edge.signals.arrays import Array, median
from edge.signals.window import COLOUR_AXES, relative_change, standardised
from edge.vitals.heart.methods.traces import skin_weights


class PulseEvidence(NamedTuple):
    """A stored calibration names the fields that it was fitted on. New fields go at the end."""

    network_scale_bpm: float  # RateProbEst's own uncertainty.
    off_network_bpm: float  # How far the rate is from RateProbEst's,
    off_count_bpm: float  # from a count of the wave's crossings,
    off_peak_bpm: float  # from the spectrum's peak,
    change_since_last_bpm: float  # and from the last window's.
    amplitude: float  # The extractor shrinks an uncertain wave.
    purity: float  # The share of the wave's power that the demodulated pulse explains.
    peak_share: float  # The share at the spectrum's peak.
    weakest_beat: float  # The pulse's envelope: at its least,
    latest_beat: float  # in the last two seconds,
    earliest_beat: float  # and in the first two.
    tracked_share: float  # The tracker's posterior at this rate,
    expected_share: float  # and its prior.
    in_step_with_last: float  # Phase coherence with the previous window.
    steadiness: float  # A running mean of purity times amplitude, while the rate holds.
    rate_bpm: float
    brightness_follows: float  # The correlation of the skin's mean with the pulse, along each of COLOUR_AXES.
    green_follows: float
    red_follows: float
    brightness_together: float  # Phase coherence among the cells.
    green_together: float
    colourfulness: float  # The logarithm of the beat's depth in colour over that in brightness.
    depth_percent: float  # In brightness.
    cells_agree: float  # The pulse's coherent power over the cells, over what independent noise would give.
    off_fresh_bpm: (
        float  # How far the rate is from that of this window's wave, without blending in the last one.
    )
    unevenness: float

    def scaled(self) -> Array:
        """As the calibration reads it: each field near 0, with a standard deviation near 1."""
        return np.array(
            [_SCALES[name](value) for name, value in zip(self._fields, self, strict=True)], np.float32
        )


FIRST_FIELDS = PulseEvidence._fields[:22]
"""Those of a calibration of version 1, which names none."""
GREY_FIELDS = tuple(
    each
    for each in PulseEvidence._fields
    if each not in ("green_follows", "red_follows", "green_together", "colourfulness")
)

_SCALES = {
    "network_scale_bpm": lambda bpm: math.log(bpm) - 1.5,
    **dict.fromkeys(("off_network_bpm", "off_count_bpm", "off_peak_bpm"), lambda bpm: math.log1p(bpm) - 1),
    "off_fresh_bpm": lambda bpm: math.log1p(bpm) - 0.3,
    "change_since_last_bpm": lambda bpm: math.log1p(min(30, bpm)) - 1,
    **dict.fromkeys(("amplitude", "purity", "peak_share", "tracked_share"), lambda share: 3 * share - 2),
    **dict.fromkeys(("latest_beat", "earliest_beat"), lambda size: 2 * size - 2),
    **dict.fromkeys(("expected_share", "steadiness"), lambda share: 3 * share - 1),
    **dict.fromkeys(
        ("weakest_beat", "in_step_with_last", "brightness_together", "green_together"), lambda share: 2 * share - 1
    ),
    "rate_bpm": lambda bpm: 2 * math.log(max(bpm, 20) / 120),
    **dict.fromkeys(("brightness_follows", "green_follows", "red_follows"), lambda share: 2 * share),
    "colourfulness": lambda ratio: 2 * min(1, max(-1.5, ratio / 3)),
    "depth_percent": lambda percent: math.log(percent + 0.003) + 2.5,
    "cells_agree": lambda ratio: math.log1p(ratio) - 2.5,
    "unevenness": lambda share: math.log(min(share, 2) + 0.05) + 1.5,
}  # fmt: skip


def skin_evidence(unit: Array, cells: Array) -> dict[str, float]:
    """Whether a normalised pulse has blood's signature: green darkens with it, and in most cells in phase."""
    change = (relative_change(cells).reshape(-1, 3) @ COLOUR_AXES.T).reshape(len(cells), -1, 3)
    weights = skin_weights(change)
    follows = -standardised((weights @ change).T) @ unit.real * (2 / len(unit))
    real, imaginary = np.array([unit.real, unit.imag], np.float32) @ change.reshape(len(cells), -1)
    each = (real - 1j * imaginary).reshape(-1, 3)
    shared = np.abs(weights @ each)
    together = shared / (weights @ np.abs(each) + 1e-9)
    sizes = np.sqrt((change[..., 0] ** 2).sum(0)) + 1e-6 * median(cells) + 1e-9
    return {
        "brightness_follows": follows[0],
        "green_follows": follows[1],
        "red_follows": follows[2],
        "brightness_together": together[0],
        "green_together": together[1],
        "colourfulness": math.log((shared[1] + 1e-6) / (shared[0] + 1e-6)),
        "depth_percent": 2 * shared[0] / len(unit),
        "cells_agree": abs((each[:, 0] / sizes).sum()) ** 2 / len(sizes),
    }
