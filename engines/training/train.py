"""Training one network, from nothing or from weights that exist."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import nn

from edge.errors import InputError
from edge.inference.network import shipped
from engines.data.clips import ClipPool, Examples
from engines.data.pictures import class_list, read_pictures, split
from engines.networks import weights
from engines.networks.attention import DeepPhys
from engines.networks.catalogue import RECIPES
from engines.networks.checkpoint import load_checkpoint
from engines.networks.lstm import ManyToMany
from engines.networks.yolo import Yolo
from engines.training.attention import attention_loss
from engines.training.detector import detector_loss
from engines.training.filters import filter_loss
from engines.training.loop import Loss, Plan, device, fit
from engines.training.pulse import extractor_loss, rate_loss
from engines.training.pulsemap import pulsemap_loss


@dataclass(frozen=True)
class Job:
    """What is left as None comes from the network's recipe."""

    network: str
    checkpoint: Path
    clips: Path | None = None
    pictures: Path | None = None
    start: Path | None = None  # Weights to go on from.
    teacher: Path | None = None  # The extractor whose waves RateProbEst learns to read.
    steps: int | None = None
    batch: int | None = None
    learning_rate: float | None = None
    seed: int = 0
    wave_loss: str = "squared"
    rate_loss: str = "laplace"
    fused: bool = False
    command: str = ""


def train(job: Job, draw: Examples | None = None, data: str = "") -> float:
    """Returns the recent loss. `draw` gives examples in place of the job's clips, and `data` says what they are."""
    recipe = RECIPES[job.network]
    torch.manual_seed(job.seed)
    model, notes = _initial(job)
    notes |= {"command": job.command, "data": data, "fused": job.fused}
    whole, fused = model, None
    if job.fused:
        if recipe.output != "pulse":
            raise InputError("Only cellnet, rtrppg and physnet can be trained fused with RateProbEst.")
        fused = weights.load(shipped("rateprobest"))[0]
        whole = nn.ModuleDict({"extractor": model, "rate": fused})
    if job.checkpoint.exists():
        before = load_checkpoint(job.checkpoint)["notes"]
        if any(
            before.get(key, notes.get(key)) != notes.get(key)
            for key in ("network", "fused", "folded", "names")
        ):
            raise InputError(f"{job.checkpoint} belongs to another kind of run. Give another --out.")
    rate = job.learning_rate or recipe.learning_rate / (10 if notes.get("folded") else 1)
    slower = ("middle", "late") if isinstance(model, Yolo) else ()
    plan = Plan(job.steps or recipe.steps, rate, job.checkpoint, job.seed, notes, slower)
    return fit(whole, _loss(job, model, fused, draw, job.batch or recipe.batch), plan)


def _initial(job: Job) -> tuple[nn.Module, dict[str, Any]]:
    notes: dict[str, Any] = {"network": job.network}
    if job.network == "detector":
        notes["names"] = class_list(_needed(job.pictures, "--pictures FOLDER"))
    if job.start is None:
        model = weights.build(notes)
        if isinstance(model, Yolo) and not job.checkpoint.exists():
            model.load_backbone()
        return model, notes
    start, start_notes = weights.load(job.start)
    if start_notes["network"].split("-")[0] != job.network.split("-")[0]:
        raise InputError(f"{job.start} holds {start_notes['network']}, not {job.network}.")
    model = weights.build(notes := notes | {"folded": bool(start_notes.get("folded"))})
    with torch.no_grad():  # A detector with further classes keeps the rows of those it knew.
        for new, old in zip(model.state_dict().values(), start.state_dict().values(), strict=True):
            (new[: len(old)] if new.ndim else new).copy_(old[: len(new)] if new.ndim else old)
    return model, notes


def _loss(job: Job, model: nn.Module, fused: nn.Module | None, draw: Examples | None, batch: int) -> Loss:
    if isinstance(model, Yolo):
        folder = _needed(job.pictures, "--pictures FOLDER")
        return detector_loss(model, split(read_pictures(folder))[0], batch)
    if isinstance(model, ManyToMany):
        return filter_loss(model, batch)
    if job.network == "pulsemap":
        return pulsemap_loss(model, batch)
    draw = draw or ClipPool(_needed(job.clips, "--clips FOLDER, made by `nicu-engines simulate`")).example
    if isinstance(model, DeepPhys):
        return attention_loss(model, draw, batch)
    if job.network == "rateprobest":
        teacher = weights.load(job.teacher or shipped("cellnet"))[0].to(device())
        return rate_loss(model, draw, teacher, batch, job.rate_loss)
    return extractor_loss(model, draw, batch, job.wave_loss, fused, job.rate_loss, job.start is None)


def _needed(folder: Path | None, option: str) -> Path:
    if folder is None:
        raise InputError(f"This network needs {option}.")
    return folder
