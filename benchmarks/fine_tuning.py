"""Fine-tuning from rates alone, on a kind of scene that the shipped weights handle badly."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.cots import scores
from benchmarks.page import run_sections
from edge.frame import Frame
from edge.inference.network import shipped
from edge.simulator.cot import Cot, Spell
from edge.simulator.film import film
from edge.table import markdown
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from engines.evaluation.study import run_study
from engines.evaluation.tables import rows_of
from engines.recordings.layouts import Recording
from engines.recordings.simulated import simulated_recording
from engines.training.train import Job
from engines.tuning.fine_tune import fine_tune


def _under_a_screen(cot: Cot, seconds: float) -> Iterator[Frame]:
    """A screen beside the cot throws a restless green light on it: just the colour in which a pulse is sought."""
    rng, glow = np.random.default_rng([cot.seed, 9]), 0.0
    for frame in film(cot, seconds):
        glow = 0.5 * glow + rng.normal(0, 0.012)
        lit = frame.pixels * np.array([1, 1 + glow, 1], np.float32) * 16
        yield replace(frame, pixels=np.minimum(lit, 4095).astype(np.uint16), bits=12)


def _recording(cot: Cot, seconds: float) -> Recording:
    return replace(simulated_recording(cot, seconds), frames=partial(_under_a_screen, cot, seconds))


def fine_tuning() -> str:
    cots = [
        Cot(seed, heart_bpm=130 + seed % 9 * 5, side=144, tone=seed % 5 / 8, dress="nappy")
        for seed in range(4000, 4022)
    ]
    unit, others = [_recording(cot, 60) for cot in cots[:16]], [_recording(cot, 40) for cot in cots[16:]]
    falls = [replace(cot, spells=(Spell("heart", 20, 99, 70, 4),)) for cot in cots[16:]]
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
        rows[0].append("Falls to 70 alarmed")
        for row, each in zip(rows[1:], options.values(), strict=True):
            ends = [list(Monitor(each).watch(_under_a_screen(cot, 34)))[-1] for cot in falls]
            row.append(
                f"{sum(any(alarm.name == 'bradycardia' for alarm in end.alarms) for end in ends)} of {len(falls)}"
            )
    return markdown(rows)


if __name__ == "__main__":
    run_sections("study.md", {"fine_tuning": fine_tuning})
