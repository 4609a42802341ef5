"""Whether the camera is aimed, focused and lit well enough. `doctor` and the live view judge alike."""

from collections.abc import Iterator

import cv2

from edge.diagnosis.checks import Finding, finding_of
from edge.diagnosis.lighting import Verdict
from edge.diagnosis.sharpness import blur_of
from edge.pictures.box import Box
from edge.signals.arrays import Array
from edge.vitals.flags import MEANINGS, RESPIRATION_MEANINGS, Flag
from edge.vitals.reading import Reading, Respiration

MAX_BLUR = 0.007
"""Of the infant's length. At 1% a face has no eyes or mouth left. `benchmarks.aiming` measures these three."""
MAX_SKIN_BLUR = 0.01
"""Skin has softer edges than clothes and bedding."""
MIN_MARGIN = 0.03
"""Of the infant's box, between it and each edge of the frame. A detector's box falls short of a cut by less."""
_MIN_RESOLVED_BLUR_PX = 1.4
_HEAD_SHARE = 0.25
_GROUPS = {
    "picture": (Flag.CAMERA_LOST, Flag.CAMERA_FROZEN, Flag.FRAME_GAP),
    "light": (Flag.TOO_DARK, Flag.OVEREXPOSED, Flag.FLICKER),
    "focus": (Flag.BLURRED,),
    "aim": (Flag.NO_INFANT, Flag.COVERED, Flag.TWO_INFANTS),
}


def check_aim(picture: Array, reading: Reading, light: Verdict, has_detector: bool) -> Iterator[Finding]:
    """`picture` is RGB. Without the detector, only the flags can judge the focus and the aim."""
    infant = reading.infant_box if has_detector else None
    for check, flags in _GROUPS.items():
        if seen := [MEANINGS[flag] for flag in flags if flag in reading.flags]:
            words, actions = "; ".join(each.words for each in seen), " ".join(each.action for each in seen)
            yield Finding(check, "warning", words, actions)
        elif infant and check == "focus" and Flag.TOO_DARK not in reading.flags:
            yield check_focus(picture, infant, reading.skin_box)
        elif infant and check == "aim":
            yield check_framing(picture, infant)
        elif check in ("focus", "aim") and has_detector:
            yield Finding(check, "warning", "Not judged.", "It needs light, and an infant in view.")
        else:
            yield Finding(check, "ok", "No fault seen.")
    yield finding_of("pulse light", light.is_enough, light.words, light.remedy)
    rate, why = reading.heart_rate, MEANINGS[(*reading.flags, Flag.WARMING_UP)[0]]
    yield finding_of("pulse", rate is not None, f"{rate.value:.0f} bpm" if rate else why.words, why.action)
    yield _check_breathing(reading)


def check_focus(picture: Array, infant: Box, skin: Box | None) -> Finding:
    """The skin is judged by itself too, as a smear on the incubator may hide only the face."""
    grey = cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY)
    whole, length = Box(0, 0, *grey.shape[::-1]), max(infant.width, infant.height)
    regions = [("The infant", infant, MAX_BLUR)]
    if skin is not None:
        regions.append(("The skin in use", _at_least(skin, _HEAD_SHARE * length), MAX_SKIN_BLUR))
    findings = []
    for name, region, limit in regions:
        if (blur := blur_of(grey, region.within(whole), infant)) is not None:
            limit = max(limit, _MIN_RESOLVED_BLUR_PX / length)
            state = "sharp" if blur <= limit else "blurred"
            detail = f"{name} is {state}: a blur of {blur:.2%} of the body's length, where {limit:.2%} is the most."
            findings.append(finding_of("focus", blur <= limit, detail, MEANINGS[Flag.BLURRED].action))
    too_small = Finding("focus", "warning", "The infant is too small to tell.", "Move the camera closer.")
    return next((each for each in findings if each.result != "ok"), findings[0] if findings else too_small)


def check_framing(picture: Array, infant: Box) -> Finding:
    """The detector does not tell the head from the feet, so any part that is cut off counts."""
    height, width = picture.shape[:2]
    margins = {
        "top": infant.y / infant.height,
        "bottom": (height - infant.bottom) / infant.height,
        "left": infant.x / infant.width,
        "right": (width - infant.right) / infant.width,
    }
    if cut := [side for side, margin in margins.items() if margin < MIN_MARGIN]:
        detail = f"The infant reaches the picture's edge ({', '.join(cut)}): the head or the trunk may be out of view."
        return Finding("aim", "warning", detail, "Turn or raise the camera, to leave bedding all round.")
    return Finding("aim", "ok", "The whole infant is in view.")


def _check_breathing(reading: Reading) -> Finding:
    if reading.respiration is Respiration.UNREADABLE:
        why = RESPIRATION_MEANINGS[(*reading.respiration_flags, Flag.WARMING_UP)[0]]
        return Finding("breathing", "warning", why.words, why.action)
    rate = reading.respiratory_rate
    return Finding("breathing", "ok", f"{rate.value:.0f} a minute" if rate else "The chest is seen.")


def _at_least(box: Box, side: float) -> Box:
    across, down = max(0, side - box.width) / 2, max(0, side - box.height) / 2
    return Box.between(box.x - across, box.y - down, box.right + across, box.bottom + down)
