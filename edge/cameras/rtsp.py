"""A network camera. Its address may hold a password anywhere, so only the host is ever named."""

import time
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any
from urllib.parse import urlsplit

import av

from edge.cameras.camera import SMALLER_STREAM, Camera, CameraError, Delivery
from edge.cameras.packets import PacketQueue
from edge.cameras.stream_decoder import StreamDecoder
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError

_OPENING_S, _SILENT_S = 8.0, 3.0
_OPTIONS = {
    "rtsp_transport": "tcp",  # A lost packet would smear the picture until the next key frame.
    "allowed_media_types": "video",
    "analyzeduration": "500000",
}
_MAX_KEY_FRAME_WAIT_S = 6
_OVERLOAD_MEMORY_S = 60
_COMPRESSED = (
    "A network camera compresses its picture, which weakens the pulse. Give it its highest bit rate, and fix its "
    "exposure."
)
_RARE_KEY_FRAMES = "The camera has sent no key frame to start from. Set its key-frame interval to 2 s."
_TOO_LARGE = f"This box cannot decode the camera's stream in time. {SMALLER_STREAM}"


class Rtsp(Camera):
    is_buffered, takes_settings = True, False

    def __init__(self, address: str) -> None:
        super().__init__()
        try:
            parts = urlsplit(address)
            host, port = parts.hostname, parts.port
        except ValueError:
            host = None
        if not host or "@" in parts.path + parts.query + parts.fragment:
            raise InputError(
                "Write the camera's address as rtsp://HOST:PORT/PATH. In a password before the host, "
                "write / as %2F, ? as %3F and # as %23; after the host, write @ as %40."
            )
        self._address = parts.scheme + address[len(parts.scheme) :]
        self._name = f"{host}:{port}" if port else host
        self._codec: tuple[str, bytes | None] = "", None
        self._overloaded_before_s = self.overloaded_s  # One stall is no reason for advice.

    def frames(self) -> Iterator[Frame]:
        return (each.frame for each in self.deliveries() if each)

    def deliveries(self) -> Generator[Delivery | None, None, None]:
        decoder, lost_before, decoded_s = None, self.lost_frames, time.monotonic()
        with closing(PacketQueue(self._packets)) as packets:
            for packet, arrival_s, skipped in packets:
                decoder = decoder or StreamDecoder(*self._codec)
                if skipped:
                    if not decoder.awaits_key_frame:
                        self._overloaded_before_s = self.overloaded_s
                    decoder.lose(skipped)
                    self.overloaded_s = time.monotonic()
                deliveries = decoder.decode(packet, arrival_s)
                decoded_s = decoded_s if decoder.awaits_key_frame else arrival_s
                self.lost_frames = lost_before + decoder.lost_frames
                self.settings["decoding threads"] = decoder.threads
                self.warnings = [
                    *[_TOO_LARGE] * (arrival_s - self._overloaded_before_s < _OVERLOAD_MEMORY_S),
                    *[_RARE_KEY_FRAMES] * (arrival_s - decoded_s > _MAX_KEY_FRAME_WAIT_S),
                    _COMPRESSED,
                ]
                yield from deliveries or (None,)
        raise CameraError(f"The camera at {self._name} ended its stream.")

    def _packets(self) -> Iterator[Any]:
        try:
            with av.open(self._address, options=_OPTIONS, timeout=(_OPENING_S, _SILENT_S)) as container:
                if not container.streams.video or container.streams.video[0].codec_context is None:
                    raise CameraError(f"The stream from {self._name} has no video. Check its path.")
                stream = container.streams.video[0]
                self._codec = stream.codec_context.name, stream.codec_context.extradata
                self.settings = {"host": self._name, "codec": self._codec[0]}
                yield from (packet for packet in container.demux(stream) if packet.size)
        except av.HTTPUnauthorizedError:
            raise CameraError(f"The camera at {self._name} refused the login. Check the source.") from None
        except av.HTTPNotFoundError:
            raise CameraError(
                f"The camera at {self._name} has no such stream. Check the source's path."
            ) from None
        except av.ExitError:
            raise CameraError(
                f"The camera at {self._name} sends nothing. Check its power and cable."
            ) from None
        except av.FFmpegError as error:
            raise CameraError(
                f"The camera at {self._name} cannot be read ({error.strerror}). Check its address and cable."
            ) from None
