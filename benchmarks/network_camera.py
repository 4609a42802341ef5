"""A network camera on loopback: a real RTSP server, and a sender that plays packets to it at any pace."""

import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from fractions import Fraction
from itertools import count
from pathlib import Path
from typing import Any

import av

from benchmarks.rig import Process, is_open, program, wait_for
from edge.ward.embedded import free_port

PASSWORD = "s3cr3t"
_RTP_TICK = Fraction(1, 90000)


class RtspServer(Process):
    def __init__(self, folder: Path) -> None:
        self.port = free_port()
        rights = "[{action: publish}, {action: read}]"
        (config := folder / "rtsp.yml").write_text(
            f"rtspAddress: 127.0.0.1:{self.port}\nrtspTransports: [tcp]\npaths: {{all_others: }}\n"
            + "".join(f"{each}: false\n" for each in ("rtmp", "hls", "webrtc", "srt"))
            + f"writeQueueSize: 4096\nauthInternalUsers: [{{user: ward, pass: {PASSWORD}, permissions: {rights}}}]\n"
        )
        super().__init__([program("mediamtx"), config], folder / "rtsp.log")

    def start(self) -> None:
        super().start()
        wait_for(lambda: is_open(self.port), 20)

    def address(self, name: str = "cot", port: int | None = None) -> str:
        return f"rtsp://ward:{PASSWORD}@127.0.0.1:{port or self.port}/{name}"


def write_clip(path: Path, pictures: Iterable[Any], fps: int, codec: str = "libx264", **options: str) -> Path:
    """RGB pictures in 4:2:0 with no B-frames, as cameras send them."""
    with av.open(str(path), "w") as container:
        quiet = {"x265-params": "log-level=none:open-gop=0:pools=none"} if codec == "libx265" else {}
        plain = {"bf": "0", "preset": "veryfast"}
        stream: Any = container.add_stream(codec, fps, options=plain | quiet | options)
        for at, pixels in enumerate(pictures):
            if not at:
                stream.height, stream.width = pixels.shape[:2]
            picture = av.VideoFrame.from_ndarray(pixels, format="rgb24")
            picture.pts, picture.time_base = at, Fraction(1, fps)
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
    return path


class Sender:
    """Plays a clip round at `fps`, and again whenever the server is back. `stamp_s` gives each frame's stamp."""

    def __init__(
        self, address: str, clip: Path, fps: float, stamp_s: Callable[[int], float] | None = None
    ) -> None:
        self._address, self._clip, self._fps = address, clip, fps
        self._stamp_s = stamp_s or (lambda number: number / fps)
        self.sent = 0
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._work)

    def __enter__(self) -> "Sender":
        self._thread.start()
        wait_for(lambda: self.sent)
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join()

    def _work(self) -> None:
        while not self._stopped.wait(0.1):
            with (
                suppress(av.FFmpegError),
                av.open(str(self._clip)) as clip,
                av.open(self._address, "w", "rtsp", options={"rtsp_transport": "tcp"}) as out,
            ):
                stream = out.add_stream_from_template(clip.streams.video[0], opaque=True)
                coded = [(bytes(each), each.is_keyframe) for each in clip.demux(video=0) if each.size]
                started_s = time.monotonic()
                for number in count():
                    if self._stopped.wait(started_s + number / self._fps - time.monotonic()):
                        return
                    data, is_key = coded[number % len(coded)]
                    packet = av.Packet(len(data))
                    packet.update(data)
                    packet.stream, packet.time_base, packet.is_keyframe = stream, _RTP_TICK, is_key
                    packet.pts = packet.dts = round(self._stamp_s(number) / _RTP_TICK)
                    out.mux(packet)
                    self.sent = number + 1
