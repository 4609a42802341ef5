"""The checkpoint file: all that is needed to go on training, or to export."""

from pathlib import Path
from typing import Any

import torch

from edge.reporting.errors import InputError

CHECKPOINT_VERSION = 1


def load_checkpoint(path: Path) -> dict[str, Any]:
    try:
        saved = torch.load(path, map_location="cpu", weights_only=True)
        version = saved["version"]
    except Exception as error:  # torch raises many kinds for a damaged file.
        raise InputError(
            f"{path} is not a checkpoint of `nicu-engines train` ({type(error).__name__})."
        ) from None
    if version > CHECKPOINT_VERSION:
        raise InputError(f"{path} was written by a newer nicu-edge. Upgrade to open it.")
    return saved


def save_checkpoint(state: dict[str, Any], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    torch.save({"version": CHECKPOINT_VERSION, **state}, partial)
    partial.replace(path)
