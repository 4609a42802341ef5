"""Clips that are rendered, put through a real H.264 encoder, and motion-compensated as in the monitor.

A codec quantises and partly erases a pulse in ways that added noise does not imitate. Likewise, only the real
optical flow leaves the true residual of a kick, a turning head or a swaying camera.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import av
import cv2
import numpy as np

from edge.scene.motion.optical_flow import estimate_flow
from edge.signals.arrays import Array
from edge.signals.window import SAMPLE_HZ
from edge.simulator import cells, figures
from edge.simulator.cells import Clip, log_uniform
from edge.simulator.materials import cloth, darkened, skin_coloured, smooth_field
from edge.simulator.rhythm import SmoothNoise
from engines.data.pictures import Picture

VIEWS = 4
"""Regions cut from each video: encoding costs far more than cutting."""
_UNCOMPRESSED_PROBABILITY = 0.7
"""Of the smallest videos. A Basler's frames have no codec."""
_LOW_BITRATE_PROBABILITY = 0.2
"""Of the videos: 15 frames a second, few bits, and mostly dark skin, as from a camera for parents."""


@dataclass(frozen=True)
class CloseUp:
    frames: Iterator[Array]  # 8-bit RGB, as decoded.
    fps: int
    beats: Array  # The cardiac phase in beats, at each frame; all zero without a pulse.


def film_close_up(
    rng: np.random.Generator, photos: Sequence[Array], seconds: float, low_bitrate: bool = False
) -> CloseUp:
    """Skin that fills much of a small frame. `photos` are 8-bit RGB."""
    low_bitrate |= rng.random() < _LOW_BITRATE_PROBABILITY
    fps = 15 if low_bitrate else int(rng.choice([15, 20, 20, 25, 30, 30, 30, 30]))
    side = int(rng.choice([64, 64, 96, 96, 128]))
    time_s = np.arange(int(seconds * fps) + 2) / fps
    has_pulse = rng.random() < 0.72
    # On a still, dim picture, frequent key frames make a periodic artefact, often at 120 or 150 bpm.
    still = rng.random() < (0.2 if has_pulse else 0.6)
    beats = cells.random_beats(rng, time_s) * has_pulse
    picture, skin = _close_up(rng, photos, side, 0.3 if has_pulse else 0, 0.75 if low_bitrate else 0.3)
    if rng.random() < (0.6 if still else 0.1):
        picture = (
            picture
            * np.array([1, rng.uniform(0.5, 1), rng.uniform(0.25, 0.8)], np.float32)
            * rng.uniform(0.4, 1)
        )
    key_every = rng.choice([8, 10, 12, 12, 15, 25, 30, 250] if still else [250, 250, 250, 250, 60, 30, 12])
    frames = _film(rng, picture, skin, time_s, beats, still)
    if rng.random() < _UNCOMPRESSED_PROBABILITY and side == 64 and not low_bitrate:
        return CloseUp(iter(frames), fps, beats)
    quality = rng.integers(21, 32) if low_bitrate else rng.integers(14, 29)
    return CloseUp(_round_trip(rng, frames, fps, int(key_every), int(quality)), fps, beats)


def compressed_clips(rng: np.random.Generator, photos: list[Picture]) -> list[Clip]:
    filmed = film_close_up(rng, [each.pixels for each in photos], cells.CLIP_SAMPLES / SAMPLE_HZ)
    video, fps, beats = np.stack([_downsampled(each) for each in filmed.frames]), filmed.fps, filmed.beats
    has_pulse = beats.any()
    sample_at = np.arange(cells.CLIP_SAMPLES) * fps / SAMPLE_HZ + 0.5
    weights = np.maximum(0, max(1, fps / SAMPLE_HZ) - np.abs(sample_at[:, None] - np.arange(len(video))))
    resample = (weights / weights.sum(1, keepdims=True)).astype(np.float32)
    small = _motion_compensated(np.tensordot(resample, video, 1))
    clips = []
    for view in range(VIEWS):
        step = (4, 3, 2, 2 if has_pulse else 1)[view]
        top, left = rng.integers(0, 33 - step * cells.SIDE, 2)
        part = small[:, top : top + step * cells.SIDE, left : left + step * cells.SIDE]
        pooled = np.mean([part[:, y::step, x::step] for y in range(step) for x in range(step)], axis=0)
        clips.append(Clip(pooled, resample @ beats.astype(np.float32)))
    return clips


def _motion_compensated(video: Array) -> Array:
    planes = np.ascontiguousarray(video.transpose(0, 3, 1, 2))
    changes = np.cumsum(estimate_flow(planes).change, 0)
    changes = np.concatenate([np.zeros_like(changes[:1]), changes])
    return np.maximum(0, changes - changes.mean(0) + planes.mean(0)).transpose(0, 2, 3, 1)


def _downsampled(pixels: Array) -> Array:
    return cv2.resize(pixels.astype(np.float32), (32, 32), interpolation=cv2.INTER_AREA) / 255


def _close_up(
    rng: np.random.Generator, photos: Sequence[Array], side: int, min_skin_share: float, dark_share: float
) -> tuple[Array, Array]:
    """A square from a photo or a drawing, and where its skin is."""
    if photos and rng.random() < 0.85:
        pixels = photos[int(rng.integers(len(photos)))]
        picture, skin = pixels.astype(np.float32) / 255, skin_coloured(pixels)
        if rng.random() < dark_share:
            picture = darkened(picture, skin, rng.uniform(0.3, 1))
    else:
        picture = cloth(rng, 256, 256)
        sprite = figures.draw_infant(rng, 256, rng.random(), figures.DRESSES[rng.integers(4)])
        skin = figures.composite(picture, sprite, np.eye(2, 3))[..., figures.SKIN]
    size = int(min(skin.shape) * rng.uniform(0.2, 0.5))
    corners = rng.integers(0, np.array(skin.shape) - size, (25 if min_skin_share else 2, 2))
    part = max((np.s_[y : y + size, x : x + size] for y, x in corners), key=lambda part: skin[part].sum())
    if skin[part].mean() < min_skin_share:
        return _close_up(rng, photos, side, min_skin_share, dark_share)
    picture, skin = (cv2.resize(layer[part], (side, side)) for layer in (picture, skin))
    pores = 1 + rng.uniform(0, 0.025) * smooth_field(rng, side, side, side / 3)
    return picture * (rng.uniform(0.55, 1) * pores)[..., None], skin


def _film(
    rng: np.random.Generator, picture: Array, skin: Array, time_s: Array, beats: Array, still: bool
) -> list[Array]:
    side = len(picture)
    pulse = cells.random_pulse(rng, time_s, beats) * bool(beats.any())
    pose = (
        (log_uniform(rng, 0.001, 0.03) if still else log_uniform(rng, 0.03, 0.7))
        * np.tanh(cells.drift(rng, time_s, 4) / 25)
        * 25
    )
    if rng.random() < 0.5:
        pose += (
            log_uniform(rng, 0.03, 0.7)
            * (0.3 if still else 1)
            * np.outer(cells.rocking(rng, time_s), rng.normal(size=4))
        )
    if not still and rng.random() < 0.4:  # A head that turns, or a camera that sways or trembles.
        swings = np.stack([SmoothNoise(rng, 0.12, rng.uniform(0.6, 2), 5)(time_s) for _ in range(4)], 1)
        pose += side / 32 * log_uniform(rng, 0.04, 0.6) * swings * [1, 1, 0.5, 0.5]
        pose[:, :2] += side / 32 * rng.normal(0, 0.08, (len(pose), 2)) * (rng.random() < 0.25)
    pose += np.outer(np.roll(pulse, rng.integers(8)), rng.normal(0, log_uniform(rng, 0.003, 0.05), 4))
    perfusion = skin * np.exp(rng.uniform(0, 0.4) * smooth_field(rng, side, side, 4))
    blinks = np.convolve(rng.random(len(time_s)) < rng.uniform(0, 0.015), np.hanning(8), "same")
    shade = [(rng.normal() + smooth_field(rng, side, side, 3))[..., None] for _ in range(3)]
    layers = [
        (np.ones(len(time_s)), picture),
        (
            -log_uniform(rng, 8e-4, 7e-3) * pulse,
            picture * perfusion[..., None] * cells.random_pulse_colour(rng),
        ),
        (rng.uniform(0, 0.004) * pose[:, 0], picture * shade[0]),
        (rng.uniform(0, 0.004) * pose[:, 1], picture * shade[1]),
        (rng.uniform(0, 0.001) * pose[:, 2], np.ones_like(picture) * shade[2]),
        (0.2 * blinks, picture * np.maximum(smooth_field(rng, side, side, 7) - 1.4, 0)[..., None]),
    ]
    waves = np.stack([wave for wave, _ in layers], 1).astype(np.float32)
    patterns = 255 * np.stack([pattern.ravel() for _, pattern in layers]).astype(np.float32)
    light = 1 + cells.random_light(rng, time_s, 0, 0)
    noise = cv2.GaussianBlur(
        rng.standard_normal((4 * side, 4 * side, 3), np.float32), (3, 3), rng.uniform(0.3, 0.9)
    )
    noise *= rng.uniform(0.8, 3.5) / noise.std()
    kick = _kick_warp(rng, side, time_s) if not still and rng.random() < 0.2 else None
    frames = []
    for index, (dx, dy, turn, zoom) in enumerate(pose):
        lit = cv2.transform((waves[index] @ patterns).reshape(side, side, 3), np.diag(light[index]))
        matrix = cv2.getRotationMatrix2D((side / 2, side), 0.2 * turn, 1 + 0.001 * zoom)
        matrix[:, 2] += dx, 0.6 * dy
        moved = cv2.warpAffine(lit, matrix, (side, side), borderMode=cv2.BORDER_REFLECT)
        if kick is not None:
            moved = cv2.remap(moved, kick(index), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
        y, x = rng.integers(0, 3 * side, 2)
        frames.append(cv2.add(moved, noise[y : y + side, x : x + side], dtype=cv2.CV_8U))
    return frames


def _kick_warp(rng: np.random.Generator, side: int, time_s: Array) -> Callable[[int], Array]:
    """For each frame, the map that warps one part of the picture, as a limb does."""
    plain = np.stack(np.meshgrid(*[np.arange(side, dtype=np.float32)] * 2), -1)
    part = np.exp(
        -(((plain - side * rng.random(2)) / (side * rng.uniform(0.15, 0.4))) ** 2).sum(-1, keepdims=True)
    )
    path = (
        side
        / 32
        * rng.uniform(0.1, 0.9)
        * np.stack([SmoothNoise(rng, 0.3, 2, 4)(time_s) for _ in range(2)], 1)
    )
    return lambda index: (plain + part * path[index]).astype(np.float32)


def through_h264(rng: np.random.Generator, frames: list[Array], fps: int, key_every: int, crf: int) -> Array:
    """The frames after encoding and decoding, averaged down to 32×32, from 0 to 1."""
    return np.stack([_downsampled(each) for each in _round_trip(rng, frames, fps, key_every, crf)])


def _round_trip(
    rng: np.random.Generator, frames: list[Array], fps: int, key_every: int, crf: int
) -> Iterator[Array]:
    encoder = av.CodecContext.create("libx264", "w")
    encoder.height, encoder.width = frames[0].shape[:2]
    encoder.pix_fmt, encoder.time_base, encoder.thread_count = "yuv420p", Fraction(1, fps), 1
    encoder.options = {
        "crf": str(crf),
        "preset": str(rng.choice(["veryfast", "veryfast", "fast"])),
        "g": str(key_every),
    }
    packets = []
    for index, pixels in enumerate(frames):
        frame = av.VideoFrame.from_ndarray(cv2.cvtColor(pixels, cv2.COLOR_RGB2YUV_I420), format="yuv420p")
        frame.pts = index
        packets += encoder.encode(frame)
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    for packet in [*packets, *encoder.encode(None), None]:
        for decoded in decoder.decode(packet):
            yield cv2.cvtColor(decoded.to_ndarray(), cv2.COLOR_YUV2RGB_I420)
