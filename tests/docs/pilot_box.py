"""The real program at a simulated cot, whose events wait for a cue. Beside it, a bedside monitor logs the truth."""

import math
import os
import sys
import time
from pathlib import Path

from edge import cli
from edge.cameras import played
from edge.simulator.cot import Cot, Spell
from edge.simulator.film import film

MACHINE = Path(os.environ["MACHINE"])
SPELLS = {
    "7": (Spell("apnoea", 1, 31), Spell("heart", 8, 26, 70, ramp_s=6)),
    "8": (Spell("dark", 1, 28),),
}
cue_s = math.inf


class Cued:
    """An event whose times count from the cue."""

    def __init__(self, event):
        self._event = event

    def __getattr__(self, name):
        value = getattr(self._event, name)
        return value + cue_s if name in ("start_s", "end_s") else value


def frames(camera):
    global cue_s
    cot = Cot(seed=1, side=144, spells=tuple(map(Cued, SPELLS[MACHINE.name])))
    with (MACHINE / "truth").open("a", buffering=1) as truth:
        for number, frame in enumerate(played._paced(film(cot))):
            if number % cot.fps == 0:
                cue_s = min(cue_s, frame.time_s) if (MACHINE.parent / "cue").exists() else cue_s
                rates = cot.true_heart_bpm(frame.time_s), cot.true_breaths_per_minute(frame.time_s)
                print(time.time(), frame.time_s - cue_s, rates[0], rates[1], file=truth)
            yield frame


played.Simulated.frames = frames
sys.exit(cli.main())
