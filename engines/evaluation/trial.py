"""One recording through the daemon's own core, set against its reference."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from tqdm import tqdm

from edge.inference.network import Backend
from edge.reporting.errors import InputError
from edge.signals import spectrum
from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ, WINDOW_S
from edge.vitals.alarms import AlarmLimits
from edge.vitals.flags import Flag
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from edge.vitals.reading import Rate, Reading, Respiration
from edge.ward.messages import respiration_reasons
from engines.evaluation import metrics, plausibility
from engines.evaluation.metrics import Scores, Seconds
from engines.evaluation.respiration import RespirationTrial, respiration_trial
from engines.evaluation.scoring.timeline import Timeline
from engines.recordings.exports.annotations import Annotations
from engines.recordings.exports.readings import Labels, Rates, Readings
from engines.recordings.layouts import Recording
from engines.recordings.reference import Reference
from engines.recordings.respiration import RespirationReference

log = logging.getLogger(__name__)

FROM_S = 10
"""Scoring starts here, once the first window has filled."""
UNREADABLE_RECORDING = (ValueError, OSError, LookupError, TypeError, OverflowError)
_DELAYS_S = np.arange(-5, 20.1, 0.5)


@dataclass(frozen=True)
class Trial:
    name: str
    subject: str
    time_s: Array
    seconds: Seconds
    flags: list[tuple[Flag, ...]]
    estimated_delay_s: float | None
    applied_delay_s: float
    variability: dict[str, Scores]  # Of the camera and of the reference, over the same seconds.
    respiration: RespirationTrial | None = None  # None without a respiration reference.
    has_heart_reference: bool = True
    spans: dict[str, str] = field(
        default_factory=dict
    )  # Of the video, the heart's reference, and what was compared.
    warnings: tuple[str, ...] = ()
    readings: Readings | None = None  # All that the camera said, with its alarms.
    annotations: Annotations = field(default_factory=Annotations)
    limits: AlarmLimits = field(default_factory=AlarmLimits)

    def timeline(self) -> Timeline:
        seconds, breathing = self.seconds, self.respiration
        about = ("estimated_delay_s", "applied_delay_s", "variability", "spans")
        return Timeline(
            self.name,
            self.subject,
            self.readings or _readings_of(self.time_s, seconds, self.flags),
            seconds.truth if self.has_heart_reference else None,
            breathing.seconds.truth if breathing else None,
            breathing.is_paused if breathing else None,
            [(0, self.limits)],
            self.annotations,
            seconds.snr_db,
            seconds.tmc,
            {key: getattr(self, key) for key in about},
            self.warnings,
        )


def run_trial(
    recording: Recording, options: Options, backend: Backend, delay: str = "0", speed: float = 1
) -> Trial:
    reference = sped_up(recording.reference(), speed)
    respiration = _respiration_of(recording, speed, needed=reference.is_empty)

    def readings() -> Iterable[Reading]:
        frames = (replace(frame, time_s=frame.time_s / speed) for frame in recording.frames())
        watched = Monitor(options, backend).watch(frames)
        return tqdm(watched, recording.name, unit="s", leave=False, disable=None)

    delay_s = 0 if delay == "auto" else float(delay)
    if delay == "auto" and not reference.is_empty:
        # The waves are not kept, and their SNR depends on the delay.
        delay_s = score(recording, readings(), reference, 0, warns=False).estimated_delay_s or 0
    trial = score(recording, readings(), reference, delay_s, respiration)
    annotations = recording.annotations().delayed(delay_s) if speed == 1 else Annotations()
    for warning in annotations.warnings:
        log.warning("%s: %s", recording.name, warning)
    warnings = (*trial.warnings, *annotations.warnings)
    return replace(trial, annotations=annotations, limits=options.limits, warnings=warnings)


def _respiration_of(recording: Recording, speed: float, needed: bool) -> RespirationReference | None:
    """A fault in the respiration reference does not cost a recording its heart figures."""
    try:
        respiration = recording.respiration()
    except UNREADABLE_RECORDING as error:
        if needed:
            raise
        log.warning("%s is scored without respiration: %s", recording.name, error)
        return None
    return respiration and respiration.sped_up(speed)


def score(
    recording: Recording,
    readings: Iterable[Reading],
    reference: Reference,
    delay_s: float = 0,
    respiration: RespirationReference | None = None,
    warns: bool = True,
) -> Trial:
    rows, flags, respiration_rows, words = [], [], [], []
    beats_s: list[float] = []
    last_s = max(
        (each.time_s[-1] for each in (reference.rate, reference.wave) if each is not None), default=0
    )
    truths = reference.rate_bpm(np.arange(min(max(last_s, 0), 7 * 86400) + 2 + abs(delay_s)) + delay_s)
    for reading in readings:
        if (time_s := reading.stream_time_s) < FROM_S:
            continue
        truth = truths[round(time_s)] if time_s < len(truths) else np.nan
        rate, wave, snr_db, tmc = reading.heart_rate, reading.pulse, np.nan, np.nan
        if wave is not None and np.isfinite(truth):
            snr_db = 10 * np.log10(spectrum.snr(spectrum.power(wave), truth))
            tmc = metrics.template_match(wave, metrics.peaks_of(wave, truth, SAMPLE_HZ))
        if wave is not None and rate is not None:
            # Each window gives the beats of its middle second, where it is surest.
            peaks_s = metrics.peaks_of(wave, rate.value, SAMPLE_HZ) / SAMPLE_HZ + time_s - WINDOW_S
            for peak_s in peaks_s[(peaks_s >= time_s - 3.8) & (peaks_s < time_s - 2.6)]:
                if not beats_s or peak_s - beats_s[-1] > 30 / rate.value:
                    beats_s.append(peak_s)
        rows.append((time_s, *_with_interval(rate), truth, snr_db, tmc))
        readable = reading.respiration is not Respiration.UNREADABLE
        respiration_rows.append((time_s, *_with_interval(reading.respiratory_rate), readable))
        flags.append(reading.flags)
        words.append((respiration_reasons(reading), tuple(alarm.name for alarm in reading.alarms)))
    times, *columns = np.array(rows).reshape(-1, 7).T
    seconds = Seconds(*columns)
    spans, warnings = {}, list[str]()
    if not reference.is_empty:
        plausibility.check_overlap(reference, times, seconds.truth)
        warnings += plausibility.doubts(reference, times, seconds, delay_s)
        span, compared_s = plausibility.span_of(reference), times[np.isfinite(seconds.truth)]
        if len(compared_s):
            spans = {"video": span.between(0, times[-1]), "reference": str(span)}
            spans["compared"] = span.between(compared_s[0], compared_s[-1])
    contact_s = reference.beats_s - delay_s
    covered = np.isin(np.floor(contact_s + 3.7), times[np.isfinite(seconds.value)])
    varies = {
        "camera": metrics.variability(np.array(beats_s)),
        "reference": metrics.variability(contact_s[covered]),
    }
    found_s = _delay_s(times, seconds.value, reference)
    scored = respiration_trial(respiration_rows, respiration, delay_s) if respiration else None
    if respiration and len(times):
        known = np.isfinite(respiration.is_breathing(np.arange(times[-1] + 1)))
        runs = f"its respiration reference runs from {respiration.knots_s[0]:.0f} to {respiration.knots_s[-1]:.0f} s"
        if not known.any():
            cause = (
                f"No overlap: {runs}, and has no reading in the video's {times[-1]:.0f} s. "
                "Check --video-start and --time-unit."
            )
            if reference.is_empty:
                raise InputError(cause)
            log.warning("%s is scored without respiration: %s", recording.name, cause)
            scored = None
        elif known.mean() < plausibility.MIN_COVERED_SHARE:
            warnings.append(f"{runs}, and barely overlaps the video: in {known.sum()} of {times[-1]:.0f} s.")
    heart = (times, seconds, flags, found_s, delay_s, varies)
    breathing = np.array(respiration_rows, float).reshape(-1, 5).T
    said = replace(
        _readings_of(times, seconds, flags),
        breathing=Rates(*breathing[1:4]),
        is_readable=breathing[4] > 0,
        respiration_flags=Labels.of(reasons for reasons, _ in words),
        alarms=Labels.of(names for _, names in words),
    )
    trial = Trial(
        recording.name,
        recording.subject,
        *heart,
        scored,
        not reference.is_empty,
        spans,
        tuple(warnings),
        said,
    )
    for warning in warnings if warns else ():
        log.warning("%s: %s", recording.name, warning)
    return trial


def _readings_of(time_s: Array, seconds: Seconds, flags: list[tuple[Flag, ...]]) -> Readings:
    """With the heart alone."""
    no_words, always = Labels.of([()] * len(time_s)), np.ones(len(time_s), bool)
    heart, breathing = (
        Rates(seconds.value, seconds.low, seconds.high),
        Rates(*np.full((3, len(time_s)), np.nan)),
    )
    first_s = float(time_s[0]) if len(time_s) else FROM_S
    return Readings(first_s, heart, breathing, Labels.of(flags), no_words, no_words, ~always, always, always)


def _with_interval(rate: Rate | None) -> tuple[float, float, float]:
    return (rate.value, rate.low, rate.high) if rate else (np.nan, np.nan, np.nan)


def sped_up(reference: Reference, speed: float) -> Reference:
    if speed == 1:
        return reference
    # A rate covers the wrong stretch of a video that is sped up, so it serves only where there is no wave.
    rate, wave = None if reference.wave else reference.rate, reference.wave
    # The middles of the reference's window and of ours are made to coincide.
    shift_s = WINDOW_S * (speed - 1) / 2
    return Reference(
        rate and replace(rate, time_s=(rate.time_s + shift_s) / speed, values=rate.values * speed),
        wave and replace(wave, time_s=wave.time_s / speed),
        notes=reference.notes,
    )


def _delay_s(time_s: Array, values: Array, reference: Reference) -> float | None:
    """By how much the reference lags. None unless the rate varies enough for one shift to fit clearly best."""
    time_s, values = time_s[np.isfinite(values)][:3600], values[np.isfinite(values)][:3600]
    errors = np.abs([reference.rate_bpm(time_s + shift) - values for shift in _DELAYS_S])
    enough = np.isfinite(errors).sum(1) >= max(20, 0.4 * len(values))
    if enough.sum() < 10:
        return None
    means = np.nanmean(np.minimum(errors[enough], metrics.GROSS_BPM), axis=1)
    return float(_DELAYS_S[enough][means.argmin()]) if means.min() < 0.7 * np.median(means) else None
