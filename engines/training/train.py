"""Training one network, from scratch or from existing weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from torch import nn

from edge.inference.network import shipped
from edge.reporting.errors import InputError
from edge.vitals.heart.extractor import GREY
from engines.data.clips import ClipPool, Examples
from engines.data.pictures import class_list, read_pictures, split
from engines.networks import weights
from engines.networks.attention import DeepPhys
from engines.networks.catalogue import RECIPES
from engines.networks.checkpoint import load_checkpoint
from engines.networks.heart_quality import HeartQuality
from engines.networks.lstm import ManyToMany
from engines.networks.respiration import RespirationNet
from engines.networks.slimming import initialise_factorised
from engines.networks.yolo import Yolo
from engines.scenes.heart_pool import heart_scene_paths
from engines.scenes.pool import Source, scene_sources
from engines.training import heart_quality
from engines.training.attention import attention_loss
from engines.training.detector import detector_loss
from engines.training.filters import filter_loss
from engines.training.loop import Loss, Plan, device, fit
from engines.training.pulse import extractor_loss, rate_loss
from engines.training.pulsemap import pulsemap_loss
from engines.training.respiration import respiration_loss
from engines.training.respiration_quality import quality_loss
from engines.training.scene_windows import with_scene_windows

_FACTORISABLE = ("detector", "rateprobest")
_RESUME_KEYS = ("network", "fused", "folded", "slim", "names")
"""What a checkpoint must share with the job that resumes it."""


@dataclass(frozen=True)
class Job:
    """What is left as None comes from the network's recipe."""

    network: str
    checkpoint: Path
    clips: Path | None = None
    pictures: Path | None = None
    start: Path | None = None  # Initial weights.
    teacher: Path | None = None  # The network whose waves RateProbEst or a quality model learns to read.
    steps: int | None = None
    batch: int | None = None
    learning_rate: float | None = None
    seed: int = 0
    wave_loss: str = "squared"
    rate_loss: str = "laplace"
    fused: bool = False
    slim: bool = False  # Make a low-rank factorisation of `start`.
    command: str = ""
    scenes: Path | None = None


def train(job: Job, draw: Examples | None = None, data: str = "", scenes: Sequence[Source] = ()) -> float:
    """Returns the recent loss. `draw` or `scenes` take the place of the job's own, and `data` says what they are."""
    recipe = RECIPES[job.network]
    torch.manual_seed(job.seed)
    model, notes = _initial(job)
    if job.network == "detector" and job.start == shipped("detector") and not job.slim:
        data = "The pictures that the last command names."
    notes |= {"command": job.command, "data": data or notes.get("data", ""), "fused": job.fused}
    batch, fused, unfactorised = job.batch or recipe.batch, None, None
    if job.slim:
        if job.network not in _FACTORISABLE or job.start is None or notes["slim"]:
            raise InputError(
                f"--slim takes a {' or a '.join(_FACTORISABLE)} that is not slim yet, from --from."
            )
        notes["slim"] = True
        unfactorised, model = model.to(device()), weights.build(notes).to(device())
        typical = _loss(job, model, draw, 4 * batch)
        initialise_factorised(model, unfactorised, lambda: typical(np.random.default_rng(job.seed), 0))
    if job.fused:
        if recipe.output != "pulse":
            raise InputError("Only cellnet, rtrppg and physnet can be trained fused with RateProbEst.")
        fused, notes["rate"] = weights.load(shipped("rateprobest"))
    if job.checkpoint.exists():
        before = load_checkpoint(job.checkpoint)["notes"]
        if any((before.get(key) or None) != (notes.get(key) or None) for key in _RESUME_KEYS):
            raise InputError(f"{job.checkpoint} belongs to another kind of run. Give another --out.")
    rate = job.learning_rate or recipe.learning_rate / (10 if notes.get("folded") or notes.get("slim") else 1)
    slower = ("middle", "late") if isinstance(model, Yolo) and not job.slim else ()
    plan = Plan(job.steps or recipe.steps, rate, job.checkpoint, job.seed, notes, slower)
    trained = model if fused is None else nn.ModuleDict({"extractor": model, "rate": fused})
    if job.network.startswith("respiration"):
        return fit(model, _respiration_loss(job, model, scenes, batch), plan)
    return fit(trained, _loss(job, model, draw, batch, fused, unfactorised), plan)


def _initial(job: Job) -> tuple[nn.Module, dict[str, Any]]:
    notes: dict[str, Any] = {"network": job.network}
    if job.network == "detector":
        notes["names"] = class_list(_required(job.pictures, "--pictures FOLDER"))
    if job.start is None:
        model = weights.build(notes)
        if isinstance(model, Yolo) and not job.checkpoint.exists():
            model.load_backbone()
        return model, notes
    start, start_notes = weights.load(job.start)
    if start_notes["network"].removesuffix("-grey") != job.network.removesuffix("-grey"):
        raise InputError(f"{job.start} holds {start_notes['network']}, not {job.network}.")
    notes |= {key: bool(start_notes.get(key)) for key in ("folded", "slim")}
    notes |= {key: start_notes[key] for key in ("stages", "data")}
    model = weights.build(notes)
    with torch.no_grad():  # A detector with further classes keeps the rows of those it knew.
        for new, old in zip(model.state_dict().values(), start.state_dict().values(), strict=True):
            (new[: len(old)] if new.ndim else new).copy_(old[: len(new)] if new.ndim else old)
    return model, notes


def _loss(
    job: Job,
    model: nn.Module,
    draw: Examples | None,
    batch: int,
    fused: nn.Module | None = None,
    unfactorised: nn.Module | None = None,
) -> Loss:
    if isinstance(model, Yolo):
        folder = _required(job.pictures, "--pictures FOLDER")
        return detector_loss(model, split(read_pictures(folder))[0], batch, cast(Yolo | None, unfactorised))
    if isinstance(model, HeartQuality):
        scenes = heart_scene_paths(
            _required(job.scenes, "--scenes FOLDER, made by `nicu-engines scenes --heart`")
        )
        return heart_quality.quality_loss(model, scenes, batch, job.start is None)
    if isinstance(model, ManyToMany):
        return filter_loss(model, batch)
    if job.network == "pulsemap":
        return pulsemap_loss(model, batch)
    if draw is None:
        clips = _required(job.clips, "--clips FOLDER, made by `nicu-engines simulate`")
        draw = ClipPool(clips, grey=job.network == GREY).example
        if job.scenes:
            draw = with_scene_windows(draw, job.scenes, job.network == GREY)
    if isinstance(model, DeepPhys):
        return attention_loss(model, draw, batch)
    if job.network == "rateprobest":
        teacher = weights.load(job.teacher or shipped("cellnet"))[0].to(device())
        return rate_loss(model, draw, teacher, batch, job.rate_loss)
    return extractor_loss(model, draw, batch, job.wave_loss, fused, job.rate_loss, job.start is None)


def _respiration_loss(job: Job, model: nn.Module, scenes: Sequence[Source], batch: int) -> Loss:
    scenes = scenes or scene_sources(_required(job.scenes, "--scenes FOLDER, made by `nicu-engines scenes`"))
    if isinstance(model, RespirationNet):
        return respiration_loss(model, scenes, batch, job.start is None)
    teacher = weights.load(job.teacher or shipped("respiration"))[0]
    if not isinstance(teacher, RespirationNet):
        raise InputError(f"{job.teacher} is not a respiration network. Give one as --teacher.")
    return quality_loss(model, teacher, scenes, batch, job.seed)


def _required(folder: Path | None, option: str) -> Path:
    if folder is None:
        raise InputError(f"This network needs {option}.")
    return folder
