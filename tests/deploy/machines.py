"""Machines that are folders, and light bundles to install on them."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import zipfile
from contextlib import suppress
from pathlib import Path

PROJECT = Path(__file__).parents[2]
PATH = f"{PROJECT}/tests/doubles/systemd:{Path(sys.executable).parent}:{os.environ['PATH']}"
# It passes every check, and dies in service: a station only after it has migrated its history.
FAULT = """import os, sys; words = sys.orig_argv[-3:]
if words[0] == 'run': os._exit(9)
if words[0] == 'station': import edge.station.server as server; server.Beds = lambda *_: os._exit(9)
"""


def write_wheel(folder, name, files):
    with zipfile.ZipFile(folder / f"{name}-1-py3-none-any.whl", "w") as packed:
        about = {
            "METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n",
            "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
            "RECORD": "",
        }
        for path, content in (
            files | {f"{name}-1.dist-info/{key}": text for key, text in about.items()}
        ).items():
            packed.writestr(path, content)


def bundle_of(folder, faulty=False, package=PROJECT):
    """The real code, with this environment's libraries in place of their wheels."""
    (folder / "wheels").mkdir(parents=True)
    own = [each for each in package.glob("edge/**/*") if each.is_file() and each.suffix != ".pyc"]
    files = {str(each.relative_to(package)): each.read_bytes() for each in own}
    files["libraries.pth"] = sysconfig.get_path("purelib") + "\n" + f"import sys; exec({FAULT!r})\n" * faulty
    write_wheel(folder / "wheels", "nicu_edge", files)
    for each in ("deploy", "systemd"):
        shutil.copytree(PROJECT / each, folder / each)
    (folder / "jetpack").write_text("\n")
    subprocess.run(
        "sha256sum jetpack wheels/* >SHA256SUMS && tar -cf $PWD.tar .", shell=True, cwd=folder, check=True
    )
    return folder


class Machine:
    def __init__(self, folder, role=None, settings=""):
        self.folder, self.env = folder, os.environ | {"PATH": PATH, "MACHINE": str(folder)}
        (folder / "etc/nicu-edge").mkdir(parents=True)
        (folder / "cache").mkdir()  # With the loops compiled already, which saves seconds in each install.
        (folder / "cache/nicu-edge").symlink_to(PROJECT / "edge/signals/__pycache__")
        self.env["XDG_CACHE_HOME"] = str(folder / "cache")
        if role:
            (folder / f"etc/nicu-edge/{role}.toml").write_text(f'state_dir = "{folder}/state"\n{settings}')

    @property
    def release(self):
        return os.readlink(self.folder / "opt/nicu-edge/current")

    def installer(self, bundle, *more):
        words = [bundle / "deploy/install.sh", "--prefix", self.folder, *more]
        return subprocess.Popen(
            words, env=self.env, stdout=subprocess.PIPE, text=True, start_new_session=True
        )

    def install(self, bundle, *more):
        (installer := self.installer(bundle, *more)).communicate(timeout=300)
        return installer.returncode

    def systemctl(self, *words):
        return subprocess.run(["systemctl", *words], env=self.env).returncode

    def cut_the_power(self):
        for each in self.folder.glob("*.pid"):
            with suppress(ProcessLookupError):
                os.killpg(int(each.read_text()), signal.SIGKILL)
