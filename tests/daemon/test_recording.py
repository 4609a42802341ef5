"""Video follows consent: the real recorder, box and station, in simulated time. Grey levels tell infants apart."""

import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.histories.box import LIMITS, Cot
from benchmarks.histories.current import CurrentBox
from benchmarks.rig import wait_for
from edge import Frame, read_video
from edge.config.settings import RecordSettings
from edge.daemon.control import ControlHandler
from edge.daemon.memory import StateFile
from edge.daemon.recording.consent import MAX_UNLINKED_S, StayRecording
from tests.station.simulated_ward import SimulatedWard

CONSENTED, OTHER = 200, 50


class FilmingBox(CurrentBox):
    """Bed 9's is not configured to allow it, and bed 6's records from its start."""

    grey, has_link = CONSENTED, True

    def open_parts(self, confirm):
        self.video, memory = self.folder / "video", StateFile(self.folder, "a", self.bed, background=False)
        settings = RecordSettings(
            folder=self.video, on_request=self.bed != "6", keep_free_gb=0, clip_before_s=10, clip_after_s=10
        )
        self.recording = None if self.bed == "9" else StayRecording(settings, dict, lambda: self.has_link)
        handler = ControlHandler(("a", self.bed), LIMITS, memory, confirm, self.recording)
        if recording := self.recording:
            on_reading = handler.on_reading
            handler.on_reading = lambda reading: (recording.on_reading(reading), on_reading(reading))
        return memory, handler

    def measure(self, cot):
        if recording := self.recording:
            for tenth in range(10):
                recording.add(Frame(np.full((8, 8, 3), self.grey, np.uint8), self._stream_s + tenth / 10))
            if session := recording._session:
                wait_for(lambda: session.recorder._waiting.empty() or session.recorder.problem)
            recording.poll()
        super().measure(cot)

    def filmed(self, pattern="stay-*/2*"):
        """The grey level of each frame, for each recording."""
        return [
            [int(f.pixels[0, 0, 0]) for f in read_video(each)] for each in sorted(self.video.glob(pattern))
        ]


@pytest.fixture
def start_ward(tmp_path, stack):
    def start(beds="78"):
        ward = stack.enter_context(SimulatedWard(tmp_path, beds, box=FilmingBox))
        stack.callback(lambda: [each.recording._end() for each in ward.boxes.values() if each.recording])
        ward.run(6)
        return ward

    return start


def record(ward, bed="7", seconds=6, **more):
    ward.post("start-recording", bed, stay=(stay := ward.stay(bed)), **more).raise_for_status()
    ward.run(seconds)
    return stay


def state(ward, bed="7"):
    return ward.bed(bed)["recording"]["state"]


@pytest.mark.parametrize(
    ("act", "more"),
    [("stop-recording", {}), ("discharge", {}), ("new-infant", {}), ("move", {"to_bed": "8", "swap": True})],
)
def test_it_begins_when_asked_and_never_records_the_next_infant(start_ward, act, more):
    ward = start_ward()
    box = ward.boxes["7"]
    assert state(ward) == "off" and not box.video.exists()
    stay = record(ward)
    assert state(ward) == "recording" and ward.bed("7")["recording"]["hours_left"] > 0
    ward.post(act, "7", stay=stay, **more).raise_for_status()
    ward.run(1)
    box.grey = OTHER
    ward.run(5)
    (frames,) = box.filmed()
    assert {*frames} == {CONSENTED} and len(frames) >= 40
    assert (state(ward), state(ward, "8"), ward.boxes["8"].filmed()) == ("off", "off", [])
    (about,) = box.video.glob(f"stay-{stay}/*/recording.json")
    assert json.loads(about.read_text())["stay"] == stay
    assert ("desk", "recording") in [(each["who"], each["act"]) for each in ward.get("log", stay=stay)]


def test_it_is_refused_without_the_boxs_leave_and_for_a_stay_that_has_gone(start_ward):
    ward = start_ward("79")
    refusal = ward.post("start-recording", "9", stay=ward.stay("9"))
    assert (refusal.status_code, "record.on_request" in refusal.text) == (409, True)
    earlier = ward.stay("7")
    ward.post("new-infant", "7")
    assert ward.post("start-recording", "7", stay=earlier).status_code == 409
    assert ward.post("start-recording", "7").status_code == 422
    ward.run(3)
    assert state(ward) == "off"


def test_a_box_that_cannot_learn_of_a_discharge_pauses_and_does_not_resume(start_ward):
    ward = start_ward("7")
    box, stay = ward.boxes["7"], record(ward)
    box.has_link, ward.cut = False, {"7"}
    ward.post("new-infant", "7", stay=stay)
    ward.run(MAX_UNLINKED_S + 2)
    box.grey = OTHER
    ward.run(5)
    box.has_link, ward.cut = True, set()
    ward.run(10)
    assert state(ward) == "off" and {grey for each in box.filmed() for grey in each} == {CONSENTED}


def test_it_pauses_in_standby_and_goes_on_after_a_restart(start_ward):
    ward = start_ward("7")
    box, _ = ward.boxes["7"], record(ward)
    ward.post("standby", "7", minutes=15)
    ward.run(1)
    box.grey = OTHER
    ward.run(4)
    assert state(ward) == "paused"
    box.grey = CONSENTED
    ward.post("resume", "7")
    ward.run(4)
    box.recording._end()
    box.kill()
    box.start("again")
    ward.run(9)
    assert state(ward) == "recording"
    box.recording._end()
    assert [{*each} for each in box.filmed()] == [{CONSENTED}] * 3


def test_clips_keep_only_the_time_around_an_alarm(start_ward):
    ward = start_ward("7")
    box = ward.boxes["7"]
    record(ward, mode="clips")
    for grey, seconds, cot in ((1, 25, "well"), (2, 10, "well"), (3, 8, "bradycardia"), (4, 22, "well")):
        box.grey = grey
        ward.run(seconds, {"7": Cot(cot)})
    box.grey = 5
    ward.run(25)
    ward.post("stop-recording", "7")
    ward.run(3)
    (clip,) = box.filmed("stay-*/*")
    assert (clip.count(3), CONSENTED in clip) == (80, False)
    assert min(clip.count(2), clip.count(4)) >= 60 and clip.count(5) <= 100


def test_a_full_disk_shows_as_a_failure_and_recording_returns_with_the_room(start_ward, monkeypatch):
    ward = start_ward("7")
    record(ward)
    with monkeypatch.context() as full:
        full.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=-1))
        ward.run(4, {"7": Cot("bradycardia")})
        ward.run(4)
        shown = ward.bed("7")["recording"]
        assert (shown["state"], "left on the disk" in shown["reason"]) == ("failed", True)
        assert ward.banner() == {"7": ["bradycardia"]}
    ward.run(35)
    assert state(ward) == "recording"


@pytest.mark.parametrize("act", ["delete-video", "delete-stay"])
def test_a_stays_video_is_deleted_at_every_box_even_one_that_was_away(start_ward, act):
    ward = start_ward()
    stay, other = record(ward), record(ward, "8")
    ward.post("move", "7", stay=stay, to_bed="8", swap=True)
    ward.run(3)
    record(ward, "8")
    ward.post("discharge", "8", stay=stay)
    ward.run(3)
    ward.cut = {"7"}
    assert ward.post(act, stay=stay).status_code == 204
    ward.restart_station()
    ward.run(8)

    def held_at():
        return [bed["bed"] for each in ward.get("stays") if each["id"] == stay for bed in each["video_on"]]

    assert held_at() == ["7"]
    ward.cut = set()
    ward.run(8)
    assert held_at() == []
    assert [each.name for box in ward.boxes.values() for each in box.video.iterdir()] == [f"stay-{other}"]


def test_undoing_a_new_infant_deletes_what_was_recorded_on_that_consent(start_ward):
    ward = start_ward("7")
    ward.post("new-infant", "7")
    ward.run(2)
    record(ward)
    ward.post("undo", "7", act=ward.bed("7")["undo"]["id"]).raise_for_status()
    ward.run(8)
    assert (state(ward), list(ward.boxes["7"].video.iterdir())) == ("off", [])


@pytest.mark.parametrize("act", ["new-infant", "discharge"])
def test_a_box_that_records_from_its_start_stops_with_the_stay(start_ward, act):
    ward = start_ward("6")
    ward.post("limits", "6", body={"bradycardia_bpm": 90})
    ward.run(3)
    assert state(ward, "6") == "recording"
    ward.post(act, "6")
    ward.run(1)
    ward.boxes["6"].grey = OTHER
    ward.run(3)
    assert [{*each} for each in ward.boxes["6"].filmed("2*")] == [{CONSENTED}]
    assert "stay changed" in ward.bed("6")["recording"]["reason"]
