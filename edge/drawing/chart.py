"""A video's readings as one picture: rates with their bands, alarms, flags, the respiration status and the waves."""

import math
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edge.drawing.snapshot import check_picture_path
from edge.signals import spectrum
from edge.signals.window import SAMPLE_HZ, SAMPLES
from edge.vitals.alarms import RANKS, TECHNICAL
from edge.vitals.flags import Flag
from edge.vitals.reading import RESPIRATION_SAMPLE_HZ, Reading, Respiration
from edge.ward.messages import respiration_reasons

_STATUS_COLOURS = {Respiration.BREATHING: "tab:orange", Respiration.PAUSED: "tab:purple"}
_PRIORITY_COLOURS = {"high": "red", "medium": "gold", "low": "c"}
_TICKS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 3 * 3600, 12 * 3600)


class Chart:
    def __init__(self, path: Path) -> None:
        check_picture_path(path, (".png", ".svg", ".pdf", ".jpg"))
        self._path = path
        self._readings: list[Reading] = []

    def add(self, reading: Reading) -> None:
        pulse, chest = reading.pulse, reading.respiration_waveform
        self._readings.append(
            replace(
                reading,
                pulse=None if pulse is None else pulse.astype(np.float16),
                respiration_waveform=None if chest is None else chest[-RESPIRATION_SAMPLE_HZ:].copy(),
            )
        )

    def save(self, title: str, started: datetime | None = None) -> None:
        """With the time of the first frame, the axis is a clock."""
        readings = self._readings or [Reading(1)]
        time_s = np.array([each.stream_time_s for each in readings])
        figure = Figure((11, 10.5), layout="constrained")
        rates, status, chest, flags, wave, spectra = figure.subplots(
            6, sharex=True, height_ratios=(3, 1.4, 1.5, 1.7, 1.5, 2.5)
        )
        for name, label in (("heart_rate", "Heart"), ("respiratory_rate", "Breathing")):
            found = [getattr(each, name) for each in readings]
            value, low, high = np.array(
                [(each.value, each.low, each.high) if each else [np.nan] * 3 for each in found]
            ).T
            rates.plot(time_s, value, ".-", markersize=3, label=label)
            rates.fill_between(time_s, low, high, alpha=0.25)
        _shade_alarms(rates, readings)
        rates.set_title(f"{title}: a research tool, not a medical device", loc="left", parse_math=False)
        rates.set_ylabel("Per minute, with 95% band")
        rates.legend(frameon=False, ncols=2)
        _draw_respiration_status(status, readings)
        _draw_respiration_waveform(chest, readings)
        _draw_alarms_and_flags(flags, readings)
        pulses = np.array(
            [np.full(SAMPLES, np.nan) if each.pulse is None else each.pulse for each in readings]
        )
        wave.plot(
            time_s[0] - 1 + np.arange(len(readings) * SAMPLE_HZ) / SAMPLE_HZ,
            pulses[:, -SAMPLE_HZ:].ravel(),
            linewidth=0.6,
        )
        wave.set_ylabel("Pulse")
        extent = (time_s[0] - 1, time_s[-1], spectrum.RATES_BPM[0], spectrum.RATES_BPM[-1])
        spectra.imshow(
            np.sqrt(spectrum.power(pulses)).T, origin="lower", aspect="auto", extent=extent, cmap="magma"
        )
        spectra.set(xlabel="Seconds", ylabel="Pulse spectrum, bpm")
        if started is not None:
            _label_with_clock(spectra, started, time_s[0] - 1, time_s[-1])
        figure.savefig(self._path, dpi=110)


def _label_with_clock(axes: Axes, started: datetime, first_s: float, last_s: float) -> None:
    step_s = next((each for each in _TICKS_S if last_s - first_s <= 9 * each), _TICKS_S[-1])
    past_s = (started - started.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
    ticks_s = np.arange(math.ceil((past_s + first_s) / step_s) * step_s - past_s, last_s, step_s)
    axes.set_xticks(ticks_s, [f"{started + timedelta(seconds=each + 1e-3):%H:%M:%S}" for each in ticks_s])
    axes.set_xlabel(f"Time, from {started + timedelta(seconds=float(first_s)):%Y-%m-%d %H:%M:%S %z}")


def _shade_alarms(axes: Axes, readings: list[Reading]) -> None:
    """Those of the infant, behind the rates that raised them."""

    def highest(reading: Reading) -> str | None:
        own = (each.priority for each in reading.alarms if each.name not in TECHNICAL)
        return max(own, key=RANKS.__getitem__, default=None)

    for priority, run in groupby(readings, highest):
        if priority:
            times_s = [each.stream_time_s for each in run]
            axes.axvspan(
                times_s[0] - 1, times_s[-1], color=_PRIORITY_COLOURS[priority], alpha=0.15, linewidth=0
            )


def _draw_respiration_status(axes: Axes, readings: list[Reading]) -> None:
    """A row for each status. Unreadable seconds are in the row of their first reason."""
    rows: dict[str, list[Reading]] = {status.value: [] for status in _STATUS_COLOURS}
    for each in readings:
        reason = f": {respiration_reasons(each)[0]}" if each.respiration is Respiration.UNREADABLE else ""
        rows.setdefault(f"{each.respiration}{reason}", []).append(each)
    for row, own in enumerate(rows.values()):
        if own:
            spans = [(each.stream_time_s - 1, 1) for each in own]
            axes.broken_barh(spans, (row - 0.35, 0.7), color=_STATUS_COLOURS.get(own[0].respiration, "grey"))
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set_ylim(len(rows) - 0.5, -0.5)


def _draw_alarms_and_flags(axes: Axes, readings: list[Reading]) -> None:
    """A row for each alarm, in its priority's colour, and then one for each of the heart rate's flags."""
    marks = [
        (f"alarm: {a.name}", each, _PRIORITY_COLOURS[a.priority]) for each in readings for a in each.alarms
    ]
    marks += [(f"heart: {flag}", each, "grey") for flag in Flag for each in readings if flag in each.flags]
    rows = list(dict.fromkeys(name for name, _, _ in marks))
    for row, name in enumerate(rows):
        own = [(each.stream_time_s - 1, colour) for label, each, colour in marks if label == name]
        axes.broken_barh(
            [(at_s, 1) for at_s, _ in own], (row - 0.35, 0.7), color=[colour for _, colour in own]
        )
    axes.set_yticks(range(len(rows)), rows)
    axes.set_ylim(max(1, len(rows)) - 0.5, -0.5)


def _draw_respiration_waveform(axes: Axes, readings: list[Reading]) -> None:
    gap = np.full(RESPIRATION_SAMPLE_HZ, np.nan)
    samples = np.concatenate(
        [gap if each.respiration_waveform is None else each.respiration_waveform for each in readings]
    )
    time_s = readings[0].stream_time_s - 1 + np.arange(len(samples)) / RESPIRATION_SAMPLE_HZ
    axes.plot(time_s, samples, linewidth=0.6, color="tab:orange")
    axes.set(ylabel="Chest movement", ylim=(-3, 3))  # Fixed, so that a pause is not magnified into breaths.
