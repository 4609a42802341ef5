"""Writing a file so that a failure leaves the one before it whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edge.reporting.errors import InputError


def check_writable(path: Path) -> None:
    """Before the work, so that a slip does not waste it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} to save {path.name} in.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"This user may not write in {path.parent}. Give another folder.")


@contextmanager
def replacing(path: Path, mode: int = 0o600) -> Iterator[Path]:
    """Gives an empty file to fill. It takes the place of `path` once it is on the disk."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Give another name.")
    partial = path.with_name(f".{path.name}.partial")
    partial.unlink(missing_ok=True)
    partial.touch()
    partial.chmod(mode)
    try:
        yield partial
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
