"""What the card of the heart's quality model says of it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from edge.inference.network import Network
from edge.inference.onnx_runtime import OnnxRuntime
from edge.reporting.table import Rows
from edge.signals.arrays import Array
from edge.vitals.heart.status import Pulse, PulseQuality, next_status
from edge.vitals.quality import QualityModel
from engines.scenes.heart_pool import heart_scene_paths, read_heart_scene
from engines.training.heart_quality import GROSS_ERROR_BPM, Seconds, labelled_seconds

_COLUMNS = (
    "Scenes", "Reported, of measured seconds with a pulse", "Mean error", "Over 10 off", "Interval holds",
    "Rates without a pulse", "Absent with a pulse",
)  # fmt: skip


def heart_scores(model: Path, folder: Path) -> dict[str, Rows]:
    network, groups = OnnxRuntime().load(model), defaultdict(list)
    for path in heart_scene_paths(folder):
        groups[read_heart_scene(path).family].append(labelled_seconds(path))
    rows = [[f"{name}: {len(each)}", *scores_of(each, network)] for name, each in sorted(groups.items())]
    return {"Simulated scenes, never trained on, in bpm": [list(_COLUMNS), *rows]}


def scores_of(scenes: Sequence[Seconds], network: Network) -> list[str]:
    def joined(column: Callable[[Seconds], Array]) -> Array:
        return np.concatenate([column(each)[each.is_measured] for each in scenes])

    status, half_bpm = joined(lambda each: _decided(each, network)).T
    error_bpm = joined(lambda each: each.error_bpm)
    has_pulse, is_valid = np.isfinite(error_bpm), status == Pulse.VALID
    errors, count = error_bpm[has_pulse & is_valid], max(1, np.sum(has_pulse & is_valid))
    return [
        f"{len(errors) / max(1, has_pulse.sum()):.1%}",
        f"{errors.sum() / count:.2f}",
        f"{np.sum(errors > GROSS_ERROR_BPM) / count:.2%}",
        f"{np.sum(errors <= half_bpm[has_pulse & is_valid]) / count:.1%}",
        f"{np.sum(is_valid & ~has_pulse)} of {np.sum(~has_pulse)} s",
        f"{np.sum((status == Pulse.ABSENT) & has_pulse)} of {has_pulse.sum()} s",
    ]


def _decided(scene: Seconds, network: Network) -> Array:
    model, status, rows = QualityModel(network), Pulse.UNREADABLE, []
    for features in scene.features:
        outputs = model.update(features if features.any() else None)
        quality = None if outputs is None else PulseQuality.of(outputs)
        rows.append((status := next_status(status, quality), quality.half_interval_bpm if quality else 0))
    return np.array(rows)
