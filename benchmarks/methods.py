"""Every method on the same video: the tables of docs/methods.md."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.cots import across_the_band, backend, scores, trials
from benchmarks.page import run_sections
from benchmarks.peer import peer
from benchmarks.real_video import adult_trials, rates_on_walls
from benchmarks.runs import fresh_seed, with_seed
from edge.diagnosis.speed import time_calls
from edge.reporting.table import markdown
from edge.vitals.heart import extractor
from edge.vitals.heart.rate import filters
from edge.vitals.heart.rate.estimators import ESTIMATORS
from edge.vitals.options import Options
from engines.evaluation.tables import cell

_PAPERS = {
    "rtrppg": "3.99 bpm, 4.59 dB, 28.65 ms (B)",
    "physnet": "7.22 bpm (T); 3.87 bpm, 816 ms (B)",
    "deepphys": "27.0 bpm (T)",
    "pulsemap": "5.45 bpm (F)",
    "green": "10.2 bpm (F); −1.36 dB (B)",
    "green-red": "−0.51 dB (B)",
    "chrom": "10.6 bpm (F); −0.92 dB (B)",
    "pos": "4.12 bpm (F); 0.32 dB (B)",
    "pbv": "−0.29 dB (B)",
    "pvm": "1.07 dB (B)",
    "ica": "8.43 bpm (F)",
    "band-pass": "3.75 bpm, 4.8 dB (B)",
    "wavelet": "3.73 bpm, 4.7 dB (B)",
    "savitzky-golay": "3.98 bpm, 4.62 dB (B)",
    "lstm-mto": "3.66 bpm, 4.59 dB (B)",
    "lstm-mtm": "3.81 bpm, 9.96 dB (B)",
}
_REAL = ("reported_share", "mae_bpm", "gross_share", "snr_db")
_REAL_HEADINGS = ["Real: reported", "MAE", "Over 10 off", "SNR dB"]


def _on_real_faces(**choice: Any) -> list[str]:
    found = scores(adult_trials(Options("full", **choice)))
    return [cell(key, found[key]) for key in _REAL]


def _weights(name: str) -> str:
    model = extractor.model_of(name)
    return "0" if model is None else model.with_suffix(".md").read_text().split("| Weights | ")[1].split()[0]


def extractors() -> str:
    rows = [
        [
            "Extractor",
            *_REAL_HEADINGS,
            "Rates on walls",
            "Simulated: reported",
            "MAE",
            "SNR dB",
            "ms",
            "Weights",
            "Its paper's figure",
        ]
    ]
    cots = [replace(cot, tone=0.1 * at) for at, cot in enumerate(across_the_band(6, fresh_seed()))]
    for name in extractor.NAMES:
        method, simulated = (
            extractor.load_extractor(name, backend()),
            scores(trials(cots, 24, Options(extractor=name))),
        )
        cells = (
            np.random.default_rng(0).normal(0.5, 0.002, (128, method.side, method.side, 3)).astype(np.float32)
        )
        walls, cost = (
            rates_on_walls(Options("full", name))[0],
            time_calls(partial(method.extract, cells), 0.5),
        )
        on_cots = [cell(key, simulated[key]) for key in ("reported_share", "mae_bpm", "snr_db")]
        rows.append(
            [
                f"`{name}`",
                *_on_real_faces(extractor=name),
                str(walls),
                *on_cots,
                f"{cost.median_ms:.1f}",
                _weights(name),
                _PAPERS.get(name, ""),
            ]
        )
    return with_seed(markdown(rows))


def filters_and_rates() -> str:
    choices = [("filter", name) for name in filters.NAMES] + [("rate", name) for name in list(ESTIMATORS)[1:]]
    rows = [
        [f"`--{kind} {name}`", *_on_real_faces(extractor="pos", **{kind: name}), _PAPERS.get(name, "")]
        for kind, name in choices
    ]
    return markdown([["With `pos`", *_REAL_HEADINGS, "Its paper's figure, after RTRPPG"], *rows])


if __name__ == "__main__":
    run_sections("methods.md", {"extractors": extractors, "filters": filters_and_rates, "peer": peer})
