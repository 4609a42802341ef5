"""A trained network as the files that `run` takes: its graph, reference outputs, calibration and card."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from edge.inference.network import shipped
from edge.inference.onnx_runtime import OnnxRuntime
from edge.reporting.errors import InputError
from edge.reporting.table import Rows
from edge.scene.detection.detector import Detector
from edge.version import __version__
from edge.vitals.heart import extractor
from edge.vitals.heart.networks import rate_model
from edge.vitals.heart.rate.calibration import CLASSICAL, calibration_path, load_calibration
from edge.vitals.heart.rate.evidence import FIRST_FIELDS, GREY_FIELDS, PulseEvidence
from edge.vitals.options import Options
from edge.vitals.respiration.quality import quality_model_of
from engines.data.clips import ClipPool, pool_of
from engines.data.pictures import read_pictures, split
from engines.evaluation.detection import score_detector
from engines.evaluation.study import run_study
from engines.evaluation.tables import rows_of
from engines.export.calibrate import Run, collect_trials, fit_calibration, simulated_runs
from engines.export.card import write_card
from engines.export.graph import write_graph
from engines.export.heart import heart_scores
from engines.export.respiration import recording_scores, scene_scores
from engines.export.wave_scores import filter_scores, rate_scores
from engines.networks import weights
from engines.networks.catalogue import RECIPES
from engines.networks.encoder_decoders import PhysNet
from engines.recordings.layouts import Recording

_CALIBRATION_FIELDS = {extractor.DEFAULT: PulseEvidence._fields, extractor.GREY: GREY_FIELDS}
"""The evidence that each CellNet's calibration reads."""


@dataclass(frozen=True)
class Checks:
    """What a network is calibrated and scored on."""

    clips: Path | None = None
    windows: int = 12000
    pictures: Path | None = None
    recordings: Sequence[Recording] = ()
    roi: str | None = None
    delay: str = "0"
    runs: Sequence[Run] = ()  # Real windows to calibrate on, beside the simulated ones.
    keep: bool = False  # Score the shipped calibration, and fit none.
    scenes: Path | None = None


def export_bundle(checkpoint: Path, out: Path, checks: Checks, side: int | None = None) -> Path:
    if out.suffix != ".onnx":
        raise InputError(f"{out} must end in .onnx.")
    model, notes = weights.load(checkpoint)
    if side and not isinstance(model, PhysNet):
        raise InputError("--side is for physnet only.")
    out.parent.mkdir(parents=True, exist_ok=True)
    if notes["network"].startswith("respiration"):
        return _export_respiration(checkpoint, out, checks)
    _write(model, notes, out, side)
    if notes.get("fused"):
        _write(*weights.fused_rate(checkpoint), out.with_suffix(".rate.onnx"))
    name, backend = notes["network"], OnnxRuntime()
    scores: dict[str, Rows] = {}
    if name == "detector":
        scores = _detector_scores(out, notes, checks.pictures)
    elif name == "heart-quality":
        scores = heart_scores(out, checks.scenes) if checks.scenes else {}
    elif name.startswith("lstm"):
        scores = {"Simulated waves": filter_scores(backend.load(out))}
    elif side != 128:  # That size is for timing, and takes a second a window.
        with pool_of(checks.clips, checks.windows // 12, seed=1, grey=name == extractor.GREY) as pool:
            scores = {
                "Simulated clips, never trained or calibrated on": _calibrated(out, notes, pool, checks)
            }
        if name == "rateprobest":
            scores = {"Simulated waves": rate_scores(backend.load(out))}
        elif checks.recordings:
            names = [name] * bool(notes["data"]) + [str(out)]
            study = run_study(checks.recordings, [Options(checks.roi, each) for each in names], checks.delay)
            found = list(study.summary["extractors"].values())
            titled = dict(zip(["shipped", "this one"][-len(found) :], found, strict=True))
            title = f"Recordings of {study.summary['subjects']} subjects, never trained on, in bpm"
            scores[title] = rows_of("Weights", titled)
    write_card(out, notes, sum(each.numel() for each in model.parameters()), scores)
    return out


def _export_respiration(checkpoint: Path, out: Path, checks: Checks) -> Path:
    """The network and its quality model go together, under one card."""
    model, notes = weights.load(checkpoint)
    quality_checkpoint = checkpoint.with_suffix(f".quality{checkpoint.suffix}")
    if notes["network"] != "respiration":
        raise InputError(
            "A quality model is exported with its respiration network. Give that one's checkpoint."
        )
    if not quality_checkpoint.exists():
        raise InputError(
            f"There is no quality model at {quality_checkpoint}. Train it with "
            f"`nicu-engines train respiration-quality --teacher {checkpoint} --scenes FOLDER`."
        )
    quality, quality_notes = weights.load(quality_checkpoint)
    _write(model, notes, out)
    _write(quality, quality_notes, quality_model_of(out))
    scores = scene_scores(out, checks.scenes) if checks.scenes else {}
    scores |= recording_scores(out, checks.recordings, checks.roi, checks.delay)
    count = sum(each.numel() for part in (model, quality) for each in part.parameters())
    write_card(out, notes | {"stages": [*notes["stages"], *quality_notes["stages"]]}, count, scores)
    return out


def export_graph(checkpoint: Path, out: Path) -> None:
    _write(*weights.load(checkpoint), out)


def _write(model: Any, notes: dict[str, Any], out: Path, side: int | None = None) -> None:
    recipe = RECIPES[notes["network"]]
    metadata = {"network": notes["network"], "nicu_edge_version": __version__, "format_version": "1"}
    metadata |= {"stages": json.dumps(notes.get("stages", [])), "data": notes.get("data", "")}
    if recipe.output:
        metadata["output"] = recipe.output
    if notes.get("slim"):
        metadata["slim"] = "1"
    if "names" in notes:
        metadata["names"] = repr(dict(enumerate(notes["names"])))
    write_graph(model, (*recipe.input_shape[:3], side, side) if side else recipe.input_shape, metadata, out)


def _calibrated(out: Path, notes: dict[str, Any], pool: ClipPool, checks: Checks) -> Rows:
    """RateProbEst's own export calibrates the classical methods, which have no file of their own."""
    backend, name = OnnxRuntime(), notes["network"]
    if name == "rateprobest":
        extractors = [extractor.load_extractor(each, backend) for each in extractor.CLASSICAL]
        rate, path = backend.load(out), out.with_name(CLASSICAL.name)
    else:
        extractors = [extractor.load_extractor(str(out), backend)]
        rate, path = backend.load(rate_model(out)), calibration_path(out)
    tried = partial(
        collect_trials, extractors=extractors, rateprobest=rate, blends=name in _CALIBRATION_FIELDS
    )
    trials = tried([*checks.runs, *simulated_runs(pool, checks.windows, set_aside=False)])
    if checks.keep:
        calibration, held_out_trials = load_calibration(shipped(name)), trials
    else:
        # A few windows cannot settle a calibration alone, so they adjust the shipped one.
        adjusts_shipped = (notes["data"] or checks.windows < 2000) and CLASSICAL.exists()
        calibration = fit_calibration(
            trials,
            load_calibration(shipped(name)) if adjusts_shipped else None,
            _CALIBRATION_FIELDS.get(name, FIRST_FIELDS),
        )
        held_out_trials = tried(simulated_runs(pool, checks.windows // 6, set_aside=True))
    calibration.save(path)
    scores = held_out_trials.scores(calibration)
    return [["Measure", "Score"], *map(list, scores.items())]


def _detector_scores(out: Path, notes: dict[str, Any], folder: Path | None) -> dict[str, Rows]:
    if folder is None:
        return {}
    held_out, backend = split(read_pictures(folder))[1], OnnxRuntime()
    models = {"Shipped": shipped("detector")} if notes["data"] else {}
    models["This one"] = out
    hits = [score_detector(Detector(backend.load(model)), held_out) for model in models.values()]
    rows = [
        [kind, str(len(each)), *(f"{np.mean(one[kind]):.1%}" for one in hits)]
        for kind, each in hits[0].items()
    ]
    return {
        "Held-out pictures, at an overlap of 0.5 for an infant and 0.3 for a hand": [
            ["Measure", "Pictures", *models],
            *rows,
        ]
    }
