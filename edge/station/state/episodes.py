"""An alarm from its start until somebody has seen it. Times are on the station's clock.

| From                   | On                                 | To                                      |
|------------------------|------------------------------------|-----------------------------------------|
|                        | it starts                          | standing                                |
| standing               | acknowledged                       | standing and quiet                      |
| standing and quiet     | two minutes pass, or it gets worse | standing                                |
| standing               | it ends                            | latched, if a patient's; or else closed |
| standing and quiet     | it ends                            | closed                                  |
| latched                | acknowledged                       | closed                                  |
"""

from dataclasses import dataclass, replace
from typing import Any

from edge.station.state.key import Key
from edge.vitals.alarms import RANKS, TECHNICAL

SPELL_ALARMS = ("apnoea", "bradycardia", "pulse_lost")
QUIET_FOR_S = 120
_MAX_RECOVERY_S = 5
_RISES_AFTER_S = {"not_monitored": 120, "no_reading": 90, "no_respiration": 60}
"""Each makes two minutes without a number, as `no_reading` starts 30 s into them and `no_respiration` 60 s."""
_WORSE_BY_BPM = 10
_WORSE_WAY = {"bradycardia": -1, "apnoea": -1, "tachycardia": 1}


def rank(priority: str) -> int:
    """A priority that a later box has made up counts as medium."""
    return RANKS.get(priority, RANKS["medium"])


@dataclass
class Episode:
    id: str
    name: str
    priority: str  # Now; once it has ended, its highest.
    started: float
    run: str = ""
    seq: int = -1  # The run's latest message that showed it standing.
    start_seq: int | None = None  # And its first.
    first_live_seq: int | None = None
    alias: str | None = None  # For a box that sends no id: what its own events call it.
    stay: str = ""
    highest_priority: str = "low"
    duration_s: float = 0
    ended: float | None = None
    end_is_sure: bool = False  # Otherwise it only went unmentioned, and may yet be named again.
    lowest_bpm: float | None = None
    highest_bpm: float | None = None
    cause: str = ""
    quiet: bool = False
    acknowledged: float | None = None  # When, and by whom, it last was.
    acknowledged_by: str | None = None
    turn: int = 0  # How often it has begun to sound again. A pause and a page each cover one turn.
    turn_began: float = 0
    turn_bpm: float | None = None
    passed_on_turn: int = -1
    dismissed: bool = False  # It was the last infant's.
    passed_on: float | None = None
    high_since: float | None = None  # Its first moment at high priority since it was last acknowledged.
    pause_s: float | None = None  # Of an apnoea: from the last breath, which lies before the alarm.
    lead_s: float | None = None  # And by how much.
    first_seen: float = 0  # It tells two episodes with one id apart.
    start_is_sure: bool = False  # Its box has said when it started.
    measured_in: Key | None = None
    place: float | None = None  # The `since` of its stay's placement in that bed.
    left: float | None = None  # When its stay left that bed.
    is_still_raised: bool = False  # A live message has named it since it was dismissed.
    continued_as: str | None = None  # The id of its later part, which is another stay's.
    is_continuation: bool = False  # What its box says of its start and extremes is of the earlier part.

    @property
    def active(self) -> bool:
        return self.ended is None

    @property
    def is_shown(self) -> bool:
        latched = not self.quiet and self.name not in TECHNICAL
        return (self.active and self.is_still_raised) if self.dismissed else (self.active or latched)

    @property
    def onset(self) -> float:
        """An apnoea begins with the last breath, before its alarm."""
        if self.pause_s is None:
            return self.started
        return self.started - (max(0, self.pause_s - self.duration_s) if self.lead_s is None else self.lead_s)

    @property
    def recovery_s(self) -> float:
        """Of an apnoea that has ended: the breathing that it took to clear its alarm."""
        if self.pause_s is None or not self.end_is_sure:
            return 0
        return min(_MAX_RECOVERY_S, max(0, self.duration_s + self.started - self.onset - self.pause_s))

    @property
    def length_s(self) -> float:
        """Of the event itself, where that is known, and otherwise of its alarm."""
        return self.duration_s + self.started - self.onset - self.recovery_s

    def acknowledge(self, now: float, who: str, rate_bpm: float | None) -> None:
        self.quiet, self.acknowledged, self.acknowledged_by = True, now, who
        self.turn_bpm, self.high_since = rate_bpm or self.turn_bpm, None

    def sound_again(self, now: float) -> None:
        self.quiet, self.turn, self.turn_began = False, self.turn + 1, now
        self._start_paging_wait(now)

    def reopen(self, now: float) -> None:
        self.ended, self.end_is_sure = None, False
        self.sound_again(now)

    def set_priority(self, priority: str, now: float, is_news: bool = True) -> None:
        """An old message changes nothing, unless it shows that things were worse than anyone knew."""
        if self.name in _RISES_AFTER_S and rank(priority) < rank(self.priority):
            return
        is_present = is_news and self.active
        if rank(priority) > rank(self.priority if is_present else self.highest_priority):
            self.sound_again(now)
            if priority == "high" and self.high_since is None:
                self.high_since = now
        self.highest_priority = max(self.highest_priority, priority, key=rank)
        self.priority = priority if is_present else self.priority if self.active else self.highest_priority
        self._start_paging_wait(now)

    def note_rate(self, bpm: float, now: float, is_news: bool = True, is_own: bool = True) -> None:
        """A rate that may be another infant's can make it sound again, but does not go into its record."""
        is_extreme = is_own and not (self.lowest_bpm or 999) <= bpm <= (self.highest_bpm or 0)
        if is_extreme:
            self.lowest_bpm, self.highest_bpm = (
                min(self.lowest_bpm or bpm, bpm),
                max(self.highest_bpm or bpm, bpm),
            )
        if self.turn_bpm is None:
            self.turn_bpm = bpm
        elif (is_news or is_extreme) and (bpm - self.turn_bpm) * _WORSE_WAY.get(
            self.name, 0
        ) >= _WORSE_BY_BPM:
            self.turn_bpm = bpm
            self.sound_again(now)

    def note_cause(self, cause: str, now: float) -> None:
        if cause and cause != self.cause:
            self.cause = cause
            self.sound_again(now)

    def end(self, sure: bool) -> None:
        self.ended, self.end_is_sure, self.priority = (
            self.started + self.duration_s,
            sure,
            self.highest_priority,
        )

    def covers(self, dated: float) -> bool:
        """Whether what was measured then was measured on its own infant."""
        return (self.left is None or dated < self.left) and not (
            self.is_continuation and dated < self.started
        )

    def split(self, at: float, rates_bpm: list[float], now: float) -> "Episode":
        """From `at` it is another infant's, and keeps its id. Returns the earlier part, which has ended."""
        left = self.left or at
        earlier = replace(self, id=f"{self.id}~{1000 * left:.0f}", alias=None, run="", continued_as=self.id)
        earlier.lead_s, earlier.duration_s = self.started - self.onset, max(0, left - self.started)
        earlier.end(sure=False)
        earlier.pause_s = self.pause_s and earlier.length_s
        self.duration_s, self.started = max(0, (now if self.ended is None else self.ended) - at), at
        self.stay, self.left, self.pause_s, self.lead_s, self.is_continuation = "", None, None, None, True
        self.lowest_bpm, self.highest_bpm = min(rates_bpm, default=None), max(rates_bpm, default=None)
        if self.quiet or self.dismissed:
            self.dismissed, self.acknowledged, self.acknowledged_by = False, None, None
            self.sound_again(now)
        return earlier

    def tick(self, now: float) -> None:
        self._start_paging_wait(now)
        if not self.active:
            return
        # A clock that was set back must not prolong the quiet.
        if self.quiet and not -1 < now - (self.acknowledged or 0) < QUIET_FOR_S:
            self.sound_again(now)
        if self.priority == "low" and abs(now - self.started) >= _RISES_AFTER_S.get(self.name, float("inf")):
            self.set_priority("medium", now)

    def on_clock_set_back(self, by_s: float) -> None:
        """Timers move with the clock. Dates stay, but for a technical alarm's, by which it is timed."""
        self.high_since = self.high_since and self.high_since - by_s
        self.passed_on = self.passed_on and self.passed_on - by_s
        self.turn_began -= by_s
        if self.active and self.quiet and self.acknowledged:
            self.acknowledged -= by_s
        if self.active and self.name in TECHNICAL:
            self.started -= by_s

    def _start_paging_wait(self, now: float) -> None:
        """Neither worsening nor easing restarts it."""
        if self.high_since is None and self.priority == "high" and not self.quiet:
            self.high_since = now

    def summary(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "name": self.name,
            "priority": self.priority,
            "active": self.active,
            "acknowledged": self.quiet,
        }

    def view(self) -> dict[str, Any]:
        """What the page gets. It ends an acknowledgement by itself if the station cannot."""
        names = ("turn", "started", "ended", "duration_s", "pause_s", "lowest_bpm", "highest_bpm", "cause")
        until = self.acknowledged + QUIET_FOR_S if self.quiet and self.acknowledged else None
        return self.summary() | {name: getattr(self, name) for name in names} | {"quiet_until": until}
