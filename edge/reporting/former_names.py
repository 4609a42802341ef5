"""The names that modules had in release 0.1, so that programs and pickles which use them keep working."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "edge.arrays": "edge.signals.arrays",
    "edge.box": "edge.pictures.box",
    "edge.changes": "edge.reporting.changes",
    "edge.commandline": "edge.commands.commandline",
    "edge.database": "edge.files.database",
    "edge.errors": "edge.reporting.errors",
    "edge.frame": "edge.pictures.frame",
    "edge.inference.backends": "edge.config.backends",
    "edge.table": "edge.reporting.table",
    "edge.text": "edge.files.text",
    "edge.vitals.spectrum": "edge.signals.spectrum",
    "edge.vitals.window": "edge.signals.window",
}


class _Forwarder:
    """A finder and a loader in one. It answers an old name with the very module that has the new one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def keep() -> None:
    sys.meta_path.insert(0, _Forwarder())
