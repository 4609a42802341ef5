"""What the rest of the program knows about a network."""

from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

from edge.signals.arrays import Array

MODELS = Path(__file__).parent.parent / "models"
MAX_MODEL_MB = 512


class InferenceError(RuntimeError):
    """A network gave no usable answer this time. The next call may succeed."""


class Network(Protocol):
    """A compiled network with one input of a fixed shape. It takes and gives float32."""

    @property
    def input_shape(self) -> tuple[int, ...]: ...

    @property
    def output_shape(self) -> tuple[int, ...]: ...

    @property
    def metadata(self) -> Mapping[str, str]: ...

    def __call__(self, batch: Array) -> Array: ...


class Backend(Protocol):
    @property
    def name(self) -> str: ...

    def load(self, model: Path) -> Network: ...

    def close(self) -> None: ...


def shipped(name: str) -> Path:
    return MODELS / f"{name}.onnx"
