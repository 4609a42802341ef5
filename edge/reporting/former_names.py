"""The names that things had in earlier releases, so that programs and pickles which use them keep working."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from operator import attrgetter
from types import ModuleType

MOVED = {
    "edge.arrays": "edge.signals.arrays",
    "edge.box": "edge.pictures.box",
    "edge.changes": "edge.reporting.changes",
    "edge.commandline": "edge.commands.commandline",
    "edge.daemon.steering": "edge.daemon.control",
    "edge.database": "edge.files.database",
    "edge.errors": "edge.reporting.errors",
    "edge.frame": "edge.pictures.frame",
    "edge.inference.backends": "edge.config.backends",
    "edge.scene.skin": "edge.vitals.heart.patch",
    "edge.station.acts": "edge.station.web.acts",
    "edge.station.bed": "edge.station.state.bed",
    "edge.station.beds": "edge.station.live.beds",
    "edge.station.board": "edge.station.state.tracker",
    "edge.station.courier": "edge.station.mqtt.control_publisher",
    "edge.station.desk": "edge.station.live.actions",
    "edge.station.episodes": "edge.station.state.episodes",
    "edge.station.events": "edge.station.web.events",
    "edge.station.exports": "edge.station.web.exports",
    "edge.station.feed": "edge.station.mqtt.feed",
    "edge.station.fhir": "edge.station.web.fhir",
    "edge.station.guard": "edge.station.web.authentication",
    "edge.station.history": "edge.station.storage.history",
    "edge.station.hours": "edge.station.storage.hours",
    "edge.station.inbox": "edge.station.mqtt.decoding",
    "edge.station.logbook": "edge.station.storage.logbook",
    "edge.station.logins": "edge.station.web.logins",
    "edge.station.pager": "edge.station.paging.pager",
    "edge.station.report": "edge.station.web.report",
    "edge.station.routes": "edge.station.web.routes",
    "edge.station.schema": "edge.station.storage.schema",
    "edge.station.spells": "edge.station.storage.spells",
    "edge.station.stays": "edge.station.storage.stays",
    "edge.station.store": "edge.station.storage.store",
    "edge.station.trends": "edge.station.storage.trends",
    "edge.station.wishes": "edge.station.state.control",
    "edge.table": "edge.reporting.table",
    "edge.text": "edge.files.text",
    "edge.vitals.calibration": "edge.vitals.heart.calibration",
    "edge.vitals.estimate": "edge.vitals.heart.estimate",
    "edge.vitals.evidence": "edge.vitals.heart.evidence",
    "edge.vitals.life": "edge.vitals.occupancy",
    "edge.vitals.listener": "edge.vitals.heart.networks",
    "edge.vitals.pulse": "edge.vitals.heart.pipeline",
    "edge.vitals.spectrum": "edge.signals.spectrum",
    "edge.vitals.tracker": "edge.vitals.heart.tracker",
    "edge.vitals.window": "edge.signals.window",
}
RENAMED = {
    "edge.daemon.steering": {
        "Steering": "ControlHandler",
        "Steering.offer": "on_control",
        "Steering.steer": "apply",
        "Steering.note": "on_reading",
    },
    "edge.station.bed": {
        "Bed.board": "tracker",
        "Bed.wish": "control",
        "Bed.take": "on_vitals",
        "Bed.told": "sent_settings",
    },
    "edge.station.board": {
        "Board": "AlarmTracker",
        "Board.hear": "on_vitals",
        "Board.tell": "on_alarm",
        "Board.recollect": "on_backfill",
    },
    "edge.station.courier": {
        "Courier": "ControlPublisher",
        "Courier.overhear": "on_control",
        "Courier.deliver": "publish",
    },
    "edge.station.desk": {"Desk": "Actions"},
    "edge.station.guard": {"Guard": "Authentication"},
    "edge.station.history": {"History.wish": "control", "History.keep_wish": "keep_control"},
    "edge.station.inbox": {"Letter": "Envelope", "opened": "decode"},
    "edge.station.wishes": {"Wish": "DesiredState", "Rest": "StandbyRequest"},
    "edge.scene.skin": {"Patch.loudness": "amplitude"},
    "edge.vitals.life": {"Life": "Occupancy"},
}
"""By the module's former name. They are added when it is imported by that name."""
ADAPTED = dict.fromkeys(
    (
        f"edge.station.{each}"
        for each in ("acts", "bed", "beds", "courier", "events", "feed", "history", "wishes")
    ),
    "edge.station.release_0_2",
)
"""What needs more than a new name. The function of the module's former name in that module adds it."""


class _Forwarder:
    """A finder and a loader in one. It answers an old name with the very module that has the new one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = moved = import_module(MOVED[module.__name__])
        for former, present in RENAMED.get(module.__name__, {}).items():
            owner_name, _, name = former.rpartition(".")
            owner = getattr(moved, owner_name) if owner_name else moved
            setattr(owner, name, getattr(owner, present, None) or _alias(present))
        if adapters := ADAPTED.get(module.__name__):
            getattr(import_module(adapters), module.__name__.rpartition(".")[2])(moved)


def _alias(name: str) -> property:
    return property(attrgetter(name), lambda owner, value: setattr(owner, name, value))


def keep() -> None:
    sys.meta_path.insert(0, _Forwarder())
