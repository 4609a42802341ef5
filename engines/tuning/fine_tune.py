"""From a unit's recordings to files that `run` takes: fine-tune, export, recalibrate and compare."""

import logging
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from edge.inference.network import shipped
from edge.inference.onnx_runtime import OnnxRuntime
from edge.reporting.errors import InputError
from edge.vitals.options import Options
from engines.data.clips import Example, pool_of
from engines.evaluation.trial import UNREADABLE_RECORDING, run_trial
from engines.export.bundle import Checks, export_bundle, export_graph
from engines.networks.catalogue import RECIPES
from engines.recordings.layouts import Recording
from engines.training.loop import is_leader
from engines.training.train import Job, train
from engines.tuning.recorded import Stretch, stretches_of
from engines.tuning.respiration import fine_tune_respiration
from engines.tuning.subjects import split_by_subject

log = logging.getLogger(__name__)

STEPS = 400
_RECORDED_PROBABILITY = 0.5
"""The rest is simulated, at every rate in the band: a unit's recordings hold few bradycardias."""


def fine_tune(job: Job, recordings: list[Recording], roi: str | None, delay: str) -> str:
    """Returns the new model's card."""
    if job.network == "respiration":
        return fine_tune_respiration(job, recordings, roi, delay)
    if RECIPES[job.network].output != "pulse":
        raise InputError(
            "--recordings fine-tunes cellnet, rtrppg or physnet with its own RateProbEst, or respiration."
        )
    training_set, held_out = split_by_subject(recordings, job.seed)
    stretches = _gather(training_set, Options(roi), delay)
    sizes = np.array([len(each.rates_bpm) for each in stretches])
    subjects = len({each.subject for each in training_set})
    data = f"{sizes.sum()} s of recordings of {subjects} subjects, half and half with simulated clips."
    steps, out = job.steps or STEPS, job.checkpoint.with_suffix(".onnx")
    with pool_of(job.clips, min(3000, 8 * steps), job.seed) as pool:

        def draw(rng: np.random.Generator) -> Example:
            if rng.random() < _RECORDED_PROBABILITY:
                return stretches[rng.choice(len(stretches), p=sizes / sizes.sum())].example(rng)
            return pool.example(rng)

        train(replace(job, steps=steps), draw, data)
        rate_checkpoint = job.checkpoint.with_suffix(".rate.pt")
        if not job.fused:
            _wait_for_the_leader()
            rate = Job("rateprobest", rate_checkpoint, start=shipped("rateprobest"), teacher=job.checkpoint)
            train(replace(rate, steps=max(1, steps // 5), seed=job.seed, rate_loss=job.rate_loss), draw, data)
    if not is_leader():
        return ""
    if not job.fused:
        export_graph(rate_checkpoint, out.with_suffix(".rate.onnx"))
    rng = np.random.default_rng(job.seed)
    runs = [each.run(rng) for each in stretches[:: max(1, len(stretches) // 400)]]
    checks = Checks(None, min(6000, max(160, 15 * steps)), None, held_out, roi, delay, runs)
    export_bundle(job.checkpoint, out, checks)
    log.info("To use it, set extractor to %s, and keep the files beside it together.", out)
    return out.with_suffix(".md").read_text(encoding="utf-8")


def _gather(recordings: list[Recording], options: Options, delay: str) -> list[Stretch]:
    backend, stretches = OnnxRuntime(), []
    for recording in tqdm(recordings, "read", unit="recording", disable=None):
        try:
            delay_s = (
                run_trial(recording, options, backend).estimated_delay_s if delay == "auto" else float(delay)
            )
            stretches += stretches_of(recording, options, backend, delay_s or 0)
        except UNREADABLE_RECORDING as error:
            log.warning("%s is left out: %s", recording.name, error)
    if not stretches:
        raise InputError(
            "No second has both an infant in view and a reference. Check with `nicu-engines evaluate`."
        )
    return stretches


def _wait_for_the_leader() -> None:
    """Only the first process under `torchrun` writes the checkpoint that the others are about to read."""
    from torch import distributed

    if distributed.is_initialized():
        distributed.barrier()
