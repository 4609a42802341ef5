"""Many recordings' scorecards, as the figures of a study."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from edge.vitals.flags import Flag
from engines.evaluation.metrics import Scores, ratio_bounds
from engines.evaluation.respiration import per_minute
from engines.evaluation.scoring.alarm_figures import SubjectAlarms, alarm_figures
from engines.evaluation.scoring.events import PATIENT_ALARMS
from engines.evaluation.scoring.scorecard import ALL, NO_FLAG, Scorecard, VitalScores
from engines.evaluation.scoring.tally import Tally
from engines.evaluation.scoring.timeline import Group
from engines.recordings.exports.stamps import DAY_S

LISTS = {"missed": "misses", "false": "false_alarms", "unverified": "unverified_alarms"}
_FLAG_ORDER = [flag.value for flag in Flag]
_HEART, _BREATHING = attrgetter("heart"), attrgetter("breathing")
_ABOUT = ("estimated_delay_s", "applied_delay_s", "variability", "spans")

Vital = Callable[[Scorecard], VitalScores]


def summarise_scorecards(
    cards: Sequence[Scorecard], traits: Mapping[str, Mapping[str, str]] | None = None
) -> dict[str, Any]:
    """Each vital's figures are over the recordings that have its reference. `traits` are by subject."""
    summary, hearts, breaths = (
        _figures(cards, ALL),
        _with_reference(cards, _HEART),
        _with_reference(cards, _BREATHING),
    )
    summary["by_flag"] = {flag: each.agreement() for flag, each in _by_flag(hearts, _HEART)}
    summary["recordings"] = {
        card.name: card.heart.tallies[ALL].agreement()
        | {"subject": card.subject}
        | {key: card.about[key] for key in _ABOUT}
        for card in hearts
    }
    if breaths:
        summary["respiration"] |= {
            "by_flag": {flag: _respiration(each) for flag, each in _by_flag(breaths, _BREATHING)},
            "recordings": {
                card.name: _respiration(card.breathing.tallies[ALL]) | {"subject": card.subject}
                for card in breaths
            },
        }
    for name, figures in summary["alarms"].items():
        outcomes = [outcome for card in cards for outcome, _ in card.outcomes.get(name, ())]
        figures |= {
            key: [each.details for each in outcomes if each.verdict == verdict]
            for verdict, key in LISTS.items()
        }
        figures["recordings"] = {
            card.name: _alarm([card], name, ALL) for card in cards if name in card.outcomes
        }
    everything = _total(cards, _BREATHING, ALL)
    summary["apnoea_watched_share"] = everything.ratio("watched", "seconds")
    counts = {
        name: sum(card.technical_alarms[name] for card in cards) for name in ("no_reading", "no_respiration")
    }
    summary["technical_alarms"] = {
        name: {"count": count, "per_day": DAY_S * count / (everything["seconds"] or 1)}
        for name, count in counts.items()
    }
    summary["subgroups"] = {}
    for (kind, value), figures in _subgroups(cards, traits or {}):
        summary["subgroups"].setdefault(kind, {})[value] = figures
    return summary


def _figures(cards: Sequence[Scorecard], group: Group) -> dict[str, Any]:
    hearts, breaths = _with_reference(cards, _HEART), _with_reference(cards, _BREATHING)
    figures: dict[str, Any] = _total(hearts, _HEART, group).agreement() | (
        {} if hearts else {"reported_share": None}
    )
    figures |= _over_subjects(hearts, _HEART, group)
    if breaths:
        over = _over_subjects(breaths, _BREATHING, group)
        over["bounds"] = per_minute(over["bounds"])
        figures["respiration"] = _respiration(_total(breaths, _BREATHING, group)) | over
    return figures | {"alarms": {name: _alarm(cards, name, group) for name in PATIENT_ALARMS}}


def _alarm(cards: Sequence[Scorecard], name: str, group: Group) -> dict[str, Any]:
    return alarm_figures(
        [
            SubjectAlarms(
                [outcome for card in own for outcome, groups in card.outcomes[name] if group in groups],
                _total(own, _BREATHING if name == "apnoea" else _HEART, group),
            )
            for own in _by_subject([card for card in cards if name in card.outcomes])
        ]
    )


def _subgroups(
    cards: Sequence[Scorecard], traits: Mapping[str, Mapping[str, str]]
) -> Iterator[tuple[Group, dict[str, Any]]]:
    kinds = dict.fromkeys(kind for own in traits.values() for kind in own)
    for kind in kinds:
        values = {card.subject: traits.get(card.subject, {}).get(kind) for card in cards}
        for value in sorted(
            filter(None, {*values.values()}), key=lambda each: (not each.startswith("under"), each)
        ):
            yield (kind, value), _figures([card for card in cards if values[card.subject] == value], ALL)
    timed = {group for card in cards for group in card.heart.tallies if group[0] not in ("", "flag")}
    for group in sorted(timed, key=lambda each: (each[0] == "tag", each)):
        yield group, _figures([card for card in cards if group in card.heart.tallies], group)


def _over_subjects(cards: Sequence[Scorecard], vital: Vital, group: Group) -> dict[str, Any]:
    tallies = [_total(own, vital, group) for own in _by_subject(cards)]
    ratios = {
        "reported_share": ("reported", "seconds"),
        "mae_bpm": ("absolute", "compared"),
        "gross_share": ("gross", "compared"),
        "coverage": ("covered", "bounded"),
    } | ({"readable_share": ("readable", "seconds")} if vital is _BREATHING else {})
    sums = {key: np.array([each[key] for each in tallies]) for keys in ratios.values() for key in keys}
    bounds = {name: ratio_bounds(sums[part], sums[whole]) for name, (part, whole) in ratios.items()}
    return {"subjects": len(tallies), "bounds": bounds}


def _respiration(tally: Tally) -> Scores:
    found = {key: value for key, value in tally.agreement().items() if key not in ("snr_db", "tmc")}
    return per_minute(found) | {
        f"{name}_share": tally.ratio(name, "seconds") or 0.0 for name in ("readable", "watched")
    }


def _by_flag(cards: Sequence[Scorecard], vital: Vital) -> Iterator[tuple[str, Tally]]:
    flags = {value for card in cards for kind, value in vital(card).tallies if kind == "flag"}
    order = [*_FLAG_ORDER, *sorted(flags - {*_FLAG_ORDER, NO_FLAG}), NO_FLAG]
    return ((flag, _total(cards, vital, ("flag", flag))) for flag in order if flag in flags)


def _total(cards: Sequence[Scorecard], vital: Vital, group: Group) -> Tally:
    return sum((tally for card in cards if (tally := vital(card).tallies.get(group))), Tally.empty())


def _with_reference(cards: Sequence[Scorecard], vital: Vital) -> list[Scorecard]:
    return [card for card in cards if vital(card).has_reference]


def _by_subject(cards: Sequence[Scorecard]) -> list[list[Scorecard]]:
    return [
        [card for card in cards if card.subject == name] for name in sorted({card.subject for card in cards})
    ]
