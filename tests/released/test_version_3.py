"""What release 0.3 wrote and published. These samples are never rewritten.

A real box played `sim:spell:1` to a real station, where an infant was admitted and given a study code, limits were set,
a recording was started and stopped, the apnoea was acknowledged, the breathing alarms were switched off and a standby
begun. Then the broker was stopped. `answers.json` is what that station answered. The scenes are cut to a moment.
"""

import json
import shutil
import zlib
from contextlib import closing
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import torch

from edge import read_video
from edge.config.loading import load_settings
from edge.daemon.memory import StateFile
from edge.inference.onnx_runtime import OnnxNetwork
from edge.simulator.cot import Cot
from edge.station.mqtt.decoding import decode
from edge.station.storage.history import History
from edge.station.storage.logbook import log_entry
from edge.station.storage.spells import Spells
from edge.station.study.backup import restore
from edge.station.study.stay_file import read_stay_file
from edge.station.web.logins import read_logins
from edge.vitals.respiration.quality import INPUT_SHAPE
from edge.ward.control import Control
from edge.ward.messages import schemas
from edge.ward.spool import Spool
from engines.data.clips import Example
from engines.networks import weights
from engines.recordings.exports.readings import read_readings
from engines.recordings.exports.stamps import Timebase
from engines.scenes.heart_pool import read_heart_scene
from engines.scenes.pool import read_scene
from engines.training.train import Job, train
from tests.making import assert_right, watch
from tests.released.test_version_2 import holds

SAMPLES, BED = Path(__file__).parent / "3", ("a", "7")
ANSWERS = json.loads((SAMPLES / "answers.json").read_text())


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "3")


def test_every_field_of_every_message_still_means_the_same():
    published = [json.loads(line) for line in (SAMPLES / "messages.jsonl").read_text().splitlines()]
    assert len({each["topic"] for each in published}) == 8
    for each in published:
        kind, sent = each["topic"].rpartition("/")[2], each["payload"]
        if kind == "control":
            assert holds(Control.model_validate(sent).model_dump(), sent)
            continue
        jsonschema.validate(sent, schemas()[kind])
        read = [one.model_dump() for one in decode(each["topic"], json.dumps(sent).encode()).messages]
        assert holds(read, sent if kind == "backfill" else [sent])


def test_the_configuration_and_the_logins_open(stored):
    assert load_settings(stored / "bed.toml", {}, {}).bed == "7"
    logins = read_logins(stored / "logins")
    assert {name: each.person.may_act for name, each in logins.items()} == {"day-shift": True, "wall": False}
    assert logins["wall"].fits("sample password")


def test_the_spool_opens_whole(stored):
    with closing(Spool(stored, 1000)) as spool:
        numbers = [json.loads(each.payload)["seq"] for each in spool.oldest(False, 0, 999, 999)]
    assert numbers == list(range(83, 89))


@pytest.mark.parametrize("sample", ["box.json", "box-alarming.json"])
def test_a_box_restores_its_alarms_and_settings(tmp_path, sample):
    shutil.copy(SAMPLES / sample, tmp_path / "box.json")
    state = StateFile(tmp_path, *BED)
    state.close(5)
    assert holds(state.at_start.model_dump(), json.loads((SAMPLES / sample).read_text()))


@pytest.mark.parametrize("from_backup", [False, True], ids=["the history", "its backup"])
def test_the_history_opens_whole(stored, from_backup):
    if from_backup:
        restore(stored / "backup.zip", stored := stored / "restored")
    with closing(History(stored, 1e9, 1e9)) as history:
        stay, spells = history.stays.at(BED), Spells(history)
        assert (stay, history.stays.facts(stay).study_code) == (ANSWERS["stay"], "NICU-001")
        episodes = [log_entry(each) | {"standing": False} for each in history.logbook.episodes(stay)]
        assert holds(episodes, ANSWERS["alarms"]) and holds(history.logbook.acts(stay), ANSWERS["log"])
        (spell,) = spells.newest_first(stay)
        assert holds(spell.summary() | spells.review(stay, spell), ANSWERS["strip"])
        assert len(list(history.readings(BED, 0))) == ANSWERS["readings"]
        assert history.control(BED).alarms_off == ["respiration"]


def test_an_exported_stay_opens_whole():
    about = SAMPLES / "export" / "stay.json"
    assert holds(read_stay_file(about.parent).model_dump(), json.loads(about.read_text()))
    readings, _ = read_readings(about.with_name("readings.csv"), Timebase())
    assert len(readings) == ANSWERS["readings"] and np.nanmin(readings.heart.value) == pytest.approx(70.1)


def test_the_recording_opens_whole():
    frames = list(read_video(SAMPLES / "recording"))
    assert [each.time_s for each in frames] == pytest.approx(np.arange(20) / 20)
    assert zlib.crc32(b"".join(each.pixels.tobytes() for each in frames)) == 2064860481


def test_stored_scenes_open_whole():
    scene = read_scene(SAMPLES / "scenes" / "scene-000000001.npz")
    assert scene.kinds == {"cot"} and zlib.crc32(scene.observations[1].moments.tobytes()) == 261410945
    heart = read_heart_scene(SAMPLES / "scenes" / "heart-000000008.npz")
    assert (heart.family, heart.fps, zlib.crc32(heart.cells.tobytes())) == ("bare skin", 60, 1133267822)


def test_training_goes_on_from_the_checkpoint(stored):
    def draw(rng):
        return Example(rng.uniform(0.49, 0.51, (128, 8, 8, 3)).astype(np.float32), np.zeros(128), 0)

    assert np.isfinite(train(Job("deepphys", stored / "checkpoint.pt", steps=2, batch=3), draw))


def test_a_users_own_models_measure_both_rates():
    models = {"extractor": SAMPLES / "model" / "own.onnx", "respiration": SAMPLES / "model" / "chest.onnx"}
    readings = watch(cot := Cot(1, side=144), 16, **{name: str(path) for name, path in models.items()})
    assert_right(cot, readings)
    assert readings[-1].heart_rate
    assert readings[-1].respiratory_rate.value == pytest.approx(cot.true_breaths_per_minute(16), abs=4)


def test_a_quality_model_of_fewer_features_can_be_trained_on_and_starts_as_it_was():
    path = SAMPLES / "model" / "chest.quality.onnx"
    history = np.random.default_rng(0).normal(size=INPUT_SHAPE).astype(np.float32)
    stored = OnnxNetwork(path)
    with torch.no_grad():
        outputs = weights.load(path)[0](torch.from_numpy(history))
    assert np.allclose(outputs, stored(history[..., : stored.input_shape[-1]].copy()), atol=0.01)
