"""Addresses of brokers and of the station."""

import ipaddress
from dataclasses import dataclass
from urllib.parse import urlsplit

from edge.reporting.errors import InputError


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls: bool = False

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_broker(url: str) -> Address:
    """No message repeats the URL, as it may hold a password."""
    if "@" in url:
        raise InputError(
            "a broker's address must not hold a login. Set mqtt.username and mqtt.password_file."
        )
    try:
        parts = urlsplit(url.strip())
        tls = parts.scheme == "mqtts"
        if (
            parts.scheme in ("mqtt", "mqtts")
            and parts.hostname
            and parts.port != 0
            and parts.path in ("", "/")
        ):
            parts.hostname.encode("idna")
            return Address(parts.hostname, parts.port or (8883 if tls else 1883), tls)
    except ValueError:
        pass
    raise InputError("write the broker as mqtt://HOST:PORT or mqtts://HOST:PORT.")


def parse_listen(written: str) -> Address:
    host, _, port = written.strip().rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"write {written} as HOST:PORT, such as 127.0.0.1:8080.")
    return Address(host.strip("[]").lower(), int(port))
