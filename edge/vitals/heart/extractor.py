"""The one interface of the pulse extractors, and their names. Each loads only when it is chosen."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from edge.inference.network import Backend, shipped
from edge.reporting.errors import InputError, did_you_mean
from edge.signals.arrays import Array

DEFAULT, GREY = "cellnet", "cellnet-grey"
LEARNED = ("cellnet", "rtrppg", "physnet", "deepphys", "mtts-can")
CLASSICAL = ("green", "green-red", "chrom", "pos", "pbv", "pvm", "2sr", "fvp", "ica", "pca")
NAMES = (*LEARNED, "pulsemap", *CLASSICAL)
_MODULES = {"2sr": "subspace_rotation", "green-red": "green_red"}


@dataclass(frozen=True)
class Extractor:
    """Turns RGB cells `[128, side, side, 3]` into a wave of 128 samples that rises with blood volume.

    The wave has unit variance, or less where the method is uncertain.
    """

    extract: Callable[[Array], Array]
    side: int = 8
    model: Path | None = None  # Beside it may lie its own calibration and RateProbEst.


def check_name(name: str) -> str:
    if name.lower() in NAMES:
        return name.lower()
    if name.lower().endswith(".onnx"):
        return name
    raise InputError(f"{name} is not an extractor or an .onnx file. {did_you_mean(name, NAMES)}")


def model_of(name: str) -> Path | None:
    if name in CLASSICAL:
        return None
    return shipped(name) if name in NAMES else Path(name)


def load_extractor(name: str, backend: Backend) -> Extractor:
    name = check_name(name)
    model = model_of(name)
    if model is None:
        method = import_module(f"edge.vitals.heart.methods.{_MODULES.get(name, name)}")
        return Extractor(method.extract, getattr(method, "SIDE", 8))
    is_map = backend.load(model).metadata.get("network") == "pulsemap"
    return import_module(f"edge.vitals.heart.methods.{'pulsemap' if is_map else 'learned'}").load(
        model, backend
    )
