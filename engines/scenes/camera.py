"""From a lit scene to the frames that the monitor gets: a sensor, its processing, and real encoders."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain

import av
import cv2
import numpy as np

from edge.pictures.frame import Frame
from edge.signals.arrays import Array
from edge.simulator.cells import log_uniform

_DECODERS = {"libx264": "h264", "libx265": "hevc", "mjpeg": "mjpeg", "mpeg4": "mpeg4"}


@dataclass(frozen=True)
class Encoder:
    codec: str
    options: dict[str, str]
    first_key_frame: int = 0  # Frames that it has already encoded, so that two encoders are out of step.


@dataclass(frozen=True)
class Camera:
    size: tuple[int, int]
    fps: float
    grey: bool
    noise: float  # The sensor noise's standard deviation, in levels of 255.
    denoising: float = 0  # The last frame's share in each, as in a camera's temporal noise reduction.
    clock: bool = False  # An on-screen timestamp.
    encoders: tuple[Encoder, ...] = ()
    mosaic: bool = False  # Raw 12-bit Bayer.


def draw_camera(rng: np.random.Generator, encoded: bool | None = None, min_fps: float = 0) -> Camera:
    """Fast and colour cameras get fewer pixels, so that every scene costs about as much to make."""
    drawn = rng.random() < 0.72
    encoded = drawn if encoded is None else encoded
    rates = [8, 12, 12.5, 15, 15, 20, 20, 20, 25, 30, *[10] * 12] if encoded else [10, 15, 20, 20, 20, 30]
    fps = max(min_fps, 60.0 if rng.random() < 0.01 else float(rng.choice(rates)))
    grey = rng.random() < (0.85 if fps < 15 else 0.45)
    pixels = (
        log_uniform(rng, 24e3, 100e3) * (10 / fps) ** 0.7 * (1 if grey else 0.7) * (1 if encoded else 0.3)
    )
    aspect = rng.choice([1, 1, 1, 1, 4 / 3, 16 / 9])
    width, height = (
        max(128 if encoded else 96, 16 * round((pixels * each) ** 0.5 / 16)) for each in (aspect, 1 / aspect)
    )
    if not encoded:
        mosaic = not grey and rng.random() < 0.3
        return Camera((width, height), fps, grey, log_uniform(rng, 0.4, 3), mosaic=mosaic)
    encoders = [_first_encoder(rng, fps, width * height)]
    if rng.random() < 0.5:
        encoders.append(_second_encoder(rng))
    denoising = rng.choice([0, 0, 0.4, 0.6, 0.75]) ** (10 / max(fps, 10))
    return Camera(
        (width, height), fps, grey, log_uniform(rng, 0.6, 5), denoising, rng.random() < 0.4, tuple(encoders)
    )


def _first_encoder(rng: np.random.Generator, fps: float, pixels: int) -> Encoder:
    interval = (
        250 if rng.random() < 0.12 else round(fps * rng.choice([0.5, 1, 1, 1.5, 2, 2, 2, 2.5, 3, 3, 4, 5]))
    )
    quality, kind = rng.integers(17, 33), rng.random()
    if kind < 0.07:
        return Encoder("mjpeg", dict.fromkeys(("qmin", "qmax"), str(rng.integers(2, 12))))
    if kind < 0.105:
        settings = f"keyint={interval}:bframes=0:qp={quality}:pools=none:frame-threads=1:log-level=none"
        return Encoder("libx265", {"preset": "ultrafast", "x265-params": settings})
    options = {
        "preset": str(rng.choice(["ultrafast", "superfast", "superfast", "superfast", "veryfast"])),
        "g": str(interval),
    }
    options |= {"sc_threshold": "0", "bf": "3" if rng.random() < 0.15 else "0"}
    if kind < 0.25:
        bits = str(round(pixels * fps * log_uniform(rng, 0.03, 0.3)))
        return Encoder("libx264", options | {"b": bits, "maxrate": bits, "bufsize": bits})
    return Encoder("libx264", options | ({"qp": str(quality)} if kind < 0.7 else {"crf": str(quality - 5)}))


def _second_encoder(rng: np.random.Generator) -> Encoder:
    """A recorder's or an editor's."""
    if rng.random() < 0.8:
        options = dict.fromkeys(("qmin", "qmax"), str(rng.integers(2, 8)))
        return Encoder("mpeg4", options | {"g": str(rng.choice([8, 12, 12, 15]))}, int(rng.integers(8)))
    options = {"preset": "superfast", "crf": str(rng.integers(17, 28)), "g": str(rng.choice([12, 30, 250]))}
    return Encoder("libx264", options, int(rng.integers(8)))


def capture(camera: Camera, pictures: Iterable[Array], rng: np.random.Generator) -> Iterator[Frame]:
    """`pictures` are float32 from 0 to 255, of the camera's size, rate and number of channels."""
    exposed = _exposed(camera, pictures, rng)
    if camera.mosaic:
        return (Frame(_mosaic(each), at / camera.fps, "rggb", 12) for at, each in enumerate(exposed))
    pixels = (cv2.convertScaleAbs(each) for each in exposed)
    if camera.clock:
        pixels = (_with_clock(each, at / camera.fps) for at, each in enumerate(pixels))
    return (
        Frame(each, at / camera.fps, "mono" if camera.grey else "rgb")
        for at, each in enumerate(encoded(pixels, camera.encoders, camera.fps))
    )


def encoded(pictures: Iterable[Array], encoders: Iterable[Encoder], fps: float) -> Iterator[Array]:
    """8-bit grey or RGB pictures, after each encoder and its decoder in turn."""
    pictures, encoders = iter(pictures), list(encoders)
    if not encoders:
        return pictures
    first = next(pictures)
    planes = map(_to_planes, chain([first], pictures))
    for encoder in encoders:
        planes = _round_trip(planes, encoder, fps)  # type: ignore[assignment]
    return (
        each[: len(first)] if first.ndim == 2 else cv2.cvtColor(each, cv2.COLOR_YUV2RGB_I420)
        for each in planes
    )


def _exposed(camera: Camera, pictures: Iterable[Array], rng: np.random.Generator) -> Iterator[Array]:
    width, height = camera.size
    count = width * height * (1 if camera.grey else 3)
    noise_bank = rng.standard_normal((4 * height, width, count // (width * height)), np.float32)
    noise_bank = cv2.GaussianBlur(
        noise_bank, (3, 3), rng.choice([0.2, 0.5, 0.9]) if camera.encoders else 0.2
    ).ravel()
    noise_bank *= camera.noise / noise_bank.std()
    previous = None
    for picture in pictures:
        noisy = cv2.add(picture, noise_bank[rng.integers(3 * count) :][:count].reshape(picture.shape))
        if previous is not None and camera.denoising:
            noisy = cv2.addWeighted(previous, camera.denoising, noisy, 1 - camera.denoising, 0)
        yield (previous := noisy)


def _mosaic(picture: Array) -> Array:
    raw = picture[..., 1].copy()
    raw[::2, ::2], raw[1::2, 1::2] = picture[::2, ::2, 0], picture[1::2, 1::2, 2]
    return np.clip(16 * raw, 0, 4095).astype(np.uint16)


def _with_clock(pixels: Array, time_s: float) -> Array:
    minutes, seconds = divmod(int(time_s) + 870, 60)
    scale = len(pixels) / 700
    return cv2.putText(
        pixels, f"02:{minutes:02}:{seconds:02}", (4, 4 + int(24 * scale)), 0, scale, (255, 255, 255)
    )


def _to_planes(pixels: Array) -> Array:
    if pixels.ndim == 3:
        return cv2.cvtColor(pixels, cv2.COLOR_RGB2YUV_I420)
    return np.vstack([pixels, np.full((len(pixels) // 2, pixels.shape[1]), 128, np.uint8)])


def _round_trip(planes: Iterator[Array], encoder: Encoder, fps: float) -> Iterator[Array]:
    first = next(planes)
    writer, reader = (
        av.CodecContext.create(encoder.codec, "w"),
        av.CodecContext.create(_DECODERS[encoder.codec], "r"),
    )
    assert isinstance(writer, av.VideoCodecContext) and isinstance(reader, av.VideoCodecContext)
    writer.height, writer.width = len(first) * 2 // 3, first.shape[1]
    writer.pix_fmt = layout = "yuvj420p" if encoder.codec == "mjpeg" else "yuv420p"
    writer.framerate = Fraction(fps).limit_denominator(100)
    writer.time_base, writer.options = 1 / writer.framerate, dict(encoder.options)
    writer.thread_count = reader.thread_count = 1

    def packets() -> Iterator[av.Packet | None]:
        for at, each in enumerate(chain([first] * (1 + encoder.first_key_frame), planes)):
            frame = av.VideoFrame.from_ndarray(each, format=layout)
            frame.pts = at
            yield from writer.encode(frame)
        yield from (*writer.encode(None), None)

    for at, frame in enumerate(each for packet in packets() for each in reader.decode(packet)):
        if at >= encoder.first_key_frame:
            yield frame.to_ndarray()
