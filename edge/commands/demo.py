"""`nicu-edge demo`: simulated cots, a broker, a subscriber and the station, all on loopback."""

import logging
import os
import subprocess
import sys
import threading
from argparse import Namespace
from contextlib import ExitStack
from functools import partial
from tempfile import TemporaryDirectory

from edge.cameras.played import simulated_cot
from edge.cameras.sources import camera_for
from edge.config.address import parse_listen
from edge.config.settings import CameraSettings, MqttSettings, Settings
from edge.daemon.signals import stop_on_signals
from edge.reporting.errors import InputError
from edge.simulator.cot import Cot
from edge.station.server import serving
from edge.ward.access import Access
from edge.ward.embedded import embedded_broker
from edge.ward.messages import Vitals
from edge.ward.subscriber import Subscriber

_COTS = ("calm:1", "spell:2", "care:3", "night:4", "phototherapy:5", "empty:6")


def main(settings: Settings, args: Namespace) -> None:
    if not parse_listen(settings.station.listen).is_loopback:
        raise InputError("The demo stays on loopback. Give --listen 127.0.0.1:PORT.")
    names = {str(number): name for number, name in enumerate(_COTS[: args.beds], 1)}
    cots = {bed: simulated_cot(name, CameraSettings()) for bed, name in names.items()}
    boxes = {bed: [f"--source=sim:{name}"] for bed, name in names.items()}
    if args.source:
        camera_for(args.source, settings.camera, settings.fps)
        given = {name: getattr(args, name) for name in ("source", "roi", "fps")}
        cots, boxes = {}, {"1": [f"--{name}={value}" for name, value in given.items() if value]}
    stop_on_signals(stopping := threading.Event())
    logging.getLogger("edge").setLevel(logging.WARNING)
    with ExitStack() as stack:
        state, broker = stack.enter_context(TemporaryDirectory()), stack.enter_context(embedded_broker())
        own = Settings.model_validate(
            {"broker": broker, "state_dir": state, "station": {"listen": settings.station.listen}}
        )
        page = stack.enter_context(serving(own, any_port="listen" not in settings.station.model_fields_set))
        print(
            f"{'Simulated cots. ' * bool(cots)}A research tool, not a medical device."
            f"\nStation: {page}\nBroker:  {broker}"
        )
        print("The first rate takes about ten seconds. Ctrl-C stops.\n", flush=True)
        stack.enter_context(
            Subscriber(Access(broker, MqttSettings()), "demo", ["nicu/+/+/vitals"], partial(_show, cots))
        )
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NICU_EDGE_")}
        for bed, options in boxes.items():
            command = [sys.executable, "-m", "edge.cli", "run", *options, f"--broker={broker}"]
            command += ["--ward=demo", f"--bed={bed}", f"--state-dir={state}/{bed}", "--backend=onnxruntime"]
            box = stack.enter_context(
                subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL if cots else None)
            )
            stack.callback(box.terminate)
        stopping.wait(args.seconds)


def _show(cots: dict[str, Cot], topic: str, payload: bytes, _retained: bool) -> None:
    if not topic.endswith("/vitals"):  # amqtt also sends retained topics that were not asked for.
        return
    vitals = Vitals.model_validate_json(payload)
    rate, cot = vitals.heart_rate, cots.get(str(vitals.bed))
    truth = cot.true_heart_bpm(vitals.stream_time_s) if cot else None
    measured = f"{rate.value:5.1f} ({rate.low:.0f}–{rate.high:.0f})" if rate else "  ---"
    notes = [*(alarm.name.upper() for alarm in vitals.alarms), *vitals.flags]
    true = f"true {truth:5.1f}  " if truth else "true   ---  " * bool(cot)
    print(
        f"{topic}  {vitals.stream_time_s:4.0f} s  heart {measured:15}  {true}{' '.join(notes)}".rstrip(),
        flush=True,
    )
