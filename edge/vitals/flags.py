"""Every quality flag, with its wording and what a nurse can do about it."""

from dataclasses import dataclass, replace
from enum import Enum


class Flag(str, Enum):
    """In the order in which they explain a missing rate: the most specific first."""

    CAMERA_LOST = "camera_lost"
    CAMERA_FROZEN = "camera_frozen"
    INFERENCE_FAULT = "inference_fault"
    OVERLOADED = "overloaded"
    CAMERA_CLOCK = "camera_clock"
    FRAME_GAP = "frame_gap"
    REPEATED_PICTURES = "repeated_pictures"
    DUPLICATE_BED = "duplicate_bed"
    TOO_DARK = "too_dark"
    CARE = "care"
    COVERED = "covered"
    NO_INFANT = "no_infant"
    OVEREXPOSED = "overexposed"
    MOTION = "motion"
    WARMING_UP = "warming_up"
    BLURRED = "blurred"
    FLICKER = "flicker"
    PHOTOTHERAPY = "phototherapy"
    TWO_INFANTS = "two_infants"
    WEAK_SIGNAL = "weak_signal"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True)
class Meaning:
    words: str
    action: str
    withholds: bool  # No heart rate is given while it stands. Other flags leave that to the signal.
    raise_after_s: int = 1
    clear_after_s: int = 1


MEANINGS = {
    Flag.CAMERA_LOST: Meaning("No picture", "Check the camera's cable.", True),
    Flag.CAMERA_FROZEN: Meaning("Picture frozen", "Unplug the camera and plug it in again.", True),
    Flag.INFERENCE_FAULT: Meaning("Processor fault", "If it stays, call clinical engineering.", True),
    Flag.OVERLOADED: Meaning("Box too slow", "Check that its fan is clear.", False),
    Flag.CAMERA_CLOCK: Meaning("Camera's timing is off", "If it stays, call clinical engineering.", True),
    Flag.FRAME_GAP: Meaning("Pictures were lost", "If it stays, check the camera's cable.", True),
    Flag.REPEATED_PICTURES: Meaning("Too few new pictures", "Call clinical engineering.", True),
    Flag.DUPLICATE_BED: Meaning("Two boxes use this bed's name", "Call clinical engineering.", False),
    Flag.TOO_DARK: Meaning("Too dark", "Let a little light reach the cot.", True, 1, 2),
    Flag.CARE: Meaning("Hands at the infant", "Readings return after care.", False),
    Flag.COVERED: Meaning("Infant covered", "Leave the face in view.", True),
    Flag.NO_INFANT: Meaning("No infant in view", "Check that the camera points at the infant.", True),
    Flag.OVEREXPOSED: Meaning("Too bright", "Shade the cot or turn the lamp away.", False, 1, 2),
    Flag.MOTION: Meaning("Infant moving", "Readings return when the infant settles.", False, 1, 2),
    Flag.WARMING_UP: Meaning("Starting to measure", "Wait ten seconds.", True),
    Flag.BLURRED: Meaning("Picture blurred", "Wipe the incubator wall, or refocus.", False, 2, 2),
    Flag.FLICKER: Meaning("Light flickers", "Switch off the flickering lamp or screen.", False, 1, 3),
    Flag.PHOTOTHERAPY: Meaning("Phototherapy light", "Nothing to do. Readings may be fewer.", False, 2, 2),
    Flag.TWO_INFANTS: Meaning("Two infants in view", "Aim the camera at one of them.", False),
    Flag.WEAK_SIGNAL: Meaning("Pulse too faint to read", "Uncover some skin, or add soft light.", True),
}
RESPIRATION_MEANINGS = MEANINGS | {
    flag: replace(MEANINGS[flag], words=words, action=action)
    for flag, words, action in (
        (Flag.WARMING_UP, "Starting to measure", "Wait for a few calm breaths."),
        (Flag.WEAK_SIGNAL, "Breaths too faint", "Look at the infant. Check that the chest is in view."),
    )
}
"""The words and actions for `respiration_flags`."""


def in_order(flags: set[Flag]) -> tuple[Flag, ...]:
    return tuple(flag for flag in Flag if flag in flags)


class Hysteresis:
    """Debounces the flags. Give it the conditions that hold, once a second."""

    def __init__(self) -> None:
        self._standing: set[Flag] = set()
        self._contrary_s = dict.fromkeys(Flag, 0)

    def __call__(self, seen: set[Flag]) -> set[Flag]:
        for flag, meaning in MEANINGS.items():
            standing = flag in self._standing
            self._contrary_s[flag] = self._contrary_s[flag] + 1 if standing != (flag in seen) else 0
            if self._contrary_s[flag] >= (meaning.clear_after_s if standing else meaning.raise_after_s):
                self._standing ^= {flag}
                self._contrary_s[flag] = 0
        return set(self._standing)
