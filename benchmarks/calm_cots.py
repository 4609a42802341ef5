"""Accuracy on simulated cots with nothing going on: by rate, skin tone, depth, lamp and breathing."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.bounds import rows_with_bounds
from benchmarks.cots import across_the_band, trials, watch
from benchmarks.page import data_folder
from benchmarks.runs import fresh_seed, with_seed
from edge.reporting.table import markdown
from edge.signals.window import BREATHING_WINDOW_S as WINDOW_S
from edge.simulator.cot import Cot
from edge.simulator.materials import skin_coloured
from edge.vitals.options import Options
from engines.data.pictures import read_pictures, split
from engines.evaluation.trial import Trial

_TONES = {"Lightest skin": 0, "Light": 0.25, "Medium": 0.5, "Dark": 0.75, "Darkest skin": 1}


@cache
def groups() -> dict[str, list[Trial]]:
    band = trials(across_the_band(24, fresh_seed() + 1000))
    found = {"35–310 bpm": band, "of which 35–119": band[:8], "131–214": band[8:16], "226–310": band[16:]}
    for name, tone in _TONES.items():
        found[name] = trials(replace(cot, tone=tone) for cot in across_the_band(10, fresh_seed() + 1100))
    found["A pulse of 0.05%, lightest skin"] = trials(
        replace(cot, depth=0.0005, tone=0) for cot in across_the_band(10, fresh_seed() + 1200)
    )
    found["A pulse of 0.05%, any skin"] = trials(
        replace(cot, depth=0.0005) for cot in across_the_band(10, fresh_seed() + 1200)
    )
    lamps = zip(
        across_the_band(10, fresh_seed() + 1300), (2.6, 3.4, 0.9, 3.9, 1.2, 1.7, 2.2, 1, 3, 1.4), strict=True
    )
    found["Under a 1% flicker in the band"] = trials(replace(cot, flicker_hz=hertz) for cot, hertz in lamps)
    found["In a screen's restless light, 0.1–2%"] = trials(
        replace(cot, screen_depth=0.001 * 1.4 ** (3 * at % 10))
        for at, cot in enumerate(across_the_band(10, fresh_seed() + 1350))
    )
    return found


def heart() -> str:
    held_out = split(read_pictures(data_folder() / "detector"))[1]
    photos = [
        each.pixels
        for each in held_out
        if each.source == "infant-photos" and skin_coloured(each.pixels).mean() > 0.03
    ]
    painted = trials(
        replace(cot, photo=photo, tone=0.2)
        for cot, photo in zip(across_the_band(16, fresh_seed() + 1400), photos[::3], strict=False)
    )
    found = groups() | {"Held-out photos with a painted pulse": painted}
    for name in ("rtrppg", "physnet"):
        found[f"35–310 bpm, `{name}`"] = trials(
            across_the_band(24, fresh_seed() + 1000), options=Options(extractor=name)
        )
    return with_seed(markdown(rows_with_bounds("Simulated", found)))


def recorded_breathing(path: Path) -> tuple[Callable[[float], float], Callable[[float], float], int]:
    """The chest's position and its true rate, from the peaks of the trace, and its length in seconds."""
    time_s, trace = np.loadtxt(path, delimiter=",", skiprows=1).T
    time_s -= time_s[0]
    smooth = signal.sosfiltfilt(signal.butter(2, (0.2, 2), "bandpass", fs=20, output="sos"), trace)
    size = np.percentile(np.abs(smooth), 85)
    depth = (trace - trace.mean()) / size
    breaths_s = time_s[signal.find_peaks(smooth, prominence=0.5 * size, distance=10)[0]]

    def counted(end_s: float) -> float:
        return 60 / float(np.diff(breaths_s[(breaths_s > end_s - WINDOW_S) & (breaths_s <= end_s)]).mean())

    return lambda at_s: float(np.interp(at_s, time_s, depth)), counted, int(time_s[-1])


def breathing() -> str:
    rows = [["Simulated chest", "Seconds", "Reported", "Mean error a minute", "Interval holds"]]
    errors: dict[str, list[tuple[float, bool]]] = {}

    def add(name: str, cot: Cot, seconds: int, truth: Callable[[float], float | None]) -> None:
        for reading in watch(cot, seconds)[WINDOW_S:]:
            rate, true = reading.respiratory_rate, truth(reading.stream_time_s) or np.nan
            errors.setdefault(name, []).append(
                (abs(rate.value - true), rate.low <= true <= rate.high) if rate else (np.nan, False)
            )

    for number, path in enumerate(sorted((data_folder() / "preterm").glob("breathing-*.csv"))):
        chest, counted, seconds = recorded_breathing(path)
        for seed in range(2):
            cot = Cot(fresh_seed() + 1500 + 2 * number + seed, breath_px=0.4, chest=chest)
            add("A real preterm infant's trace, 0.4 px deep", cot, seconds, counted)
    for seed, rate in enumerate((16, 25, 40, 60, 80, 98), fresh_seed() + 1510):
        cot = Cot(seed, breaths_per_minute=rate)
        add("16–98 a minute", cot, 40, cot.true_breaths_per_minute)
    for name, each in errors.items():
        error, held = np.array(each).T
        known = np.isfinite(error)
        rows.append(
            [
                name,
                str(len(error)),
                f"{known.mean():.1%}",
                f"{error[known].mean():.2f}",
                f"{held[known].mean():.1%}",
            ]
        )
    return with_seed(markdown(rows))
