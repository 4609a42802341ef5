"""Many recordings and several extractors, summed up."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from tqdm import tqdm

from edge.inference.onnx_runtime import OnnxRuntime
from edge.reporting.errors import InputError
from edge.reporting.version import __version__
from edge.vitals.flags import Flag
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from engines.evaluation.metrics import Seconds, agreement, bounds
from engines.evaluation.respiration import respiration_scores
from engines.evaluation.trial import UNREADABLE_RECORDING, Trial, run_trial
from engines.recordings.layouts import Recording
from engines.recordings.reference import Reference

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Study:
    trials: dict[str, list[Trial]]  # By extractor.
    failures: dict[str, str]  # By recording.

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The first extractor's figures stand at the top, and every extractor's under `extractors`."""
        each = {name: summarise(trials) for name, trials in self.trials.items()}
        first = next(iter(each))
        about = {"version": 1, "nicu_edge": __version__, "extractor": first}
        warnings: dict[str, list[str]] = {}
        for trial in (trial for trials in self.trials.values() for trial in trials if trial.warnings):
            warnings[trial.name] = list(dict.fromkeys([*warnings.get(trial.name, ()), *trial.warnings]))
        return about | each[first] | {"extractors": each, "failures": self.failures, "warnings": warnings}


def run_study(
    recordings: Sequence[Recording], options: Sequence[Options], delay: str = "0", speed: float = 1
) -> Study:
    backend = OnnxRuntime()
    for each in options:
        Monitor(each, backend)  # A bad model is the caller's mistake, not a recording's.
    trials: dict[str, list[Trial]] = {each.extractor: [] for each in options}
    failures = {}
    for recording in tqdm(recordings, "evaluate", unit="recording", leave=False, disable=None):
        try:
            results = {each.extractor: run_trial(recording, each, backend, delay, speed) for each in options}
        except UNREADABLE_RECORDING as error:
            cause = str(error) if isinstance(error, InputError) else f"it cannot be read ({error!r})."
            log.warning("%s is left out: %s", recording.name, cause)
            failures[recording.name] = cause
            continue
        for name, trial in results.items():
            trials[name].append(trial)
    if not any(trials.values()):
        raise InputError(
            "No recording could be scored. " + " ".join(f"{n}: {c}" for n, c in list(failures.items())[:3])
        )
    return Study(trials, failures)


def score_respiration(
    recordings: Sequence[Recording], options: Options, delay: str = "0"
) -> dict[str, Any] | None:
    """The `respiration` of a study's summary. Recordings without that reference are not run; None if all are so."""
    chosen = []
    for recording in recordings:
        try:
            if recording.respiration() is not None:  # The heart's serves only to find the delay.
                chosen.append(recording if delay == "auto" else replace(recording, reference=Reference))
        except UNREADABLE_RECORDING as error:
            log.warning("%s is left out: %s", recording.name, error)
    return run_study(chosen, [options], delay).summary.get("respiration") if chosen else None


def pooled(trials: Sequence[Trial]) -> Seconds:
    """The heart's seconds."""
    return Seconds.joined([trial.seconds for trial in trials if trial.has_heart_reference])


def summarise(trials: Sequence[Trial]) -> dict[str, Any]:
    """Each vital sign's figures are over the recordings that have its reference."""
    summary = _heart_summary([trial for trial in trials if trial.has_heart_reference])
    if scored := [(trial, trial.respiration) for trial in trials if trial.respiration]:
        summary["respiration"] = respiration_scores([each for _, each in scored]) | {
            "subjects": len({trial.subject for trial, _ in scored}),
            "recordings": {
                trial.name: respiration_scores([each]) | {"subject": trial.subject} for trial, each in scored
            },
        }
    return summary


def _heart_summary(trials: Sequence[Trial]) -> dict[str, Any]:
    seconds, flags = pooled(trials), [each for trial in trials for each in trial.flags]
    subjects = sorted({trial.subject for trial in trials})
    flagged = {flag.value: np.array([flag in each for each in flags], bool) for flag in Flag}
    flagged["no flag"] = np.array([not each for each in flags], bool)
    scores = agreement(seconds) if trials else agreement(seconds) | {"reported_share": None}
    return scores | {
        "subjects": len(subjects),
        "bounds": bounds([pooled([trial for trial in trials if trial.subject == name]) for name in subjects]),
        "by_flag": {name: agreement(seconds[chosen]) for name, chosen in flagged.items() if chosen.any()},
        "recordings": {
            trial.name: agreement(trial.seconds)
            | {
                key: getattr(trial, key)
                for key in ("subject", "estimated_delay_s", "applied_delay_s", "variability", "spans")
            }
            for trial in trials
        },
    }
