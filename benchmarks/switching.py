"""The part of a random history in which a nurse switches a vital's alarms off and on, and new infants come."""

import random
from collections.abc import Iterable
from typing import cast

from edge.daemon.control import ControlHandler
from edge.daemon.memory import Memory, Remembered
from edge.station.state.control import DesiredState
from edge.vitals.alarms import ALARMS_OF, AlarmLimits, Alarms, Vital
from edge.vitals.monitor import Monitor
from edge.vitals.reading import Alarm
from edge.ward.messages import Confirmed

_BED = ("a", "7")


class StoredState:
    """As the box's `Memory`, with no thread or file."""

    age_s = 0.0

    def __init__(self) -> None:
        self.at_start = Remembered()

    def keep(self, **changes: object) -> None:
        text = self.at_start.model_copy(update=changes).model_dump_json()
        self.at_start = Remembered.model_validate_json(text)


class AlarmsOnly:
    """As much of a `Monitor` as the station's control touches."""

    def __init__(self) -> None:
        self.alarms = Alarms(AlarmLimits())

    def admit(self) -> None:
        self.alarms.clear(0)


class Switching:
    """The station's and the box's own control code, over a link that fails, and repeats old messages."""

    def __init__(self, seed: int) -> None:
        self._rng, self._wish, self._stored = (
            random.Random(f"switching {seed}"),
            DesiredState(),
            StoredState(),
        )
        self._wanted: list[set[Vital]] = [set()]  # What the nurse meant to be off, at each revision.
        self._sent: list[bytes] = []
        self._delivered = 0  # The highest revision that has reached the box.
        self.restart_box()

    def restart_box(self) -> None:
        self._monitor = AlarmsOnly()
        self._control = ControlHandler(_BED, AlarmLimits(), cast(Memory, self._stored), self._confirm)
        self._control.apply(cast(Monitor, self._monitor))

    def restart_station(self) -> None:
        self._wish = DesiredState.model_validate_json(self._wish.model_dump_json())

    def pass_second(self, is_eventful: bool, is_linked: bool) -> None:
        if is_eventful and self._rng.random() < (0.06 if self._wanted[-1] else 0.01):
            self._act()
        if not is_linked:
            return
        if self._delivered < len(self._sent) or (self._sent and self._rng.random() < 0.05):
            is_latest = not is_eventful or self._rng.random() < 0.7
            revision = len(self._sent) if is_latest else self._rng.randint(1, len(self._sent))
            self._control.on_control(self._sent[revision - 1], False)
            self._control.apply(cast(Monitor, self._monitor))
            self._delivered = max(self._delivered, revision)
        self._wish.confirmed = self._status
        assert set(self._wish.alarms_off_in_force) == self._wanted[self._delivered], "the tile is wrong"

    def raised(self, conditions: Iterable[Alarm]) -> tuple[Alarm, ...]:
        """The alarms that the box lets through. Raises AssertionError if it mutes any but those asked for."""
        conditions = tuple(conditions)
        raised = tuple(each for each in conditions if self._monitor.alarms.is_on(each.name))
        off = {name for vital in self._wanted[self._delivered] for name in ALARMS_OF[vital]}
        assert raised == tuple(each for each in conditions if each.name not in off), (
            f"{raised} with {off} off"
        )
        return raised

    def check_settled(self) -> None:
        assert set(self._wish.alarms_off_in_force) == self._wanted[-1], "the last act never took effect"

    def _act(self) -> None:
        vital, off = self._rng.choice(list(ALARMS_OF)), self._wanted[-1]
        if off and self._rng.random() < 0.4:
            self._wish.begin_stay(f"stay {len(self._wanted)}", {})
            self._wanted.append(set())
        else:
            self._wish.switch_alarms(vital, on=vital in off)
            self._wanted.append(off ^ {vital})
        self._sent.append(self._wish.as_control(_BED, 1.8e9).model_dump_json().encode())

    def _confirm(self, status: Confirmed) -> None:
        self._status = status
