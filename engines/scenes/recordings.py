"""A scene as a recording, such as a unit makes: any network can be scored or tuned on it."""

import json
import shutil
from pathlib import Path

import numpy as np

from edge.cameras.recorder import Segment
from edge.signals.window import WINDOW_S
from engines.scenes.scene import Scene


def write_recording(scene: Scene, folder: Path) -> None:
    """Lossless video of what the camera gave, with both rates at each second and the time of each breath."""
    partial = folder.with_name(f".{folder.name}.partial")
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir()
    video, truth = None, scene.truth
    for frame in scene.frames():
        video = video or Segment(partial / "video.mkv", frame, 0)
        video.write(frame, round(1000 * frame.time_s))
    if video:
        video.close()
    rows = ["time_s,heart_rate,respiratory_rate"]
    for time_s in range(1, scene.script.seconds + 1):
        if truth.present[max(0, round((time_s - WINDOW_S) * truth.hertz)) : time_s * truth.hertz].all():
            rows.append(f"{time_s},{truth.heart_rate(time_s):.1f},{truth.respiratory_rate(time_s):.1f}")
    (partial / "reference.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
    peaks = 1 + np.flatnonzero(np.diff(np.floor(truth.breaths)) > 0)
    if len(peaks) > 1 and truth.present.all():
        np.savetxt(partial / "breaths.csv", peaks / truth.hertz, "%.2f", header="breath_time_s", comments="")
    about = {
        "version": 1,
        "seed": scene.script.seed,
        "kinds": sorted(scene.script.kinds),
        "apnoea_onset_s": scene.apnoea_s,
    }
    (partial / "scene.json").write_text(json.dumps(about), encoding="utf-8")
    partial.replace(folder)
