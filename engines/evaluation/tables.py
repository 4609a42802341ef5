"""A study as tables."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from edge.reporting.table import Rows, aligned
from engines.evaluation.respiration import GROSS_PER_MIN
from engines.evaluation.scoring.scorecard import Scorecard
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
_BREATHING_COLUMNS = RESPIRATION_COLUMNS | {
    "r": COLUMNS["r"],
    "lower_limit_per_min": COLUMNS["lower_limit_bpm"],
    "upper_limit_per_min": COLUMNS["upper_limit_bpm"],
}
_ALARM_COLUMNS = {
    "events": ("Events", "{:d}"),
    "caught": ("Caught", "{:d}"),
    "missed": ("Missed", "{:d}"),
    "sensitivity": ("Sensitivity", "{:.1%}"),
    "false": ("False", "{:d}"),
    "ppv": ("PPV", "{:.1%}"),
    "false_per_day": ("False a day", "{:.2f}"),
    "median_delay_s": ("Delay, s", "{:.0f}"),
    "watched_share": ("Watched", "{:.1%}"),
    "unverified": ("Not judged", "{:d}"),
    "suspended": ("Alarms off", "{:d}"),
}
HEART = "Heart rate against the reference, in bpm, from 10 s on"
BREATHING = "Respiratory rate against the reference, per minute, from 10 s on"
COMPARED = "What was compared"
_LISTS = {"Missed events": "misses", "False alarms": "false_alarms", "Alarms not judged": "unverified_alarms"}
LISTED = (*_LISTS, COMPARED)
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
    """The figures for the whole study come first, then what went wrong, and then the parts."""
    each = study.summary["extractors"]
    hearts = {name: scores for name, scores in each.items() if scores["recordings"]}
    breaths = {name: scores["respiration"] for name, scores in each.items() if "respiration" in scores}
    yield from _alarm_sections(each)
    if hearts:
        yield HEART, rows_of("Extractor", hearts, _ALL)
        yield from _bounds(hearts, "", HEADLINE[1:5], COLUMNS)
    if breaths:
        yield BREATHING, rows_of("Extractor", breaths, tuple(_BREATHING_COLUMNS), _BREATHING_COLUMNS)
        yield from _bounds(breaths, ", respiration", tuple(RESPIRATION_COLUMNS)[1:6], RESPIRATION_COLUMNS)
    yield from _subgroup_sections(each)
    for title, key in _LISTS.items():
        if rows := list(_listed(each, key)):
            headings = ["Recording", "Alarm", "Time", "Lasted, s", "Reference", "Camera", "Flags"]
            yield title, [headings + ["Why"] * (len(rows[0]) - len(headings)), *rows]
    yield from _heart_sections(hearts)
    for name, scores in breaths.items():
        yield f"{name}, respiration by recording", respiration_rows("Recording", scores["recordings"])
        yield f"{name}, respiration by flag", respiration_rows("Flag", scores["by_flag"])
    cards = {card.name: card for cards in study.scorecards.values() for card in cards}
    headings = ["Recording", "Video or readings", "Reference", "Compared", "Events by"]
    yield COMPARED, [headings, *map(_compared, cards.values())]
    if doubts := [[name, each] for name, warnings in study.summary["warnings"].items() for each in warnings]:
        yield WARNINGS, [["Recording", "Why"], *doubts]
    if study.failures:
        yield LEFT_OUT, [["Recording", "Why"], *map(list, study.failures.items())]


def _named(each: Mapping[str, Any], extractor: str, name: str) -> str:
    return f"{extractor}, {name}" if len(each) > 1 else name


def _alarm_sections(each: Mapping[str, Any]) -> Iterator[tuple[str, Rows]]:
    alarms = {
        _named(each, extractor, name): figures
        for extractor, scores in each.items()
        for name, figures in scores["alarms"].items()
        if figures["subjects"]
    }
    yield "Alarms against the reference", rows_of("Alarm", alarms, tuple(_ALARM_COLUMNS), _ALARM_COLUMNS)
    yield from _bounds(
        alarms, ", alarms", ("sensitivity", "ppv", "false_per_day", "median_delay_s"), _ALARM_COLUMNS, "Alarm"
    )
    rows = [
        [
            name,
            cell("reported_share", scores["apnoea_watched_share"]),
            *(f"{figures['per_day']:.1f}" for figures in scores["technical_alarms"].values()),
        ]
        for name, scores in each.items()
    ]
    headings = ["Extractor", "An apnoea could have been seen", "no_reading a day", "no_respiration a day"]
    yield "Time watched, and the equipment's alarms", [headings, *rows]


def _bounds(
    each: Mapping[str, Any], of: str, keys: Sequence[str], columns: Formats, first: str = "Extractor"
) -> Iterator[tuple[str, Rows]]:
    if (subjects := max((scores["subjects"] for scores in each.values()), default=0)) > 1:
        limits = {name: scores["bounds"] for name, scores in each.items()}
        yield f"95% bounds over {subjects} subjects{of}", rows_of(first, limits, keys, columns)


def _subgroup_sections(each: Mapping[str, Any]) -> Iterator[tuple[str, Rows]]:
    groups = {
        _named(each, extractor, f"{kind.replace('_', ' ')}: {value}"): figures
        for extractor, scores in each.items()
        for kind, values in scores["subgroups"].items()
        for value, figures in values.items()
        if len(values) > 1 or kind != "time_of_day"
    }
    alarms = {
        f"{name}, {alarm}": figures
        for name, group in groups.items()
        for alarm, figures in group["alarms"].items()
        if figures["events"] or figures["false"]
    }
    hearts = {name: group for name, group in groups.items() if group["subjects"]}
    breaths = {name: group["respiration"] for name, group in groups.items() if "respiration" in group}
    for what, scores, columns, keys, bounded in (
        ("Alarms", alarms, _ALARM_COLUMNS, tuple(_ALARM_COLUMNS)[:-2], "sensitivity"),
        ("Heart rate", hearts, COLUMNS, HEADLINE, "mae_bpm"),
        ("Respiratory rate", breaths, RESPIRATION_COLUMNS, tuple(RESPIRATION_COLUMNS)[:7], "mae_per_min"),
    ):
        if scores:
            headings, *rows = rows_of("Subgroup", scores, keys, columns)
            more = [
                [str(one["subjects"]), cell(bounded, one["bounds"][bounded], columns)]
                for one in scores.values()
            ]
            headings += ["Subjects", f"{columns[bounded][0]}, 95% bounds"]
            yield (
                f"{what} by subgroup",
                [headings, *(row + rest for row, rest in zip(rows, more, strict=True))],
            )


def _listed(each: Mapping[str, Any], key: str) -> Iterator[list[str]]:
    for extractor, scores in each.items():
        entries = [(name, entry) for name, figures in scores["alarms"].items() for entry in figures[key]]
        for name, entry in sorted(entries, key=lambda pair: (pair[1]["recording"], pair[1]["time_s"])):
            yield [
                entry["recording"],
                _named(each, extractor, name),
                entry["time"].replace("T", " ") if entry["time"] else f"{entry['time_s']:.0f} s",
                str(entry["duration_s"]),
                *(
                    "–" if entry[rate] is None else f"{entry[rate]:.0f}"
                    for rate in ("reference_rate", "camera_rate")
                ),
                ", ".join(f"{flag} {seconds} s" for flag, seconds in entry["flags"].items()) or "none",
                *([entry["why"]] if "why" in entry else []),
            ]


def _compared(card: Scorecard) -> list[str]:
    limits = (
        f"{each.bradycardia_bpm:g}–{each.tachycardia_bpm:g} bpm, {each.apnoea_s:g} s" for each in card.limits
    )
    events = "the alarm log" if card.uses_log else ", then ".join(words for words, _ in groupby(limits))
    return [card.name, *(card.about["spans"].values() or "–––"), events]


def _heart_sections(each: Mapping[str, Any]) -> Iterator[tuple[str, Rows]]:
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
