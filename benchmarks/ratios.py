"""The core's cost against the papers' own way, as ratios within one run on one thread."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import cv2
import numpy as np
import torch

from benchmarks.cots import backend
from edge.inference.network import shipped
from edge.inference.reference import probe
from edge.pictures.frame import Frame
from edge.reporting.table import markdown
from edge.scene.detection.detector import Detect, Detection, InlineDetectorRunner
from edge.scene.sampling.grid import Grid
from edge.simulator.cot import Cot, Spell
from edge.simulator.film import film
from edge.vitals.monitor import Monitor
from engines.networks.encoder_decoders import Rtrppg
from engines.networks.rateprobest import RateProbEst

_SECONDS = 32
"""A whole number of the detector's periods."""
_SETTLING_S = 10
_ROUNDS = 5
_RESTLESS = (Spell("limbs", -9, 999, 10), Spell("head", -9, 999, 4), Spell("squirm", 20, 24))
_FULL_SIZE = (2048, 1536)


def medians_ms(calls: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The calls take turns, so that whatever else the machine does falls on all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            call()
            started_s = time.process_time()
            call()
            seconds[name].append(time.process_time() - started_s)
    return {name: 1000 * float(np.median(each)) for name, each in seconds.items()}


def stages_ms(frames: Iterable[Frame]) -> dict[str, float]:
    """Processor time for each second of video, once the window has filled."""
    spent: Counter[str] = Counter()

    @contextmanager
    def stopwatch(stage: str) -> Iterator[None]:
        started_ns = time.process_time_ns()
        yield
        spent[stage] += time.process_time_ns() - started_ns

    def detector_runner(find: Detect) -> InlineDetectorRunner:
        def timed(frame: Frame, threshold: float) -> list[Detection]:
            with stopwatch("detector"):
                return find(frame, threshold)

        return InlineDetectorRunner(timed)

    monitor = Monitor(None, backend(), detector_runner=detector_runner, stopwatch=stopwatch)
    for index, frame in enumerate(frames):
        if index == 20 * _SETTLING_S:
            spent.clear()
        with stopwatch("all"):
            monitor.push(frame)
    spent["the rest"] = 2 * spent["all"] - spent.total()
    return {
        name: spent[name] / 1e6 / _SECONDS
        for name in ("reduce", "detector", "scene", "breathing", "pulse", "the rest", "all")
    }


def as_full_mosaic(frame: Frame) -> Frame:
    large = cv2.resize(frame.pixels.astype(np.uint16) * 16, _FULL_SIZE)
    mosaic = large[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = large[::2, ::2, 0], large[1::2, 1::2, 2]
    return Frame(mosaic, frame.time_s, "rggb", 12)


def ratios() -> str:
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    cv2.setNumThreads(1)
    # Not a short loop: noise that repeats has beats of its own, among which the pulse must first be proved.
    small = list(film(Cot(seed=1, breaths_per_minute=60, ventilated=True), _SETTLING_S + _SECONDS))
    rtrppg, rate = Rtrppg().eval(), RateProbEst().eval()
    window = torch.from_numpy(probe((1, 3, 128, 8, 8)))

    def ours(name: str) -> Callable[[], object]:
        extractor, estimator = backend().load(shipped(name)), backend().load(shipped("rateprobest"))
        return lambda: estimator(extractor(window.numpy())[None])

    one_pass = {"published": lambda: rtrppg.as_published(window)}
    calls = {
        "eager": lambda: rate(rtrppg.as_published(window)[None]),
        "rtrppg": ours("rtrppg"),
    }
    for name, frame in (("small", small[0]), ("large", as_full_mosaic(small[0]))):
        calls[f"reduce {name}"] = partial(Grid(frame).reduce, frame)
        calls[f"copy {name}"] = frame.pixels.copy
    ms = medians_ms(calls, 40)
    scenes: dict[str, Callable[[], Iterable[Frame]]] = {
        "calm": lambda: small,
        "restless": partial(iter, list(film(Cot(seed=1, spells=_RESTLESS), _SETTLING_S + _SECONDS))),
        "no pulse found": partial(iter, list(film(Cot(seed=1, heart_bpm=0), _SETTLING_S + _SECONDS))),
        "calm, 2048×1536 Bayer of 12 bits": lambda: map(as_full_mosaic, small),
    }
    stages, compared = [], []
    for name, frames in scenes.items():
        # A shared machine's pace drifts, so these take turns too, and the round with the middle ratio stands.
        rounds = [(stages_ms(frames()), medians_ms(one_pass, 9)["published"]) for _ in range(_ROUNDS)]
        spent, pass_ms = sorted(rounds, key=lambda each: each[0]["all"] / each[1])[_ROUNDS // 2]
        stages.append(spent)
        compared.append((f"A second of video: {name}", spent["all"], "One eager pass of RTRPPG", pass_ms))
    compared += [
        ("RTRPPG and RateProbEst", ms["rtrppg"], "Both as published, eager", ms["eager"]),
        ("Reducing a 500×500 frame", ms["reduce small"], "One copy of it", ms["copy small"]),
        ("Reducing a 2048×1536 Bayer frame", ms["reduce large"], "One copy of it", ms["copy large"]),
    ]
    rows = [
        [
            what,
            f"{own:.2f}",
            against,
            f"{theirs:.2f}",
            f"{own / theirs:.2g}",
        ]
        for what, own, against, theirs in compared
    ]
    by_stage = [[name, *(f"{each[name]:.1f}" for each in stages)] for name in stages[0]]
    tables = (
        [["Ours", "ms", "Against", "ms", "Ratio"], *rows],
        [["ms for each second of video", *scenes], *by_stage],
    )
    return "\n\n".join(map(markdown, tables))
