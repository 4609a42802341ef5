"""The report's plots."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from edge.signals.arrays import Array
from engines.evaluation.scoring.events import HEART_ALARMS
from engines.evaluation.scoring.scorecard import Scorecard

_MARKS = {
    "caught": ("o", "tab:green", "event caught"),
    "missed": ("X", "tab:red", "event missed"),
    "false": ("^", "tab:orange", "false alarm"),
}


def agreement_plot(pairs: Sequence[Array], limits: Sequence[float | None], unit: str) -> Figure:
    """`limits` are Bland–Altman's lower one, the bias, and the upper one."""
    every = np.hstack(pairs)
    places, which = np.unique(every[0] + 1j * every[1], return_inverse=True)
    order = np.argsort(seconds := np.bincount(which, every[2]))  # The commonest are drawn last.
    truth, value, seconds = places.real[order], places.imag[order], seconds[order]
    figure = Figure((11, 3.8), layout="constrained")
    against, altman = figure.subplots(1, 2)
    style: dict[str, Any] = {
        "c": seconds,
        "norm": LogNorm(1, max(10, seconds.max(initial=0))),
        "linewidths": 0,
    }
    style["s"] = 22 if len(seconds) < 500 else 7
    against.scatter(truth, value, **style)
    against.set(xlabel=f"Reference, {unit}", ylabel=f"Camera, {unit}")
    dots = altman.scatter((value + truth) / 2, value - truth, **style)
    altman.set(xlabel=f"Mean of both, {unit}", ylabel=f"Camera − reference, {unit}")
    figure.colorbar(dots, ax=altman, label="Seconds at each point")
    if len(seconds):
        against.axline((truth.mean(),) * 2, slope=1, color="grey", linewidth=1, label="equal")
        against.legend(loc="upper left")
    if None not in limits:
        for limit, line, label in zip(limits, ("--", "-", "--"), ("95% limits", "bias", None), strict=True):
            altman.axhline(limit, color="grey", linestyle=line, linewidth=1, label=label)
        altman.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    return figure


def trace_plot(title: str, is_heart: bool, cards: Mapping[str, Scorecard]) -> Figure:
    """One recording, by each extractor. The events are the first's."""
    figure = Figure((11, 2.6), layout="constrained")
    axes, first = figure.subplots(), next(iter(cards.values()))
    trace = (first.heart if is_heart else first.breathing).trace
    time = _positions(first, trace.time_s)
    axes.plot(time, trace.reference.value, "k", linewidth=1, label="reference", zorder=3)
    if trace.step_s > 1:
        axes.plot(time, trace.reference.low, "k", linewidth=0.4, alpha=0.5, label="its lowest")
    for name, card in cards.items():
        own = (card.heart if is_heart else card.breathing).trace
        time = _positions(card, own.time_s)
        (line,) = axes.plot(time, own.camera.value, ".-", markersize=3, label=name.replace("$", r"\$"))
        band = "95% interval" if own.step_s == 1 else f"its range in {own.step_s} s"
        axes.fill_between(
            time,
            *own.camera[1:],
            color=line.get_color(),
            alpha=0.2,
            linewidth=0,
            label=band if card is first else None,
        )
    _mark_outcomes(axes, first, HEART_ALARMS if is_heart else ("apnoea",))
    axes.set_title(title, loc="left", parse_math=False)
    axes.set(xlabel="Seconds", ylabel="bpm" if is_heart else "Breaths a minute")
    if start := first.timebase.moment(0):
        zone = first.timebase.zone or start.tzinfo
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(zone))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
        if len(time) and np.ptp(trace.time_s) < 600:
            axes.xaxis.set_major_formatter(dates.DateFormatter("%H:%M:%S", zone))
        axes.set_xlabel(f"Time, {zone}")
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1.05), frameon=False, fontsize="small")
    return figure


def _mark_outcomes(axes: Axes, card: Scorecard, names: Sequence[str]) -> None:
    axes.margins(y=0.25)
    for row, (verdict, (marker, colour, label)) in enumerate(_MARKS.items()):
        entries = [
            each.entry for name in names for each, _ in card.outcomes.get(name, ()) if each.verdict == verdict
        ]
        if entries:
            time = _positions(card, card.heart.trace.first_s + np.array(entries))
            axes.plot(
                time, np.full(len(time), 0.96 - 0.05 * row), marker, color=colour, label=label,
                markersize=7 if len(time) < 50 else 3, transform=axes.get_xaxis_transform(),
            )  # fmt: skip


def _positions(card: Scorecard, time_s: Array) -> Array:
    """Matplotlib's dates are days since 1970."""
    return time_s if card.timebase.origin_s is None else (card.timebase.origin_s + time_s) / 86400
