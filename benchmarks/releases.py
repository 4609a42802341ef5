"""The source of earlier releases, from the repository's own history."""

import io
import subprocess
import tarfile
from pathlib import Path

from benchmarks.page import Skipped

COMMITS = {"0.1": "657998e", "0.2": "5fc006c"}


def unpacked(release: str, folder: Path) -> Path:
    """A folder that holds that release's `edge` package. Python finds it first when it is started there."""
    command = ["git", "-C", str(Path(__file__).parents[1]), "archive", COMMITS[release], "edge"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise Skipped(f"Release {release} is not in this copy's git history.") from None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(target := folder / f"release-{release}", filter="data")
    return target
