"""A real video, played forwards and back, as other cameras would have filmed it."""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from edge.cameras.file import read_video
from edge.pictures.frame import Frame
from engines.scenes.camera import Camera, Encoder, capture

RECORDER = Encoder("mpeg4", {"qmin": "3", "qmax": "3", "g": "12"}, 5)


def h264(quality: int, interval: int, mode: str = "crf") -> Encoder:
    return Encoder("libx264", {"preset": "veryfast", mode: str(quality), "g": str(interval), "bf": "0"})


_H265 = Encoder(
    "libx265", {"preset": "ultrafast", "x265-params": "keyint=30:qp=27:pools=none:log-level=none"}
)
_MJPEG = Encoder("mjpeg", {"qmin": "6", "qmax": "6"})
CHAINS = {
    "960×544, colour, 30 fps, raw": Camera((960, 544), 30, False, 1),
    "320×176, grey, 20 fps, raw and noisy": Camera((320, 176), 20, True, 5),
    "640×368, colour, 15 fps, MJPEG": Camera((640, 368), 15, False, 2, encoders=(_MJPEG,)),
    "640×368, colour, 30 fps, H.264": Camera((640, 368), 30, False, 2, encoders=(h264(23, 60),)),
    "320×176, colour, 15 fps, H.264": Camera((320, 176), 15, False, 2, encoders=(h264(26, 30),)),
    "960×544, grey, 15 fps, H.265": Camera((960, 544), 15, True, 3, encoders=(_H265,)),
    "480×272, grey, 8 fps, H.264": Camera((480, 272), 8, True, 3, encoders=(h264(28, 16),)),
    "1280×720, grey, 10 fps, H.264 and MPEG-4": Camera(
        (1280, 720), 10, True, 3, 0.6, True, (h264(30, 20, "qp"), RECORDER)
    ),
    "768×432, grey, 10 fps, H.264 and MPEG-4": Camera(
        (768, 432), 10, True, 4, 0.4, True, (h264(27, 30, "qp"), RECORDER)
    ),
    "640×368, grey, 20 fps, H.264 twice": Camera(
        (640, 368), 20, True, 2, 0, True, (h264(26, 40), h264(24, 250))
    ),
}


def refilmed(
    video: Path, camera: Camera, seconds: int, seed: int, still_from_s: float = np.inf
) -> Iterator[Frame]:
    """From `still_from_s` one picture is held before the camera, which makes an apnoea."""
    frames = list(read_video(video))
    pictures = [cv2.resize(each.pixels, camera.size, interpolation=cv2.INTER_AREA) for each in frames]
    pictures = [cv2.cvtColor(each, cv2.COLOR_RGB2GRAY) for each in pictures] if camera.grey else pictures
    last, period_s = len(frames) - 1, (frames[-1].time_s - frames[0].time_s) / (len(frames) - 1)
    times_s = np.minimum(np.arange(seconds * camera.fps) / camera.fps, still_from_s)
    played = np.round(times_s / period_s).astype(int)
    there_and_back = (pictures[last - abs(at % (2 * last) - last)].astype(np.float32) for at in played)
    return capture(camera, there_and_back, np.random.default_rng(seed))
