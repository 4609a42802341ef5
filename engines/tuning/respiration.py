"""Fine-tuning the respiration network and its quality model on a unit's recordings."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from tqdm import tqdm

from edge.inference.network import Backend, shipped
from edge.inference.onnx_runtime import OnnxRuntime
from edge.reporting.errors import InputError
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from edge.vitals.reading import RESPIRATION_SAMPLE_HZ
from edge.vitals.respiration.observation import Observation
from edge.vitals.respiration.quality import quality_model_of
from edge.vitals.respiration.tracker import ChestTracker
from engines.evaluation.trial import UNREADABLE_RECORDING
from engines.export.bundle import Checks, export_bundle
from engines.recordings.layouts import Recording
from engines.recordings.respiration import RespirationReference
from engines.scenes.pool import (
    Source,
    StoredScene,
    observations_of,
    read_scene,
    save_scene,
    scene_sources,
    write_scenes,
)
from engines.scenes.truth import Truth
from engines.training.train import Job, train
from engines.tuning.subjects import split_by_subject

log = logging.getLogger(__name__)

STEPS = 2000
_MIN_STRETCH_S, _MAX_STRETCH_S = 20, 60
MAX_STRETCHES = 120
"""From each recording: its first two hours that have a reference."""
_QUALITY_ONE_IN = 3
"""These scenes are held out from the network, for the quality model to learn its errors on unseen data."""


def fine_tune_respiration(job: Job, recordings: list[Recording], roi: str | None, delay: str) -> str:
    """Returns the new model's card. Half of the training stays simulated: recordings hold few apnoeas."""
    training_set, held_out = split_by_subject(_with_references(recordings), job.seed)
    steps, out = job.steps or STEPS, job.checkpoint.with_suffix(".onnx")
    start = job.start or shipped("respiration")
    given = scene_sources(job.scenes) if job.scenes else []
    with TemporaryDirectory() as scratch:
        recorded, seconds = _gather(training_set, Options(roi), Path(scratch))
        if not given:
            log.info("Drawing simulated scenes. To use some again, give --scenes.")
            write_scenes(Path(scratch, "scenes"), min(600, max(_QUALITY_ONE_IN, steps // 5)), (), job.seed)
        simulated = given or scene_sources(Path(scratch, "scenes"))
        subjects = len({each.subject for each in training_set})
        data = f"{seconds} s of recordings of {subjects} subjects, half and half with simulated scenes."
        log.info("Tuning the network on %s", data)
        train(replace(job, steps=steps), None, data, _interleaved(recorded, simulated, for_quality=False))
        quality = Job(
            "respiration-quality", job.checkpoint.with_suffix(".quality.pt"), teacher=job.checkpoint
        )
        before = quality_model_of(start) if start.suffix == ".onnx" else start.with_suffix(".quality.pt")
        quality = replace(quality, start=before, steps=max(1, steps // 2), seed=job.seed, command=job.command)
        log.info("Tuning its quality model.")
        train(quality, None, data, _interleaved(recorded, simulated, for_quality=True))
    log.info("Exporting both, and scoring them on the held-out subjects.")
    export_bundle(job.checkpoint, out, Checks(recordings=held_out, roi=roi, delay=delay))
    log.info("To use it, set respiration to %s, and keep the files beside it together.", out)
    return out.with_suffix(".md").read_text(encoding="utf-8")


def _with_references(recordings: list[Recording]) -> list[Recording]:
    found = []
    for recording in recordings:
        try:
            found += [recording] if recording.respiration() else []
        except UNREADABLE_RECORDING as error:
            log.warning("%s is left out: %s", recording.name, error)
    if not found:
        raise InputError(
            "No recording has a respiration reference. See docs/evaluation.md for the files that give one."
        )
    return found


def _interleaved(recorded: list[Source], simulated: list[Source], for_quality: bool) -> list[Source]:
    """Alternates the two, and repeats the smaller set to balance them."""
    real, synthetic = (
        [each for at, each in enumerate(pool, 1) if (at % _QUALITY_ONE_IN == 0) == for_quality] or pool
        for pool in (recorded, simulated)
    )
    return [
        pool[at % len(pool)] for at in range(max(len(real), len(synthetic))) for pool in (real, synthetic)
    ]


def _gather(recordings: list[Recording], options: Options, folder: Path) -> tuple[list[Source], int]:
    backend, sources, seconds = OnnxRuntime(), list[Source](), 0
    for recording in tqdm(recordings, "read", unit="recording", disable=None):
        before = len(sources)
        try:
            for scene in islice(recorded_scenes(recording, options, backend), MAX_STRETCHES):
                save_scene(scene, path := folder / f"{len(sources)}.npz")
                sources.append(partial(read_scene, path))
                seconds += len(scene.observations)
            if len(sources) == before:
                log.warning(
                    "%s is left out: it has no %d s with every breath's time.", recording.name, _MIN_STRETCH_S
                )
        except UNREADABLE_RECORDING as error:
            log.warning("%s is left out: %s", recording.name, error)
    if not sources:
        raise InputError(
            f"None of {', '.join(each.name for each in recordings)}, which are learned from, has {_MIN_STRETCH_S} s "
            "in a row with the time of each breath. Give a longer breaths.csv or respiration waveform; a rate alone "
            "serves only for scoring."
        )
    return sources, seconds


def recorded_scenes(recording: Recording, options: Options, backend: Backend) -> Iterator[StoredScene]:
    """Stretches in which the time of every breath is known."""
    reference = recording.respiration()
    if reference is None or not reference.has_breath_times:
        return
    stretch: list[Observation] = []
    end_s = 0
    for start_s, second in enumerate(observations_of(recording.frames(), Monitor(options, backend))):
        is_known = np.isfinite(
            reference.is_breathing(np.linspace(start_s, start_s + 1, RESPIRATION_SAMPLE_HZ))
        ).all()
        same_grid = not stretch or second.intensity.shape == stretch[0].intensity.shape
        if not (is_known and same_grid) or len(stretch) == _MAX_STRETCH_S:
            yield from _labelled(stretch, end_s, reference, options, backend)
            stretch = []
        if is_known:
            stretch, end_s = [*stretch, second], start_s + 1
    yield from _labelled(stretch, end_s, reference, options, backend)


def _labelled(
    stretch: list[Observation],
    end_s: int,
    reference: RespirationReference,
    options: Options,
    backend: Backend,
) -> Iterator[StoredScene]:
    """The reference's phase is aligned to the network's, as a sensor or a clock may lag by part of a breath."""
    if len(stretch) < _MIN_STRETCH_S:
        return
    time_s = end_s - len(stretch) + np.arange(len(stretch) * RESPIRATION_SAMPLE_HZ) / RESPIRATION_SAMPLE_HZ
    cycles, breathing = reference.cycles(time_s), reference.is_breathing(time_s) > 0
    tracker, cross_spectrum = ChestTracker(backend.load(options.respiration_model)), 0j
    for second, true in zip(stretch, cycles.reshape(len(stretch), -1), strict=True):
        if found := tracker.update(second):  # Squared, because the waveform's sign is arbitrary.
            cross_spectrum += (
                np.vdot(np.exp(2j * np.pi * true), found[0].analytic[-RESPIRATION_SAMPLE_HZ:]) ** 2
            )
    cycles = cycles + np.angle(cross_spectrum) / (4 * np.pi)
    handled = np.repeat([each.hands_present for each in stretch], RESPIRATION_SAMPLE_HZ)
    volume, present = (1 + np.cos(2 * np.pi * cycles)) / 2, np.ones_like(breathing)
    truth = Truth(volume, cycles, breathing, np.zeros_like(cycles), present, handled, RESPIRATION_SAMPLE_HZ)
    yield StoredScene(stretch, truth, frozenset({"recorded"}))
