"""The heart rate from brightness alone."""

from dataclasses import replace

import cv2
import numpy as np

from benchmarks.bounds import rows_with_bounds
from benchmarks.cots import backend, trials, watch
from benchmarks.page import data_folder
from benchmarks.runs import fresh_seed, with_seed
from benchmarks.spells import spells
from edge.cameras.file import read_video
from edge.pictures.frame import Frame
from edge.reporting.table import markdown
from edge.simulator.cot import Cot, Spell
from edge.simulator.trials import PX
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options

_DOLL = Cot(heart_bpm=0, breaths_per_minute=0, monochrome=True)
LIFELESS = {
    "Breathing": lambda at: replace(
        _DOLL, breaths_per_minute=35 + 9 * at, breath_px=1.5, ventilated=at % 2 == 0
    ),
    "Rocked by 0.4 px": lambda at: replace(_DOLL, rocking_hz=0.9 + 0.37 * at, rocking_px=0.4 * PX),
    "A lamp's ripple of 0.2%": lambda at: replace(_DOLL, flicker_hz=0.9 + 0.37 * at, flicker_depth=0.002),
}


def night() -> str:
    cots = [Cot(fresh_seed() + at, heart_bpm=float(rate)) for at, rate in enumerate(np.linspace(60, 220, 20))]
    found = {
        "Infrared, a pulse of 0.1%, 60–220 bpm": trials(replace(cot, monochrome=True) for cot in cots),
        "Blue light alone": trials(replace(cot, spells=(Spell("blue", -9, 999),)) for cot in cots[::2]),
    }
    rows = [["In grey, with no pulse", "Seconds", "With a heart rate"]]
    for number, (name, make) in enumerate(LIFELESS.items()):
        readings = [
            each
            for at in range(8)
            for each in watch(replace(make(at), seed=fresh_seed() + 10 * number + at), 40, side=128)
        ]
        rows.append(
            [
                f"Simulated: {name.lower()}",
                str(len(readings)),
                str(sum(bool(each.heart_rate) for each in readings)),
            ]
        )
    readings = [
        each
        for wall in sorted((data_folder() / "no-pulse").glob("*.mkv"))
        for each in Monitor(Options("full"), backend()).watch(
            Frame(cv2.cvtColor(frame.pixels, cv2.COLOR_RGB2GRAY), frame.time_s, "mono")
            for frame in read_video(wall)
        )
    ]
    rows.append(["The real walls", str(len(readings)), str(sum(bool(each.heart_rate) for each in readings))])
    read = markdown(rows_with_bounds("Simulated", found))
    return with_seed(f"{read}\n\n{markdown(rows)}")


def night_spells() -> str:
    return spells(monochrome=True)
