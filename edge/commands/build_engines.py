"""`nicu-edge build-engines`: compiling for this GPU ahead of the service's start."""

from argparse import Namespace
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from edge.config.settings import Settings
from edge.inference.backends import open_backend
from edge.inference.gpu import GpuNetwork
from edge.inference.network import MODELS


def main(settings: Settings, args: Namespace) -> None:
    with closing(open_backend(settings.model_copy(update={"backend": "tensorrt"}))) as backend:
        for model in tqdm(chosen_models(settings, args.all), "engines", leave=False, disable=None):
            network = backend.load(model)
            assert isinstance(network, GpuNetwork)
            tqdm.write(f"{model.stem}: {network.engine.precision}, checked, {network.engine.path}")


def chosen_models(settings: Settings, every: bool) -> list[Path]:
    return list(dict.fromkeys([*settings.options.models, *(sorted(MODELS.glob("*.onnx")) if every else [])]))
