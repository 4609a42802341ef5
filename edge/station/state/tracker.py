"""One bed's episodes, pieced together from messages that may be lost, late, repeated or out of order."""

import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from edge.station.state.episodes import Episode
from edge.vitals.alarms import TECHNICAL
from edge.vitals.flags import Flag
from edge.ward.messages import ActiveAlarm, AlarmEvent, Vitals, parse_time

OWN = "not_monitored"
_RUN_IS_OVER_S = 5
_REMEMBERED_CLOSED = 30
_STILL_MEASURED_S = 5
"""An alarm stands on when its infant leaves. If more seconds than these bear it out, it is the next infant's too."""
_MAX_LIVE_AGE_S = 5
"""An episode that starts with an older message may be long over, so it waits this long for news before it sounds."""
_OF_RATE = ("bradycardia", "tachycardia")
_EQUIPMENT = (Flag.CAMERA_LOST.value, Flag.CAMERA_FROZEN.value, Flag.INFERENCE_FAULT.value)

Recall = Callable[[str], Episode | None]
"""A stored episode, by its id or its alias."""


class AlarmTracker:
    """It has no clock, lock or disk. `changed` collects what is to be stored."""

    def __init__(self, episodes: Iterable[Episode] = (), recall: Recall = lambda _: None) -> None:
        self._episodes, self._recall = {each.id: each for each in episodes}, recall
        self._latest: dict[str, tuple[int, float]] = {}  # Each run's last live message, and when it came.
        self._rate_bpm: float | None = None
        self._borne_out: dict[str, dict[tuple[str, int], tuple[float, float | None]]] = {}  # Times and rates.
        self._unfiled: set[str] = set()
        self.file: Callable[[Episode, bool], None] = lambda *_: None
        """Gives an episode its stay, after each change. Its second argument says that the episode is new."""
        self._live: tuple[Vitals, float] | None = None
        self._unverified: dict[str, float] = {}  # When each came.
        self._contradicted: dict[str, tuple[AlarmEvent, float]] = {}  # Ends, each with its date.
        self.changed: dict[str, Episode] = {}
        self.mutes_technical = False  # For a vacant bed whose box cannot do that itself.

    @property
    def episodes(self) -> list[Episode]:
        return list(self._episodes.values())

    @property
    def shown(self) -> list[Episode]:
        muted = TECHNICAL - {OWN} if self.mutes_technical else ()
        return [each for each in self._episodes.values() if each.is_shown and each.name not in muted]

    @property
    def says_not_monitored(self) -> bool:
        return any(each.name == OWN for each in self.shown)

    def on_vitals(self, vitals: Vitals, now: float) -> None:
        """A live message. Every alarm that it names stands, whatever was known before."""
        run, seq = vitals.run, vitals.seq
        if seq <= self._latest.get(run, (-1, 0))[0]:
            return self.on_backfill(vitals, now, now)
        self._latest = {name: last for name, last in self._latest.items() if abs(now - last[1]) < 3600}
        self._latest[run], self._rate_bpm = (seq, now), vitals.heart_rate.value if vitals.heart_rate else None
        self._live, self._unverified = (vitals, now), {}
        if not (vitals.alarms or self._episodes):
            return
        for name, (event, dated) in list(self._contradicted.items()):
            if event.run == run or all(each.id != name for each in vitals.alarms):
                del self._contradicted[name]
                if event.run == run:
                    self.on_alarm(event, dated, now)
        named = {self._confirm(alarm, vitals, now).id for alarm in vitals.alarms}
        for episode in [each for each in self._episodes.values() if each.active and each.name != OWN]:
            if episode.id not in named and self._is_past(episode, run, seq, now):
                with self._changing(episode):
                    episode.duration_s += min(1, seq - episode.seq) if episode.run == run else 0
                    episode.end(sure=episode.run == run)

    def on_backfill(self, vitals: Vitals, dated: float, now: float) -> None:
        """A message that may be old. It brings back an episode whose own events were lost."""
        for alarm in vitals.alarms:
            if alarm.id:
                known = self.find(alarm.id)
                episode = known or self._start(alarm.id, alarm, dated, now, vitals.run, vitals.seq)
                with self._changing(episode):
                    episode.set_priority(alarm.priority, now, is_news=False)
                    if vitals.heart_rate:
                        episode.note_rate(vitals.heart_rate.value, now, False, episode.covers(dated))
                    if not episode.end_is_sure and episode.run == vitals.run:
                        self._extend(episode, vitals.run, vitals.seq)
                        self._end_if_overtaken(episode)
                    if not known:
                        self._hold_if_old(episode, dated, now)
                    elif episode.left is not None and dated >= episode.left:
                        self._split_if_sustained(episode, vitals, dated, now)

    def on_alarm(self, event: AlarmEvent, dated: float, now: float) -> None:
        """`dated` is when the event happened."""
        alias = None if event.id else name_of(event)
        known = self.find(name_of(event)) or (None if event.id else self._unnamed(event))
        if known and event.state == "end" and self._is_raised_by_another_run(known, event.run, now):
            self._contradicted[known.id] = event, dated  # It counts if its run turns out to be the later one.
            return
        episode = known or self._start(
            event.id or f"{event.run}-{event.name}-e{event.seq}", event, dated, now, event.run, event.seq
        )
        with self._changing(episode):
            is_longer = (event.duration_s or 0) > episode.duration_s
            if known and episode.end_is_sure and event.run != episode.run and is_longer:
                # The box could not store that it had ended, and has raised it again after a restart.
                episode.reopen(now)
                episode.run, episode.seq, known = event.run, event.seq, None
            is_first = event.state == "start" and event.time == event.started
            if is_first and event.run == episode.run:
                episode.duration_s += max(0, (episode.start_seq or 0) - event.seq) * (not episode.end_is_sure)
                episode.start_seq = event.seq
            is_news = event.run == episode.run and event.seq >= episode.seq
            lasted_s = _lasted_s(episode if known else None, event)
            episode.alias = alias
            if episode.is_continuation:
                lasted_s = max(0, dated - episode.started)
            else:
                if is_first or _is_dated_by_end(episode, event):
                    self._take_start(episode, event, dated, lasted_s)
                if event.pause_s is not None:
                    episode.pause_s = max(event.pause_s, episode.pause_s or 0)
                    episode.lead_s = max(event.pause_s - lasted_s, episode.lead_s or 0)
            episode.set_priority(event.priority, now, is_news and event.state == "start")
            for bpm in filter(None, (event.highest_bpm, event.lowest_bpm)):
                episode.note_rate(bpm, now, False, episode.covers(dated) and not episode.is_continuation)
            if event.state == "end":
                if alias and (episode.first_live_seq or 0) >= event.seq > 0:
                    # What was on the screen was a later episode of the same name, and nobody has seen this one.
                    episode.quiet, episode.acknowledged, episode.acknowledged_by = False, None, None
                    episode.first_live_seq = None
                episode.duration_s, episode.run, episode.seq = lasted_s, event.run, event.seq - 1
                episode.end(sure=True)
            elif episode.active:
                episode.seq = event.seq if is_news else episode.seq
                episode.duration_s = max(episode.duration_s, lasted_s)
                self._end_if_overtaken(episode)
            else:
                episode.end(episode.end_is_sure)
            if not known:
                self._hold_if_old(episode, dated, now)
        # Without ids, an old event may have been taken for the alarm that stands now, and have ended it.
        if alias and self._live and (live := self._live[0]).run == event.run and event.seq <= live.seq:
            for alarm in (each for each in live.alarms if each.name == event.name):
                if not any(each.active and each.name == alarm.name for each in self._episodes.values()):
                    self._confirm(alarm, live, now)

    def watch(self, cause: str | None, since: float, now: float) -> None:
        """Call it often. `cause` is why the bed has not been monitored `since`, if it should be and is not."""
        own = next((each for each in self._episodes.values() if each.name == OWN and each.active), None)
        if own and (cause is None or own.dismissed):
            with self._changing(own):
                own.duration_s = max(0, now - own.started)
                own.end(sure=True)
        elif cause and own is None:
            alarm = ActiveAlarm(name=OWN, priority="low")
            with self._changing(
                own := self._start(f"station-{secrets.token_hex(4)}", alarm, since, now, "", -1)
            ):
                own.cause = cause
        for name in [name for name, came in self._unverified.items() if abs(now - came) >= _MAX_LIVE_AGE_S]:
            del self._unverified[name]
            if (episode := self._episodes.get(name)) and not (episode.active or episode.end_is_sure):
                with self._changing(episode):
                    episode.reopen(now)  # Nothing says that it has ended: it is the last that is known.
        for episode in [each for each in self._episodes.values() if each.active or each.is_shown]:
            with self._changing(episode):
                episode.tick(now)
                if episode is own and cause:
                    episode.cause = cause

    def acknowledge(self, chosen: Callable[[Episode], bool], who: str, now: float) -> list[Episode]:
        found = [each for each in self.shown if chosen(each) and not each.quiet]
        for episode in found:
            with self._changing(episode):
                episode.acknowledge(now, who, self._rate_bpm if episode.active else None)
        return found

    def dismiss(self, chosen: Callable[[Episode], bool] = lambda _: True) -> list[Episode]:
        """They were the last infant's. Nobody is said to have acknowledged them. One that is raised again shows."""
        found = [each for each in self._episodes.values() if each.is_shown and chosen(each)]
        for episode in found:
            with self._changing(episode):
                episode.dismissed, episode.is_still_raised = True, False
                episode.left = episode.left or episode.started + episode.duration_s
        return found

    def amend(self, change: Callable[[Episode], object] = lambda _: None) -> None:
        """Files every episode again, after that change to it."""
        for episode in self.episodes:
            with self._changing(episode):
                change(episode)

    def close_ended(self) -> None:
        """Where nobody is shown them, nobody can acknowledge them."""
        for episode in [each for each in self.shown if not each.active]:
            with self._changing(episode):
                episode.quiet = True

    def drop(self, stay: str) -> None:
        """Of a stay that is deleted. What its box still raises goes on, and leaves nothing when it ends."""
        for episode in self.dismiss(lambda each: each.stay == stay and each.name not in TECHNICAL):
            episode.is_still_raised = episode.active
        self._episodes = {
            name: each for name, each in self._episodes.items() if each.stay != stay or each.active
        }

    def remember(self, episodes: Iterable[Episode]) -> None:
        """Stored ones. What is known already is newer."""
        has_own = any(each.name == OWN and each.active for each in self._episodes.values())
        for episode in episodes:
            if self._episodes.setdefault(episode.id, episode) is not episode or not episode.active:
                continue
            # A live message would have named it, and it would be known, if it still stood.
            if has_own if episode.name == OWN else self._live is not None:
                with self._changing(episode):
                    episode.end(sure=False)

    def is_dated_by(self, event: AlarmEvent) -> bool:
        """Whether its episode takes its start from this event."""
        episode = self.find(name_of(event))
        return episode is None or _is_dated_by_end(episode, event)

    def redate(self, name: str, by_s: float) -> None:
        """Its date was a guess. It is filed anew, as it may now fall in another stay."""
        if episode := self.find(name):
            with self._changing(episode):
                episode.started, episode.stay, episode.left = episode.started + by_s, "", None
                episode.ended = None if episode.ended is None else episode.ended + by_s

    def on_clock_set_back(self, by_s: float) -> None:
        self._latest = {run: (seq, came - by_s) for run, (seq, came) in self._latest.items()}
        for episode in [each for each in self._episodes.values() if each.active or each.is_shown]:
            with self._changing(episode):
                episode.on_clock_set_back(by_s)

    def find(self, name: str) -> Episode | None:
        found = self._episodes.get(name) or next(
            (each for each in self._episodes.values() if each.alias == name), None
        )
        if found is None and (found := self._recall(name)):
            self._episodes[found.id] = found
        return found

    def stored(self) -> None:
        self.changed = {}
        closed = [name for name, each in self._episodes.items() if not each.active and not each.is_shown]
        for name in closed[:-_REMEMBERED_CLOSED]:
            del self._episodes[name]
            self._borne_out.pop(name, None)

    def _confirm(self, alarm: ActiveAlarm, vitals: Vitals, now: float) -> Episode:
        """The episode that a live message shows standing."""
        episode = self.find(alarm.id) if alarm.id else self._by_name(alarm.name, vitals)
        if episode is None:
            name = alarm.id or f"{vitals.run}-{alarm.name}-{vitals.seq}"
            while not alarm.id and name in self._episodes:  # This message has begun another, since ended.
                name += "b"
            episode = self._start(name, alarm, now, now, vitals.run, vitals.seq)
        if episode.end_is_sure and episode.run == vitals.run and vitals.seq <= episode.seq:
            return episode  # Its end has overtaken this message.
        with self._changing(episode):
            if not episode.active:
                episode.reopen(now)
            self._extend(episode, vitals.run, vitals.seq)
            episode.first_live_seq = vitals.seq if episode.first_live_seq is None else episode.first_live_seq
            episode.set_priority(alarm.priority, now)
            if vitals.heart_rate:
                episode.note_rate(vitals.heart_rate.value, now, is_own=episode.left is None)
            if episode.name in TECHNICAL:
                flags = vitals.respiration_flags if episode.name == "no_respiration" else vitals.flags
                episode.note_cause(next((each for each in flags if each in _EQUIPMENT), ""), now)
            episode.is_still_raised = episode.dismissed
            if episode.left is not None:
                self._split_if_sustained(episode, vitals, now, now)
        return episode

    def _split_if_sustained(self, episode: Episode, vitals: Vitals, dated: float, now: float) -> None:
        """A message from after its infant left still names it. If measurements keep it up, it is split."""
        if not _confirms_recovery(episode.name, vitals):
            return
        seconds = self._borne_out.setdefault(episode.id, {})
        seconds.setdefault(
            (vitals.run, vitals.seq), (dated, vitals.heart_rate.value if vitals.heart_rate else None)
        )
        if len(seconds) > _STILL_MEASURED_S:
            times, rates = zip(*self._borne_out.pop(episode.id).values(), strict=True)
            earlier = episode.split(min(times), [each for each in rates if each], now)
            self._episodes[earlier.id] = self.changed[earlier.id] = earlier
            self.file(earlier, True)

    @staticmethod
    def _take_start(episode: Episode, event: AlarmEvent, dated: float, lasted_s: float) -> None:
        """One that began before it was first seen is filed anew, as that may have been in another stay."""
        seen_from = episode.first_live_seq if event.run == episode.run else None
        was_missed = seen_from is None or round(event.seq - lasted_s) < seen_from
        if was_missed and not episode.start_is_sure and dated - lasted_s < episode.started:
            episode.stay, episode.left = "", None
        episode.started, episode.start_is_sure = dated - lasted_s, True

    def _by_name(self, name: str, vitals: Vitals) -> Episode | None:
        """For a box that sends no id: the one that stands, or the one that this message is a late part of."""
        own = [each for each in self._episodes.values() if (each.name, each.run) == (name, vitals.run)]
        late = [each for each in own if each.end_is_sure and (each.start_seq or 0) <= vitals.seq <= each.seq]
        begun = [each for each in own if not each.end_is_sure and (each.start_seq or 0) <= vitals.seq]
        return max(late or begun, key=lambda each: each.start_seq or 0, default=None)

    def _unnamed(self, event: AlarmEvent) -> Episode | None:
        """For a box that sends no id: the episode that its live messages began, and that this event may be of."""
        own = [
            each
            for each in self._episodes.values()
            if (each.name, each.run, each.alias) == (event.name, event.run, None)
            and (each.active or event.seq <= each.seq + 1)
            and (event.state == "start" or event.seq > (each.start_seq or 0))
        ]
        return min(own, key=lambda each: each.start_seq or 0, default=None)

    def _is_past(self, episode: Episode, run: str, seq: int, now: float) -> bool:
        """Whether a message that leaves it out was sent after it. Another run may be a second box's."""
        if episode.run == run:
            return seq > episode.seq
        return abs(now - self._latest.get(episode.run, (0, episode.turn_began))[1]) >= _RUN_IS_OVER_S

    def _is_raised_by_another_run(self, episode: Episode, run: str, now: float) -> bool:
        if self._live is None or abs(now - self._live[1]) >= _MAX_LIVE_AGE_S:
            return False
        return self._live[0].run != run and any(each.id == episode.id for each in self._live[0].alarms)

    def _hold_if_old(self, episode: Episode, dated: float, now: float) -> None:
        if episode.active and now - dated >= _MAX_LIVE_AGE_S:
            episode.end(sure=False)
            self._unverified[episode.id] = now

    def _end_if_overtaken(self, episode: Episode) -> None:
        """What is reported after live messages have left it out is over, and must not sound."""
        if not episode.active or self._latest.get(episode.run, (-1, 0))[0] > episode.seq:
            episode.end(sure=False)

    @staticmethod
    def _extend(episode: Episode, run: str, seq: int) -> None:
        if episode.run != run:
            episode.run, episode.seq, episode.start_seq = run, seq, None
        elif seq > episode.seq:
            episode.duration_s, episode.seq = episode.duration_s + seq - episode.seq, seq

    def _start(
        self, name: str, alarm: ActiveAlarm | AlarmEvent, dated: float, now: float, run: str, seq: int
    ) -> Episode:
        episode = Episode(name, alarm.name, alarm.priority, dated, run, seq, seq, turn_began=now)
        episode.highest_priority, episode.first_seen = alarm.priority, now
        self._episodes[name] = self.changed[name] = episode
        self._unfiled.add(name)
        return episode

    @contextmanager
    def _changing(self, episode: Episode) -> Iterator[None]:
        """A second that only adds to a standing episode's length is not worth a write."""
        before = vars(episode).copy()
        yield
        self.file(episode, episode.id in self._unfiled)
        self._unfiled.discard(episode.id)
        if episode.left is None:
            self._borne_out.pop(episode.id, None)
        if episode.active:
            before.update(seq=episode.seq, duration_s=episode.duration_s)
        if before != vars(episode):
            self.changed[episode.id] = episode


def name_of(event: AlarmEvent) -> str:
    """Its episode's id, or the alias that stands for one."""
    return event.id or f"{event.run}/{event.name}/{event.started}"


def _is_dated_by_end(episode: Episode, event: AlarmEvent) -> bool:
    """A box that has restarted may not know for how long it was off, so the first event's date stands."""
    has_restarted = event.id is not None and not event.id.startswith(f"{event.run}-")
    return bool(event.ended) and not (episode.start_is_sure and has_restarted)


def _confirms_recovery(name: str, vitals: Vitals) -> bool:
    """Whether it has the measurement that would have cleared that alarm. Only a box that sends a status can say so."""
    if name in _OF_RATE:
        return vitals.heart_rate is not None
    return Flag.NO_INFANT not in vitals.flags and (
        name != "apnoea" or vitals.respiration_readable is not False
    )


def _lasted_s(known: Episode | None, event: AlarmEvent) -> float:
    """By the box's steady time, or by its count of seconds. Its clock, which may have jumped, comes last."""
    if event.duration_s is not None:
        return event.duration_s
    if known and known.run == event.run and known.start_seq is not None and event.seq > known.start_seq:
        return event.seq - known.start_seq
    return max(0, parse_time(event.ended or event.time) - parse_time(event.started))
