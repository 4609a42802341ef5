"""Breathing on a ward, through the whole monitor. These seeds are regression tests, and no score."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.calm_cots import recorded_breathing
from benchmarks.camera_chains import CHAINS, RECORDER, h264, refilmed
from benchmarks.cots import backend
from benchmarks.respiration import KINDS, apnoea_onsets_s, outcome, watch, well_scene
from edge import Flag, Frame, InputError, Monitor, Options, Respiration, read_video
from edge.inference.network import InferenceError, shipped
from edge.simulator.cot import Cot, Spell
from edge.simulator.film import film
from engines.scenes.backdrop import find_photographs
from engines.scenes.camera import Camera, capture, encoded
from engines.scenes.scene import Scene
from engines.scenes.script import Script
from tests import making


def breaths(readings):
    return [each.respiratory_rate.value for each in readings if each.respiratory_rate]


@pytest.mark.parametrize("name", list(KINDS)[:7])
def test_breathing_is_read_and_nothing_else_hides_its_apnoea(name):
    scene = KINDS[name].scene(1, [])
    readings = watch(scene.frames())
    before = [each for each in readings[11 : int(scene.apnoea_s)] if each.respiratory_rate]
    assert len(before) >= 12
    assert all(
        abs(each.respiratory_rate.value - scene.truth.respiratory_rate(each.stream_time_s)) < 5
        for each in before
    )
    assert outcome(readings, scene.apnoea_s) == "caught"
    assert not breaths(readings[int(scene.apnoea_s) + 5 :])
    assert not any({Flag.CAMERA_FROZEN, Flag.NO_INFANT} & set(each.flags) for each in readings)


@pytest.mark.parametrize("name", ["A slow heart that shakes the chest", "Limbs that kick throughout"])
def test_an_apnoea_that_cannot_be_seen_is_never_missed_in_silence(name):
    scene = KINDS[name].scene(1, [])
    readings = watch(scene.frames())
    assert outcome(readings, scene.apnoea_s) in ("caught", "warned")
    assert not breaths(readings[int(scene.apnoea_s) + 5 :])


@pytest.mark.parametrize("chain", ["480×272, grey, 8 fps, H.264", "768×432, grey, 10 fps, H.264 and MPEG-4"])
def test_a_real_infant_is_read_behind_a_cot_camera(data, chain):
    readings = watch(refilmed(data / "infant-video" / "sleeping.mp4", CHAINS[chain], 30, 0))
    assert sum(abs(each - 32) <= 4 for each in breaths(readings[9:])) >= 18
    assert not any(Flag.NO_INFANT in each.flags for each in readings) and not apnoea_onsets_s(readings)


def test_every_reading_has_a_status_a_reason_and_a_waveform_that_agree():
    spells = (Spell("apnoea", 16, 28), Spell("dark", 34, 38))
    readings = making.watch(Cot(8, spells=spells), 40)
    assert [readings[at].respiration for at in (0, 14, 25, 33, 36)] == [
        "unreadable",
        "breathing",
        "paused",
        "breathing",
        "unreadable",
    ]
    assert (
        readings[0].respiration_flags == (Flag.WARMING_UP,)
        and readings[36].respiration_flags[0] is Flag.TOO_DARK
    )
    for each in readings:
        unreadable = each.respiration is Respiration.UNREADABLE
        assert bool(each.respiration_flags) == unreadable == (each.respiration_waveform is None)
        assert each.respiration is Respiration.BREATHING or not each.respiratory_rate
    assert 0.7 < readings[14].respiration_waveform[-100:].std() < 1.3
    assert readings[26].respiration_waveform[-50:].std() < 0.2


def test_the_waveform_follows_the_chest_and_keeps_its_sign():
    scene = Scene(Script(2, 30, frozenset()), camera=Camera((128, 128), 20, False, 1), depth_px=0.6)
    joined = np.concatenate([each.respiration_waveform[-10:] for each in watch(scene.frames())[12:]])
    assert abs(np.corrcoef(joined, scene.truth.volume[1200:3000:10])[0, 1]) > 0.75


def test_a_chest_that_cannot_be_read_raises_its_own_alarm_and_the_infant_is_still_there():
    readings = making.watch(Cot(11, heart_bpm=0, breaths_per_minute=0), 64)
    assert {each.name for each in readings[-1].alarms} == {"no_reading", "no_respiration"}
    assert readings[-1].respiration_flags == (Flag.WEAK_SIGNAL,)
    assert all(each.infant_box and Flag.NO_INFANT not in each.flags for each in readings)


@pytest.mark.parametrize(
    "encoders", [(), (h264(23, 40),), (h264(26, 40, "qp"), RECORDER)], ids=["raw", "one encoder", "two"]
)
def test_a_camera_that_freezes_is_named_and_raises_no_patient_alarm(encoders):
    frames = film(Cot(3, side=144, breath_px=2, spells=(Spell("frozen", 16, 99),)), 56)
    pictures = encoded((each.pixels for each in frames), encoders, 20)
    readings = watch(Frame(each, at / 20) for at, each in enumerate(pictures))
    assert readings[14].respiration is Respiration.BREATHING
    assert all(Flag.CAMERA_FROZEN in each.flags for each in readings[40 if encoders else 18 :])
    assert readings[-1].respiration_flags[0] is Flag.CAMERA_FROZEN
    assert {alarm.name for each in readings for alarm in each.alarms} <= {"no_reading"}


def test_a_looped_video_is_no_frozen_camera():
    pictures = [each.pixels.astype(np.float32) for each in film(Cot(3, side=144, breath_px=2), 8)]
    once = list(
        capture(
            Camera((144, 144), 20, False, 1, encoders=(h264(23, 40),)), pictures, np.random.default_rng(0)
        )
    )
    readings = watch(replace(each, time_s=at / 20) for at, each in enumerate((once + once[::-1]) * 2))
    assert not any(Flag.CAMERA_FROZEN in each.flags for each in readings)
    assert readings[-1].respiration is Respiration.BREATHING


def test_a_failing_network_is_named_and_the_heart_is_still_read(cot_video, monkeypatch):
    def fail(*_, **__):
        raise InferenceError("The GPU is gone.")

    monkeypatch.setattr(backend().load(shipped("respiration"))._session, "run", fail)
    last = watch(read_video(cot_video))[-1]
    assert last.heart_rate and last.respiration_flags[0] is Flag.INFERENCE_FAULT


def test_a_second_without_frames_says_why_breathing_is_unreadable():
    assert Monitor(None, backend()).wait().respiration_flags == (Flag.CAMERA_LOST,)


def test_a_wrong_or_lonely_respiration_network_is_refused(tmp_path):
    with pytest.raises(InputError, match="is not a respiration network"):
        Monitor(Options(respiration=shipped("cellnet")))
    (tmp_path / "ours.onnx").write_bytes(shipped("respiration").read_bytes())
    with pytest.raises(InputError, match=r"ours\.quality\.onnx"):
        Monitor(Options(respiration=tmp_path / "ours.onnx"))


def test_the_interval_holds_a_count_of_a_real_infants_uneven_breaths(data):
    chest, counted, seconds = recorded_breathing(sorted((data / "preterm").glob("breathing-*.csv"))[1])
    readings = making.watch(Cot(78, breath_px=0.4, chest=chest), seconds)[12:]
    held = [
        rate.low <= counted(each.stream_time_s) <= rate.high
        for each in readings
        if (rate := each.respiratory_rate)
    ]
    assert len(held) > 60 and np.mean(held) >= 0.9


@pytest.mark.parametrize(("seed", "is_encoded"), [(1691603961, False), (1691603996, True)])
def test_minutes_of_breaths_under_glare_or_turning_shallow_raise_no_apnoea(data, seed, is_encoded):
    scene = well_scene(seed, is_encoded, find_photographs(data, held_out=True))
    readings = watch(scene.frames())
    assert breaths(readings) and not apnoea_onsets_s(readings)
