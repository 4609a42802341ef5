"""Imports all that a service will, from the release itself, and compiles it: the service may not write there.

Its one argument is the folder that an image is mounted on, which is left out of the compiled files.
"""

import py_compile
import sys
from importlib import import_module

if __name__ == "__main__":
    for name in ("edge.commands.run", "edge.commands.station", "edge.daemon.serving"):
        if not str(import_module(name).__file__).startswith(sys.prefix):
            sys.exit(f"{name} was not installed: the bundle's wheel is empty. Make the bundle again.")
    import_module("edge").Monitor()
    import_module("edge.signals.kernels").compiled()
    for module in list(sys.modules.values()):
        path = str(getattr(module, "__file__", ""))
        if path.startswith(sys.prefix) and path.endswith(".py"):
            py_compile.compile(path, dfile=path.removeprefix(sys.argv[1]))
