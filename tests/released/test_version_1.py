"""What release 0.1 wrote and published. These samples are never rewritten."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from edge import read_video
from edge.config.loading import load_settings
from edge.station.mqtt.decoding import decode
from edge.station.storage.history import History
from edge.vitals.heart.rate.calibration import load_calibration
from edge.vitals.heart.rate.evidence import PulseEvidence
from edge.ward.messages import schemas
from edge.ward.spool import Spool
from engines.data.clips import Example
from engines.training.train import Job, train

HEARD = [
    json.loads(line) for line in (Path(__file__).parent / "1" / "messages.jsonl").read_text().splitlines()
]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).parent / "1", tmp_path / "1")


def test_every_field_of_every_message_still_means_the_same():
    assert {each["topic"].rpartition("/")[2] for each in HEARD} == set(schemas()) - {"respiration_waveform"}
    for each in HEARD:
        letter = decode(each["topic"], json.dumps(each["payload"]).encode())
        jsonschema.validate(each["payload"], schemas()[letter.kind])
        for message, old in zip(
            letter.messages, each["payload"] if letter.kind == "backfill" else [each["payload"]], strict=True
        ):
            assert {key: message.model_dump()[key] for key in old} == old


def test_the_configuration_opens(stored):
    settings = load_settings(stored / "bed.toml", {}, {})
    assert (settings.bed, settings.camera.exposure_ms, settings.station.beds) == ("7", 20, ["a/1", "a/2"])


def test_the_spool_opens_whole(stored):
    spool = Spool(stored, 1000)
    vitals, alarms = (
        [json.loads(each.payload) for each in spool.oldest(alarm, 0, 999, 999)] for alarm in (False, True)
    )
    assert [each["seq"] for each in vitals] == list(range(spool.depth - 1))
    assert len(vitals) > 10
    assert [each["name"] for each in alarms] == ["tachycardia"]


def test_the_history_opens_whole(stored):
    history = History(stored, 1e9)
    sent = [one for each in HEARD for one in np.ravel([each["payload"]]) if "heart_rate" in one]
    rates = {each["seq"]: each["heart_rate"] and each["heart_rate"]["value"] for each in sent}
    assert [row[1] for row in history.readings(("a", "7"), 0)] == [rates[seq] for seq in sorted(rates)]
    assert [each["name"] for each in history.alarms(("a", "7"))] == ["tachycardia"]


def test_the_history_keeps_its_alarms_times_and_what_a_new_infant_hid(stored):
    with closing(sqlite3.connect(stored / "history.sqlite3")) as old, old:
        old.execute("UPDATE alarms SET ended = started + 9, acknowledged = started + 2")
        (started,), times = (
            old.execute("SELECT started FROM alarms").fetchone(),
            old.execute("SELECT time FROM readings"),
        )
        since = min(started, sorted(each for (each,) in times)[3])
        old.execute("UPDATE beds SET since = ?", (since,))
        shown, measured = old.execute(
            "SELECT count(*), count(heart) FROM readings WHERE time >= ?", (since,)
        ).fetchone()
    for _ in range(2):
        history = History(stored, 1e9)
        (alarm,) = history.alarms(("a", "7"))
        assert [alarm[each] for each in ("started", "duration_s", "acknowledged")] == pytest.approx(
            [started, 9, started + 2], abs=1e-3
        )
        assert len(list(history.readings(("a", "7"), 0))) == shown
        assert history.hours.monitored_s(history.stays.at(("a", "7")), 0, 9e9) == pytest.approx(measured)
        history.close()


def test_a_calibration_that_names_no_fields_reads_the_same_evidence(tmp_path):
    layers = {"hidden": [[float(at == 5)] for at in range(23)], "output": [[1, 0], [0, 0]]}
    (tmp_path / "own.calibration.json").write_text(json.dumps({"version": 1, **layers}))
    evidence = PulseEvidence(*[1.0] * len(PulseEvidence._fields))._replace(amplitude=0.5)
    risk, _ = load_calibration(tmp_path / "own.onnx")(evidence.scaled())
    assert risk == pytest.approx(1 / (1 + np.exp(-np.tanh(3 * 0.5 - 2))))


def test_the_recording_opens_whole(stored):
    frames = [
        (each.layout, each.bits, each.time_s, int(each.pixels[15, 15]))
        for each in read_video(stored / "recording")
    ]
    assert frames == [("rggb", 12, pytest.approx(at / 20), 4080 + at) for at in range(5)]


def test_training_goes_on_from_the_checkpoint(stored):
    def draw(rng):
        return Example(rng.uniform(0.49, 0.51, (128, 8, 8, 3)).astype(np.float32), np.zeros(128), 0)

    assert np.isfinite(train(Job("deepphys", stored / "checkpoint.pt", steps=2, batch=3), draw))
