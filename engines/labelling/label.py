"""Making the detector's training folder: the public sets, with pseudo-labels from the teacher models."""

import json
import shutil
from collections.abc import Callable
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from tqdm import tqdm

from edge.reporting.errors import InputError
from edge.signals.arrays import Array
from engines.data.pictures import HAND, HELD_OUT_LIST, INFANT, label_rows
from engines.labelling.outlines import body_likelihoods, outline
from engines.labelling.sheets import write_sheets
from engines.labelling.teachers import BoxTeacher, PatchTeacher

WARD = "ward-photos"
_RUN_LENGTH, _HELD_OUT_ONE_IN = 38, 5
"""One infant's photographs are numbered in a row, so every fifth run of this many is held out whole."""


def label(data: Path, out: Path) -> None:
    """The teachers' outputs are cached in `out`, so a stopped run resumes."""
    if not (data / "incubator-photos").is_dir() or not (data / "detector").is_dir():
        raise InputError(f"{data} needs the folders detector and incubator-photos; see docs/development.md.")
    corrections = json.loads(Path(__file__).with_name("corrections.json").read_text(encoding="utf-8"))
    shutil.copytree(data / "detector", out, copy_function=shutil.copyfile, dirs_exist_ok=True)
    shutil.copytree(
        data / "incubator-photos", out / WARD / "images", copy_function=shutil.copyfile, dirs_exist_ok=True
    )
    for folder in (out, *out.rglob("*/")):
        folder.chmod(0o755)
    boxes_of, patches_of = _disk_cached("boxes", BoxTeacher), _disk_cached("patches", PatchTeacher)
    ward, photos, hands = (
        sorted((out / each / "images").iterdir()) for each in (WARD, "infant-photos", "hands")
    )
    for path in tqdm(ward, "boxes", disable=None):
        found = boxes_of(path)
        _write(path, "labels", [(INFANT, found[(found[:, 4] + found[:, 5]).argmax(), :4])])
    _segment([*ward, *photos], INFANT, patches_of)
    _segment(hands, HAND, patches_of)
    for name, boxes in corrections["hands"].items():
        _add_hands(_picture(out, name), boxes, boxes_of)
    for name in corrections["left_out"]:
        _picture(out, name).unlink()
    held_out = [
        f"{WARD}/{path.stem}" for at, path in enumerate(ward) if at // _RUN_LENGTH % _HELD_OUT_ONE_IN == 2
    ]
    (out / HELD_OUT_LIST).write_text("\n".join(held_out + corrections["held_out"]) + "\n", encoding="utf-8")
    write_sheets(out, (WARD, "infant-generated"))


def _picture(out: Path, name: str) -> Path:
    source, stem = name.split("/")
    return next((out / source / "images").glob(f"{stem}.*"))


def _sidecar_path(picture: Path, folder: str, suffix: str = ".txt") -> Path:
    (picture.parent.parent / folder).mkdir(exist_ok=True)
    return picture.parent.parent / folder / f"{picture.stem}{suffix}"


def _disk_cached(kind: str, make: Callable[[], Callable[[Array], Array]]) -> Callable[[Path], Array]:
    teacher = cache(make)

    def answer(picture: Path) -> Array:
        if not (path := _sidecar_path(picture, kind, ".npy")).exists():
            np.save(path, teacher()(cv2.imread(str(picture))[..., ::-1]))
        return np.load(path)

    return answer


def _write(picture: Path, folder: str, rows: list[tuple[int, Array]]) -> None:
    lines = (
        " ".join([str(label), *(f"{each:.4f}" for each in np.clip(numbers, 0, 1).ravel())])
        for label, numbers in rows
    )
    _sidecar_path(picture, folder).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def _segment(pictures: list[Path], label: int, patches_of: Callable[[Path], Array]) -> None:
    boxes = [
        np.array([numbers for _, numbers in label_rows(_sidecar_path(each, "labels"))]).reshape(-1, 4)
        for each in pictures
    ]
    likelihoods = body_likelihoods(
        [patches_of(each) for each in tqdm(pictures, "patches", disable=None)], boxes
    )
    for picture, likelihood, own in zip(pictures, likelihoods, boxes, strict=True):
        points = outline(cv2.imread(str(picture)), likelihood) if len(own) == 1 else None
        if points is None:
            continue
        low, high = own[0, :2] - own[0, 2:] / 2, own[0, :2] + own[0, 2:] / 2
        # Where the box is a teacher's too, the outline is the better of the two.
        points = points if picture.parent.parent.name == WARD else np.clip(points, low, high)
        if np.ptp(points, axis=0).prod() > 0.6 * own[0, 2:].prod():
            _write(picture, "outlines", [(label, points)])


def _add_hands(picture: Path, corners: list[list[float]] | str, boxes_of: Callable[[Path], Array]) -> None:
    if isinstance(corners, str):
        found = boxes_of(picture)
        boxes = found[[(found[:, 6] * (found[:, 2] * found[:, 3] > 0.018)).argmax()], :4]
    else:
        low, high = np.hsplit(np.array(corners), 2)
        boxes = np.hstack([(low + high) / 2, high - low])
    for folder in ("labels", "outlines"):
        _write(
            picture, folder, [*label_rows(_sidecar_path(picture, folder)), *((HAND, each) for each in boxes)]
        )
