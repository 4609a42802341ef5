"""Any network that turns a window into a wave."""

from pathlib import Path

import numpy as np

from edge.inference.network import Backend
from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from edge.signals.window import SAMPLES, detrending_matrix, network_input, standardised, with_appearance
from edge.vitals.heart.extractor import Extractor


def load(model: Path, backend: Backend) -> Extractor:
    network = backend.load(model)
    shape = network.input_shape
    square = len(shape) == 5 and shape[3] == shape[4]
    if (
        not square
        or shape[:3] not in ((1, 3, SAMPLES), (1, 6, SAMPLES))
        or network.output_shape[-1] != SAMPLES
    ):
        raise InputError(
            f"{model} takes {list(shape)} and gives {list(network.output_shape)}. An extractor takes "
            f"[1, 3, {SAMPLES}, S, S] and gives [1, {SAMPLES}]; see docs/methods.md."
        )
    gives_slope = network.metadata.get("output") == "slope"
    shows_doubt = network.metadata.get("output") == "pulse"

    def extract(cells: Array) -> Array:
        window = with_appearance(cells) if shape[1] == 6 else network_input(cells)
        wave = network(window[None]).reshape(-1, SAMPLES)[0]
        if gives_slope:
            wave = detrending_matrix() @ np.cumsum(wave)
        return np.float32(2**0.5) * wave if shows_doubt else standardised(wave)

    return Extractor(extract, shape[3], model)
