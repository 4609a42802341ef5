"""The file in which a scene is stored: named arrays, and a version."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from edge.reporting.errors import InputError
from edge.signals.arrays import Array


def write_archive(path: Path, version: int, columns: Mapping[str, object]) -> None:
    """Atomically."""
    arrays = {name: np.asarray(each) for name, each in {**columns, "version": version}.items()}
    with path.with_suffix(".partial").open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
    path.with_suffix(".partial").replace(path)


def read_archive(path: Path, newest_version: int) -> dict[str, Array]:
    try:
        with np.load(path) as file:
            stored = dict(file)
        version = stored["version"]
    except Exception as error:  # A damaged archive raises many kinds.
        raise InputError(
            f"{path} is damaged ({type(error).__name__}). Delete it, and make it again."
        ) from None
    if version > newest_version:
        raise InputError(f"{path} was written by a newer nicu-edge. Upgrade to open it.")
    return stored
