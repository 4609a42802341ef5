"""The `nicu-engines` command. Only `label`, `train` and `export` need PyTorch, so each imports what it uses."""

import argparse
import json
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from edge.commands.commandline import at_least, execute
from edge.files.writing import check_writable, replacing
from edge.reporting.errors import InputError
from edge.version import __version__

if TYPE_CHECKING:
    from engines.recordings.layouts import Recording
    from engines.recordings.reference import ReferenceOptions

NETWORKS = (
    "cellnet", "cellnet-grey", "rtrppg", "physnet", "rateprobest", "detector", "deepphys", "mtts-can", "pulsemap",
    "lstm-mtm", "lstm-mto", "heart-quality", "respiration", "respiration-quality",
)  # fmt: skip


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("nicu-engines", description="Make and judge the networks of nicu-edge.")
    parser.add_argument("--version", action="version", version=__version__)
    parser.set_defaults(command=shlex.join(["nicu-engines", *(sys.argv[1:] if words is None else words)]))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for action, arguments in (
        (_simulate, _simulate_arguments),
        (_scenes, _scenes_arguments),
        (_label, _label_arguments),
        (_train, _train_arguments),
        (_export, _export_arguments),
        (_evaluate, _evaluate_arguments),
    ):
        command = commands.add_parser(action.__name__[1:], help=action.__doc__, description=action.__doc__)
        command.set_defaults(action=action)
        arguments(command)
    return execute(parser, words)


def _simulate_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="where the clips go; a stopped run goes on where it was")
    add("--clips", type=at_least(0), default=24000, help="clips of cells (default: %(default)s, 2.5 GB)")
    add("--compressed", type=at_least(0), default=9000, help="clips put through H.264 (default: %(default)s)")
    add("--pictures", type=Path, help="photos of infants, in YOLO's layout, to film for the compressed clips")
    add("--seed", type=at_least(0), default=0)
    add(
        "--grey",
        action="store_true",
        help="the clips of cells are for cellnet-grey; the compressed ones serve both",
    )


def _simulate(args: argparse.Namespace) -> None:
    """Simulate clips with a known pulse, for training."""
    from engines.data.clips import write_clips
    from engines.data.pictures import read_pictures

    pictures = read_pictures(args.pictures) if args.pictures else []
    infants = [picture for picture in pictures if any(shape.label == 0 for shape in picture.shapes)]
    write_clips(args.folder, args.clips, args.compressed, infants, args.seed, args.grey)


def _scenes_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="where the scenes go; a stopped run goes on where it was")
    add("--count", type=at_least(1), default=3000, help="default: %(default)s, 4 GB and an hour of one core")
    add("--photographs", type=Path, metavar="FOLDER", help="stills of infants (default: drawn infants only)")
    add("--held-out", action="store_true", help="use the fifth of the photographs that training leaves out")
    add("--seed", type=at_least(0), default=0, help="each seed has a million scenes of its own")
    add("--jobs", type=at_least(1), default=1, help="processes")
    add("--kinds", metavar="KIND,...", help="give every scene these kinds and no other; `calm` is none")
    add(
        "--videos",
        action="store_true",
        help="write recordings, with both references, for `evaluate` or tuning",
    )
    add(
        "--heart",
        nargs="?",
        const="mixed",
        choices=("mixed", "hard", "arms", "covers", "lamps", "skin"),
        help="for the pulse networks and their quality model; 12 MB each",
    )


def _scenes(args: argparse.Namespace) -> None:
    """Generate whole scenes with known breaths and heartbeats."""
    from engines.scenes.backdrop import find_photographs
    from engines.scenes.pool import write_scenes
    from engines.scenes.script import parse_kinds

    if args.held_out and not args.photographs:
        raise InputError("--held-out chooses among photographs. Give --photographs FOLDER too.")
    if args.heart and (args.videos or args.kinds):
        raise InputError("--heart draws its own mixture of scenes. Give it without --kinds and --videos.")
    kinds = None if args.kinds is None else parse_kinds(args.kinds)
    photographs = find_photographs(args.photographs, args.held_out) if args.photographs else []
    write_scenes(args.folder, args.count, photographs, args.seed, args.jobs, kinds, args.videos, args.heart)


def _label_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, help="the public data, with detector/ and incubator-photos/")
    parser.add_argument("folder", type=Path, help="where the labelled pictures and their contact sheets go")


def _label(args: argparse.Namespace) -> None:
    """Label the public pictures with large pretrained models, for training the detector."""
    if not all(map(find_spec, ("torch", "transformers"))):
        raise InputError('This needs PyTorch and Transformers. In the checkout, run: pip install ".[label]"')
    from engines.labelling.label import label

    label(args.data, args.folder)


def _train_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("network", choices=NETWORKS, type=str.lower)
    add(
        "--out",
        type=Path,
        help="the checkpoint; training goes on from it if it exists (default: runs/NETWORK.pt)",
    )
    add("--clips", type=Path, help="simulated clips, from `simulate`")
    add("--scenes", type=Path, help="whole scenes, from `scenes`; with --heart for the pulse networks")
    add("--pictures", type=Path, help="for the detector: a folder with images/ and labels/")
    add("--recordings", type=Path, help="fine-tune the shipped network on these recordings, then export it")
    add(
        "--from",
        dest="start",
        metavar="WEIGHTS",
        help="start from `shipped`, an exported file or a checkpoint",
    )
    add("--teacher", type=Path, help="for rateprobest or a quality model: the network whose waves it reads")
    add("--steps", type=at_least(1), help="default: as for the shipped network")
    add("--batch", type=at_least(3))
    add("--learning-rate", type=at_least(1e-9, float))
    add("--seed", type=at_least(0), default=0)
    add("--loss", dest="wave_loss", choices=("squared", "pearson", "snr", "pearson+snr"), default="squared")
    add("--rate-loss", choices=("laplace", "gaussian"), default="laplace")
    add("--fused", action="store_true", help="train RateProbEst on the end of the extractor, both at once")
    add("--slim", action="store_true", help="make a quicker detector or rateprobest of the one in --from")
    _recording_arguments(parser)


def _train(args: argparse.Namespace) -> None:
    """Train a network, or fine-tune one on a unit's recordings or pictures."""
    _require_training_extra()
    from edge.inference.network import shipped
    from engines.training.loop import is_leader
    from engines.training.train import Job, train

    if args.network == "respiration-quality" and args.teacher and not args.out:
        args.out = args.teacher.with_suffix(".quality.pt")
    args.checkpoint = args.out or Path("runs", f"{args.network}{'-tuned' * bool(args.recordings)}.pt")
    if args.start or args.recordings:
        args.start = (
            shipped(args.network.replace("respiration-quality", "respiration.quality"))
            if args.start in (None, "shipped")
            else Path(args.start)
        )
    job = Job(**{field.name: getattr(args, field.name) for field in fields(Job)})
    if args.recordings:
        from engines.tuning.fine_tune import fine_tune

        print(fine_tune(job, _recordings(args.recordings, args), args.roi, args.delay), end="")
        return
    loss = train(job)
    if is_leader():
        print(json.dumps({"checkpoint": str(job.checkpoint), "loss": round(loss, 4)}))


def _export_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("checkpoint", type=Path, help="a checkpoint of `train`, or an exported file to export again")
    add("--out", type=Path, help="the .onnx file (default: beside the checkpoint)")
    add("--side", type=int, choices=(32, 64, 128), help="for physnet: the side of its window")
    add("--clips", type=Path, help="clips of another seed than training's, to calibrate and score on")
    add("--windows", type=at_least(80), default=12000, help="windows to calibrate on (default: %(default)s)")
    add("--keep-calibration", action="store_true", help="only score the shipped one, on that many windows")
    add("--pictures", type=Path, help="for the detector: score it on this folder's held-out pictures")
    add(
        "--scenes",
        type=Path,
        help="for respiration or heart-quality: score it on these scenes, of another seed than training's",
    )
    add("--check", type=Path, metavar="FOLDER", help="score it on these real recordings too")
    add("--roi", help="the region of those recordings: X,Y,W,H, full or face")


def _export(args: argparse.Namespace) -> None:
    """Write a trained network as ONNX, checked against PyTorch, with its calibration and card."""
    _require_training_extra()
    from engines.export.bundle import Checks, export_bundle
    from engines.recordings.layouts import find_recordings
    from engines.recordings.reference import ReferenceOptions

    recordings = find_recordings(args.check, ReferenceOptions()) if args.check else []
    checks = Checks(args.clips, args.windows, args.pictures, recordings, args.roi, keep=args.keep_calibration)
    checks = replace(checks, scenes=args.scenes)
    print(export_bundle(args.checkpoint, args.out or args.checkpoint.with_suffix(".onnx"), checks, args.side))


def _evaluate_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="every recording under it is scored")
    add("--extractor", action="append", help="a name or an .onnx file; repeat it to compare several")
    add("--filter", default="none")
    add("--rate", default="rateprobest")
    add("--detector", type=Path)
    add("--respiration", type=Path, metavar="FILE.onnx", help="a fine-tuned respiration network")
    add("--speed", type=at_least(0.1, float), default=1.0, help="play the recordings this many times as fast")
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--report", type=Path, metavar="FILE.html", help="also write a report with plots")
    add("--pairs", type=Path, metavar="FILE.csv", help="also save each second beside its reference")
    add = parser.add_argument_group("alarms and subgroups").add_argument
    add(
        "--limit",
        action="append",
        type=_limit,
        metavar="NAME=VALUE",
        help="in place of the bed's, as bradycardia_bpm=90",
    )
    add("--events", choices=("log", "rates"), default="log", help="rates: pass over the monitor's alarm log")
    add(
        "--min-event",
        type=at_least(1, float),
        default=5,
        metavar="SECONDS",
        help="beyond a limit (default: 5)",
    )
    add(
        "--tolerance",
        type=at_least(0, float),
        default=15,
        metavar="SECONDS",
        help="from event to alarm (default: 15)",
    )
    add("--night", type=_hours, default=(19, 7), metavar="FROM-TO", help="in whole hours (default: 19-7)")
    _recording_arguments(parser)


def _limit(written: str) -> tuple[str, float]:
    if not (match := re.fullmatch(r"\s*([\w-]+)\s*=\s*(\d+(\.\d+)?)\s*", written)):
        raise argparse.ArgumentTypeError(f"write {written} as NAME=VALUE, such as bradycardia_bpm=90")
    return match[1].lower().replace("-", "_"), float(match[2])


def _hours(written: str) -> tuple[int, int]:
    match = re.fullmatch(r"([01]?\d|2[0-4])(?::00)?-([01]?\d|2[0-4])(?::00)?", written.strip())
    if not match or int(match[1]) % 24 == int(match[2]) % 24:
        raise argparse.ArgumentTypeError(f"write {written} as two whole hours, such as 19-7")
    return int(match[1]) % 24, int(match[2]) % 24


def _evaluate(args: argparse.Namespace) -> None:
    """Score the monitor on recordings or a station's readings that have a reference."""
    from edge.vitals.options import Options
    from engines.evaluation.pairs import PairWriter
    from engines.evaluation.scoring.rules import ScoringRules
    from engines.evaluation.study import run_study
    from engines.evaluation.tables import as_text
    from engines.recordings.exports.subjects import read_subjects
    from engines.recordings.layouts import find_study

    for path in filter(None, (args.report, args.pairs)):
        check_writable(path)
    rules = ScoringRules(
        dict(args.limit or ()), args.min_event, args.tolerance, args.events == "log", args.night
    )
    names = [name for given in args.extractor or ["cellnet"] for name in given.split(",")]
    options = [
        Options(args.roi, name, args.detector, args.filter, args.rate, rules.alarm_limits(), args.respiration)
        for name in names
    ]
    recordings = find_study(args.folder, _reference_options(args))
    traits = read_subjects(args.folder, dict.fromkeys(each.subject for each in recordings))
    scored = partial(run_study, recordings, options, args.delay, args.speed, rules=rules, traits=traits)
    if args.pairs:
        with replacing(args.pairs) as partly, partly.open("w", newline="", encoding="utf-8-sig") as file:
            study = scored(on_timeline=PairWriter(file, rules))
    else:
        study = scored()
    print(json.dumps(study.summary, allow_nan=False) if args.json else as_text(study))
    if args.report:
        from engines.evaluation.report import page

        args.report.write_text(page(study), encoding="utf-8")


def _recording_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("recordings and their references").add_argument
    add("--roi", help="X,Y,W,H, full or face (default: the detector finds the infant)")
    add("--column", help="the reference's column, if its heading is not recognised")
    add("--respiration-column", help="the column of the respiratory rate or waveform, likewise")
    add("--time-column")
    add("--kind", choices=("rate", "wave"), help="what that column holds")
    add("--time-unit", choices=("s", "ms"))
    add("--date-order", choices=("dmy", "mdy"))
    add(
        "--video-start", metavar="TIME", help="the reference's time or count at the first frame, or first-row"
    )
    add("--zone", help="of clock times that state none, beside readings.csv (default: the station's)")
    add("--sample-hz", type=at_least(0.01, float), help="for a reference with no times")
    add("--delay", default="0", metavar="SECONDS", help="by how much the reference lags, or `auto`")


def _recordings(folder: Path, args: argparse.Namespace) -> list["Recording"]:
    from engines.recordings.layouts import find_recordings

    return find_recordings(folder, _reference_options(args))


def _reference_options(args: argparse.Namespace) -> "ReferenceOptions":
    from engines.recordings.reference import ReferenceOptions

    return ReferenceOptions(**{each.name: getattr(args, each.name) for each in fields(ReferenceOptions)})


def _require_training_extra() -> None:
    if not all(map(find_spec, ("torch", "onnx"))):
        raise InputError('This needs PyTorch. In the checkout, run: pip install ".[train]"')


if __name__ == "__main__":
    sys.exit(main())
