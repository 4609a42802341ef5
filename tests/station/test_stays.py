"""Each infant's record stays whole, and its own. In simulated time, through the station's routes."""

import sqlite3
import struct
import time
from contextlib import closing

import pytest

from benchmarks.histories.box import Cot
from tests.station.simulated_ward import SimulatedWard


@pytest.fixture
def ward(tmp_path, stack):
    """Bed 7's infant has 150 bpm and bed 8's 160. Bed 9 is vacant and empty."""
    ward = stack.enter_context(SimulatedWard(tmp_path, "789"))
    ward.cots |= {"8": Cot(bpm=160), "9": Cot("empty")}
    ward.run(3)
    ward.post("discharge", "9")
    ward.run(12)
    return ward


def stays_of(ward):
    """But for the one that the fixture discharged."""
    return [each for each in ward.get("stays") if each["beds"][0]["bed"] != "9"]


def test_a_move_that_is_recorded_twice_is_made_once(ward):
    stay = ward.stay("7")
    ward.post("limits", "7", body={"bradycardia_bpm": 110})
    assert ward.post("move", "7", to_bed="9", stay=stay).status_code == 204
    again = ward.post("move", "7", to_bed="9", stay=stay)
    assert (again.status_code, again.json()["detail"]) == (
        409,
        "That infant is now in Bed 9. Nothing was changed.",
    )
    assert ward.post("move", "7", to_bed="9").status_code == 204  # As a program of release 0.2 would.
    ward.run(3)
    assert [ward.stay(bed) for bed in "79"] == [None, stay]
    assert (ward.bed("9")["limits"]["bradycardia_bpm"], ward.rates(bed="9")) == (110, {150})


def test_a_double_click_on_a_swap_does_not_swap_back(ward):
    stays = [ward.stay(bed) for bed in "78"]
    assert [ward.post("move", "7", to_bed="8", swap=True, stay=stays[0]).status_code for _ in "12"] == [
        204,
        409,
    ]
    assert [ward.stay(bed) for bed in "87"] == stays


def test_a_move_onto_an_occupied_bed_is_refused_and_without_a_stay_loses_nothing(ward):
    stay, other = ward.stay("7"), ward.stay("8")
    refused = ward.post("move", "7", to_bed="8", stay=stay)
    assert (refused.status_code, ward.stay("8")) == (409, other) and "Bed 8 has an infant" in refused.text
    assert ward.post("move", "7", to_bed="8", stay=stay, to_stay="", replace=True).status_code == 409
    assert ward.post("move", "7", to_bed="8").status_code == 204
    assert {each["id"]: bool(each["ended"]) for each in stays_of(ward)} == {stay: False, other: True}
    assert (ward.rates(stay=other), ward.get("log", stay=other)[0]["act"]) == ({160}, "discharged")


def test_no_act_from_a_stale_dialog_touches_the_other_infant(ward):
    stay = ward.stay("7")
    ward.post("move", "7", to_bed="8", swap=True)
    ward.boxes["7"].kill()
    ward.run(8)
    before = ward.get("beds"), ward.get("log", "7")
    acts = {
        "discharge": {}, "new-infant": {}, "resume": {}, "forget": {}, "acknowledge": {}, "standby": {"minutes": 5},
        "alarms-off": {"vital": "heart"}, "alarms-on": {"vital": "heart"}, "move": {"to_bed": "9"},
        "limits": {"body": {"apnoea_s": 15}}, "spell": {"id": "e1"}, "undo": {"act": ward.bed("7")["undo"]["id"]},
        "start-recording": {}, "stop-recording": {},
    }  # fmt: skip
    routes = {each.path.removeprefix("/api/") for each in ward.app.routes if "POST" in each.methods}
    of_no_bed = {"study-code", "delete-stay", "delete-video"}
    assert {*acts} == {each for each in routes if "fhir" not in each} - of_no_bed
    for seen in (stay, ""):
        assert {ward.post(act, "7", stay=seen, **more).status_code for act, more in acts.items()} == {409}
    assert (ward.get("beds"), ward.get("log", "7")) == before


@pytest.mark.parametrize(("act", "banner"), [("new-infant", {}), ("move", {"9": ["bradycardia"]})])
def test_a_spell_during_an_outage_is_filed_under_the_infant_who_had_it(ward, act, banner):
    stay = ward.stay("7")
    ward.cut.add("7")
    ward.run(8, {"7": Cot("bradycardia")})
    ward.run(5, {"7": Cot()})
    ward.post(act, "7", to_bed="9")
    ward.run(5, {"7": Cot(bpm=170)})
    ward.cut.clear()
    ward.run(7)
    (spell,) = ward.get("spells", stay=stay)["spells"]
    assert (spell["lowest_bpm"], spell["bed"], ward.get("spells", "7")["spells"]) == (55, "7", [])
    assert (ward.rates(stay=stay), ward.rates(bed="7"), ward.banner()) == ({150, 55}, {170}, banner)


def test_an_alarm_that_began_in_an_outage_and_outlasts_a_swap_is_both_infants_in_turn(ward):
    first, second = ward.stay("7"), ward.stay("8")
    ward.cut.add("7")
    ward.run(10, {"7": Cot("bradycardia")})
    ward.post("move", "7", to_bed="8", swap=True)
    ward.run(10, {"7": Cot(bpm=70)})
    ward.cut.clear()
    ward.run(8)
    spells = [ward.get("spells", stay=each)["spells"] for each in (first, second)]
    assert [[(each["lowest_bpm"], each["active"]) for each in own] for own in spells] == [
        [(55, False)],
        [(70, True)],
    ]
    assert ward.banner() == {"7": ["bradycardia"], "8": ["bradycardia"]}


@pytest.mark.parametrize("has_ended", [True, False])
def test_an_unacknowledged_alarm_goes_with_its_infant_and_outlasts_a_restart(ward, has_ended):
    ward.run(3, {"7": Cot("bradycardia")})
    ward.run(4 * has_ended, {"7": Cot()})
    (alarm,) = ward.bed("7")["alarms"]
    ward.post("move", "7", to_bed="8", swap=True)
    assert [each["id"] for each in ward.bed("8")["alarms"]] == [alarm["id"]]
    assert bool(ward.bed("7")["alarms"]) != has_ended  # What its box still raises is never hidden.
    ward.run(5)
    ward.post("new-infant", "7")
    ward.restart_station()
    assert (ward.banner(), ward.bed("8")["alarms"][0]["measured_in"]["bed"]) == ({"8": ["bradycardia"]}, "7")
    ward.run(10)
    assert [each["bed"] for each in ward.station.pages] == ["8"]
    assert ward.post("acknowledge", "7", id=alarm["id"]).status_code == 409
    assert [ward.post("acknowledge", "8", id=alarm["id"]).status_code for _ in "12"] == [204, 204]
    assert (ward.banner(), ward.get("alarms", "8")[0]["acknowledged_by"]) == ({}, "desk")


def test_a_new_infant_hides_no_alarm_for_even_one_message_and_the_last_one_keeps_its_spell(tmp_path):
    with SimulatedWard(tmp_path, "7", release="0.1") as ward:
        ward.run(6, {"7": Cot("bradycardia")})
        last = ward.stay("7")
        ward.post("new-infant", "7")
        assert ward.banner() == {}
        for _ in range(8):
            ward.run(1, {"7": Cot(bpm=70)})
            assert ward.banner() == {"7": ["bradycardia"]}
        spells = [ward.get("spells", stay=each)["spells"] for each in (last, ward.stay("7"))]
        assert [[each["lowest_bpm"] for each in own] for own in spells] == [[55], [70]]


@pytest.mark.parametrize("empty_s", [0, 12])
@pytest.mark.parametrize("answer", ["resume", "new-infant"])
def test_the_next_infant_inherits_nothing_of_one_who_was_discharged_in_the_cot(ward, empty_s, answer):
    ward.post("discharge", "7")
    ward.run(6)
    ward.run(empty_s, {"7": Cot("empty")})
    ward.run(4, {"7": Cot(bpm=170)})
    assert not empty_s or ward.rates(bed="7") == {170}
    ward.post(answer, "7", stay="")
    ward.run(3)
    assert ward.stay("7") and ward.rates(bed="7") == {170}
    unassigned = [each["id"] for each in stays_of(ward) if each["vacant"]]
    assert 150 in {rate for each in unassigned for rate in ward.rates(stay=each)}


def test_a_standby_goes_with_its_infant_ends_at_its_time_and_is_logged(ward):
    ward.post("standby", "7", minutes=0.5, reason="Bath")
    ward.run(10)
    ward.post("move", "7", to_bed="8", swap=True)
    ward.run(3)
    assert [ward.bed(each)["standby"] for each in "78"] == [False, True]
    assert ward.get("log", "8")[0]["detail"] == "from a/7 to a/8, in standby"
    ward.run(20)
    assert not ward.bed("8")["standby"]


@pytest.mark.parametrize("is_cut_off", [False, True])
@pytest.mark.parametrize(("act", "share"), [("standby", 0.25), ("alarms-off", 1)])
def test_time_in_which_no_alarm_could_come_is_not_called_monitored(ward, is_cut_off, act, share):
    ward.post("new-infant", "7")
    ward.run(9)
    ward.post(act, "7", minutes=5, vital="heart")
    ward.run(2)
    ward.cut |= {"7"} if is_cut_off else set()
    ward.run(28, {"7": Cot("bradycardia")})
    ward.cut.clear()
    ward.run(1)
    found = ward.get("spells", "7")
    assert found["spells"] == []
    for name in ("", "spell_free_"):
        assert (found[f"{name}monitored_share"], found[f"{name}respiration_share"]) == (0.25, share)
    marked_s = sum(each["standby_s"] for each in ward.get("history", "7")["points"])
    assert marked_s == sum(row["standby"] == "1" for row in ward.rows(bed="7")) == 30 * (act == "standby")


@pytest.mark.parametrize(
    ("act", "more"),
    [
        ("new-infant", {}),
        ("discharge", {}),
        ("move", {"to_bed": "8"}),
        ("move", {"to_bed": "8", "swap": True}),
    ],
)
def test_an_act_that_is_undone_leaves_each_record_as_if_it_had_never_been_made(ward, act, more):
    ward.post("limits", "7", body={"bradycardia_bpm": 110})
    ward.post("alarms-off", "8", vital="respiration")
    for cot in (Cot("bradycardia"), Cot()):
        ward.run(6, {"7": cot})
    before = [ward.stay(each) for each in "78"]
    ward.post(act, "7", **more)
    for cot in (Cot(), Cot(bpm=70), Cot()):
        ward.run(6, {"7": cot})
    ward.restart_station()
    ward.run(2)
    undo = ward.bed("7")["undo"]["id"]
    assert [ward.post("undo", "7", act=undo).status_code for _ in "12"] == [204, 409]
    for _ in range(2):
        ward.run(3)
        assert [ward.stay(each) for each in "78"] == before and {each["id"] for each in stays_of(ward)} == {
            *before
        }
        assert (ward.rates(bed="7"), ward.rates(bed="8")) == ({150, 55, 70}, {160})
        found, other = (ward.get("spells", each) for each in "78")
        assert ([each["lowest_bpm"] for each in found["spells"]], other["spells"]) == ([70, 55], [])
        assert (found["monitored_share"], found["heart"]["max"], other["heart"]["min"]) == (1, 150, 160)
        assert (ward.bed("7")["limits"]["bradycardia_bpm"], ward.bed("8")["alarms_off"]) == (
            110,
            ["respiration"],
        )
        assert ward.banner() == {"7": ["bradycardia"] * 2}
        assert [each["who"] for each in ward.get("log", "7") if each["act"] == "undone"] == ["desk"]
        ward.restart_station()


def test_undoing_a_move_gives_a_vacant_bed_its_own_limits_back(ward):
    ward.post("limits", "8", body={"bradycardia_bpm": 90})
    for act, bed, more in (("discharge", "8", {}), ("move", "7", {"to_bed": "8"})):
        ward.run(2)
        assert ward.post(act, bed, **more).status_code == 204
    ward.run(2)
    ward.post("undo", "7", act=ward.bed("7")["undo"]["id"]).raise_for_status()
    ward.run(2)
    assert [ward.bed(each)["limits"]["bradycardia_bpm"] for each in "78"] == [100, 90]


def test_a_move_cannot_be_undone_once_its_other_bed_has_changed(ward):
    ward.post("move", "7", to_bed="9")
    undo = ward.bed("7")["undo"]["id"]
    ward.post("new-infant", "9")
    assert (ward.bed("7")["undo"], ward.post("undo", "7", act=undo).status_code) == (None, 409)
    ward.post("undo", "9", act=ward.bed("9")["undo"]["id"])
    assert ward.post("undo", "7", act=undo).status_code == 204


def test_a_clock_that_is_set_back_mixes_no_two_infants(ward):
    last = ward.stay("7")
    ward.station.clock_error_s = -10
    ward.run(2)
    ward.post("new-infant", "7")
    ward.run(3, {"7": Cot(bpm=170)})
    ward.station.clock_error_s = -20
    ward.run(3)
    assert (ward.rates(stay=last), ward.rates(bed="7")) == ({150}, {170})


def test_an_ended_stay_is_listed_read_and_exported_with_the_bed_of_each_second(ward):
    stay = ward.stay("7")
    assert ward.post("study-code", stay=stay, code=" NICU-017 ").status_code == 204
    for cot in (Cot("apnoea"), Cot()):
        ward.run(6, {"7": cot})
    ward.post("move", "7", to_bed="9")
    ward.run(5, {"7": Cot("empty"), "9": Cot(bpm=151)})
    ward.post("discharge", "9")
    ward.run(1, {"9": Cot("empty")})
    ward.clock.now_s += 7200
    (listed,) = (each for each in stays_of(ward) if each["ended"])
    assert (listed["id"], listed["study_code"], [each["bed"] for each in listed["beds"]]) == (
        stay,
        "NICU-017",
        ["7", "9"],
    )
    rows = ward.rows(stay=stay)
    assert {(row["bed"], row["heart_rate_bpm"]) for row in rows} == {
        ("7", "150.0"),
        ("7", ""),
        ("9", "151.0"),
    }
    assert {(row["stay"], row["study_code"]) for row in rows} == {(stay, "NICU-017")}
    (shift,), (spell,) = ward.get("report", stay=stay)["beds"], ward.rows("spells", stay=stay)
    assert (shift["end"], shift["acts"][0]["act"], spell["alarms"]) == (
        listed["ended"],
        "discharged",
        "apnoea",
    )
    assert sum(int(row["seconds"]) for row in ward.rows("hours", stay=stay)) == len(rows)
    assert sum(each["seconds"] for each in ward.get("history", stay=stay)["points"]) == len(rows)
    assert ward.request("GET", "spells", stay="nobody").status_code == 404


@pytest.mark.parametrize("code", ["Baby Smith 1", "Smith", "=1+1", "Zoë1", "1" * 25])
def test_a_study_code_cannot_be_a_name_or_a_formula(ward, code):
    refused = ward.post("study-code", stay=ward.stay("7"), code=code)
    assert (refused.status_code, "Never use a name" in refused.text) == (422, True)


def test_two_infants_on_the_ward_cannot_share_a_study_code(ward):
    assert [ward.post("study-code", stay=ward.stay(bed), code="n-1").status_code for bed in "78"] == [
        204,
        409,
    ]


def test_a_deleted_stay_is_gone_from_every_file_and_what_comes_late_does_not_bring_it_back(ward):
    stay, secret, folder = ward.stay("7"), 123.456789, ward.station.folder
    ward.post("study-code", stay=stay, code="WITHDRAWN-1")
    for cot in (Cot(bpm=secret), Cot("bradycardia"), Cot()):
        ward.run(6, {"7": cot})
    with closing(sqlite3.connect(folder / "history.sqlite3.version-3")) as copy:
        ward.station.history.store._database.backup(copy)
    (folder / "history.sqlite3.damaged-1").write_text("WITHDRAWN-1")
    assert ward.post("delete-stay", stay=stay).status_code == 409
    ward.cut.add("7")
    for cot in (Cot(bpm=secret), Cot("apnoea"), Cot()):
        ward.run(3, {"7": cot})
    ward.post("discharge", "7")

    def traces():
        stored = b"".join(each.read_bytes() for each in folder.iterdir())
        return [each in stored for each in (struct.pack(">d", secret), b"WITHDRAWN-1", b'"lowest_bpm": 55')]

    assert traces() == [True] * 3
    assert ward.post("delete-stay", stay=stay).status_code == 204
    ward.restart_station()
    ward.cut.clear()
    ward.run(2, {"7": Cot("empty")})
    assert (traces(), ward.banner(), ward.rates(bed="8")) == ([False] * 3, {}, {160})
    assert ward.request("GET", "history.csv", stay=stay).status_code == 410
    assert [(each["who"], each["act"]) for each in ward.get("log", stay=stay)] == [("desk", "deleted")]
    assert [each["deleted_by"] for each in stays_of(ward) if each["id"] == stay] == ["desk"]


def test_an_apnoea_lasts_from_the_last_breath(ward):
    ward.run(1, {"7": Cot("apnoea")})
    last_breath = time.time() - 31  # The model's apnoea has lasted 30 s when it is first measured.
    ward.run(9)
    assert ward.get("spells", "7")["spells"][0]["started"] == last_breath
    ward.run(5, {"7": Cot()})
    (spell,) = ward.get("spells", "7")["spells"]
    assert (spell["duration_s"], spell["started"]) == (40, pytest.approx(last_breath, abs=2))


def test_a_spell_whose_box_went_offline_is_not_still_on(ward):
    ward.run(9, {"7": Cot("bradycardia")})
    ward.boxes["7"].kill()
    ward.run(60)
    found = ward.get("spells", "7")
    assert [(each["active"], each["end_seen"], each["duration_s"]) for each in found["spells"]] == [
        (False, False, 7)
    ]
    assert (found["spell_free_s"], found["spell_free_monitored_share"] < 0.02) == (60, True)


def test_an_export_says_when_part_of_its_span_has_expired(ward):
    def disposition():
        return ward.request("GET", "history.csv", "7", seconds=30 * 86400).headers["content-disposition"]

    assert "expired" not in disposition()
    ward.station.history.retention_s, ward.clock.now_s = 3600, ward.clock.now_s + 7200
    ward.station.history.hours.flush()
    ward.station.history.prune()
    assert "earlier-seconds-expired" in disposition()


def test_the_sums_that_a_kill_loses_are_counted_again(ward):
    ward.get("spells", "7")
    ward.run(5, {"7": Cot(bpm=111)})
    ward.restart_station()
    ward.station.history.recount_hours()
    assert ward.get("report", "7")["beds"][0]["heart"]["min"] == 111
