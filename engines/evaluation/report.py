"""A study as one HTML page that needs no other file."""

import base64
import io
from collections.abc import Iterator
from html import escape

from matplotlib.figure import Figure

from edge.reporting.table import Rows
from engines.evaluation.plots import agreement_plot, trace_plot
from engines.evaluation.scoring.legend import legend
from engines.evaluation.study import Study
from engines.evaluation.tables import BREATHING, HEART, LEFT_OUT, LISTED, WARNINGS, sections

_STYLE = """body{font:15px/1.5 system-ui,sans-serif;max-width:96rem;margin:2rem auto;padding:0 1rem;color:#17202a}
table{border-collapse:collapse;font-variant-numeric:tabular-nums}img{max-width:100%}p,ul{max-width:70rem}h2{font-size:1.1rem;margin-top:2rem}
div{overflow-x:auto}th,td{padding:.25rem .6rem;border-bottom:1px solid #d5dae0;text-align:right;vertical-align:top}
td:first-child{min-width:11rem}tr>:first-child,.words :is(th,td){text-align:left}summary{cursor:pointer}"""
_MAX_TRACES = 60
_MAX_UNFOLDED_ROWS = 40


def page(study: Study) -> str:
    summary, first, parts = study.summary, [], []
    for title, rows in sections(study):
        if title in (WARNINGS, LEFT_OUT):  # Above the figures, which they qualify.
            items = "".join(f"<li>{escape(name)}: {escape(why)}</li>" for name, why in rows[1:])
            first.append(f"<h2>{title}</h2><ul>{items}</ul>")
        else:
            parts.append(f"<h2>{escape(title)}</h2>{_table(rows, title in LISTED)}")
            parts += _agreement(study, title == HEART) if title in (HEART, BREATHING) else ()
    software = "; ".join(summary["software"])
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>nicu-edge evaluation</title>'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<style>{_STYLE}</style><h1>nicu-edge evaluation</h1>"
        f"<p>Made on {escape(summary['date'].replace('T', ' at '))} by nicu-edge {escape(summary['nicu_edge'])}."
        f"{f' The boxes ran {escape(software)}.' * bool(software)}</p>"
        "<p>A research tool, not a medical device. Errors count only the seconds with a rate, so read each beside "
        "the share reported. The legend at the end explains each column.</p>"
        f"{''.join([*first, *parts])}<h2>Each recording</h2>{''.join(_traces(study))}"
        f"<h2>Legend</h2>{_table(legend(study.rules), True)}"
    )


def _agreement(study: Study, is_heart: bool) -> Iterator[str]:
    for name, cards in study.scorecards.items():
        scores = study.summary["extractors"][name]
        if not (scores := scores if is_heart else scores.get("respiration")):
            continue
        keys = (
            f"{each}_{'bpm' if is_heart else 'per_min'}" for each in ("lower_limit", "bias", "upper_limit")
        )
        pairs = [(card.heart if is_heart else card.breathing).pairs for card in cards]
        figure = agreement_plot(
            pairs, [scores[key] for key in keys], "bpm" if is_heart else "breaths a minute"
        )
        title = f"{name}, {'agreement' if is_heart else 'agreement of respiration'}"
        yield f"<h2>{escape(title)}</h2>{_image(figure, 'Agreement and Bland–Altman plots')}"


def _traces(study: Study) -> Iterator[str]:
    names = list(dict.fromkeys(card.name for cards in study.scorecards.values() for card in cards))
    for name in names[:_MAX_TRACES]:
        own = {key: card for key, cards in study.scorecards.items() for card in cards if card.name == name}
        first = next(iter(own.values()))
        for vital, title, alarm in (
            (first.heart, name, "bradycardia"),
            (first.breathing, f"{name}, respiration", "apnoea"),
        ):
            if vital.has_reference or alarm in first.outcomes:
                yield _image(trace_plot(title, vital is first.heart, own), title)
    if len(names) > _MAX_TRACES:
        yield f"<p>These are the first {_MAX_TRACES} of {len(names)}. The tables count them all.</p>"


def _table(rows: Rows, has_words: bool = False) -> str:
    cells = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    table = (
        f"<div{' class=words' * has_words}><table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table></div>"
    )
    if len(rows) <= _MAX_UNFOLDED_ROWS:
        return table
    return f"<details><summary>{len(rows) - 1} rows</summary>{table}</details>"


def _image(figure: Figure, words: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return f'<img alt="{escape(words)}" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'
