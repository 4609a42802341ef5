"""Which alarms are due to be paged, and in what words."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from edge.config.settings import StationSettings
from edge.station.state.bed import Bed
from edge.station.state.episodes import Episode
from edge.station.state.key import Key
from edge.station.state.tracker import OWN
from edge.station.state.wording import ALARM_WORDS
from edge.vitals.alarms import TECHNICAL, AlarmLimits
from edge.ward.messages import format_time

_NOTICE = "A research tool, not a medical device."
_SIGNAL_LOSS = {"heart": "no_reading", "respiration": "no_respiration"}


class Page(NamedTuple):
    key: Key
    episode: Episode
    turn: int
    body: dict[str, Any]


def due_pages(bed: Bed, settings: StationSettings, now: float) -> Iterator[Page]:
    """Each names the bed to go to, and has the key of the bed that raised it."""
    if not (alarms := bed.alarms):
        return
    for key, episode in alarms:
        if key != bed.key and episode.active:
            continue  # It is paged where it stands.
        if episode.high_since is None or episode.quiet or episode.passed_on_turn >= episode.turn:
            continue
        # A start that lies ahead is from before the clock was set back, and has been waited for long enough.
        if not 0 <= now - max(episode.high_since, episode.passed_on or 0) < settings.webhook_after_s:
            yield _page(bed.key, episode, "alarm", _alarm_words(episode))._replace(key=key)
    if loss := _monitoring_loss(bed, {each.name: each for _, each in alarms if each.name in TECHNICAL}):
        episode, since = loss
        if not (episode.quiet or episode.passed_on_turn >= 0 or now - since < settings.webhook_unmonitored_s):
            words = "Not monitored" if episode.name == OWN else "No vital sign can be read"
            yield _page(bed.key, episode, "unmonitored", f"{words} since {_clock_time(since)}")


def trial_body(who: str) -> dict[str, Any]:
    text = f"Test page from the nurse station, sent by {who}. No infant is concerned. {_NOTICE}"
    return {"version": 1, "kind": "test", "text": text}


def _monitoring_loss(bed: Bed, technical: dict[str, Episode]) -> tuple[Episode, float] | None:
    """The alarm that made it complete, and since when no vital with its alarms on has been read."""
    if own := technical.get(OWN):
        return own, own.started
    names = [name for vital, name in _SIGNAL_LOSS.items() if vital not in bed.control.alarms_off_in_force]
    if bed.vitals and bed.vitals.respiration is None and bed.vitals.respiratory_rate is None:
        names = ["no_reading"]  # Releases 0.1 and 0.2 have no alarm for breathing that they cannot read.
    if not names or any(name not in technical for name in names):
        return None
    limits = bed.control.confirmed.limits if bed.control.confirmed else {}
    since = max(
        technical[name].started - limits.get(f"{name}_s", getattr(AlarmLimits, f"{name}_s")) for name in names
    )
    return max((technical[name] for name in names), key=lambda each: each.started), since


def _alarm_words(episode: Episode) -> str:
    words = ALARM_WORDS.get(episode.name, episode.name)
    if episode.ended is None:
        return words
    return f"{words}, now over. It ended at {_clock_time(episode.ended)} after {episode.length_s:.0f} s"


def _page(key: Key, episode: Episode, kind: str, words: str) -> Page:
    body = episode.view() | {"version": 1, "kind": kind, "ward": key[0], "bed": key[1]}
    body["started"] = format_time(episode.started)
    body["text"] = f"Ward {key[0]}, bed {key[1]}: {words}. Not acknowledged. {_NOTICE}"
    return Page(key, episode, episode.turn, body)


def _clock_time(moment: float) -> str:
    return time.strftime("%H:%M:%S", time.localtime(moment))
