"""The broker's address, TLS and login, and the cause of a failed connection."""

import logging
import socket
import ssl
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from edge.config.address import parse_broker
from edge.config.loading import read_secret
from edge.config.settings import MqttSettings
from edge.reporting.errors import InputError

log = logging.getLogger(__name__)


class Access:
    """Reads every secret and certificate at once, so that a bad one is refused before the start."""

    def __init__(self, url: str, settings: MqttSettings) -> None:
        self.address, self.settings = parse_broker(url), settings
        self._password = read_secret(settings.password_file, "MQTT_PASSWORD")
        if self._password and not settings.username:
            raise InputError("A password for the broker needs mqtt.username too.")
        if not self.address.tls and (settings.ca_file or settings.cert_file):
            raise InputError(
                "Certificates are set, but the broker is mqtt://, which is plain text. Use mqtts://."
            )
        self._tls = _tls_context(settings) if self.address.tls else None
        if self.is_exposed:
            log.warning(
                "Traffic to %s is plain text that others on the network can read. Use mqtts://.", self.address
            )

    @property
    def is_exposed(self) -> bool:
        return not self.address.tls and not self.address.is_loopback

    def client(self, name: str, **options: Any) -> mqtt.Client:
        client = mqtt.Client(CallbackAPIVersion.VERSION2, name, protocol=mqtt.MQTTv311, **options)
        # Otherwise an exception in a callback ends the network thread, and the client still claims to be connected.
        client.suppress_exceptions = True
        client.connect_timeout = 2
        client.on_socket_open = lambda _client, _data, link: link.setsockopt(  # type: ignore[attr-defined]
            socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
        )
        if self.settings.username:
            client.username_pw_set(self.settings.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        return client

    def explain(self, error: BaseException) -> str:
        if isinstance(error, ssl.SSLCertVerificationError):
            return (
                f"its certificate is not trusted ({error.verify_message}). "
                "Check mqtt.ca_file, the broker's name and this box's clock."
            )
        if isinstance(error, ssl.SSLError):
            return (
                f"TLS failed ({error.reason}). Check the port, and this box's certificate in mqtt.cert_file."
            )
        return f"{getattr(error, 'strerror', None) or error}. Check its address, and that it is running."

    def explain_refusal(self, reason: object) -> str:
        return f"it refused the login ({reason}). Check mqtt.username and the password."

    def explain_hang_up(self) -> str:
        if self.address.tls:
            return "it hung up before the login. It may have refused this box's certificate: check mqtt.cert_file."
        return "it hung up before the login. If its port is for TLS, use mqtts://."


def _tls_context(settings: MqttSettings) -> ssl.SSLContext:
    key = "mqtt.ca_file"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        key = "mqtt.cert_file or mqtt.key_file"
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")  # Never a prompt.
    except OSError as error:
        raise InputError(
            f"{key} cannot be used ({error.strerror}). Give a readable, unencrypted PEM file."
        ) from None
    return context
