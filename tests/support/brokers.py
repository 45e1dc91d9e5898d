"""A real broker for one test, and a plain client of it."""

import getpass
import json
import os
import random
import shutil
import socket
import subprocess
import threading
import weakref
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.properties import VariableByteIntegers

from sunahead_trainer.simulation.broker import HOST, embedded_broker
from support.needs import TIMEOUT_SECONDS, eventually, skip_missing

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
EPHEMERAL_PORTS_FILE = Path("/proc/sys/net/ipv4/ip_local_port_range")
PORTS = range(10000, 65536)


def reserve_port():
    """Return a free port, and a socket that keeps other tests from choosing it until that is closed.

    The kernel hands out only ephemeral ports, so one outside their range stays free while its broker is stopped. Other
    test processes respect the reservation, which is a name in Linux's abstract socket namespace.
    """
    low, high = map(int, EPHEMERAL_PORTS_FILE.read_text().split())
    candidates = [*range(PORTS.start, low), *range(high + 1, PORTS.stop)] or PORTS
    for port in random.SystemRandom().choices(candidates, k=100):
        reservation = socket.socket(socket.AF_UNIX)
        try:
            reservation.bind(f"\0sunahead-test-port-{port}")
            with socket.socket() as probe:
                probe.bind((HOST, port))
        except OSError:
            reservation.close()
        else:
            return port, reservation
    raise AssertionError("no port is free")


class Broker:
    """Mosquitto, or the embedded broker where that is absent and no settings ask for it.

    It can be stopped and started again. Its port is reserved for as long as this object exists.
    """

    def __init__(self, folder, settings=None, embedded=False):
        if not MOSQUITTO and not embedded and (settings or os.environ.get("SUNAHEAD_NO_SKIPS")):
            skip_missing("Mosquitto")
        self.embedded = embedded or not MOSQUITTO
        self.port, reservation = reserve_port()
        weakref.finalize(self, reservation.close)
        self._conf = folder / "mosquitto.conf"
        self._running = ExitStack()
        self._conf.write_text(
            f"user {getpass.getuser()}\nmax_queued_messages 100000\nset_tcp_nodelay true\nlistener {self.port} {HOST}\n"
            + (settings or "allow_anonymous true\n")
        )

    def start(self):
        if self.embedded:
            self._running.enter_context(embedded_broker(self.port))
            return self
        with ExitStack() as stack:
            log = stack.enter_context(TemporaryFile())
            self.process = stack.enter_context(subprocess.Popen([MOSQUITTO, "-c", self._conf], stderr=log))
            stack.callback(self.process.kill)
            eventually(lambda: self._is_listening(log))
            self._running.push(stack.pop_all())
        return self

    def stop(self):
        self._running.close()

    def _is_listening(self, log):
        """Go by the process's own log: a connection to the port would not show who has answered."""
        has_exited = self.process.poll() is not None
        text = os.pread(log.fileno(), 65536, 0).decode()
        assert not has_exited, f"Mosquitto has exited:\n{text}"
        return " running\n" in text

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


class Subscriber:
    """A plain paho client, as a user's program would be, that keeps every message it receives."""

    def __init__(self, port, topic="#"):
        self.messages = []
        subscribed = threading.Event()
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _c, _u, message: self.messages.append(message)
        self.client.connect(HOST, port)
        self.client.loop_start()
        assert subscribed.wait(TIMEOUT_SECONDS)

    def publish(self, topic, payload=None, retain=False):
        """Return once the broker has taken the message."""
        sent = self.client.publish(topic, payload, qos=1, retain=retain)
        sent.wait_for_publish(TIMEOUT_SECONDS)
        assert sent.is_published()

    def on(self, name):
        """The messages so far whose topic ends with these levels."""
        return [message for message in list(self.messages) if f"/{message.topic}".endswith(f"/{name}")]

    def texts(self, name):
        return [message.payload.decode() for message in self.on(name)]

    def payloads(self, name):
        return [json.loads(text, parse_constant=_refuse) for text in self.texts(name)]

    def latest(self, name):
        """The latest JSON payload on a topic. It waits for the first."""
        return json.loads(eventually(lambda: self.texts(name))[-1], parse_constant=_refuse)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


def publish_packet(topic, payload, qos=0, properties=None):
    """The bytes of a PUBLISH: in MQTT 5 if it has `properties`, even empty ones, and else in 3.1.1."""
    body = len(topic).to_bytes(2) + topic.encode() + (b"\0\1" if qos else b"")
    if properties is not None:
        body += VariableByteIntegers.encode(len(properties)) + properties
    return bytes([0x30 | qos << 1]) + VariableByteIntegers.encode(len(body) + len(payload)) + body + payload


@contextmanager
def raw_client(port):
    """A socket that is logged in with MQTT 3.1.1. Unlike paho, it copies nothing of what it sends."""
    with socket.create_connection((HOST, port), TIMEOUT_SECONDS) as client:
        client.sendall(b"\x10\x0c\0\4MQTT\4\2\0\0\0\0")
        assert client.recv(4, socket.MSG_WAITALL) == b"\x20\2\0\0"
        yield client


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")
