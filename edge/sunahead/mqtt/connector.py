"""Open one network connection to the broker: credentials, TLS, and MQTT 5 or 3.1.1."""

import os
import socket
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from paho.mqtt.client import Client, MQTTMessage, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from sunahead.base.errors import InputError
from sunahead.base.files import read_text
from sunahead.mqtt.message import Message
from sunahead.mqtt.screen import PacketScreen
from sunahead.mqtt.settings import BrokerSettings

KEEPALIVE_SECONDS = 30
UNSUPPORTED_VERSION = 132
CREDENTIAL = "sunahead-mqtt-password"
CREDENTIAL_STORE = "/etc/credstore"


@dataclass(frozen=True)
class LoginAnswered:
    """The broker's CONNACK. `refusal` is None if the login was accepted."""

    refusal: str | None
    wrong_version: bool
    max_packet_bytes: int | None


@dataclass(frozen=True)
class Acknowledged:
    """The broker's PUBACK. `refusal` is None if it took the message."""

    message_id: int
    refusal: str | None


@dataclass(frozen=True)
class Disconnected:
    pass


ClientEvent = LoginAnswered | Acknowledged | Disconnected


class _ScreenedClient(Client):
    """paho has no public way to see a packet before it is whole."""

    screen: PacketScreen

    def _sock_recv(self, bufsize: int) -> bytes:
        return self.screen.read(bufsize, super()._sock_recv)


class Connector:
    """Makes paho clients. It reads the password and certificates at once, so that a mistake shows at the start."""

    def __init__(self, settings: BrokerSettings, client_id: str = "", will: Message | None = None) -> None:
        self.settings = settings
        self._client_id = client_id
        self._will = will
        self._password = _read_password(settings)
        self._tls = _tls_context(settings) if settings.tls else None
        certificates = [path.read_bytes() for path in (settings.ca_file, settings.cert_file, settings.key_file) if path]
        self.credentials_hash = hash((self._password, *certificates))

    def connect(
        self,
        screen: PacketScreen,
        max_packet_bytes: int | None,
        on_event: Callable[[ClientEvent], None],
        on_message: Callable[[Message], None],
    ) -> Client:
        """A running client that never reconnects. The functions are called in paho's thread, and must not raise.

        An MQTT 5 broker withholds what is over `max_packet_bytes`.
        """
        protocol = MQTTv5 if screen.version_5 else MQTTv311
        client = _ScreenedClient(
            CallbackAPIVersion.VERSION2, self._client_id, protocol=protocol, reconnect_on_failure=False
        )
        client.screen = screen
        client.on_connect = lambda _client, _data, _flags, code, offer: on_event(_login_answered(code, offer))
        client.on_publish = lambda _client, _data, number, code, _: on_event(Acknowledged(number, _refusal(code)))
        client.on_message = lambda _client, _data, message: on_message(_received(message, screen))
        client.on_disconnect = lambda *_: on_event(Disconnected())
        client.suppress_exceptions = True
        client.max_queued_messages_set(1000)
        if self.settings.username:
            client.username_pw_set(self.settings.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        if self._will:
            client.will_set(self._will.topic, self._will.payload, qos=1, retain=self._will.retain)

        limits = None
        if screen.version_5 and max_packet_bytes:
            limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            limits.MaximumPacketSize = max_packet_bytes
        client.connect(self.settings.host, self.settings.port, KEEPALIVE_SECONDS, properties=limits)
        client_socket = client.socket()
        if isinstance(client_socket, socket.socket):  # or each chunk of a pull waits on Nagle's algorithm
            client_socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        return client


def _refusal(code: ReasonCode) -> str | None:
    return str(code) if code.is_failure else None


def _login_answered(code: ReasonCode, offer: Properties | None) -> LoginAnswered:
    return LoginAnswered(_refusal(code), code.value == UNSUPPORTED_VERSION, getattr(offer, "MaximumPacketSize", None))


def _received(message: MQTTMessage, screen: PacketScreen) -> Message:
    return Message(message.topic, screen.oversized or bytes(message.payload), message.retain)


def _read_password(settings: BrokerSettings) -> str | None:
    path = settings.password_file
    # Outside the service, as for `sudo sunahead check`, the credential is where systemd would take it from.
    credential = Path(os.environ.get("CREDENTIALS_DIRECTORY", CREDENTIAL_STORE), CREDENTIAL)
    if not path and settings.username and os.access(credential, os.R_OK):
        path = credential
    return read_text(path, 4096, "the broker's password file").rstrip("\r\n") if path else None


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext:
    path = settings.ca_file
    try:
        context = ssl.create_default_context(cafile=path)
        path = settings.cert_file
        if path:
            context.load_cert_chain(path, settings.key_file, password="")
    except OSError as error:
        remedy = "check ca_file, cert_file and key_file under [mqtt]: each must be a readable PEM file"
        raise InputError(f"{path}: cannot be used for TLS ({error.strerror}); {remedy}") from None
    return context
