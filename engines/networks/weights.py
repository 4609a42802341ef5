"""Getting a trained network back, from a checkpoint or from its exported file."""

import json
from pathlib import Path
from typing import Any

import onnx
import torch
from torch import Tensor, nn

from edge.inference.onnx_runtime import OnnxNetwork
from edge.reporting.errors import InputError
from edge.scene.detection.yolo_layouts import class_names
from engines.networks.catalogue import RECIPES
from engines.networks.checkpoint import load_checkpoint
from engines.networks.folding import Conv3dAs2d, fold_norms
from engines.networks.slimming import factorise

TRANSPOSED = ".transposed"
"""Ends the name of a weight that the exporter stored the other way round."""


def build(notes: dict[str, Any]) -> nn.Module:
    """An untrained network of the kind that a checkpoint's notes describe."""
    recipe = RECIPES[notes["network"]]
    model = recipe.build(len(notes["names"])) if "names" in notes else recipe.build()
    if notes.get("folded") or notes.get("slim"):
        fold_norms(model)
    if notes.get("slim"):
        factorise(model)
    return model


def fused_rate(checkpoint: Path) -> tuple[nn.Module, dict[str, Any]]:
    """The RateProbEst that was trained on the end of an extractor, and its notes."""
    saved = load_checkpoint(checkpoint)
    model = build(notes := saved["notes"].get("rate", {"network": "rateprobest", "folded": True}))
    model.load_state_dict({name: saved["model"][f"rate.{name}"] for name in model.state_dict()})
    return model.eval(), notes


def _with_new_features(name: str, stored: Tensor, weight: Tensor) -> Tensor:
    """A quality model that was trained on fewer features gives the further ones no weight in its input layer."""
    if name.endswith(".describe.0.weight") and stored.shape[1] < weight.shape[1]:
        return nn.functional.pad(stored, (0, weight.shape[1] - stored.shape[1]))
    return stored


def load(path: Path) -> tuple[nn.Module, dict[str, Any]]:
    """The network, and the notes from which `build` makes its architecture. They hold its training `stages` too."""
    if path.suffix.lower() != ".onnx":
        saved = load_checkpoint(path)
        model = build(saved["notes"])
        own = {name.removeprefix("extractor."): value for name, value in saved["model"].items()}
        model.load_state_dict(
            {name: _with_new_features(name, own[name], each) for name, each in model.state_dict().items()}
        )
        stage = {"command": saved["notes"]["command"], "step": saved["step"], "seconds": saved["seconds"]}
        notes: dict[str, Any] = {"data": ""} | saved["notes"]
        return model.eval(), notes | {"stages": [*notes.get("stages", ()), stage]}
    metadata = OnnxNetwork(path).metadata
    if metadata.get("network") not in RECIPES or metadata["network"].startswith("lstm"):
        raise InputError(
            f"Training cannot go on from {path}. Give an extractor, RateProbEst or detector of ours."
        )
    notes = {"network": metadata["network"], "folded": True, "slim": "slim" in metadata}
    notes |= {"stages": json.loads(metadata.get("stages", "[]")), "data": metadata.get("data", "")}
    if "names" in metadata:
        notes["names"] = class_names(metadata["names"])
    model = build(notes)
    stored = {
        each.name: torch.tensor(onnx.numpy_helper.to_array(each))
        for each in onnx.load(path).graph.initializer
    }
    stored |= {name: stored[twin] for name, twin in json.loads(metadata.get("same_as", "{}")).items()}
    with torch.no_grad():
        for name, weight in model.named_parameters():
            if (flat := name.removesuffix("weight") + "flat") in stored:
                weight.copy_(Conv3dAs2d.cube_weight(stored[flat], weight))
            else:
                found = stored[name + TRANSPOSED].T if name + TRANSPOSED in stored else stored[name]
                weight.copy_(_with_new_features(name, found, weight))
    return model.eval(), notes
