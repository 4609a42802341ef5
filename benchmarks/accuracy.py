"""Every accuracy figure, and the plots of docs/accuracy.md."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks import calm_cots, events, heart, night, real_faces, real_video, respiration, spells
from benchmarks.page import DOCS, run_sections
from edge.vitals.options import Options
from engines.evaluation.study import pooled


def reliability() -> str:
    """Coverage by the interval's width, and the error as the widest intervals are left out."""
    simulated = [
        trial for name, trials in calm_cots.groups().items() if not name[0].islower() for trial in trials
    ]
    figure = Figure((11, 3.8), layout="constrained")
    holds, trade = figure.subplots(1, 2)
    for name, trials in (
        ("Real adults", real_video.adult_trials(Options("full"))),
        ("Simulated cots", list({id(each): each for each in simulated}.values())),
    ):
        seconds = pooled(trials)
        known = seconds[np.isfinite(seconds.value - seconds.truth)]
        known = known[np.argsort(known.high - known.low, kind="stable")]
        held, width = (known.low <= known.truth) & (known.truth <= known.high), known.high - known.low
        parts = np.array_split(np.arange(len(held)), 5)
        holds.plot(
            [width[each].mean() for each in parts],
            [100 * held[each].mean() for each in parts],
            "o-",
            label=name,
        )
        count = np.arange(1, len(held) + 1)
        trade.plot(
            100 * count[20:] / len(seconds.value), (np.cumsum(np.abs(known.value - known.truth)) / count)[20:]
        )
    holds.axhline(95, color="grey", linestyle="--")
    holds.set(xlabel="Width of the interval, bpm, by fifths", ylabel="It holds the truth, %", ylim=(80, 101))
    holds.legend(frameon=False)
    trade.set(
        xlabel="Share reported, %, narrowest intervals first",
        ylabel="Mean error, bpm",
        ylim=(0, None),
        xlim=(0, 100),
    )
    figure.savefig(DOCS / "pictures" / "reliability.png", dpi=90)
    return "![Coverage by width, and error against the share reported](pictures/reliability.png)"


if __name__ == "__main__":
    measures = (
        real_faces.faces, real_video.adults, real_video.infant, respiration.sleeping,
        spells.spells, night.night_spells, heart.heart_spells, respiration.mimics,
        spells.restless, respiration.well, heart.heart_mimics, events.lifeless,
        calm_cots.heart, reliability, calm_cots.breathing, spells.scenes, night.night, events.scenarios,
    )  # fmt: skip
    run_sections("accuracy.md", {each.__name__: each for each in measures})
