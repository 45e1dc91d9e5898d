"""One connection to the broker: credentials, TLS, and MQTT 5 or 3.1.1."""

import ssl
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion

from sunahead.config import Broker
from sunahead.errors import InputError
from sunahead.files import read_text

KEEPALIVE_SECONDS = 30
UNSUPPORTED_VERSION = 132


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    retain: bool = False


@dataclass(frozen=True)
class Answered:
    """The broker's answer to the login. `refusal` is None if it is welcome."""

    refusal: str | None
    wrong_version: bool


@dataclass(frozen=True)
class Acknowledged:
    mid: int
    refusal: str | None


@dataclass(frozen=True)
class Received:
    message: Message


@dataclass(frozen=True)
class Closed:
    pass


class Connector:
    """Reads the password and certificates once, so that a mistake in them is an error at the start."""

    def __init__(self, broker: Broker, client_id: str, will: Message | None) -> None:
        self.broker, self._client_id, self._will = broker, client_id, will
        self._password = None
        if broker.password_file:
            self._password = read_text(broker.password_file, 4096, "the broker's password file").rstrip("\r\n")
        self._tls = _tls_context(broker) if broker.tls else None

    def connect(self, version_5: bool, events: SimpleQueue[Any]) -> Client:
        """A client that never reconnects. Its callbacks only queue events: one that raised would kill paho's thread."""
        client = Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            protocol=MQTTv5 if version_5 else MQTTv311,
            reconnect_on_failure=False,
        )
        client.on_connect = lambda _c, _u, _f, code, _p: events.put(
            Answered(str(code) if code.is_failure else None, code.value == UNSUPPORTED_VERSION)
        )
        client.on_publish = lambda _c, _u, mid, code, _p: events.put(
            Acknowledged(mid, str(code) if code.is_failure else None)
        )
        client.on_message = lambda _c, _u, m: events.put(Received(Message(m.topic, bytes(m.payload), m.retain)))
        client.on_disconnect = lambda *_: events.put(Closed())
        client.suppress_exceptions = True
        client.max_queued_messages_set(1000)
        if self.broker.username:
            client.username_pw_set(self.broker.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        if self._will:
            client.will_set(self._will.topic, self._will.payload, qos=1, retain=self._will.retain)
        client.connect(self.broker.host, self.broker.port, KEEPALIVE_SECONDS)
        client.loop_start()
        return client


def _tls_context(broker: Broker) -> ssl.SSLContext:
    path = broker.ca_file
    try:
        context = ssl.create_default_context(cafile=path)
        if path := broker.cert_file:
            context.load_cert_chain(path, broker.key_file, password="")
    except OSError as error:
        remedy = "check ca_file, cert_file and key_file under [mqtt]: each must be a readable PEM file"
        raise InputError(f"{path}: cannot be used for TLS ({error.strerror}); {remedy}") from None
    return context
