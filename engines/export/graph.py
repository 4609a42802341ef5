"""Writing a network as an ONNX graph that TensorRT 8.2 accepts, and verifying it against PyTorch."""

import copy
import io
import json
import warnings
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import torch
from torch import nn

from edge.inference.onnx_runtime import OnnxNetwork
from edge.inference.reference import disagreement, probe, save_reference
from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from engines.networks.folding import fold_norms, lower_convolutions
from engines.networks.weights import TRANSPOSED

OPSET = 13
TENSORRT_8_2 = frozenset({
    "Abs", "Add", "AveragePool", "BatchNormalization", "Cast", "Clip", "Concat", "Constant", "Conv",
    "ConvTranspose", "Div", "Elu", "Exp", "Flatten", "Gather", "Gemm", "GlobalAveragePool", "Identity",
    "LSTM", "Log", "MatMul", "MaxPool", "Mul", "Neg", "Pad", "Pow", "ReduceMax", "ReduceMean", "ReduceSum",
    "Relu", "Reshape", "Resize", "Sigmoid", "Slice", "Softmax", "Split", "Sqrt", "Squeeze", "Sub", "Tanh",
    "Transpose", "Unsqueeze",
})  # fmt: skip
"""The operators that we use, of those in onnx-tensorrt's table for 8.2."""
_MAX_AXES = 8


def write_graph(model: nn.Module, shape: tuple[int, ...], metadata: dict[str, str], path: Path) -> None:
    """Also stores reference outputs beside the file, for checking engines on the device."""
    original, model = model.eval(), copy.deepcopy(model)
    fold_norms(model)
    if shape[-1] < 128:  # The paper's full-size PhysNet stays as published, for timing against it.
        lower_convolutions(model)
    _round_weights(model)
    example = probe(shape)
    raw = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About tracing, which fixed shapes make safe.
        torch.onnx.export(
            model, (torch.from_numpy(example),), raw, input_names=["input"], output_names=["output"],  # type: ignore[arg-type]
            opset_version=OPSET, dynamo=False,
        )  # fmt: skip
    partial = path.with_suffix(".partial")
    try:
        graph = _constant_folded(raw.getvalue(), partial)
        onnx.helper.set_model_props(graph, metadata | {"same_as": json.dumps(_renamed_weights(graph, model))})
        if faults := tensorrt_faults(graph):
            raise InputError(f"TensorRT 8.2 would refuse {path.name}: {'; '.join(faults)}.")
        onnx.save(graph, partial)
        output = OnnxNetwork(partial)(example)
        for reference, tolerance in ((model, 1e-3), (original, 0.08)):
            if not (error := disagreement(output, _torch_output(reference, example))) < tolerance:
                raise InputError(
                    f"{path.name} differs from PyTorch by {error:.2%}. Did its training diverge?"
                )
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    save_reference(path, output)


def tensorrt_faults(graph: onnx.ModelProto) -> list[str]:
    """Whatever in a graph the TensorRT 8.2 parser is known to refuse."""
    constants = {each.name for each in graph.graph.initializer}
    faults = [
        f"opset {each.domain} {each.version}"
        for each in graph.opset_import
        if each.domain or each.version > OPSET
    ]
    for node in graph.graph.node:
        if node.op_type not in TENSORRT_8_2:
            faults.append(f"the operator {node.op_type}")
        elif node.op_type in ("Conv", "ConvTranspose", "Pad", "Reshape", "Slice") and set(
            node.input[1:]
        ) - constants - {""}:
            faults.append(f"a {node.op_type} whose parameters are not constants")
        elif node.op_type == "MaxPool" and len(node.output) > 1:
            faults.append("MaxPool's indices")
    known = onnx.shape_inference.infer_shapes(graph).graph
    shapes = {
        each.name: [
            size.dim_value if size.HasField("dim_value") else -1 for size in each.type.tensor_type.shape.dim
        ]
        for each in known.value_info
    }
    shapes |= {each.name: list(each.dims) for each in known.initializer}
    for node in graph.graph.node:
        if any(
            0 in shapes.get(name, ())
            for name in (*node.input[: 1 if node.op_type == "Resize" else None], *node.output)
        ):
            faults.append(f"a {node.op_type} with an empty tensor")
        if any(len(shapes.get(name, ())) > _MAX_AXES for name in node.output):
            faults.append(f"a {node.op_type} with more than {_MAX_AXES} axes")
    for end in (*graph.graph.input, *graph.graph.output):
        kind = end.type.tensor_type
        if kind.elem_type != onnx.TensorProto.FLOAT or not all(size.dim_value for size in kind.shape.dim):
            faults.append(f"{end.name}, which is not float32 of a fixed shape")
    return sorted(set(faults))


def _torch_output(model: nn.Module, example: Array) -> Array:
    with torch.no_grad():
        return model(torch.from_numpy(example)).numpy()


def _round_weights(model: nn.Module) -> None:
    """TensorRT 8.2 wants float32 weights. With their last bits zero, they compress to half."""
    with torch.no_grad():
        for weight in model.parameters():
            weight.copy_(weight.to(torch.bfloat16 if weight.numel() > 50_000 else torch.float16))


def _constant_folded(raw: bytes, scratch: Path) -> onnx.ModelProto:
    """ONNX Runtime's basic level of optimisation uses standard operators only."""
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.optimized_model_filepath, options.log_severity_level = str(scratch), 3
    session = onnxruntime.InferenceSession(raw, options, providers=["CPUExecutionProvider"])
    graph = onnx.load(scratch, format="protobuf")
    for size, known in zip(
        graph.graph.output[0].type.tensor_type.shape.dim, session.get_outputs()[0].shape, strict=True
    ):
        if isinstance(known, int):
            size.dim_value = known
    del graph.opset_import[:], graph.graph.value_info[:]
    graph.opset_import.append(onnx.helper.make_opsetid("", OPSET))
    for node in graph.graph.node:
        node.doc_string = ""
    return graph


def _renamed_weights(graph: onnx.ModelProto, model: nn.Module) -> dict[str, str]:
    """Where the exporter put the weights that it transposed or merged, so that training can go on from the file."""
    stored = {each.name: onnx.numpy_helper.to_array(each) for each in graph.graph.initializer}
    names = {}
    for name, weight in model.named_parameters():
        values = weight.detach().numpy()
        for other, kept in stored.items() if name not in stored else ():
            if np.array_equal(kept, values):
                names[name] = other
            elif values.ndim == 2 and np.array_equal(kept, values.T):
                names[name + TRANSPOSED] = other
    return names
