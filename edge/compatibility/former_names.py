"""The names that things had in earlier releases, so that programs and pickles which use them keep working."""

import sys
from collections.abc import Sequence
from functools import wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType
from typing import Any

MOVED = {
    "edge.arrays": "edge.signals.arrays",
    "edge.box": "edge.pictures.box",
    "edge.changes": "edge.reporting.changes",
    "edge.commandline": "edge.commands.commandline",
    "edge.daemon.lookout": "edge.daemon.detector_runner",
    "edge.daemon.steering": "edge.daemon.control",
    "edge.database": "edge.files.database",
    "edge.errors": "edge.reporting.errors",
    "edge.frame": "edge.pictures.frame",
    "edge.inference.backends": "edge.config.backends",
    "edge.reporting.former_names": "edge.compatibility.former_names",
    "edge.reporting.version": "edge.version",
    "edge.scene.blocks": "edge.scene.motion.optical_flow",
    "edge.scene.detector": "edge.scene.detection.detector",
    "edge.scene.exposure": "edge.scene.detection.exposure",
    "edge.scene.face": "edge.scene.detection.face",
    "edge.scene.grid": "edge.scene.sampling.grid",
    "edge.scene.intrusion": "edge.scene.detection.occlusion",
    "edge.scene.lamp": "edge.scene.illumination",
    "edge.scene.light": "edge.scene.image_quality",
    "edge.scene.movement": "edge.scene.motion.history",
    "edge.scene.presence": "edge.scene.detection.tracker",
    "edge.scene.proposals": "edge.vitals.heart.roi.proposals",
    "edge.scene.repeats": "edge.scene.sampling.duplicates",
    "edge.scene.resampler": "edge.scene.sampling.resampler",
    "edge.scene.skin": "edge.vitals.heart.roi.patch",
    "edge.scene.view": "edge.scene.state",
    "edge.scene.watcher": "edge.scene.analyser",
    "edge.scene.yolo_layouts": "edge.scene.detection.yolo_layouts",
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
    "edge.vitals.calibration": "edge.vitals.heart.rate.calibration",
    "edge.vitals.estimate": "edge.vitals.heart.rate.estimate",
    "edge.vitals.estimators": "edge.vitals.heart.rate.estimators",
    "edge.vitals.evidence": "edge.vitals.heart.rate.evidence",
    "edge.vitals.extractor": "edge.vitals.heart.extractor",
    "edge.vitals.filters": "edge.vitals.heart.rate.filters",
    "edge.vitals.life": "edge.vitals.occupancy",
    "edge.vitals.listener": "edge.vitals.heart.networks",
    "edge.vitals.methods": "edge.vitals.heart.methods",
    "edge.vitals.methods.chrom": "edge.vitals.heart.methods.chrom",
    "edge.vitals.methods.fvp": "edge.vitals.heart.methods.fvp",
    "edge.vitals.methods.green": "edge.vitals.heart.methods.green",
    "edge.vitals.methods.green_red": "edge.vitals.heart.methods.green_red",
    "edge.vitals.methods.ica": "edge.vitals.heart.methods.ica",
    "edge.vitals.methods.learned": "edge.vitals.heart.methods.learned",
    "edge.vitals.methods.pbv": "edge.vitals.heart.methods.pbv",
    "edge.vitals.methods.pca": "edge.vitals.heart.methods.pca",
    "edge.vitals.methods.pos": "edge.vitals.heart.methods.pos",
    "edge.vitals.methods.pulsemap": "edge.vitals.heart.methods.pulsemap",
    "edge.vitals.methods.pvm": "edge.vitals.heart.methods.pvm",
    "edge.vitals.methods.subspace_rotation": "edge.vitals.heart.methods.subspace_rotation",
    "edge.vitals.methods.traces": "edge.vitals.heart.methods.traces",
    "edge.vitals.observer": "edge.vitals.pipeline",
    "edge.vitals.pulse": "edge.vitals.heart.pipeline",
    "edge.vitals.spectrum": "edge.signals.spectrum",
    "edge.vitals.tracker": "edge.vitals.heart.rate.tracker",
    "edge.vitals.window": "edge.signals.window",
}
RENAMED = {
    "edge.cameras.decoding": {"Player": "FrameConverter"},
    "edge.config.settings": {"LONGEST_NAME": "MAX_NAME_LENGTH"},
    "edge.daemon.capture": {"Capture.is_hopeless": "needs_new_process"},
    "edge.daemon.lookout": {"BackgroundLookout": "BackgroundDetectorRunner"},
    "edge.daemon.measuring": {"Measuring": "MeasurementLoop"},
    "edge.daemon.memory": {"Memory": "StateFile", "Memory.keep": "save", "Remembered": "SavedState"},
    "edge.daemon.reopening": {"Reopening": "ReopenPolicy"},
    "edge.daemon.serving": {
        "Serving": "BackgroundBackend",
        "Serving.compile_behind": "compile_in_background",
        "Swappable": "SwappableNetwork",
    },
    "edge.daemon.steering": {
        "Steering": "ControlHandler",
        "Steering.offer": "on_control",
        "Steering.steer": "apply",
        "Steering.note": "on_reading",
    },
    "edge.diagnosis.checks": {"judged": "finding_of"},
    "edge.inference.gpu": {"GpuNetwork.patience_s": "timeout_s"},
    "edge.inference.network": {"LARGEST_MODEL_MB": "MAX_MODEL_MB"},
    "edge.pictures.frame": {"LARGEST_SIDE": "MAX_SIDE", "SMALLEST_SIDE": "MIN_SIDE"},
    "edge.reporting.changes": {"Changes": "StateLogger", "Changes.tell": "info"},
    "edge.scene.blocks": {
        "Split": "Flow",
        "Split.light": "change",
        "split_light_from_movement": "estimate_flow",
    },
    "edge.scene.detector": {
        "Find": "Detect",
        "ImmediateLookout": "InlineDetectorRunner",
        "Lookout": "DetectorRunner",
        "PLAUSIBLE": "MIN_SCORE",
        "SURE": "CONFIDENT_SCORE",
    },
    "edge.scene.intrusion": {"Intrusion": "OcclusionDetector"},
    "edge.scene.lamp": {"Lighting": "Illumination", "lighting_of": "estimate_illumination"},
    "edge.scene.light": {"DARK": "MIN_LEVEL", "Light": "ImageQuality", "light_in": "image_quality"},
    "edge.scene.movement": {"Movement": "MotionHistory"},
    "edge.scene.presence": {"Hand.believed": "is_confirmed", "Presence": "InfantTracker"},
    "edge.scene.repeats": {"Repeats": "DuplicateDetector", "Repeats.is_one": "is_duplicate"},
    "edge.scene.skin": {"Patch.loudness": "amplitude"},
    "edge.scene.view": {
        "View": "SceneState",
        "View.light": "image_quality",
        "View.lighting": "illumination",
        "View.movement": "motion",
        "View.swing": "periodic_motion",
    },
    "edge.scene.watcher": {
        "Watcher": "SceneAnalyser",
        "Watcher.saw": "add_detections",
        "Watcher.view": "analyse",
        "Watcher.presence": "tracker",
    },
    "edge.signals.arrays": {"middle": "median", "over_time": "time_mean", "spread": "standard_deviation"},
    "edge.signals.nuisance": {
        "Nuisance.courses": "regressors",
        "Nuisance.hearing": "projection",
        "Nuisance.shapes": "basis",
        "Nuisance.share_of": "coherence",
        "Nuisance.sizes": "magnitudes",
        "with_squares": "with_quadratic_terms",
    },
    "edge.signals.spectrum": {"follow": "demodulate", "holds": "has_power_near"},
    "edge.signals.window": {"detrender": "detrending_matrix"},
    "edge.simulator.figures": {"COVER": "ALPHA", "lay": "composite"},
    "edge.simulator.rhythm": {"Wander": "SmoothNoise"},
    "edge.station.acts": {"Who": "AuthorParameter"},
    "edge.station.bed": {
        "Bed.board": "tracker",
        "Bed.wish": "control",
        "Bed.take": "on_vitals",
        "Bed.told": "sent_settings",
    },
    "edge.station.beds": {"Beds.everything": "snapshot", "Beds.news": "updates", "Beds.pass_time": "tick"},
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
    "edge.station.episodes": {"Episode.pass_time": "tick"},
    "edge.station.events": {"MOST_VIEWERS": "MAX_VIEWERS"},
    "edge.station.guard": {"Guard": "Authentication"},
    "edge.station.history": {"History.wish": "control", "History.keep_wish": "save_control"},
    "edge.station.inbox": {
        "Letter": "Envelope",
        "opened": "decode",
        "LARGEST_BACKFILL_BYTES": "MAX_BACKFILL_BYTES",
        "LARGEST_BYTES": "MAX_BYTES",
    },
    "edge.station.logbook": {"Logbook": "EventLog", "Logbook.keep": "save"},
    "edge.station.logins": {"SHORTEST_PASSWORD": "MIN_PASSWORD_LENGTH"},
    "edge.station.routes": {"Most": "LimitParameter", "Named": "BedParameter"},
    "edge.station.spells": {"Spells.keep_strips": "save_strips"},
    "edge.station.store": {"Store.few": "fetch_all", "Store.many": "iterate"},
    "edge.station.wishes": {"Wish": "DesiredState", "Rest": "StandbyRequest"},
    "edge.vitals.evidence": {"PulseEvidence.loudness": "amplitude"},
    "edge.vitals.life": {"Life": "Occupancy"},
    "edge.vitals.monitor": {"Monitor.observer": "pipeline"},
    "edge.vitals.observer": {"Observer": "VitalsPipeline", "Observer.watcher": "scene_analyser"},
    "edge.vitals.tracker": {"Tracker": "RateTracker", "Tracker.belief": "posterior"},
    "edge.ward.control": {"LONGEST_STANDBY_S": "MAX_STANDBY_S"},
    "edge.ward.episodes": {"Standing": "OpenEpisode"},
    "edge.ward.publisher": {"Publisher.has_rival": "has_duplicate_publisher"},
    "edge.ward.spool": {"Kept": "SpooledMessage"},
    "engines.export.calibrate": {"try_on": "collect_trials"},
    "engines.labelling.teachers": {
        "BOXES_FROM": "BOX_TEACHER_MODEL",
        "Boxes": "BoxTeacher",
        "PATCHES": "PATCHES_PER_SIDE",
        "PATCHES_FROM": "PATCH_TEACHER_MODEL",
        "Patches": "PatchTeacher",
    },
    "engines.networks.cellnet": {"CellNet.looks": "passes"},
    "engines.networks.folding": {"Flat": "Conv3dAs2d"},
    "engines.networks.front": {"slope": "first_difference"},
    "engines.networks.slimming": {
        "Pair": "FactorisedConvolution",
        "Pair.imitate": "initialise_from",
        "imitate": "initialise_factorised",
        "slim": "factorise",
    },
    "engines.networks.yolo": {"Yolo.spares_early_stages": "freezes_early_stages"},
    "engines.recordings.table": {"LARGEST_MB": "MAX_MB"},
    "engines.training.losses": {"size_error": "amplitude_penalty"},
    "engines.tuning.recorded": {"MOST_STRETCHES": "MAX_STRETCHES"},
}
"""By the module's name in that release. They are added under whichever name it is imported."""
RENAMED_KEYWORDS: dict[str, dict[str, dict[str, str | None]]] = {
    "edge.daemon.measuring": {"MeasurementLoop.__init__": {"steering": "handler"}},
    "edge.inference.worker": {"run": {"following": "payload_bytes"}},
    "edge.scene.detector": {"InlineDetectorRunner.__init__": {"find": "detect"}},
    "edge.station.acts": {"add_act_routes": {"desk": "actions"}},
    "edge.station.bed": {"Bed.__init__": {"board": "tracker", "wish": "control", "told": "sent_settings"}},
    "edge.station.courier": {"ControlPublisher.__init__": {"desk": None, "history": None}},
    "edge.station.feed": {"Feed.__init__": {"courier": "publisher"}},
    "edge.station.history": {"History.save_control": {"wish": "control"}},
}
"""A keyword whose new name is None is no longer needed."""
_RELEASED_AS = {MOVED.get(each, each): each for each in RENAMED | RENAMED_KEYWORDS}
ADAPTED = dict.fromkeys(
    (f"edge.station.{each}" for each in ("bed", "beds", "events", "history", "wishes")),
    "edge.station.release_0_2",
)
"""What needs more than a new name. The function of the module's former name in that module adds it."""


class _Forwarder:
    """A finder and a loader in one. It answers an old name with the very module that has the new one."""

    def find_spec(self, name: str, path: Sequence[str] | None = None, *_: object) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        spec = PathFinder.find_spec(name, path) if name in _RELEASED_AS else None
        if spec and spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _AliasingLoader(name, spec.origin)
        return spec

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = moved = import_module(MOVED[module.__name__])
        if adapters := ADAPTED.get(module.__name__):
            getattr(import_module(adapters), module.__name__.rpartition(".")[2])(moved)


class _AliasingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_aliases(module)


def _add_aliases(module: ModuleType) -> None:
    released_as = _RELEASED_AS[module.__name__]
    for function, keywords in RENAMED_KEYWORDS.get(released_as, {}).items():
        accept_keywords(*_owner_and_name(module, function), **keywords)
    for former, present in RENAMED.get(released_as, {}).items():
        owner, name = _owner_and_name(module, former)
        setattr(owner, name, getattr(owner, present) if hasattr(owner, present) else _alias(present))


def _owner_and_name(module: ModuleType, dotted: str) -> tuple[Any, str]:
    owner, _, name = dotted.rpartition(".")
    return getattr(module, owner) if owner else module, name


def accept_keywords(owner: Any, name: str, /, **renamed: str | None) -> None:
    """Has that function take these former keywords too."""
    present = getattr(owner, name)

    @wraps(present)
    def call(*values: Any, **named: Any) -> Any:
        given = {renamed.get(each, each): value for each, value in named.items()}
        return present(*values, **{each: value for each, value in given.items() if each})

    setattr(owner, name, call)


def _alias(name: str) -> property:
    return property(attrgetter(name), lambda owner, value: setattr(owner, name, value))


def keep() -> None:
    sys.meta_path.insert(0, _Forwarder())
