import getpass
import json
import os
import shutil
import socket
import subprocess
import threading
from contextlib import ExitStack, suppress

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from sunahead_trainer.simulation.broker import HOST, embedded_broker, free_port
from support.needs import eventually, skip_for_want_of

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")


class Broker:
    """Mosquitto, or the embedded broker where that is absent and no settings ask for it."""

    def __init__(self, folder, settings=None, embedded=False):
        if not MOSQUITTO and not embedded and (settings or os.environ.get("SUNAHEAD_NO_SKIPS")):
            skip_for_want_of("Mosquitto")
        self.port, self.embedded = free_port(), embedded or not MOSQUITTO
        self._conf, self._running = folder / "mosquitto.conf", ExitStack()
        self._conf.write_text(
            f"user {getpass.getuser()}\nmax_queued_messages 100000\nset_tcp_nodelay true\nlistener {self.port} {HOST}\n"
            + (settings or "allow_anonymous true\n")
        )

    def start(self):
        if self.embedded:
            self._running.enter_context(embedded_broker(self.port))
            return self
        self.process = process = subprocess.Popen([MOSQUITTO, "-c", self._conf], stderr=subprocess.DEVNULL)
        self._running.enter_context(process)
        self._running.callback(process.kill)
        eventually(self._listens)
        return self

    def stop(self):
        self._running.close()

    def _listens(self):
        with suppress(OSError), socket.create_connection((HOST, self.port)):
            return True

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


class Subscriber:
    """Plain paho, as a user's program would be."""

    def __init__(self, port, topic="#"):
        self.messages = []
        subscribed = threading.Event()
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _c, _u, message: self.messages.append(message)
        self.client.connect(HOST, port)
        self.client.loop_start()
        assert subscribed.wait(10)

    def on(self, name):
        return [message for message in list(self.messages) if f"/{message.topic}".endswith(f"/{name}")]

    def texts(self, name):
        return [message.payload.decode() for message in self.on(name)]

    def payloads(self, name):
        return [json.loads(text, parse_constant=_refuse) for text in self.texts(name)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")
