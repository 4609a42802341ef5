"""`nicu-edge build-engines`: compiling for this GPU now, in place of the daemon's doing it in the background."""

from argparse import Namespace
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from edge.config.backends import engine_folder, open_gpu
from edge.config.settings import Settings
from edge.inference.engine_store import forget_failures
from edge.inference.gpu import GpuNetwork
from edge.inference.network import MODELS
from edge.reporting.errors import InputError


def main(settings: Settings, args: Namespace) -> None:
    """One that fails does not cost the others their engines."""
    if args.retry:
        forget_failures(engine_folder(settings))
    failures = []
    with closing(open_gpu(settings.model_copy(update={"backend": "tensorrt"}))) as backend:
        for model in tqdm(chosen_models(settings, args.all), "engines", leave=False, disable=None):
            try:
                network = backend.load(model)
            except InputError as error:
                failures.append(str(error))
                continue
            assert isinstance(network, GpuNetwork)
            tqdm.write(f"{model.stem}: {network.engine.precision}, checked, {network.engine.path}")
    if failures:
        raise InputError("\n".join(failures))


def chosen_models(settings: Settings, every: bool) -> list[Path]:
    return list(dict.fromkeys([*settings.options.models, *(sorted(MODELS.glob("*.onnx")) if every else [])]))
