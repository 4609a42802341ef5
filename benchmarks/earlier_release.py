"""Each stage's cost against an earlier release's, taking turns within one run."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import cv2
import numpy as np

from benchmarks.page import Skipped
from edge.reporting.table import markdown
from edge.simulator.cot import Cot
from edge.simulator.film import film

_ROUNDS, _SECONDS = 7, 42
_MEASURE = f"""
import json, sys, cv2
from benchmarks.ratios import stages_ms
from edge import read_video
from edge.simulator.cot import Cot
from edge.simulator.film import film
cv2.setNumThreads(1)
print(json.dumps(stages_ms(read_video(sys.argv[1]) if sys.argv[1:] else list(film(Cot(seed=1), {_SECONDS})))))
"""


def earlier_release() -> str:
    earlier = os.environ.get("NICU_EDGE_EARLIER")
    if not earlier or not Path(earlier, "benchmarks", "ratios.py").is_file():
        raise Skipped("Set NICU_EDGE_EARLIER to a checkout of release 0.2.")
    checkouts = Path(earlier), Path(__file__).parent.parent
    rows = [["ms for each second of calm video", "Stage", "Release 0.2", "Now", "Ratio"]]
    with TemporaryDirectory() as folder:
        videos = {"500×500, raw": [], "1280×720, H.264": [_network_cameras_video(Path(folder, "cot.mp4"))]}
        for name, video in videos.items():
            rounds = [[_stages_ms(each, video) for each in checkouts] for _ in range(_ROUNDS)]
            for stage in ("breathing", "all"):
                then, now = np.array([[each[stage] for each in pair] for pair in rounds]).T
                medians = (f"{np.median(each):.1f}" for each in (then, now))
                rows.append([name, stage, *medians, f"{np.median(now / then):.2f}"])
    return markdown(rows)


def _network_cameras_video(path: Path) -> str:
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 20, {"preset": "veryfast", "g": "40"})
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height = 1280, 720
        for frame in film(Cot(seed=1), _SECONDS):
            wide = cv2.copyMakeBorder(
                cv2.resize(frame.pixels, (720, 720)), 0, 0, 280, 280, cv2.BORDER_REPLICATE
            )
            container.mux(stream.encode(av.VideoFrame.from_ndarray(wide, format="rgb24")))
        container.mux(stream.encode())
    return str(path)


def _stages_ms(checkout: Path, video: list[str]) -> dict[str, float]:
    command, environment = (
        [sys.executable, "-c", _MEASURE, *video],
        os.environ | {"PYTHONPATH": str(checkout)},
    )
    return dict(json.loads(subprocess.check_output(command, cwd=checkout, env=environment)))
