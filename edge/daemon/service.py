"""Starting the daemon's parts, supervising them, and stopping them in bounded time."""

import logging
import platform
import secrets
import threading
import time
from collections.abc import Callable
from functools import partial

from edge.cameras.camera import Camera
from edge.config.settings import Settings
from edge.daemon import board
from edge.daemon.capture import Capture
from edge.daemon.control import ControlHandler
from edge.daemon.detector_runner import BackgroundDetectorRunner
from edge.daemon.measuring import MeasurementLoop
from edge.daemon.memory import StateFile
from edge.daemon.reporter import Reporter, describe, describe_respiration
from edge.daemon.systemd import notify
from edge.daemon.timings import Timings
from edge.inference.network import Backend
from edge.version import __version__
from edge.vitals.alarms import Alarms, Signs
from edge.vitals.flags import Flag
from edge.vitals.monitor import Monitor
from edge.vitals.reading import Reading
from edge.ward.access import Access
from edge.ward.messages import Health, Message, Status, format_time
from edge.ward.publisher import Publisher
from edge.ward.spool import Spool

log = logging.getLogger(__name__)

_HEALTH_EVERY_S = 10
_STUCK_S = 2.2


class Service:
    def __init__(self, settings: Settings, camera: Camera) -> None:
        settings.require("broker", "ward", "bed")
        self._settings, self._options = settings, settings.options
        access = Access(str(settings.broker), settings.mqtt)
        self._sender = Message(ward=settings.ward, bed=settings.bed, run=secrets.token_hex(4))
        versions = {"nicu_edge": __version__, "python": platform.python_version()}
        extractor = self._options.extractor.rpartition("/")[2]
        key = str(settings.ward), str(settings.bed)
        folder = settings.state_folder(*key)
        self._memory = StateFile(folder, *key)
        self._recording = None
        if settings.record.folder is not None:
            from edge.daemon.recording.consent import StayRecording

            self._recording = StayRecording(
                settings.record, lambda: camera.settings, lambda: self._publisher.is_online, self._sender.run
            )
        self._control = ControlHandler(
            key,
            self._options.limits,
            self._memory,
            lambda control: self._publisher.set_status(control=control),
            self._recording,
        )
        status = Status(
            **dict(self._sender),
            state="online",
            versions=versions,
            extractor=extractor,
            control=self._control.confirmed,
        )
        self._publisher: Publisher = Publisher(
            access, status, Spool(folder, max(1, round(3600 * settings.spool.hours)))
        )
        self._publisher.on_control = self._control.on_control
        self.capture = Capture(camera, self._recording.add if self._recording else None)
        self.on_reading: Callable[[Monitor, Reading], None] = lambda *_: None
        self._reporter = Reporter(self._sender, self._publisher, self._memory)
        self.timings, self.stopping = Timings(), threading.Event()
        self.measuring: MeasurementLoop | None = None
        self._backend: Backend | None = None
        self._loaded = threading.Event()
        self._failure: BaseException | None = None
        self._counted = time.monotonic(), 0

    def run(self) -> None:
        """Until a file ends or `stopping` is set."""
        measuring = threading.Thread(target=self._measure, name="measuring", daemon=True)
        self.capture.start()  # First, so that the camera settles while the networks load.
        measuring.start()
        if self._recording is not None:
            self._recording.start()
        try:
            self._loaded.wait(1)  # As a rule, the first status can then name the back end.
            if not self.stopping.is_set():
                self._publisher.start()
                self._supervise()
        finally:
            notify("STOPPING=1")
            self.capture.stop(1)
            measuring.join(0.5)
            self._memory.close(0.3)
            self._publisher.close(1.5)
            if self._recording is not None:
                self._recording.close(0.8)
            if self._backend is not None:
                self._backend.close()
        if failure := self._failure or self.capture.refusal:
            raise failure

    def _measure(self) -> None:
        from edge.daemon.serving import BackgroundBackend

        try:
            self._backend = backend = BackgroundBackend(self._settings)
            detector_runner = partial(BackgroundDetectorRunner, stopwatch=self.timings)
            monitor = Monitor(
                self._options, self._backend, detector_runner=detector_runner, stopwatch=self.timings
            )
            monitor.alarms.resume(self._reporter.resumed)
            self._publisher.set_status(backend=self._backend.name)
            backend.compile_in_background(lambda: self._publisher.set_status(backend=backend.name))
            self._loaded.set()
            log.info("Monitoring on %s. A research tool, not a medical device.", self._backend.name)
            notify("READY=1")
            self.measuring = MeasurementLoop(
                monitor,
                self.capture,
                self._reporter,
                self._control,
                self._feed_watchdog,
                partial(self._after_reading, monitor),
            )
            self.measuring.run()
        except BaseException as error:
            self._failure = error
        finally:
            self.stopping.set()
            self._loaded.set()

    def _after_reading(self, monitor: Monitor, reading: Reading) -> None:
        if self._recording is not None:
            self._recording.on_reading(reading)
        self.on_reading(monitor, reading)

    def _feed_watchdog(self) -> None:
        if not self.capture.needs_new_process:
            last = self._reporter.last
            notify(f"WATCHDOG=1\nSTATUS={describe(last)} {describe_respiration(last)}")

    def _supervise(self) -> None:
        """Publishes in place of the measuring thread while that is loading or stuck. It never feeds the watchdog."""
        health_s, stood_in_for, silence = (
            time.monotonic() + _HEALTH_EVERY_S,
            None,
            Alarms(self._options.limits),
        )
        while True:
            last, loading = self._reporter.last, not self._loaded.is_set()
            due_s = self._reporter.last_s + (1 if last is stood_in_for or loading else _STUCK_S)
            if not self.capture.camera.live:
                due_s = time.monotonic() + _HEALTH_EVERY_S
            if self.stopping.wait(max(0, min(due_s, health_s) - time.monotonic())):
                return
            if loading:
                notify("EXTEND_TIMEOUT_USEC=60000000")
            if time.monotonic() >= due_s and last is self._reporter.last and self._loaded.is_set() != loading:
                time_s = last.stream_time_s + 1
                self._control.configure(silence)
                standing = [each for each in last.alarms if silence.is_on(each.name) and not silence.standby]
                unread = silence.update(time_s, Signs())
                if not loading and last is not stood_in_for:
                    silence.clear(time_s)
                    unread = ()
                reading = Reading(
                    time_s, alarms=tuple({each.name: each for each in (*standing, *unread)}.values())
                )
                self._reporter.report(
                    reading, time.monotonic(), Flag.WARMING_UP if loading else Flag.OVERLOADED
                )
                stood_in_for = self._reporter.last
            if time.monotonic() >= health_s:
                health_s = time.monotonic() + _HEALTH_EVERY_S
                try:
                    self._publisher.health(self._health())
                except Exception:  # Whatever is wrong with a statistic, the alarms must go on.
                    log.exception("The box's health could not be reported.")

    def _health(self) -> Health:
        capture, spool = self.capture, self._publisher.spool
        (since_s, frames), self._counted = self._counted, (time.monotonic(), capture.frames)
        problems = [
            capture.state.problem,
            capture.timekeeper.problem(time.monotonic()),
            spool.problem,
            spool.damage,
            self._recording and self._recording.problem,
        ]
        problems += [self._memory.state.problem, self._control.refused]
        return Health(
            **dict(self._sender),
            time=format_time(time.time()),
            fps=round((capture.frames - frames) / (self._counted[0] - since_s), 1),
            lost_frames=capture.lost_frames,
            stages=self.timings.latencies(),
            temperature_c=board.temperature_c(),
            memory_mb=board.memory_mb(),
            power_mode=board.power_mode(),
            spool_depth=spool.depth,
            spool_dropped=spool.dropped,
            problems=[each[:1000] for each in [*problems, *capture.camera.warnings] if each][:10],
        )
