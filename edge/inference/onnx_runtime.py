"""Networks on the processor, through ONNX Runtime."""

from pathlib import Path

import numpy as np
import onnxruntime

from edge.inference.network import MAX_MODEL_MB, InferenceError
from edge.reporting.errors import InputError
from edge.signals.arrays import Array

_TYPES = {"tensor(float)": np.float32, "tensor(float16)": np.float16}
_DEFAULT_YOLO_SIDE_PX = 640


class OnnxNetwork:
    def __init__(self, model: Path) -> None:
        self.path = model
        self._session = _open(model)
        inputs = self._session.get_inputs()
        if len(inputs) != 1 or inputs[0].type not in _TYPES:
            raise InputError(f"{model} must have one float32 or float16 input. Export it again that way.")
        self._input, self._type = inputs[0].name, _TYPES[inputs[0].type]
        self._output = self._session.get_outputs()[0].name
        self.is_fixed = all(isinstance(size, int) for size in inputs[0].shape)
        self.input_shape = tuple(
            size if isinstance(size, int) else _DEFAULT_YOLO_SIDE_PX if axis else 1
            for axis, size in enumerate(inputs[0].shape)
        )
        self.metadata = dict(self._session.get_modelmeta().custom_metadata_map)
        self.output_shape = tuple(self._session.get_outputs()[0].shape)
        if not all(isinstance(size, int) for size in self.output_shape):
            try:
                self.output_shape = self(np.zeros(self.input_shape, np.float32)).shape
            except InferenceError as error:
                raise InputError(f"{error} Export it with fixed shapes.") from None

    def __call__(self, batch: Array) -> Array:
        try:
            (output,) = self._session.run(
                [self._output], {self._input: np.ascontiguousarray(batch, self._type)}
            )
        except Exception as error:  # Its errors have no common base.
            raise InferenceError(f"{self.path.name} failed: {error}") from None
        return output.astype(np.float32, copy=False)


class OnnxRuntime:
    name = "onnxruntime"

    def __init__(self) -> None:
        self._loaded: dict[Path, OnnxNetwork] = {}

    def load(self, model: Path) -> OnnxNetwork:
        if model not in self._loaded:
            self._loaded[model] = OnnxNetwork(model)
        return self._loaded[model]

    def close(self) -> None:
        self._loaded.clear()


def _open(model: Path) -> onnxruntime.InferenceSession:
    if not model.is_file():
        raise InputError(f"There is no model at {model}. Check the path.")
    if model.stat().st_size > MAX_MODEL_MB << 20:
        raise InputError(f"{model} is larger than the limit of {MAX_MODEL_MB} MB. Use a smaller model.")
    options = onnxruntime.SessionOptions()
    # One thread: a pool would spin between calls that are a second apart.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    onnxruntime.disable_telemetry_events()
    try:
        return onnxruntime.InferenceSession(str(model), options, providers=["CPUExecutionProvider"])
    except Exception as error:
        cause = str(error).rsplit(":", 1)[-1].strip()
        raise InputError(f"{model} is damaged or is not ONNX ({cause}). Copy or export it again.") from None
