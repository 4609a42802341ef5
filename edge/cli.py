"""The `nicu-edge` command. Each subcommand is a module in `edge.commands`, imported only when chosen."""

import argparse
import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from edge.commands.commandline import Parser, at_least, execute
from edge.version import __version__

# Each option that is also a setting, by its key in the configuration.
_SETTINGS: dict[str, tuple[str, str, str]] = {
    "source": (
        "--source",
        "SOURCE",
        "basler[:SERIAL], basler-emulator:FOLDER, usb:INDEX, usb:DEVICE, csi[:SENSOR], rtsp://HOST/PATH, "
        "sim[:SCENARIO], a video or a folder of pictures",
    ),
    "fps": ("--fps", "N", "for a file or a folder that has no times of its own"),
    "broker": ("--broker", "URL", "mqtt://HOST:PORT or mqtts://HOST:PORT"),
    "ward": ("--ward", "NAME", "the ward's name in topics"),
    "bed": ("--bed", "NAME", "the bed's name in topics"),
    "state_dir": ("--state-dir", "DIR", "for the spool, the engines and the station's history"),
    "roi": ("--roi", "REGION", "X,Y,W,H, full or face, in place of the detector"),
    "extractor": (
        "--extractor",
        "NAME",
        "cellnet (the default), rtrppg, physnet, pos and others, or an .onnx file",
    ),
    "filter": ("--filter", "NAME", "none, band-pass, wavelet, savitzky-golay, lstm-mtm or lstm-mto"),
    "rate": ("--rate", "NAME", "rateprobest, peak, snr-peak or beats"),
    "detector": ("--detector", "FILE.onnx", "another YOLO"),
    "respiration": ("--respiration", "FILE.onnx", "a fine-tuned respiration network"),
    "backend": ("--backend", "NAME", "auto, tensorrt or onnxruntime"),
    "record.folder": ("--record", "DIR", "also save lossless video under this folder"),
    "station.listen": ("--listen", "HOST:PORT", "default: 127.0.0.1:8080"),
    "aim.listen": (
        "--listen",
        "HOST:PORT",
        "default: 127.0.0.1:8081; beyond loopback it needs aim.password_file",
    ),
}
_CORE = ("roi", "extractor", "filter", "rate", "detector", "respiration", "backend", "state_dir")
_BOX = ("source", "fps", "broker", "ward", "bed", *_CORE)
_STATION = ("state_dir", "broker")
_MAINTENANCE = ("aim", "backup", "export", "fault-bundle", "restore")
_COMMANDS = {
    "run": ("Monitor a cot and publish its vitals.", (*_BOX, "record.folder")),
    "analyse": (
        "Measure a video as fast as it goes: one vitals message a line.",
        ("fps", "ward", "bed", *_CORE),
    ),
    "locate": ("Find infants and hands in pictures.", ("detector", "backend", "state_dir")),
    "demo": (
        "Simulated cots, a broker and the station, on loopback. With --source, that camera.",
        ("station.listen", "source", "fps", "roi"),
    ),
    "station": ("Serve the nurse station.", ("broker", "station.listen", "state_dir")),
    "login": ("Give a person a login to the station. The password is asked for.", ()),
    "export": ("Write every stay of a study as files, for `nicu-engines evaluate`.", _STATION),
    "backup": ("Copy a station's history into one file, while the station runs.", _STATION),
    "restore": ("Put a backup into an empty folder.", _STATION),
    "fault-bundle": (
        "Gather a span's logs, settings, health and signals, with no picture and no secret.",
        (*_STATION, "ward", "bed"),
    ),
    "aim": (
        "Have the running box serve a live view for aiming, for a few minutes.",
        ("ward", "bed", "state_dir", "aim.listen"),
    ),
    "build-engines": ("Compile the networks for this GPU.", _CORE),
    "doctor": ("Check this box, and say how to mend it.", _BOX),
    "bench": ("Time each stage and network, and say whether this box keeps up.", ("source", "fps", *_CORE)),
    "record": ("Save lossless video for a study.", ("source", "fps")),
    "pulsemap": ("Draw the map of pulse rates over a video's picture.", ("fps", "backend")),
}


def main(words: Sequence[str] | None = None) -> int:
    status = execute(_parser(), words)
    if words is None and any(
        thread.name in ("capture", "network", "measuring", "detector", "compile")
        for thread in threading.enumerate()
    ):
        from edge.daemon.signals import exit_now

        exit_now(status)
    return status


def _parser() -> argparse.ArgumentParser:
    about = "Contact-free vital signs for newborns. A research tool, not a medical device."
    parser = Parser("nicu-edge", description=about)
    parser.add_argument("--version", action="version", version=__version__)
    parser.set_defaults(action=_dispatch)
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")
    add: dict[str, Any] = {}
    for name, (purpose, keys) in _COMMANDS.items():
        add[name] = commands.add_parser(name, help=purpose, description=purpose).add_argument
        add[name](
            "--config", type=Path, metavar="FILE", help="TOML; options and NICU_EDGE_* variables win over it"
        )
        for key in keys:
            add[name](_SETTINGS[key][0], dest=key, metavar=_SETTINGS[key][1], help=_SETTINGS[key][2])
    seconds = at_least(1, float)
    for name in ("run", "station"):
        add[name]("--check", "--check-config", action="store_true", help="only check the configuration")
    for name in ("doctor", "bench"):
        add[name]("--json", action="store_true", help="print JSON in place of the table")
    for name in ("bench", "build-engines"):
        add[name]("--all", action="store_true", help="every shipped network, not only those in use")
    add["analyse"]("video", type=Path)
    add["analyse"](
        "--plot",
        type=Path,
        metavar="FILE.png",
        help="also draw the rates, alarms, flags, chest movement, pulse wave and spectrogram",
    )
    add["analyse"](
        "--from", dest="start", metavar="TIME", help="seconds into the video, or a time on its clock"
    )
    add["analyse"]("--to", dest="end", metavar="TIME", help="likewise")
    add["analyse"](
        "--video-start",
        metavar="TIME",
        help="the date and time of the first frame; a recording knows its own",
    )
    add["locate"]("images", nargs="+", metavar="IMAGE")
    add["build-engines"]("--retry", action="store_true", help="also those that failed before")
    add["doctor"](
        "--report", type=Path, metavar="FILE.json", help="also save all that is known of this board"
    )
    add["demo"]("--seconds", type=seconds, help="stop after this long (default: at Ctrl-C)")
    add["demo"]("--beds", type=int, choices=range(1, 7), default=3, metavar="1-6")
    add["doctor"](
        "--snapshot", type=Path, metavar="FILE.png", help="save a picture with the infant, skin and chest"
    )
    add["bench"](
        "--seconds", type=at_least(3, float), default=30, help="of live readings (default: %(default)s)"
    )
    add["record"]("folder", type=Path, help="a new folder")
    add["record"]("--seconds", type=seconds, help="stop after this long (default: at Ctrl-C)")
    add["record"]("--reference", type=Path, metavar="FILE", help="the monitor's export, copied in at the end")
    add["export"]("folder", type=Path, help="a new one, or that of an earlier export")
    add["export"]("--all", action="store_true", help="also the stays that have no study code")
    add["export"]("--zone", help="of the local times, as Europe/London (default: this machine's)")
    for name in ("backup", "restore", "fault-bundle"):
        add[name]("file", type=Path, metavar="FILE")
    add["backup"](
        "--purge", action="store_true", help="take no backup, but erase from this one the stays deleted since"
    )
    add["fault-bundle"](
        "--from",
        dest="start",
        metavar="TIME",
        help="as 03:00, 2026-12-31T03:00 or 2h (default: an hour before --to)",
    )
    add["fault-bundle"]("--to", dest="end", metavar="TIME", help="default: now")
    add["fault-bundle"](
        "--log", type=Path, action="append", metavar="FILE", help="a log that is not in the journal"
    )
    add["aim"]("--minutes", type=at_least(0.01, float), default=5, help="up to 30 (default: %(default)s)")
    add["login"]("name", nargs="?")
    add["login"]("--list", action="store_true", help="print every login and its role")
    add["login"](
        "--read-only", action="store_true", help="for a wall screen: it may look, and change nothing"
    )
    add["login"]("--nurse", action="store_true", help="let a read-only login act")
    add["login"]("--remove", action="store_true")
    add["pulsemap"]("video", type=Path)
    add["pulsemap"]("picture", type=Path, metavar="FILE.png")
    return parser


def _dispatch(args: argparse.Namespace) -> int | None:
    from edge.config.loading import load_settings

    settings = load_settings(args.config, {key: getattr(args, key, None) for key in _SETTINGS})
    package = "edge.commands.maintenance" if args.command in _MAINTENANCE else "edge.commands"
    return import_module(f"{package}.{args.command.replace('-', '_')}").main(settings, args)


if __name__ == "__main__":
    sys.exit(main())
