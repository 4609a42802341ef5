"""The hysteresis and the pause's clock, with the alarms that they feed."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge import AlarmLimits, Respiration
from edge.vitals.alarms import Alarms, Signs
from edge.vitals.respiration.quality import Quality
from edge.vitals.respiration.status import StatusFilter

CHANCES = {
    "B": (0.97, 0.01, 0.02),
    "b": (0.7, 0.1, 0.2),
    "d": (0.4, 0.1, 0.5),
    "P": (0.01, 0.97, 0.02),
    "p": (0.1, 0.6, 0.3),
    ".": (0.1, 0.1, 0.8),
}


def run(seconds, since_breath_s=3):
    """A capital is a sure second, a small letter a doubtful one, a dot unreadable, and a space has no frames."""
    status, alarms, found = StatusFilter(), Alarms(AlarmLimits()), []
    for time_s, letter in enumerate(seconds, 1):
        chances = CHANCES.get(letter)
        status.update(
            chances and Quality(dict(zip(Respiration, chances, strict=True)), chances[0], 2), since_breath_s
        )
        standing = alarms.update(time_s, Signs(150, status.breathless_s, 0, True))
        found.append((status.status, status.has_valid_rate, any(each.name == "apnoea" for each in standing)))
    return list(zip(*found, strict=True))


def test_doubt_keeps_a_status_but_does_not_start_one():
    statuses, valid, _ = run("bBbb.bpPp")
    assert "".join(each.value[0] for each in statuses) == "ubbbuuupp"
    assert valid == (False, True, True, True, False, False, False, False, False)


def test_a_rate_goes_before_the_status_does():
    statuses, valid, _ = run("Bbd")
    assert set(statuses) == {Respiration.BREATHING} and valid == (True, True, False)


@pytest.mark.parametrize(
    ("before", "is_seen"), [("B" + "." * 12, True), ("B" + "." * 13, False), ("", False)]
)
def test_a_pause_is_seen_only_soon_after_breaths(before, is_seen):
    statuses, _, alarmed = run(before + "P" * 30)
    assert statuses[-1] is (Respiration.PAUSED if is_seen else Respiration.UNREADABLE)
    assert alarmed[-1] == is_seen


def test_a_pause_is_timed_from_the_last_breath():
    assert run("BBB" + "P" * 30)[2].index(True) == 3 + 17
    assert run("BBB" + "P" * 30, since_breath_s=8)[2].index(True) == 3 + 12


def test_the_clock_runs_through_a_twitch_but_not_through_a_long_squirm():
    assert run("B" + "P" * 8 + "..." + "P" * 20)[2].index(True) == 18
    assert not any(run("B" + "P" * 8 + "." * 7 + "P" * 12)[2])


def test_one_breath_starts_the_clock_again():
    assert not any(run(("B" + "P" * 15) * 4)[2])


@given(st.text("Pp. ", max_size=60))
def test_only_a_breath_ends_an_apnoea(later):
    alarmed = run("B" + "P" * 20 + later + "BBB")[2]
    assert all(alarmed[18:-3]) and not alarmed[-1]


@given(st.text("BbPp. ", min_size=1, max_size=80))
def test_no_rate_is_valid_unless_the_infant_breathes_and_no_frames_are_never_readable(seconds):
    statuses, valid, _ = run(seconds)
    for letter, status, has_rate in zip(seconds, statuses, valid, strict=True):
        assert status is Respiration.BREATHING or not has_rate
        assert status is Respiration.UNREADABLE or letter not in ". "
