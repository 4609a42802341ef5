"""The optional libraries that read references which are not text."""

from importlib import import_module
from pathlib import Path
from typing import Any

from edge.reporting.errors import InputError


def library(name: str, path: Path) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f'{path} needs {name}. In the checkout, run: pip install ".[references]"') from None
