"""The generator of whole scenes."""

import json
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge import InputError
from engines.cli import main
from engines.scenes.backdrop import find_photographs
from engines.scenes.camera import Camera, draw_camera
from engines.scenes.physiology import draw_breaths
from engines.scenes.pool import read_scene, scene_sources
from engines.scenes.recordings import write_recording
from engines.scenes.scene import Scene
from engines.scenes.script import KIND_PROBABILITIES, Script
from tests.making import assert_refused, engines, lines_of

SMALL = Camera((96, 96), 8, False, 0)
seeds = st.integers(0, 10**6)


def pixels(kinds, seed=1, onset_s=None):
    return np.array(
        [each.pixels for each in Scene(Script(seed, 30, frozenset(kinds), onset_s), (), SMALL, 1).frames()]
    )


@pytest.fixture(scope="module")
def calm():
    return pixels(())


@pytest.mark.parametrize("kind", KIND_PROBABILITIES)
def test_each_kind_changes_what_the_camera_sees(kind, calm):
    assert not np.array_equal(pixels({kind}), calm)


def test_a_seed_gives_the_same_scene_again(calm):
    assert np.array_equal(pixels(()), calm) and not np.array_equal(pixels((), seed=2), calm)


@settings(max_examples=12)
@given(seeds)
def test_any_scene_gives_frames_of_its_cameras_size_and_pace(seed):
    scene = Scene(Script.random(seed, 30))
    frames = list(islice(scene.frames(), 12))
    assert {each.size for each in frames} == {scene.camera.size}
    assert np.allclose(np.diff([each.time_s for each in frames]), 1 / scene.camera.fps)
    assert all(np.isfinite(each).all() for each in scene.truth.signals.values())


@given(seeds)
def test_breaths_only_add_up_and_an_apnoea_holds_none(seed):
    kinds = Script.random(seed, 60).kinds - {"no-breaths"} | {"apnoea"}
    breaths = draw_breaths(Script(seed, 60, kinds, onset_s=25))
    after = round(100 * breaths.apnoea_s) + 1
    assert breaths.apnoea_s >= 25 and (np.diff(breaths.cycles) >= 0).all() and breaths.cycles[after] > 2
    assert not breaths.active[after:].any() and np.ptp(breaths.volume[after:]) == 0


def test_cameras_cover_raw_sensors_and_every_encoder():
    cameras = [draw_camera(np.random.default_rng(seed)) for seed in range(300)]
    assert {each.codec for camera in cameras for each in camera.encoders} == {
        "libx264",
        "libx265",
        "mjpeg",
        "mpeg4",
    }
    assert {len(each.encoders) for each in cameras} == {0, 1, 2} and any(each.mosaic for each in cameras)


def test_no_photograph_is_both_learned_from_and_held_out_and_none_is_checking_data(data):
    learned, held_out = (set(find_photographs(data, each)) for each in (False, True))
    assert len(learned) > 3 * len(held_out) > 0 and not learned & held_out
    assert {each.relative_to(data).parts[0] for each in learned | held_out} == {
        "detector",
        "incubator-photos",
    }
    assert next(Scene(Script(3, 30, frozenset()), sorted(held_out), SMALL).frames()).pixels.std() > 5


def test_a_stopped_run_goes_on_and_a_damaged_scene_is_named(tmp_path):
    assert main(["scenes", str(tmp_path), "--count", "1", "--kinds", "Apnoea, hose"]) == 0
    (first,) = tmp_path.iterdir()
    written = first.stat().st_mtime_ns
    assert main(["scenes", str(tmp_path), "--count", "2", "--jobs", "2"]) == 0
    assert first.stat().st_mtime_ns == written and len(scene_sources(tmp_path)) == 2
    scene = read_scene(first)
    assert scene.kinds == {"apnoea", "hose"} and len(scene.truth.volume) // 10 - 1 == len(scene.observations)
    first.write_bytes(first.read_bytes()[:999])
    with pytest.raises(InputError, match="is damaged"):
        read_scene(first)


def test_bad_choices_are_refused(tmp_path):
    assert_refused(engines("scenes", tmp_path, "--kinds", "apnea"), "Did you mean apnoea?")
    assert_refused(engines("scenes", tmp_path, "--kinds", "calm,hose"), "Give it alone")
    assert_refused(engines("scenes", tmp_path, "--held-out"), "--photographs")
    assert_refused(engines("scenes", tmp_path, "--photographs", tmp_path), "no JPEG or PNG")


def test_a_scene_as_a_recording_scores_both_rates(tmp_path):
    write_recording(
        Scene(Script(4, 30, frozenset()), (), Camera((144, 144), 20, False, 0.5), 0.6), tmp_path / "one"
    )
    (scores,) = lines_of(engines("evaluate", tmp_path, "--json"))
    assert scores["reported_share"] > 0.7 and scores["mae_bpm"] < 2
    assert scores["respiration"]["reported_share"] > 0.7 and scores["respiration"]["mae_per_min"] < 2
    assert json.loads((tmp_path / "one" / "scene.json").read_text())["seed"] == 4
