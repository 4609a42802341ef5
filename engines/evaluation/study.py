"""Many recordings and several extractors, summed up."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import starmap
from typing import Any

from tqdm import tqdm

from edge.inference.onnx_runtime import OnnxRuntime
from edge.reporting.errors import InputError
from edge.version import __version__
from edge.vitals.monitor import Monitor
from edge.vitals.options import Options
from engines.evaluation.metrics import Seconds
from engines.evaluation.scoring.rules import ScoringRules
from engines.evaluation.scoring.scorecard import Scorecard, score_timeline
from engines.evaluation.scoring.summary import summarise_scorecards
from engines.evaluation.scoring.timeline import Timeline
from engines.evaluation.station import station_timeline
from engines.evaluation.trial import UNREADABLE_RECORDING, Trial, run_trial
from engines.recordings.exports.station import StationRecording
from engines.recordings.layouts import Recording
from engines.recordings.reference import Reference

log = logging.getLogger(__name__)

STATION = "station"
"""In place of an extractor's name, for readings that a station exported."""


@dataclass(frozen=True)
class Study:
    trials: dict[str, list[Trial]]  # By extractor.
    failures: dict[str, str]  # By recording.
    stays: list[Scorecard] = field(default_factory=list)  # The recordings that have no video.
    rules: ScoringRules = field(default_factory=ScoringRules)
    traits: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # By subject.

    @cached_property
    def scorecards(self) -> dict[str, list[Scorecard]]:
        """By extractor. A station's readings count with a sole extractor, and stand apart from several."""
        found = {
            name: [score_timeline(trial.timeline(), self.rules) for trial in trials]
            for name, trials in self.trials.items()
            if trials or not self.stays
        }
        if self.stays:
            found.setdefault(next(iter(found)) if len(found) == 1 else STATION, []).extend(self.stays)
        return found

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The first extractor's figures stand at the top, and every extractor's under `extractors`."""
        each = {name: summarise_scorecards(cards, self.traits) for name, cards in self.scorecards.items()}
        first, cards = next(iter(each)), [card for cards in self.scorecards.values() for card in cards]
        about = {
            "version": 1,
            "nicu_edge": __version__,
            "date": datetime.now().astimezone().isoformat(timespec="seconds"),
            "extractor": first,
            "software": sorted({name for card in cards for name in card.about.get("software", ())}),
            "rules": asdict(self.rules),
        }
        warnings: dict[str, list[str]] = {}
        for card in (card for card in cards if card.warnings):
            warnings[card.name] = list(dict.fromkeys([*warnings.get(card.name, ()), *card.warnings]))
        return about | each[first] | {"extractors": each, "failures": self.failures, "warnings": warnings}


def run_study(
    recordings: Sequence[Recording | StationRecording],
    options: Sequence[Options] = (),
    delay: str = "0",
    speed: float = 1,
    *,
    rules: ScoringRules | None = None,
    traits: Mapping[str, Mapping[str, str]] | None = None,
    on_timeline: Callable[[str, Timeline], None] = lambda *_: None,
) -> Study:
    """`on_timeline` gets each extractor's name and paired seconds, which are not kept."""
    backend, rules = OnnxRuntime(), rules or ScoringRules()
    options = options or [Options(limits=rules.alarm_limits())]
    for each in options if any(isinstance(each, Recording) for each in recordings) else ():
        Monitor(each, backend)  # A bad model is the caller's mistake, not a recording's.
    study = Study({each.extractor: [] for each in options}, {}, [], rules, traits or {})

    def timelines(recording: Recording | StationRecording) -> Iterator[tuple[str, Timeline]]:
        try:
            if isinstance(recording, StationRecording):
                found = {STATION: station_timeline(recording, rules, delay)}
                study.stays.append(score_timeline(found[STATION], rules))
            else:
                trials = {
                    each.extractor: run_trial(recording, each, backend, delay, speed) for each in options
                }
                found = {name: trial.timeline() for name, trial in trials.items()}
                for name, trial in trials.items():
                    study.trials[name].append(trial)
        except UNREADABLE_RECORDING as error:
            cause = str(error) if isinstance(error, InputError) else f"it cannot be read ({error!r})."
            log.warning("%s is left out: %s", recording.name, cause)
            study.failures[recording.name] = cause
        else:
            yield from found.items()

    for recording in tqdm(recordings, "evaluate", unit="recording", leave=False, disable=None):
        list(starmap(on_timeline, timelines(recording)))  # No name may hold one while the next is read.
    if not (study.stays or any(study.trials.values())):
        causes = (f"{name}: {cause}" for name, cause in list(study.failures.items())[:3])
        raise InputError(f"No recording could be scored. {' '.join(causes)}")
    return study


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
    return summarise_scorecards([score_timeline(trial.timeline(), ScoringRules()) for trial in trials])
