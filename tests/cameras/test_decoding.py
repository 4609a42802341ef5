"""A live stream's decoder, and frames that stay in YUV."""

import gc
import os
import time

import av
import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.network_camera import write_clip
from edge import Box, Frame, InputError, read_video
from edge.cameras.decoding import FrameConverter
from edge.cameras.recorder import Recorder
from edge.cameras.stream_decoder import StreamDecoder
from edge.config.settings import RecordSettings
from edge.daemon.detector_runner import _detect
from edge.pictures.chroma import Chroma
from edge.scene.detection.detector import Detection
from edge.scene.sampling import grid
from tests.making import measure, rates, seconds, skin


@pytest.fixture(scope="module", params=["libx264", "libx265"])
def stream(request, tmp_path_factory):
    """A new decoder, and 30 packets with a key frame in every ten."""
    pictures = (each.pixels for each in skin(seconds(1.5), side=64))
    path = write_clip(tmp_path_factory.mktemp("clip") / "clip.mp4", pictures, 20, request.param, g="10")
    with av.open(str(path)) as clip:
        codec = clip.streams.video[0].codec_context
        about = codec.name, codec.extradata
        yield lambda: StreamDecoder(*about), [each for each in clip.demux(video=0) if each.size]


def decoded(decoder, packets):
    return [
        each.frame
        for packet in packets
        for each in decoder.decode(packet, float(packet.pts * packet.time_base))
    ]


def numbers(frames):
    assert all(each.picture().mean((0, 1)) == pytest.approx([200, 150, 120], abs=6) for each in frames)
    return [round(20 * each.time_s) for each in frames]


def test_a_stream_that_is_joined_between_key_frames_gives_no_grey_frame(stream):
    decoder = stream[0]()
    assert numbers(decoded(decoder, stream[1][4:])) == list(range(10, 30))
    assert decoder.lost_frames == 0


def test_after_a_damaged_packet_it_waits_for_a_key_frame(stream):
    decoder, packets = stream[0](), list(stream[1])
    packets[13] = av.Packet(b"\xff" * 99)
    packets[13].pts, packets[13].time_base = stream[1][13].pts, stream[1][13].time_base
    assert numbers(decoded(decoder, packets)) == [*range(13), *range(20, 30)]
    assert decoder.lost_frames == 7


def test_threads_are_taken_only_when_one_core_is_short_and_cost_no_frame(stream, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(4))
    for each_s, threads in ((0.001, 1), (0.04, 3)):
        monkeypatch.setattr(time, "thread_time", iter(each_s * np.arange(999)).__next__)
        found = numbers(decoded(decoder := stream[0](), stream[1]))
        assert (decoder.threads, found) == (threads, list(range(31 - threads)))


def test_no_picture_waits_for_the_garbage_collector(stream):
    gc.collect()
    gc.disable()
    try:
        assert len(decoded(stream[0](), stream[1])) == 30
        assert sum(type(each) is av.VideoFrame for each in gc.get_objects()) <= 1
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("name", "space"), [("yuv420p", "ITU601"), ("yuv420p", "ITU709"), ("yuvj420p", "ITU601")]
)
def test_yuv_has_the_colours_that_were_encoded(name, space):
    colours = np.random.default_rng(0).integers(0, 256, (3, 4, 3), np.uint8)
    pixels = colours.repeat(32, 0).repeat(32, 1)
    picture = av.VideoFrame.from_ndarray(pixels, "rgb24").reformat(format=name, dst_colorspace=space)
    if name == "yuvj420p":  # PyAV 14 would leave it in the limited range.
        luma, red, blue = cv2.split(cv2.cvtColor(pixels, cv2.COLOR_RGB2YCrCb))
        planes = [luma, *(each[::2, ::2].reshape(-1, luma.shape[1]) for each in (blue, red))]
        picture = av.VideoFrame.from_ndarray(np.vstack(planes), name)
    picture.colorspace = 1 if space == "ITU709" else 6
    frame = FrameConverter(keeps_yuv=True).frame(picture, 0)
    assert frame.layout == "yuv" and frame.picture()[16::32, 16::32] == pytest.approx(
        colours.astype(int), abs=2
    )


def yuv_noise(width, height):
    rng, half = np.random.default_rng(0), ((height + 1) // 2, (width + 1) // 2)
    blue, red = rng.integers(110, 146, (2, *half), np.uint8)
    return Frame(
        rng.integers(60, 190, (height, width + 5), np.uint8)[:, :width], 0, "yuv", chroma=Chroma(blue, red)
    )


@given(st.integers(40, 91), st.integers(40, 91), st.integers(0, 9), st.integers(0, 9), st.integers(16, 999))
def test_cells_of_yuv_are_those_of_its_rgb_with_or_without_a_compiler(width, height, x, y, cells):
    frame, region = yuv_noise(width, height), Box(x, y, width, height)
    plain = Frame(frame.picture(), 0)
    fast = grid.Grid(frame, region, cells).reduce(frame)
    assert np.abs(fast - grid.Grid(plain, region, cells).reduce(plain)).max() < 0.6 / 255
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(grid, "kernel", lambda _: None)
        assert np.abs(grid.Grid(frame, region, cells).reduce(frame) - fast).max() < 1e-5


def test_chroma_of_the_wrong_size_is_refused():
    with pytest.raises(InputError, match="half the size"):
        Frame(np.zeros((32, 32), np.uint8), 0, "yuv", chroma=yuv_noise(16, 16).chroma)


def test_yuv_frames_give_the_rate_and_are_recorded(tmp_path):
    player = FrameConverter(keeps_yuv=True)
    frames = [
        player.frame(av.VideoFrame.from_ndarray(each.pixels, "rgb24").reformat(format="yuv420p"), each.time_s)
        for each in skin(seconds(9), 132, side=64, depth=0.01)
    ]
    assert rates(measure(frames))[-1] == pytest.approx(132, abs=1)
    recorder = Recorder(tmp_path / "night", RecordSettings(keep_free_gb=0), dict)
    recorder.add(frames[0])
    recorder.close()
    assert np.array_equal(next(read_video(tmp_path / "night")).pixels, frames[0].picture())


def test_the_detector_gets_half_of_a_large_frame_and_answers_in_the_whole():
    def find(frame, _threshold):
        assert (frame.size, frame.layout) == ((960, 540), "rgb")
        return [Detection("infant", 0.9, Box(100, 50, 300, 200))]

    assert _detect(find, yuv_noise(1920, 1080))[0].box == (200, 100, 600, 400)
