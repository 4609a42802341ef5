import json
import os
import signal
from dataclasses import replace

import av
import numpy as np
import pytest

from benchmarks.network_camera import write_clip
from benchmarks.rig import Process, nicu_edge, wait_for
from edge import Flag, Frame, InputError, read_video
from edge.cameras.recorder import Recorder
from edge.config.settings import RecordSettings
from tests.making import bunched, measure, rates, seconds, skin, write_video

ROOMY = RecordSettings(keep_free_gb=0, segment_s=1)


def test_a_file_that_claims_30_fps_and_stamps_20_follows_its_stamps(tmp_path):
    video = write_video(tmp_path / "liar.mkv", skin(seconds(10), 120), claimed_fps=30)
    assert rates(measure(read_video(video)))[-1] == pytest.approx(120, abs=1)


def restamped(path, true_s, stamps_s):
    """No muxer takes a stamp that runs backwards, but Matroska stores the one for showing."""
    plain = write_clip(
        path.with_name("plain.mkv"), (each.pixels for each in skin(true_s, 120, depth=0.01)), 20, crf="1"
    )
    with av.open(str(plain)) as source, av.open(str(path), "w") as out:
        stream = out.add_stream_from_template(source.streams.video[0], opaque=True)
        for at, (packet, stamp_s) in enumerate(zip(source.demux(video=0), stamps_s, strict=False)):
            packet.stream, packet.dts, packet.pts = stream, at, round(1000 * stamp_s)
            out.mux(packet)
    return path


@pytest.mark.parametrize(
    "stamps_s",
    [bunched(seconds(10), 0.29, 1), seconds(10) + 37600 * (np.arange(200) % 40 == 39)],
    ids=["in bursts", "wild"],
)
def test_frames_that_were_evenly_taken_and_unevenly_stamped_cost_nothing(tmp_path, stamps_s, caplog):
    readings = measure(read_video(restamped(tmp_path / "uneven.mkv", seconds(10), stamps_s)))
    plain = measure(read_video(tmp_path / "plain.mkv"))
    assert [each.flags for each in readings] == [each.flags for each in plain]
    assert rates(readings) == pytest.approx(rates(plain), abs=0.1) and len(rates(plain)) > 2
    assert not caplog.text


def test_frames_that_were_really_lost_are_a_gap_among_uneven_stamps(tmp_path):
    true_s = np.delete(seconds(10), range(170, 178))
    readings = measure(read_video(restamped(tmp_path / "lossy.mkv", true_s, bunched(true_s, 0.29, 1))))
    assert [Flag.FRAME_GAP in each.flags for each in readings] == [False] * 8 + [True] * 2


@pytest.mark.parametrize("fps", [2, 500])
def test_a_frame_rate_past_the_limits_is_refused_at_once(tmp_path, fps):
    with pytest.raises(InputError, match="8 to 240"):
        read_video(write_video(tmp_path / "odd.mkv", skin(np.arange(40) / fps)))


@pytest.mark.parametrize(
    ("shape", "kind", "layout", "bits"),
    [
        ((40, 50), np.uint16, "rggb", 12),
        ((41, 51), np.uint8, "mono", None),
        ((41, 51, 3), np.uint8, "bgr", None),
        ((20, 20, 3), np.uint16, "rgb", None),
    ],
)
def test_a_recording_gives_back_every_bit_and_time(tmp_path, shape, kind, layout, bits):
    rng = np.random.default_rng(0)
    top = 1 << (bits or 8 * kind().itemsize)
    frames = [Frame(rng.integers(0, top, shape, kind), 7 + 0.083 * at, layout, bits) for at in range(30)]
    recorder = Recorder(tmp_path / "night", ROOMY, lambda: {"Gain": 3})
    for frame in frames:
        recorder.add(frame)
    recorder.close()
    for saved, frame in zip(read_video(tmp_path / "night"), frames, strict=True):
        assert np.array_equal(saved.pixels, frame.pixels[..., ::-1] if layout == "bgr" else frame.pixels)
        assert (saved.full_scale, saved.is_mosaic) == (frame.full_scale, frame.is_mosaic)
        assert saved.time_s == pytest.approx(frame.time_s - 7, abs=0.001)
    files = [tmp_path / "night", *(tmp_path / "night").iterdir()]
    assert len(files) == 5
    assert not any(each.stat().st_mode & 0o077 for each in files)
    assert json.loads((tmp_path / "night" / "recording.json").read_text())["camera"] == {"Gain": 3}
    with pytest.raises(InputError, match="already holds"):
        Recorder(tmp_path / "night", ROOMY, dict)


def test_a_recording_survives_a_pulled_plug(tmp_path):
    env = {
        "NICU_EDGE_RECORD_SEGMENT_S": "3",
        "NICU_EDGE_RECORD_KEEP_FREE_GB": "0",
        "NICU_EDGE_CAMERA_WIDTH": "96",
    }
    with Process(nicu_edge("record", tmp_path / "night", "--source", "sim"), tmp_path / "log", env) as box:
        second = tmp_path / "night" / "segment-000001.mkv"
        wait_for(lambda: second.exists() and second.stat().st_size > 150_000)
        box.process.send_signal(signal.SIGKILL)
    os.truncate(second, second.stat().st_size - 1000)
    (tmp_path / "night" / "segment-000002.mkv").touch()
    times_s = [frame.time_s for frame in read_video(tmp_path / "night")]
    assert times_s[-1] > 3.2
    assert np.diff(times_s) == pytest.approx(0.05, abs=0.002)


def test_recording_stops_before_the_disk_fills(tmp_path):
    class Filling(Recorder):
        def _is_full(self):
            return getattr(self, "frames", 0) >= 5

    recorder = Filling(tmp_path / "night", ROOMY, dict)
    for frame in skin(seconds(1)):
        recorder.add(replace(frame))
    recorder.close()
    assert "stopped" in recorder.problem
    assert len(list(read_video(tmp_path / "night"))) == 5
    with pytest.raises(InputError, match="keep_free_gb"):
        Recorder(tmp_path / "other", RecordSettings(keep_free_gb=1e9), dict)
