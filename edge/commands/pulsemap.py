"""`nicu-edge pulsemap`: the rate of each patch in a video's first window, drawn over its picture."""

from argparse import Namespace
from contextlib import closing

import numpy as np
from matplotlib.figure import Figure

from edge.cameras.file import read_video
from edge.config.backends import open_backend
from edge.config.settings import Settings
from edge.drawing.snapshot import check_picture_path
from edge.inference.network import shipped
from edge.reporting.errors import InputError
from edge.signals.window import HIGHEST_BPM, LOWEST_BPM
from edge.vitals.heart.methods.pulsemap import PATCH_SIDE, PATCH_STEP, rate_map
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options


def main(settings: Settings, args: Namespace) -> None:
    check_picture_path(args.picture)
    with closing(open_backend(settings)) as backend:
        monitor = Monitor(Options(roi="full"), backend)
        for frame in read_video(args.video, settings.fps):
            monitor.push(frame)
            if (pipeline := monitor.pipeline) and pipeline.scene_analyser.history.full:
                break
        else:
            raise InputError(f"{args.video} is shorter than the 6.4 s that a map needs.")
        grid = pipeline.grid
        found = rate_map(
            backend.load(shipped("pulsemap")),
            pipeline.scene_analyser.history.cut(grid.whole, grid.rows, grid.columns),
        )
    margin = (PATCH_SIDE - PATCH_STEP) / 2 * grid.cell
    bottom, right = margin + np.array(found.rate_bpm.shape) * PATCH_STEP * grid.cell
    figure = Figure((12, 5 * min(1.3, frame.size[1] / frame.size[0]) + 0.5), layout="constrained")
    maps = (
        (
            "Rate where there is a pulse, bpm",
            np.where(found.no_pulse < 0.5, found.rate_bpm, np.nan),
            LOWEST_BPM,
            HIGHEST_BPM,
        ),
        ("Entropy: 0 is certain", found.entropy, 0, 1),
    )
    for axes, (title, values, low, high) in zip(figure.subplots(1, 2), maps, strict=True):
        axes.imshow(frame.picture())
        drawn = axes.imshow(
            values, "turbo", alpha=0.65, vmin=low, vmax=high, extent=(margin, right, bottom, margin)
        )
        axes.set(title=title, xticks=[], yticks=[])
        figure.colorbar(drawn, shrink=0.8)
    figure.savefig(args.picture, dpi=100)
