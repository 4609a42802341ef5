"""Files as they come from the field, each made here."""

from dataclasses import replace
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from PIL import Image

from edge import Flag, Frame, InputError, read_video
from edge.cameras.decoding import FrameConverter
from edge.cameras.sources import camera_for
from edge.cameras.stills import read_picture
from edge.cameras.usb import Usb
from edge.config.settings import CameraSettings
from tests.making import assert_refused, command, lines_of, measure, rates, seconds, skin, write_pictures


def encode(path, pictures, fps, codec="libx264", pixels="yuv444p", given="rgb24", cover=False, crf=1):
    with av.open(str(path), "w") as container:
        streams = [container.add_stream(codec, fps, options={"crf": str(crf)}) for _ in range(1 + cover)]
        for stream in streams:
            stream.pix_fmt, (stream.height, stream.width) = pixels, pictures[0].shape[:2]
        for stream, own in zip(streams, [pictures[:1]] * cover + [pictures], strict=True):
            for at, each in enumerate(own):
                picture = av.VideoFrame.from_ndarray(each, format=given)
                picture.pts, picture.time_base = at, Fraction(1, fps)
                container.mux(stream.encode(picture))
            container.mux(stream.encode())
    return path


def pictures(fps, bpm=150, length=10):
    return [each.pixels for each in skin(seconds(length, fps), bpm, side=48, depth=0.01)]


def assert_reads(frames, bpm, **options):
    found = rates(measure(frames, **options))
    assert len(found) >= 2 and found == pytest.approx([bpm] * len(found), abs=2)


def test_a_bare_stream_goes_by_its_stated_rate(tmp_path):
    assert_reads(read_video(encode(tmp_path / "bare.h264", pictures(30), 30)), 150)


def test_a_stream_with_no_rate_is_refused_until_it_is_given(tmp_path):
    path = encode(tmp_path / "bare.mjpeg", pictures(15, 80), 15, "mjpeg", "yuvj444p")
    assert_refused(command("analyse", path), "--fps")
    assert [each.time_s for each in read_video(path, 15)] == pytest.approx(seconds(10, 15))


def test_a_folder_plays_in_the_order_of_its_numbers_and_misses_what_is_missing(tmp_path):
    folder = write_pictures(tmp_path / "pictures", skin(seconds(10, 15), 80))
    for each in list(folder.iterdir()):
        each.rename(folder / f"frame{int(each.stem)}.PNG")
    (folder / "frame3.PNG").unlink()
    with pytest.raises(InputError, match="--fps"):
        read_video(folder)
    assert [15 * each.time_s for each in read_video(folder, 15)][:5] == pytest.approx([0, 1, 2, 4, 5])
    last = lines_of(command("analyse", folder, "--fps", 15, "--roi", "full"))[-1]
    assert last["heart_rate"]["value"] == pytest.approx(80, abs=2)


@pytest.mark.parametrize("new_fps", [5, 6])
def test_too_few_new_pictures_give_no_alias_even_after_compression(tmp_path, new_fps):
    repeated = [each for each in pictures(new_fps, 210, 20) for _ in range(30 // new_fps)]
    readings = measure(read_video(encode(tmp_path / "repeated.mp4", repeated, 30, crf=12)))
    assert not rates(readings) and all(Flag.REPEATED_PICTURES in each.flags for each in readings[3:])


@pytest.mark.parametrize("new_fps", [10, 15])
def test_enough_new_pictures_among_repeats_give_the_true_rate(tmp_path, new_fps):
    repeated = [each for each in pictures(new_fps, 210, 12) for _ in range(30 // new_fps)]
    assert_reads(read_video(encode(tmp_path / "repeated.mp4", repeated, 30)), 210)


def test_a_rate_that_a_faster_heart_would_also_give_is_withheld():
    assert not rates(measure(skin(seconds(14, 8), 247)))


def test_a_cover_picture_is_passed_over(tmp_path):
    assert len(list(read_video(encode(tmp_path / "cover.mkv", pictures(20, length=2), 20, cover=True)))) == 40


@pytest.mark.parametrize("bits", [10, 12])
def test_fewer_bits_stored_in_sixteen_are_not_darkness(tmp_path, bits):
    deep = [each.astype(np.uint16) << (bits - 8) for each in pictures(20)]
    assert_reads(read_video(encode(tmp_path / "deep.mkv", deep, 20, "ffv1", "gbrp16le", "rgb48le")), 150)


@pytest.mark.parametrize(
    ("matrix", "shown"),
    [
        ((-1, 0, 0, 1), np.fliplr),
        ((1, 0, 0, -1), np.flipud),
        ((0, -1, 1, 0), np.rot90),
        ((0, 1, -1, 0), lambda pixels: np.rot90(pixels, -1)),
        ((0, 1, 1, 0), lambda pixels: pixels.swapaxes(0, 1)),
    ],
)
def test_a_tag_turns_and_mirrors_the_picture(tmp_path, matrix, shown):
    plain = encode(tmp_path / "plain.mp4", [each[:32] for each in pictures(20, length=0.2)], 20)
    data = plain.read_bytes()
    at = data.index(b"tkhd") + 44
    a, b, c, d = (each << 16 for each in matrix)
    (tagged := tmp_path / "tagged.mp4").write_bytes(
        data[:at] + np.array([a, b, 0, c, d], ">i4").tobytes() + data[at + 20 :]
    )
    assert np.array_equal(next(read_video(tagged)).pixels, shown(next(read_video(plain)).pixels))


def test_a_region_stays_on_its_subject_when_the_size_changes():
    def both():
        for left, right in zip(skin(seconds(20), 150, 64), skin(seconds(20), 110, 64), strict=True):
            pixels = np.hstack([right.pixels, left.pixels, right.pixels, right.pixels])
            yield replace(left, pixels=pixels if left.time_s < 9 else pixels[::2, ::2].copy())

    assert_reads(both(), 150, roi=(64, 0, 64, 64))
    player = FrameConverter()
    shown = [player.frame(av.VideoFrame.from_ndarray(each.pixels, "rgb24"), 0).size for each in both()]
    assert set(shown) == {(256, 64)}
    with pytest.raises(InputError, match="changed from 64×64"):
        measure(
            [Frame(np.zeros((64, side, 3), np.uint8), side / 1000) for side in (64, 96)], roi=(0, 0, 16, 16)
        )


@pytest.mark.parametrize("size", [(9000, 8), (20_000, 20_000)])
def test_a_huge_picture_is_refused_from_its_header(tmp_path, size, monkeypatch):
    Image.new("1", size).save(tmp_path / "huge.png")
    monkeypatch.delattr(cv2, "imread")
    with pytest.raises(InputError, match="8192"):
        read_picture(tmp_path / "huge.png")


@pytest.mark.parametrize("source", ["0", "/dev/video0"])
def test_a_webcams_usual_names_work(source):
    assert isinstance(camera_for(source, CameraSettings()), Usb)
