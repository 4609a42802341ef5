"""Fine-tuning from rates alone, on a kind of scene that the colour network has not learned."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.cots import scores
from benchmarks.page import run_sections
from edge.inference.network import shipped
from edge.pictures.frame import Frame
from edge.reporting.table import markdown
from edge.simulator.cot import Cot, Spell
from edge.simulator.film import film
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from engines.evaluation.study import run_study
from engines.evaluation.tables import rows_of
from engines.recordings.layouts import Recording
from engines.recordings.simulated import simulated_recording
from engines.training.train import Job
from engines.tuning.fine_tune import fine_tune


def _without_colour(cot: Cot, seconds: float) -> Iterator[Frame]:
    for frame in film(cot, seconds):
        grey = frame.pixels @ (16 * np.array([0.3, 0.5, 0.2], np.float32))
        yield replace(frame, pixels=grey.astype(np.uint16), layout="mono", bits=12)


def _recording(cot: Cot, seconds: float) -> Recording:
    return replace(simulated_recording(cot, seconds), frames=partial(_without_colour, cot, seconds))


def fine_tuning() -> str:
    cots = [
        Cot(seed, heart_bpm=130 + seed % 9 * 5, side=144, tone=seed % 5 / 8, dress="nappy")
        for seed in range(4000, 4022)
    ]
    unit, others = [_recording(cot, 60) for cot in cots[:16]], [_recording(cot, 40) for cot in cots[16:]]
    falls = [replace(cot, spells=(Spell("heart", 20, 99, 70, 4),)) for cot in cots[16:]]
    dolls = [
        replace(cot, heart_bpm=0, flicker_hz=1.2 + 0.4 * at, flicker_depth=0.0005 * 2**at)
        for at, cot in enumerate(cots[16:])
    ]
    with TemporaryDirectory() as scratch:
        job = Job("cellnet", Path(scratch, "tuned.pt"), start=shipped("cellnet"), command="benchmark")
        fine_tune(job, unit, None, "0")
        options = {
            "Shipped": Options(),
            "Fine-tuned": Options(extractor=str(job.checkpoint.with_suffix(".onnx"))),
        }
        found = run_study(others, list(options.values())).trials.values()
        rows = rows_of(
            "Simulated, six other infants",
            {name: scores(each) for name, each in zip(options, found, strict=True)},
        )
        rows[0] += ["Falls to 70 alarmed", "Rates from dolls under a flicker"]
        for row, each in zip(rows[1:], options.values(), strict=True):
            ends = [list(Monitor(each).watch(_without_colour(cot, 34)))[-1] for cot in falls]
            alarmed = sum(any(alarm.name == "bradycardia" for alarm in end.alarms) for end in ends)
            lifeless = [one for cot in dolls for one in Monitor(each).watch(_without_colour(cot, 30))]
            rates = sum(one.heart_rate is not None for one in lifeless)
            row += [f"{alarmed} of {len(falls)}", f"{rates} in {len(lifeless)} s"]
    return markdown(rows)


if __name__ == "__main__":
    run_sections("recordings.md", {"fine_tuning": fine_tuning})
