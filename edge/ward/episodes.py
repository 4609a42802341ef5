"""Alarm episodes at the box: an id for each, and its start, changes of priority and end."""

from pydantic import BaseModel

from edge.vitals.reading import Alarm, Priority, Reading
from edge.ward.messages import AlarmEvent, Message, Vitals, format_time, vitals_of

_MAX_RESTART_S = 3600
"""A longer time since an episode was stored is more likely a clock that was set."""


class OpenEpisode(BaseModel):
    """An episode that has not ended."""

    id: str
    name: str
    priority: Priority
    started: str
    duration_s: float = 0
    lowest_bpm: float | None = None
    highest_bpm: float | None = None
    pause_s: float | None = None


class Episodes:
    """Turns readings into numbered messages. `standing` are episodes of an earlier run, stored `ago_s` ago."""

    def __init__(self, sender: Message, standing: tuple[OpenEpisode, ...] = (), ago_s: float = 0) -> None:
        self._sender, self._seq, self._count, self._time_s = sender, 0, 0, 0.0
        gap_s = ago_s if 0 <= ago_s <= _MAX_RESTART_S else 0
        self.standing = {
            each.name: each.model_copy(update={"duration_s": each.duration_s + gap_s}) for each in standing
        }

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        return tuple(Alarm(each.name, each.priority, 0.0) for each in self.standing.values())

    def update(
        self, reading: Reading, epoch_s: float, pause_s: float | None = None
    ) -> tuple[Vitals, list[AlarmEvent]]:
        """The reading's message, and one for each episode that starts, changes priority or ends with it."""
        before, self.standing, changed = self.standing, {}, []
        for each in before.values():
            each.duration_s += reading.stream_time_s - self._time_s
        for alarm in reading.alarms:
            episode = before.get(alarm.name) or self._new(alarm, epoch_s)
            if rate := reading.heart_rate:
                episode.lowest_bpm = min(episode.lowest_bpm or rate.value, rate.value)
                episode.highest_bpm = max(episode.highest_bpm or rate.value, rate.value)
            if alarm.name == "apnoea" and pause_s is not None:
                episode.pause_s = max(episode.pause_s or 0, round(float(pause_s), 1))
            # A restart announces each again, in case the last run was killed before it could.
            if alarm.name not in before or episode.priority != alarm.priority or not self._seq:
                changed.append(episode)
            episode.priority, self.standing[alarm.name] = alarm.priority, episode
        changed += [each for name, each in before.items() if name not in self.standing]
        ids = {name: each.id for name, each in self.standing.items()}
        vitals = vitals_of(reading, self._sender, self._seq, epoch_s, ids)
        self._seq, self._time_s = self._seq + 1, reading.stream_time_s
        return vitals, [self._event(each, vitals) for each in changed]

    tell = update  # Its name in release 0.2.

    def _new(self, alarm: Alarm, epoch_s: float) -> OpenEpisode:
        self._count += 1
        name = f"{self._sender.run}-{self._count}"
        return OpenEpisode(id=name, name=alarm.name, priority=alarm.priority, started=format_time(epoch_s))

    def _event(self, episode: OpenEpisode, vitals: Vitals) -> AlarmEvent:
        over = episode.name not in self.standing
        return AlarmEvent(
            **dict(self._sender),
            **dict(episode),
            seq=vitals.seq,
            state="end" if over else "start",
            time=vitals.time,
            stream_time_s=vitals.stream_time_s,
            ended=vitals.time if over else None,
        )
