"""The one training loop: seeded, resumable, on a GPU where there is one, and shared under `torchrun`."""

import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, distributed, nn
from tqdm import tqdm

from engines.networks.checkpoint import load_checkpoint, save_checkpoint

_SAVE_EVERY_S = 60

Loss = Callable[[np.random.Generator, float], Tensor]
"""Draws one batch with the generator and returns its loss. Also gets the share of training done."""


@dataclass(frozen=True)
class Plan:
    steps: int
    learning_rate: float
    checkpoint: Path
    seed: int = 0
    notes: dict[str, Any] = field(default_factory=dict)  # Kept in the checkpoint, for the model's card.
    slower: tuple[str, ...] = ()  # Pretrained parts, by name, that learn at a quarter of the rate.


def device() -> torch.device:
    if torch.cuda.is_available():
        return torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)))
    return torch.device("cpu")


def is_leader() -> bool:
    return os.environ.get("RANK", "0") == "0"


@contextmanager
def _denormals_flushed() -> Iterator[None]:
    """They slow training severalfold. The mode is the thread's, and changes all its arithmetic, so it is put back."""
    was_flushing = sys.float_info.min / 2 == 0
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(was_flushing)


@_denormals_flushed()
def fit(model: nn.Module, loss: Loss, plan: Plan) -> float:
    """Train until `plan.steps`, going on from the checkpoint if there is one. Returns the recent loss."""
    rank, processes = int(os.environ.get("RANK", 0)), int(os.environ.get("WORLD_SIZE", 1))
    if processes > 1 and not distributed.is_initialized():
        distributed.init_process_group("nccl" if torch.cuda.is_available() else "gloo")
    model.to(device()).train()
    trainable = {name: p for name, p in model.named_parameters() if p.requires_grad}
    groups = [
        {
            "params": [p for name, p in trainable.items() if name.startswith(plan.slower) == slow],
            "share": share,
        }
        for slow, share in ((False, 1.0), (True, 0.25))
    ]
    optimiser = torch.optim.AdamW(groups, weight_decay=0.02, betas=(0.9, 0.98), fused=True)
    done, seconds, smoothed_loss = 0, 0.0, math.nan
    if plan.checkpoint.exists():
        saved = load_checkpoint(plan.checkpoint)
        model.load_state_dict(saved["model"])
        optimiser.load_state_dict(saved["optimiser"])
        done, seconds, smoothed_loss = saved["step"], saved["seconds"], saved["loss"]

    started, saved_at = time.process_time() - seconds, time.monotonic()
    bar = tqdm(
        range(done, plan.steps), plan.checkpoint.stem, plan.steps, initial=done, disable=rank > 0 or None
    )
    for step in bar:
        # Seeding each step by its number makes a resumed run equal to an unbroken one.
        rng = np.random.default_rng([plan.seed, rank, step])
        torch.manual_seed(int(rng.integers(2**62)))
        progress = step / plan.steps
        rate = plan.learning_rate * min(1, (step + 1) / (1 + 0.03 * plan.steps), 0.01 + 1.6 * (1 - progress))
        for group in optimiser.param_groups:
            group["lr"] = rate * group["share"]
        optimiser.zero_grad()
        value = loss(rng, progress)
        value.backward()
        if processes > 1:
            _average_gradients(list(trainable.values()), processes)
        if torch.isfinite(nn.utils.clip_grad_norm_(trainable.values(), 2.0)):
            optimiser.step()
            smoothed_loss = (
                value.item() if math.isnan(smoothed_loss) else 0.99 * smoothed_loss + 0.01 * value.item()
            )
        bar.set_postfix(loss=f"{smoothed_loss:.3f}", refresh=False)
        if rank == 0 and (step + 1 == plan.steps or time.monotonic() - saved_at > _SAVE_EVERY_S):
            state = {"step": step + 1, "loss": smoothed_loss, "notes": plan.notes}
            state |= {"model": model.state_dict(), "optimiser": optimiser.state_dict()}
            save_checkpoint(state | {"seconds": time.process_time() - started}, plan.checkpoint)
            saved_at = time.monotonic()
    model.eval()
    return smoothed_loss


def _average_gradients(parameters: list[nn.Parameter], processes: int) -> None:
    for parameter in parameters:
        if parameter.grad is None:
            parameter.grad = torch.zeros_like(parameter)
        distributed.all_reduce(parameter.grad)
        parameter.grad /= processes
