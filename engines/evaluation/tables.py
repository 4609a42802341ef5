"""A study as tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from edge.reporting.table import Rows, aligned
from engines.evaluation.respiration import GROSS_PER_MIN
from engines.evaluation.study import Study

COLUMNS = {
    "seconds": ("Seconds", "{:d}"),
    "reported_share": ("Reported", "{:.1%}"),
    "mae_bpm": ("MAE", "{:.2f}"),
    "gross_share": ("Over 10 off", "{:.1%}"),
    "coverage": ("Interval holds", "{:.1%}"),
    "median_width_bpm": ("Width", "{:.1f}"),
    "rmse_bpm": ("RMSE", "{:.2f}"),
    "r": ("r", "{:.3f}"),
    "bias_bpm": ("Bias", "{:+.2f}"),
    "lower_limit_bpm": ("Lower limit", "{:+.1f}"),
    "upper_limit_bpm": ("Upper limit", "{:+.1f}"),
    "snr_db": ("SNR dB", "{:.1f}"),
    "tmc": ("TMC", "{:.2f}"),
    "estimated_delay_s": ("Delay found, s", "{:.1f}"),
    "applied_delay_s": ("Delay applied, s", "{:.1f}"),
    "sdnn_ms": ("SDNN ms", "{:.0f}"),
    "rmssd_ms": ("RMSSD ms", "{:.0f}"),
    "lf_ms2": ("LF ms²", "{:.0f}"),
    "hf_ms2": ("HF ms²", "{:.0f}"),
}
RESPIRATION_COLUMNS = {
    "seconds": COLUMNS["seconds"],
    "readable_share": ("Readable", "{:.1%}"),
    "reported_share": COLUMNS["reported_share"],
    "mae_per_min": COLUMNS["mae_bpm"],
    "gross_share": (f"Over {GROSS_PER_MIN} off", "{:.1%}"),
    "coverage": COLUMNS["coverage"],
    "median_width_per_min": COLUMNS["median_width_bpm"],
    "rmse_per_min": COLUMNS["rmse_bpm"],
    "bias_per_min": COLUMNS["bias_bpm"],
}
WARNINGS, LEFT_OUT = "Scored, but in doubt", "Left out"
HEADLINE = tuple(COLUMNS)[:6]
_ALL, _DELAYS, _VARIABILITY = tuple(COLUMNS)[:13], tuple(COLUMNS)[13:15], tuple(COLUMNS)[15:]


Formats = Mapping[str, tuple[str, str]]


def cell(key: str, value: float | list[float] | None, columns: Formats = COLUMNS) -> str:
    if isinstance(value, list):
        return " to ".join(cell(key, each, columns) for each in value)
    return "–" if value is None else columns[key][1].format(value)


def rows_of(
    first: str,
    scores: Mapping[str, Mapping[str, Any]],
    keys: Sequence[str] = HEADLINE,
    columns: Formats = COLUMNS,
) -> Rows:
    body = [[name, *(cell(key, each[key], columns) for key in keys)] for name, each in scores.items()]
    return [[first, *(columns[key][0] for key in keys)], *body]


def respiration_rows(first: str, scores: Mapping[str, Mapping[str, Any]]) -> Rows:
    return rows_of(first, scores, tuple(RESPIRATION_COLUMNS), RESPIRATION_COLUMNS)


def sections(study: Study) -> Iterator[tuple[str, Rows]]:
    if study.summary["recordings"]:
        yield from _heart_sections(study)
    if "respiration" in study.summary:
        each = {name: scores["respiration"] for name, scores in study.summary["extractors"].items()}
        yield (
            "Respiratory rate against the reference, per minute, from 10 s on",
            respiration_rows("Extractor", each),
        )
        for name, scores in each.items():
            yield f"{name}, respiration by recording", respiration_rows("Recording", scores["recordings"])
    if spans := [
        [name, *each["spans"].values()] for name, each in study.summary["recordings"].items() if each["spans"]
    ]:
        yield "What was compared", [["Recording", "Video", "Reference", "Compared"], *spans]
    if doubts := [[name, each] for name, warnings in study.summary["warnings"].items() for each in warnings]:
        yield WARNINGS, [["Recording", "Why"], *doubts]
    if study.failures:
        yield LEFT_OUT, [["Recording", "Why"], *map(list, study.failures.items())]


def _heart_sections(study: Study) -> Iterator[tuple[str, Rows]]:
    each = study.summary["extractors"]
    yield "Heart rate against the reference, in bpm, from 10 s on", rows_of("Extractor", each, _ALL)
    if study.summary["subjects"] > 1:
        limits = {name: scores["bounds"] for name, scores in each.items()}
        yield (
            f"95% bounds over {study.summary['subjects']} subjects",
            rows_of("Extractor", limits, HEADLINE[1:5]),
        )
    for name, scores in each.items():
        recordings = scores["recordings"]
        yield f"{name}, by recording", rows_of("Recording", recordings, (*HEADLINE, "snr_db", *_DELAYS))
        yield f"{name}, by flag", rows_of("Flag", scores["by_flag"])
        varies = {
            f"{recording}, {source}": values
            for recording, found in recordings.items()
            for source, values in found["variability"].items()
            if values["sdnn_ms"] is not None
        }
        if varies:
            yield f"{name}, pulse-rate variability", rows_of("Recording", varies, _VARIABILITY)


def as_text(study: Study) -> str:
    return "\n\n".join(
        "\n".join([title, *map(": ".join, rows[1:])])
        if title in (WARNINGS, LEFT_OUT)
        else f"{title}\n{aligned(rows)}"
        for title, rows in sections(study)
    )
