"""What release 0.2 wrote and published. These samples are never rewritten.

A real box played `sim:spell:1` to a real station, where an infant was admitted, a limit set, the apnoea acknowledged,
the spell marked and a standby begun. Then the broker was stopped. `answers.json` is what that station answered.
"""

import json
import shutil
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from benchmarks.cots import backend
from benchmarks.rig import vitals
from edge import read_video
from edge.config.loading import load_settings
from edge.daemon.memory import Memory
from edge.inference.reference import probe
from edge.station.mqtt.decoding import decode
from edge.station.storage.history import History
from edge.station.storage.logbook import log_entry
from edge.station.storage.spells import Spells
from edge.station.web.logins import read_logins
from edge.vitals.heart.rate.calibration import load_calibration
from edge.ward.control import Control
from edge.ward.messages import Vitals, schemas
from edge.ward.spool import Spool
from engines.data.clips import Example
from engines.training.train import Job, train
from tests.making import measure, rates, seconds, skin

HERE, BED = Path(__file__).parent, ("a", "7")
PUBLISHED = [json.loads(line) for line in (HERE / "2" / "messages.jsonl").read_text().splitlines()]
ANSWERS = json.loads((HERE / "2" / "answers.json").read_text())


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(HERE / "2", tmp_path / "2")


def holds(new, old):
    """Later releases may add fields."""
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_every_field_of_every_message_still_means_the_same():
    assert {each["topic"].rpartition("/")[2] for each in PUBLISHED} == {*schemas(), "control"} - {
        "respiration_waveform"
    }
    for each in PUBLISHED:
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
    assert logins["wall"].fits("sample password") and not logins["wall"].fits("another")


def test_the_spool_opens_whole(stored):
    with closing(Spool(stored, 1000)) as spool:
        numbers = [json.loads(each.payload)["seq"] for each in spool.oldest(False, 0, 999, 999)]
    assert len(numbers) > 10 and numbers == list(range(ANSWERS["readings"], numbers[-1] + 1))


@pytest.mark.parametrize("sample", ["box.json", "box-alarming.json"])
def test_a_box_remembers_its_alarms_limits_and_standby(tmp_path, sample):
    shutil.copy(HERE / "2" / sample, tmp_path / "box.json")
    memory = Memory(tmp_path, *BED)
    memory.close(5)
    assert holds(memory.at_start.model_dump(), json.loads((HERE / "2" / sample).read_text()))


def test_the_history_opens_whole(stored):
    with closing(History(stored, 1e9, 1e9)) as history:
        stay = history.stays.at(BED)
        episodes = [log_entry(each) | {"standing": False} for each in history.logbook.episodes(stay)]
        assert holds(episodes, ANSWERS["alarms"])
        assert holds(history.logbook.acts(stay), ANSWERS["log"])
        assert holds([each.summary() for each in Spells(history).newest_first(stay)], ANSWERS["spells"])
        assert len(list(history.readings(BED, 0))) >= ANSWERS["readings"] - 4  # Those before the admission.
        assert history.control(BED).limits == {"bradycardia_bpm": 95}
        assert history.control(BED).standby.reason == "Bath"


def test_the_migrated_history_keeps_every_row_and_claims_no_respiration_status(stored):
    def tables(name):
        with closing(sqlite3.connect(stored / name)) as database:
            return [database.execute(f"SELECT * FROM {each}").fetchall() for each in ("readings", "hours")]

    readings, hours = tables("history.sqlite3")
    assert readings and hours
    (last, first), in_standby = hours, [row for row in readings if row[2] >= ANSWERS["log"][0]["time"]]
    assert in_standby and all(row[3] for row in in_standby)
    History(stored, 1e9, 1e9).close()
    assert tables("history.sqlite3") == [
        [(*row, None, None, None, 1 if row in in_standby else None) for row in readings],
        [(*last, 0, 0, last[4] - len(in_standby), 0, len(in_standby)), (*first, 0, 0, 0, 0, 0)],
    ]
    assert tables("history.sqlite3.version-2") == [readings, hours]
    with closing(History(stored, 1e9, 1e9)) as history:
        history.add_readings(BED, [(4e9, Vitals(**vitals("7", 0, respiration="paused")))])
        *old, new = history.readings_with_respiration(history.stays.at(BED), 0, 5e9)
        assert ({row[-2] for row in old}, new[-2]) == ({None}, "paused")
        assert history.control(BED).alarms_off == []


def test_the_recording_opens_whole(stored):
    frames = list(read_video(stored / "recording"))
    assert [each.time_s for each in frames] == pytest.approx(np.arange(21) / 20)
    assert zlib.crc32(b"".join(each.pixels.tobytes() for each in frames)) == 1451741616


def test_training_goes_on_from_the_checkpoint(stored):
    def draw(rng):
        return Example(rng.uniform(0.49, 0.51, (128, 8, 8, 3)).astype(np.float32), np.zeros(128), 0)

    assert np.isfinite(train(Job("deepphys", stored / "checkpoint.pt", steps=2, batch=3), draw))


@pytest.mark.parametrize("folder", ["1-model", "2/model"], ids=["exported by 0.1", "exported by 0.2"])
def test_a_users_own_model_measures_with_its_own_calibration(folder):
    model = HERE / folder / "own.onnx"
    network, saved = backend().load(model), json.loads(model.with_suffix(".calibration.json").read_text())
    assert load_calibration(model).hidden.tolist() == saved["hidden"]
    expected = np.load(model.with_suffix(".reference.npy"))
    assert np.allclose(network(probe(network.input_shape)), expected, atol=1e-3)
    found = rates(measure(skin(seconds(14)), extractor=str(model)))
    assert len(found) >= 5 and found == pytest.approx([150] * len(found), abs=2)
