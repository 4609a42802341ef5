"""The core: frames with timestamps in, one reading a second out. It has no thread, socket or clock."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace

from edge.inference.network import Backend, InferenceError
from edge.pictures.box import Box
from edge.pictures.frame import LOWEST_FPS, Frame
from edge.reporting.errors import InputError
from edge.scene.detection.detector import Detect, Detector, DetectorRunner, InlineDetectorRunner
from edge.scene.sampling.duplicates import DuplicateDetector
from edge.scene.sampling.freezing import MAX_REPEATED_S, FreezeDetector
from edge.scene.sampling.grid import MAX_CELLS, Grid
from edge.scene.sampling.resampler import Resampler
from edge.signals.arrays import Array
from edge.signals.blas import single_threaded
from edge.signals.kernels import compiled
from edge.signals.window import HIGHEST_BPM, SAMPLE_HZ
from edge.vitals.alarms import Alarms, Signs
from edge.vitals.flags import Flag, in_order
from edge.vitals.heart.networks import Networks
from edge.vitals.options import Options
from edge.vitals.pipeline import Stopwatch, VitalsPipeline
from edge.vitals.reading import Reading
from edge.vitals.respiration.pipeline import RespirationNetworks

DETECT_EVERY_FRAMES = 128
_MAX_INTERPOLATED_GAP_S = 0.32
_MAX_FRAME_PERIOD_S = 1.06 / LOWEST_FPS
"""With fewer frames, a fast heart would alias to a slow one."""
_MAX_GAP_S = 3600
"""A longer jump in the timestamps is a clock that was set, not time that passed."""


class Monitor:
    """Measures one cot. Give it every frame in order, from one thread."""

    def __init__(
        self,
        options: Options | None = None,
        backend: Backend | None = None,
        *,
        detector_runner: Callable[[Detect], DetectorRunner] = InlineDetectorRunner,
        stopwatch: Stopwatch = nullcontext,
        max_cells: int = MAX_CELLS,
        observes_only: bool = False,
        lookout: Callable[[Detect], DetectorRunner] | None = None,  # The released name of `detector_runner`.
    ) -> None:
        """`max_cells` and `observes_only` are for making training data: a coarser grid, and no vitals."""
        detector_runner = lookout or detector_runner
        self._max_cells, self._single_threaded = max_cells, single_threaded()
        options = options or Options()
        compiled()  # Now, and not while a camera's first frames wait.
        if backend is None:
            from edge.inference.onnx_runtime import OnnxRuntime

            backend = OnnxRuntime()
        self._region = options.roi if isinstance(options.roi, Box) else None
        self._detector_runner = None
        if options.roi is None:
            self._detector_runner = detector_runner(Detector(backend.load(options.detector_model)))
        elif options.roi == "face":
            from edge.scene.detection.face import FaceFinder

            self._detector_runner = detector_runner(FaceFinder())
        self._faces = options.roi == "face"
        self._networks = Networks(backend, options.extractor, options.filter, options.rate)
        if not observes_only:  # Now, as the daemon compiles only what is loaded before the first frame.
            self._networks.load_quality()
        self._respiration = (
            None if observes_only else RespirationNetworks.load(backend, options.respiration_model)
        )
        self.alarms, self._stopwatch = Alarms(options.limits), stopwatch
        self.pipeline: VitalsPipeline | None = None
        self._resampler, self._duplicates = Resampler(), DuplicateDetector()
        self._first_size: tuple[int, int] | None = None
        self._samples = 0
        self._origin_s: float | None = None
        self._last: tuple[float, Array] | None = None
        self._frames_to_detection = 0
        self._detector_failed = False
        self._waited = False

    @property
    def time_s(self) -> float:
        """The stream time up to which samples have been taken."""
        return self._samples / SAMPLE_HZ

    def push(self, frame: Frame) -> list[Reading]:
        """The readings that this frame completes: usually none or one, and more after a gap."""
        with self._single_threaded():
            return self._push(frame)

    def _push(self, frame: Frame) -> list[Reading]:
        time_s, broken = self._stream_time(frame.time_s)
        if self._last and time_s <= self._last[0]:
            return []  # The same instant twice.
        if self.pipeline is None or not self.pipeline.grid.fits(frame):
            grid = Grid(frame, self._region_in(frame), self._max_cells)
            fixed = self._detector_runner is None
            self.pipeline = VitalsPipeline(
                grid, self._networks, fixed, self._faces, self._stopwatch, self._respiration
            )
            self._resampler, self._last, self._frames_to_detection = Resampler(), None, 0
        with self._stopwatch("reduce"):
            cells = self.pipeline.grid.reduce(frame)
        self.pipeline.freezing.update(time_s, cells)
        fault = self._fault(time_s, self.pipeline.freezing, broken)
        readings = []
        # Duplicates at a slower cadence are a still scene between an encoder's key frames, and may hold its breaths.
        if (
            fault is None
            and self._last
            and self._duplicates.is_duplicate(self._last[1], cells)
            and self._duplicates.frames_per_picture * (time_s - self._last[0]) < _MAX_INTERPOLATED_GAP_S
        ):
            self._last = time_s, cells
            return []
        if fault is Flag.FRAME_GAP:
            if self._last:
                readings = self._advance(time_s - 1 / SAMPLE_HZ, fault)
            self._resampler = Resampler()
        elif self._resampler.period_s > _MAX_FRAME_PERIOD_S:
            fault = Flag.REPEATED_PICTURES if self._duplicates.frames_per_picture > 1 else Flag.FRAME_GAP
        elif (
            fault is None
            and self._duplicates.frames_per_picture * self._resampler.period_s > _MAX_INTERPOLATED_GAP_S
        ):
            fault = Flag.REPEATED_PICTURES
        self._resampler.add(time_s, cells)
        with self._stopwatch("breathing"):
            self.pipeline.fine_flow.add(time_s, frame, after_gap=fault is Flag.FRAME_GAP)
        self._last, self._waited = (time_s, cells), False
        self._run_detector(frame, time_s)
        return readings + self._advance(time_s, fault)

    def wait(self, reason: Flag = Flag.CAMERA_LOST) -> Reading:
        """Ends the current second without frames, so that a reading says why there are none."""
        self._samples += SAMPLE_HZ - self._samples % SAMPLE_HZ
        self._waited = True
        if self.pipeline is not None:
            self.pipeline.skip()
        return self._with_alarms(Reading(self.time_s, flags=(reason,), respiration_flags=(reason,)), Signs())

    def admit(self) -> None:
        """A new infant: the last one's alarms, place, skin and rate are forgotten."""
        self.pipeline = None
        self.alarms.clear(self.time_s)

    def finish(self) -> list[Reading]:
        """At the end of a video: the last frame lasts one more frame period, which may complete a second."""
        if self._last is None or self.pipeline is None or self._waited:
            return []
        return self._advance(
            self._last[0] + min(self._resampler.period_s, _MAX_INTERPOLATED_GAP_S) - 0.5 / SAMPLE_HZ, None
        )

    def watch(self, frames: Iterable[Frame]) -> Iterator[Reading]:
        """`push` for each frame, then `finish`."""
        for frame in frames:
            yield from self.push(frame)
        yield from self.finish()

    def _region_in(self, frame: Frame) -> Box | None:
        """The user's region, on the same part of the scene as in the first frame."""
        width, height = self._first_size = self._first_size or frame.size
        if self._region is None or frame.size == self._first_size:
            return self._region
        scale = frame.size[0] / width
        if abs(frame.size[1] / height / scale - 1) > 0.02:
            raise InputError(
                f"The picture changed from {width}×{height} to {frame.size[0]}×{frame.size[1]}, so the "
                "region's place is lost. Cut the video there, or give no --roi."
            )
        return Box(*(round(scale * each) for each in self._region))

    def _stream_time(self, stamp_s: float) -> tuple[float, bool]:
        """Seconds since the first frame, and whether the timestamps jumped and had to be joined up."""
        time_s = stamp_s - (stamp_s if self._origin_s is None else self._origin_s)
        last_s = self._last[0] if self._last else 0.0
        broken = self._waited or not -_MAX_INTERPOLATED_GAP_S < time_s - last_s < _MAX_GAP_S
        if broken or self._origin_s is None:
            time_s = max(self.time_s, last_s + 1e-3) if self._last else self.time_s
            self._origin_s = stamp_s - time_s
        return time_s, broken

    def _fault(self, time_s: float, freezing: FreezeDetector, broken: bool) -> Flag | None:
        if self._last and (broken or time_s - self._last[0] > _MAX_INTERPOLATED_GAP_S):
            return Flag.FRAME_GAP
        if freezing.is_frozen:
            return Flag.CAMERA_FROZEN
        return Flag.REPEATED_PICTURES if freezing.repeated_s >= MAX_REPEATED_S else None

    def _run_detector(self, frame: Frame, time_s: float) -> None:
        if self._detector_runner is None or self.pipeline is None:
            return
        if self._frames_to_detection <= 0:
            self._frames_to_detection = DETECT_EVERY_FRAMES
            self._detector_runner.submit(frame, time_s)
        self._frames_to_detection -= 1
        try:
            if (result := self._detector_runner.result()) is not None:
                self.pipeline.scene_analyser.add_detections(*result)
                self._detector_failed = False
        except InferenceError:
            self._detector_failed = True
            self._frames_to_detection = min(self._frames_to_detection, SAMPLE_HZ // 2)

    def _advance(self, time_s: float, fault: Flag | None) -> list[Reading]:
        assert self.pipeline is not None
        readings = []
        while self.time_s <= time_s + 1e-3:
            self.pipeline.add(self._resampler.sample(self.time_s), self.time_s, fault)
            self._samples += 1
            if self._samples % SAMPLE_HZ == 0:
                faults = {Flag.INFERENCE_FAULT} if self._detector_failed else set()
                found = self.pipeline.read(self.time_s, faults, 1 / self._resampler.period_s)
                readings.append(self._with_alarms(*found))
        return readings

    def _with_alarms(self, reading: Reading, signs: Signs) -> Reading:
        if signs.heart_bpm and 60 / self._resampler.period_s - signs.heart_bpm < HIGHEST_BPM:
            # At so few frames, a faster heart within the band would look just the same.
            reading = replace(reading, heart_rate=None, flags=in_order({*reading.flags, Flag.FRAME_GAP}))
            signs = replace(signs, heart_bpm=None)
        return replace(reading, alarms=self.alarms.update(reading.stream_time_s, signs))
