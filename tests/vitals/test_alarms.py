import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge import Alarm, AlarmLimits, Flag, InputError, Monitor, Options
from edge.vitals.alarms import ALARMS_OF, RULES, Alarms, Signs
from edge.vitals.flags import MEANINGS, Hysteresis


def story(values, **limits):
    alarms = Alarms(AlarmLimits(**limits))
    each = (alarms.update(at, Signs(value, 0, None, True)) for at, value in enumerate(values, 1))
    return [{alarm.name: alarm.priority for alarm in standing} for standing in each]


def test_priority_follows_the_depth_of_a_bradycardia():
    said = story([150, 95, 95, 70, 70, 150, 150, 150])
    assert [each.get("bradycardia") for each in said] == [
        None,
        None,
        "medium",
        "medium",
        "high",
        "high",
        "high",
        None,
    ]


def test_one_odd_reading_raises_nothing():
    assert not any(story([150, 60, 150, 240, 150]))


def test_a_bed_has_its_own_limits():
    assert story([190] * 6, tachycardia_bpm=180)[-1] == {"tachycardia": "medium"}
    assert story([190] * 6)[-1] == {}
    with pytest.raises(InputError, match="order"):
        AlarmLimits(bradycardia_bpm=70)


@given(st.lists(st.sampled_from([None, 60, 95, 150, 210, 240]), min_size=1, max_size=20))
def test_silence_neither_raises_nor_clears_a_patient_alarm(values):
    said = story([*values, *[None] * 30])
    assert said[-1] == said[len(values) - 1] | {"no_reading": "low"}


def test_no_reading_comes_after_thirty_seconds_and_goes_with_five_rates():
    said = story([*[150] * 5, *[None] * 30, *[150] * 5])
    assert [at for at, each in enumerate(said, 1) if each] == [35, 36, 37, 38, 39]


@pytest.mark.parametrize("apart_s", [1, 3, 6, 10])
@pytest.mark.parametrize(("bpm", "name", "readings"), [(55, "bradycardia", 2), (210, "tachycardia", 5)])
def test_sparse_readings_raise_an_alarm_and_clear_it(apart_s, bpm, name, readings):
    def sparsely(value, count):
        return [*[None] * (apart_s - 1), value] * count

    said = story([*[150] * 10, *sparsely(bpm, readings), *sparsely(150, 3)])
    raised = 10 + readings * apart_s
    assert [at for at, each in enumerate(said, 1) if name in each] == list(range(raised, len(said)))


def test_a_rate_that_hovers_about_the_limit_alarms_and_does_not_chatter():
    assert [bool(each) for each in story([95, 105] * 30)] == [False] * 4 + [True] * 56


def test_odd_readings_far_apart_raise_nothing():
    assert not any("bradycardia" in each for each in story([60, *[None] * 10] * 9))
    assert not any(story([60, 150, 150] * 30))


def test_stray_readings_do_not_hold_off_no_reading():
    said = story([150, *[None] * 5] * 100)
    assert [bool(each) for each in said] == [False] * 35 + [True] * 565


def test_a_heart_that_is_read_every_other_second_raises_no_technical_alarm():
    assert not any(story([150, None] * 300))


@given(st.lists(st.integers(1, 40), min_size=60, max_size=60), st.sampled_from([55, 95, 210, 290]))
def test_however_its_readings_fall_a_spell_raises_some_alarm_within_a_minute(apart_s, bpm):
    values = [each for gap_s in apart_s for each in (*[None] * (gap_s - 1), bpm)]
    assert story([*[150] * 10, *values[:60]])[-1]


def test_a_flag_does_not_chatter():
    steadied = Hysteresis()
    assert all(Flag.MOTION in steadied({Flag.MOTION} if at % 2 == 0 else set()) for at in range(10))
    assert set(MEANINGS) == set(Flag)


CALM = Signs(150, 0, 0, True)
UNREADABLE = Signs(150)


class Bedside:
    def __init__(self, **limits):
        self.alarms, self.time_s = Alarms(AlarmLimits(**limits)), 0

    def sees(self, signs, seconds=1):
        """The names of the alarms that stand at the end."""
        for _ in range(seconds):
            self.time_s += 1
            standing = self.alarms.update(self.time_s, signs)
        return {each.name for each in standing}


@pytest.mark.parametrize(("limits", "after_s"), [({}, 60), ({"no_respiration_s": 15}, 15)])
def test_no_respiration_comes_at_its_limit_and_goes_after_ten_readable_seconds(limits, after_s):
    bed = Bedside(**limits)
    bed.sees(CALM, 100)
    assert bed.sees(UNREADABLE, after_s - 1) == set()
    assert bed.sees(UNREADABLE) == {"no_respiration"}
    assert bed.sees(CALM, 9) == {"no_respiration"}
    assert bed.sees(CALM) == set()
    assert bed.sees(UNREADABLE, after_s - 1) == set()


def test_stray_readable_seconds_neither_hold_off_no_respiration_nor_make_it_chatter():
    bed = Bedside()
    standing = [bool(bed.sees(CALM if at % 10 < 2 else UNREADABLE)) for at in range(600)]
    assert standing == [False] * 75 + [True] * 525


def test_no_respiration_is_not_resumed_after_a_restart():
    bed = Bedside()
    bed.alarms.resume([Alarm("no_respiration", "low", 0), Alarm("apnoea", "high", 0)])
    assert bed.sees(UNREADABLE) == {"apnoea"}


def test_limits_keep_their_positions():
    assert AlarmLimits(100, 80, 200, 230, 15, 45) == AlarmLimits(apnoea_s=15, no_reading_s=45)


def test_every_alarm_belongs_to_one_vital():
    assert sorted(name for names in ALARMS_OF.values() for name in names) == sorted(
        {each.name for each in RULES}
    )


@pytest.mark.parametrize(("vital", "others"), [("heart", {"apnoea"}), ("respiration", {"bradycardia"})])
def test_switching_off_ends_only_that_vitals_alarms_and_switching_on_brings_them_back(vital, others):
    bed, spell = Bedside(), Signs(70, 25, 0, True)
    assert bed.sees(spell, 3) == {"apnoea", "bradycardia"}
    bed.alarms.switch_off(vital)
    assert bed.sees(spell) == bed.sees(spell, 100) == others
    bed.alarms.switch_on(vital)
    assert bed.sees(spell) == {"apnoea", "bradycardia"}


def test_technical_alarms_are_off_too_and_their_time_starts_at_switching_on():
    bed = Bedside()
    bed.alarms.switched_off = ["heart", "respiration"]
    assert bed.sees(Signs(), 600) == set()
    bed.alarms.switched_off = []
    assert [bed.sees(Signs(), each) for each in (29, 1, 30)] == [
        set(),
        {"no_reading"},
        {"no_reading", "no_respiration"},
    ]


def test_a_bradycardia_whose_alarm_is_off_hastens_apnoea_only_while_it_is_measured():
    bed = Bedside()
    bed.alarms.switch_off("heart")
    assert bed.sees(Signs(70, 10, 0, True), 3) == {"apnoea"}
    assert bed.sees(Signs(None, 0, None, True), 6) == set()
    assert bed.sees(Signs(None, 19, None, True)) == set()
    assert bed.sees(Signs(None, 20, None, True)) == {"apnoea"}


def test_a_standby_leaves_alarms_off_and_a_new_infant_does_not():
    monitor = Monitor(Options(roi="full"))
    monitor.alarms.switch_off("heart")
    monitor.alarms.standby = True
    monitor.wait()
    monitor.alarms.standby = False
    assert [monitor.wait().alarms for _ in range(40)][-1] == ()
    monitor.admit()
    assert [each.name for each in [monitor.wait() for _ in range(40)][-1].alarms] == ["no_reading"]
    with pytest.raises(InputError, match="Did you mean heart"):
        monitor.alarms.switch_off("hart")
