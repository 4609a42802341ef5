"""A video's readings as one picture: rates with their bands, alarms, flags, the respiration status and the waves."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edge.drawing.snapshot import check_picture_path
from edge.signals import spectrum
from edge.signals.window import SAMPLE_HZ, SAMPLES
from edge.vitals.flags import Flag
from edge.vitals.reading import RESPIRATION_SAMPLE_HZ, Reading, Respiration
from edge.ward.messages import respiration_reasons

_STATUS_COLOURS = {Respiration.BREATHING: "tab:orange", Respiration.PAUSED: "tab:purple"}
_PRIORITY_COLOURS = {"high": "red", "medium": "gold", "low": "c"}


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

    def save(self, title: str) -> None:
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
            np.arange(len(readings) * SAMPLE_HZ) / SAMPLE_HZ, pulses[:, -SAMPLE_HZ:].ravel(), linewidth=0.6
        )
        wave.set_ylabel("Pulse")
        extent = (0, time_s[-1], spectrum.RATES_BPM[0], spectrum.RATES_BPM[-1])
        spectra.imshow(
            np.sqrt(spectrum.power(pulses)).T, origin="lower", aspect="auto", extent=extent, cmap="magma"
        )
        spectra.set(xlabel="Seconds", ylabel="Pulse spectrum, bpm")
        figure.savefig(self._path, dpi=110)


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
    axes.plot(np.arange(len(samples)) / RESPIRATION_SAMPLE_HZ, samples, linewidth=0.6, color="tab:orange")
    axes.set(ylabel="Breathing", ylim=(-3, 3))  # Fixed, so that a pause is not magnified into breaths.
