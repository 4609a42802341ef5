"""A study as one HTML page that needs no other file."""

import base64
import io
from collections.abc import Mapping
from html import escape

import numpy as np
from matplotlib.figure import Figure

from edge.reporting.table import Rows
from engines.evaluation.respiration import RespirationTrial
from engines.evaluation.study import Study, pooled
from engines.evaluation.tables import LEFT_OUT, WARNINGS, sections
from engines.evaluation.trial import Trial

_STYLE = """body{font:15px/1.5 system-ui,sans-serif;max-width:70rem;margin:2rem auto;padding:0 1rem;color:#17202a}
table{border-collapse:collapse;font-variant-numeric:tabular-nums}img{max-width:100%}h2{font-size:1.1rem;margin-top:2rem}
th,td{padding:.25rem .6rem;border-bottom:1px solid #d5dae0;text-align:right}tr>:first-child{text-align:left}"""
_MOST_TRACES = 60


def page(study: Study) -> str:
    tables = list(sections(study))
    parts = [
        f"<h2>{escape(title)}</h2>{_table(rows)}"
        for title, rows in tables
        if title not in (WARNINGS, LEFT_OUT)
    ]
    parts[1:1] = [
        f"<h2>{escape(name)}, agreement</h2>{_image(_agreement(trials), 'Agreement and Bland–Altman plots')}"
        for name, trials in study.trials.items()
        if study.summary["recordings"]
    ]
    parts[:0] = [  # Above the figures, which they qualify.
        f"<h2>{title}</h2><ul>{''.join(f'<li>{escape(name)}: {escape(why)}</li>' for name, why in rows[1:])}</ul>"
        for title, rows in tables
        if title in (WARNINGS, LEFT_OUT)
    ]
    parts.append("<h2>Each recording</h2>")
    for trials in list(zip(*study.trials.values(), strict=True))[:_MOST_TRACES]:
        name, each = trials[0].name, dict(zip(study.trials, trials, strict=True))
        if trials[0].has_heart_reference:
            parts.append(_image(_trace(name, "bpm", each), name))
        if breathing := {key: trial.respiration for key, trial in each.items() if trial.respiration}:
            title = f"{name}, respiration"
            parts.append(_image(_trace(title, "Breaths a minute", breathing), title))
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>nicu-edge evaluation</title>'
        f"<style>{_STYLE}</style><h1>nicu-edge evaluation</h1><p>A research tool, not a medical device. "
        f"Errors count only the seconds with a rate, so read each beside the share reported.</p>{''.join(parts)}"
    )


def _table(rows: Rows) -> str:
    cells = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"


def _image(figure: Figure, words: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return f'<img alt="{escape(words)}" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'


def _agreement(trials: list[Trial]) -> Figure:
    seconds = pooled(trials)
    seconds = seconds[np.isfinite(seconds.value - seconds.truth)]
    error = seconds.value - seconds.truth
    figure = Figure((11, 3.8), layout="constrained")
    against, altman = figure.subplots(1, 2)
    against.plot(seconds.truth, seconds.value, ".", alpha=0.4)
    against.set(xlabel="Reference, bpm", ylabel="Camera, bpm")
    altman.plot((seconds.value + seconds.truth) / 2, error, ".", alpha=0.4)
    altman.set(xlabel="Mean of both, bpm", ylabel="Camera − reference, bpm")
    if len(error) > 1:
        against.axline((seconds.truth.mean(),) * 2, slope=1, color="grey", linewidth=1)
        for sigmas in (-1.96, 0, 1.96):
            altman.axhline(
                error.mean() + sigmas * error.std(ddof=1), color="grey", linestyle="--" if sigmas else "-"
            )
    return figure


def _trace(title: str, unit: str, trials: Mapping[str, Trial | RespirationTrial]) -> Figure:
    figure = Figure((11, 2.3), layout="constrained")
    axes, first = figure.subplots(), next(iter(trials.values()))
    axes.plot(first.time_s, first.seconds.truth, "k", linewidth=1, label="reference")
    for name, trial in trials.items():
        (line,) = axes.plot(trial.time_s, trial.seconds.value, ".-", label=name.replace("$", r"\$"))
        axes.fill_between(
            trial.time_s, trial.seconds.low, trial.seconds.high, color=line.get_color(), alpha=0.2
        )
    axes.set_title(title, loc="left", parse_math=False)
    axes.set(xlabel="Seconds", ylabel=unit)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure
