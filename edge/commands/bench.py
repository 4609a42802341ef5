"""`nicu-edge bench`: what each stage and network costs on this box, and whether it keeps up."""

import json
import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from edge.cameras.sources import camera_for
from edge.commands.build_engines import chosen_models
from edge.config.backends import engine_folder, open_backend
from edge.config.settings import Settings
from edge.daemon import board
from edge.diagnosis.speed import WARM_UP_S, judge_daemon, time_network
from edge.inference.gpu import GpuNetwork
from edge.reporting.table import aligned
from edge.ward.embedded import embedded_broker

log = logging.getLogger(__name__)

# Terbe (2021), on a Nano's GPU. His YOLO and DeepPhys are not ours, and read other sizes.
_PAPER_MS = {"detector": "71–429", "rateprobest": "9.09", "physnet-128": "1877", "deepphys": "187"}
_PAPER_WINDOW_MS = "1885"
_NETWORK_SHARE = 1 / 15  # Of --seconds, for timing each network.


def main(settings: Settings, args: Namespace) -> None:
    tensorrt = settings.tensorrt.model_copy(update={"engine_dir": engine_folder(settings)})
    settings = settings.model_copy(update={"tensorrt": tensorrt})
    # Not the configuration's, which the service may be using.
    camera = camera_for(args.source, settings.camera, settings.fps) if args.source else None
    rows = list(_networks(settings, chosen_models(settings, args.all), args.seconds * _NETWORK_SHARE))
    backend = "tensorrt" if any(row["backend"] == "tensorrt" for row in rows) else "onnxruntime"
    log.info(
        "Running the daemon on %s for %.0f s.",
        "the source" if camera else "a simulated cot",
        args.seconds + WARM_UP_S,
    )
    logging.getLogger("edge").setLevel(logging.WARNING)
    with embedded_broker() as broker:
        stages, verdict = judge_daemon(
            settings.model_copy(update={"backend": backend}), broker, args.seconds, camera
        )
    for name, latency in stages.items():
        paper = _PAPER_WINDOW_MS if name == "pulse" else None
        rows.append(
            {
                "kind": "stage",
                "name": name,
                "backend": backend,
                "precision": None,
                **dict(latency),
                "paper_nano_ms": paper,
            }
        )
    box = {
        "board": board.model(),
        "power_mode": board.power_mode(),
        "temperature_c": board.temperature_c(),
        "peak_memory_mb": board.memory_mb(field="VmHWM"),
    }
    if args.json:
        judged = {"keeps_up": verdict.keeps_up, "margin": round(verdict.margin, 2), **asdict(verdict)}
        print(json.dumps({"version": 1, **box, "timings": rows, "verdict": judged}))
        return
    headings = ["", "Name", "Back end", "Precision", "Median ms", "p95 ms", "p99 ms", "NICU paper, Nano ms"]
    print(aligned([headings, *([_shown(value) for value in row.values()] for row in rows)]))
    print("\n" + aligned([[key.replace("_", " "), _shown(value)] for key, value in box.items()]))
    print("\n" + verdict.describe(camera is not None and camera.is_buffered))


def _shown(value: object) -> str:
    return "–" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)


def _networks(settings: Settings, models: list[Path], budget_s: float) -> Iterator[dict[str, Any]]:
    timed: set[object] = set()
    for name, precision in (("onnxruntime", "fp32"), (settings.backend, "fp32"), (settings.backend, "fp16")):
        tensorrt = settings.tensorrt.model_copy(update={"precision": precision})
        with closing(
            open_backend(settings.model_copy(update={"backend": name, "tensorrt": tensorrt}))
        ) as backend:
            if timed and backend.name == "onnxruntime":
                return
            for model in models:
                network = backend.load(model)
                how = (
                    ("tensorrt", network.engine.precision)
                    if isinstance(network, GpuNetwork)
                    else ("onnxruntime", "fp32")
                )
                if (model, how) not in timed:
                    timed.add((model, how))
                    row = {"kind": "network", "name": model.stem, "backend": how[0], "precision": how[1]}
                    yield (
                        row
                        | dict(time_network(network, budget_s))
                        | {"paper_nano_ms": _PAPER_MS.get(model.stem)}
                    )
