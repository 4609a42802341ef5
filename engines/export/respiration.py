"""Scores for the respiration network's model card."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from edge.inference.onnx_runtime import OnnxRuntime
from edge.reporting.table import Rows
from edge.vitals.options import Options
from edge.vitals.respiration.pipeline import RespirationNetworks
from engines.evaluation.respiration import respiration_scores
from engines.evaluation.scenes import replayed, scene_trial
from engines.evaluation.study import score_respiration
from engines.evaluation.tables import respiration_rows
from engines.recordings.layouts import Recording
from engines.scenes.pool import scene_sources
from engines.scenes.script import MIMICS


def scene_scores(model: Path, folder: Path) -> dict[str, Rows]:
    networks, trials = RespirationNetworks.load(OnnxRuntime(), model), defaultdict(list)
    for scene in (source() for source in scene_sources(folder)):
        trial = scene_trial(replayed(scene, networks), scene.truth)
        for group in ("All", "With a mimic" if scene.kinds.intersection(MIMICS) else "Without"):
            trials[group].append(trial)
    scores = {f"{group}: {len(each)}": respiration_scores(each) for group, each in trials.items()}
    return {"Simulated scenes, never trained on, per minute": respiration_rows("Scenes", scores)}


def recording_scores(
    model: Path, recordings: Sequence[Recording], roi: str | None, delay: str
) -> dict[str, Rows]:
    options = {"shipped": Options(roi), "this one": Options(roi, respiration=model)}
    scores = {
        name: found for name, each in options.items() if (found := score_respiration(recordings, each, delay))
    }
    if not scores:
        return {}
    title = f"Recordings of {scores['this one']['subjects']} subjects, never trained on, per minute"
    return {title: respiration_rows("Weights", scores)}
