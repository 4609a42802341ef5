import onnx
import onnx.parser
import pytest

from edge.inference.network import MODELS, shipped
from edge.inference.onnx_runtime import OnnxNetwork
from edge.inference.reference import disagreement, probe, stored_reference
from engines.cli import NETWORKS
from engines.export.graph import tensorrt_faults


@pytest.mark.parametrize("name", [*NETWORKS, "physnet-128"])
def test_each_shipped_network_suits_tensorrt_8_2_and_has_its_card(name):
    name = name.replace("respiration-", "respiration.")  # It lies beside its network, and shares its card.
    assert tensorrt_faults(onnx.load(shipped(name))) == []
    network = OnnxNetwork(shipped(name))
    assert disagreement(network(probe(network.input_shape)), stored_reference(shipped(name))) < 1e-3
    card = (MODELS / f"{name.split('.')[0]}.md").read_text()
    assert all(part in card for part in ("nicu-engines train", "minutes", "## Data", "## Limits"))


def test_the_check_notices_an_empty_tensor():
    graph = onnx.parser.parse_model("""<ir_version: 7, opset_import: ["": 13]>
        turned (float[1, 4] x) => (float[1, 4] y) <int64[1] zero = {0}, int64[1] one = {1}> {
            none = Slice(x, zero, zero, one)
            y = Concat<axis = 1>(x, none)
        }""")
    assert "a Concat with an empty tensor" in tensorrt_faults(graph)


def test_the_operator_check_notices_what_8_2_lacks():
    graph = onnx.load(shipped("rateprobest"))
    graph.graph.node[0].op_type, graph.opset_import[0].version = "LayerNormalization", 17
    assert len(tensorrt_faults(graph)) == 2
