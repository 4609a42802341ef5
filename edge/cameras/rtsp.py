"""A network camera. Its address may hold a password anywhere, so only the host is ever named."""

from collections.abc import Iterator
from urllib.parse import urlsplit

import av

from edge.cameras.camera import Camera, CameraError
from edge.cameras.decoding import Player
from edge.pictures.frame import Frame
from edge.reporting.errors import InputError

_OPENING_S, _SILENT_S = 8.0, 3.0
_OPTIONS = {
    "rtsp_transport": "tcp",  # A lost packet would smear the picture until the next key frame.
    "allowed_media_types": "video",
    "analyzeduration": "500000",
}


class Rtsp(Camera):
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

    def frames(self) -> Iterator[Frame]:
        try:
            with av.open(self._address, options=_OPTIONS, timeout=(_OPENING_S, _SILENT_S)) as container:
                if not container.streams.video:
                    raise CameraError(f"The stream from {self._name} has no video. Check its path.")
                stream = container.streams.video[0]
                self.settings = {"host": self._name, "codec": stream.codec_context.name}
                self.warnings = [
                    "A network camera compresses its picture, which weakens the pulse. Give it its highest "
                    "bit rate, and fix its exposure."
                ]
                yield from self._decode(container.demux(stream))
        except av.HTTPUnauthorizedError:
            raise CameraError(f"The camera at {self._name} refused the login. Check the source.") from None
        except av.FFmpegError as error:
            raise CameraError(
                f"The camera at {self._name} cannot be read ({error.strerror}). Check its address and cable."
            ) from None
        raise CameraError(f"The camera at {self._name} ended its stream.")

    def _decode(self, packets: Iterator[av.Packet]) -> Iterator[Frame]:
        player = Player()
        for packet in packets:
            try:
                pictures = [each for each in packet.decode() if isinstance(each, av.VideoFrame)]
            except av.InvalidDataError:
                self.lost_frames += 1
                continue
            for picture in pictures:
                if picture.is_corrupt:
                    self.lost_frames += 1
                elif picture.pts is not None:
                    yield player.frame(picture, picture.time)
