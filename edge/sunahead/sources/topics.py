"""The devices that publish on the site's broker, as a source."""

import math
import threading
from collections import deque
from collections.abc import Sequence

from sunahead.base.wakeup import Wakeup
from sunahead.mqtt.connection import BrokerConnection
from sunahead.mqtt.message import Message, sent_size
from sunahead.protocols.contract import Event, Fault, SubscribedProtocol
from sunahead.sources.contract import DeviceEvents
from sunahead.sources.device import Device

MAX_MESSAGE_BYTES = 32 * 1024
# Messages are taken at most this often, and only this much waits on each topic, so a flood costs the loop little.
TAKE_EVERY_SECONDS = 0.1
MAX_WAITING_MESSAGES = 50
MAX_WAITING_BYTES = 2 * MAX_MESSAGE_BYTES


class WaitingMessages:
    """One topic's latest payloads, and a fault for each kind that it has had to drop."""

    def __init__(self) -> None:
        self.payloads: deque[bytes] = deque()
        self.faults: dict[str, Fault] = {}
        self._bytes = 0

    def put(self, payload: bytes) -> None:
        size = sent_size(payload)
        if size > MAX_MESSAGE_BYTES:
            self._note("message_too_long", f"a message has {size:,} bytes; the limit is {MAX_MESSAGE_BYTES:,}")
            return
        self.payloads.append(payload)
        self._bytes += size
        while len(self.payloads) > MAX_WAITING_MESSAGES or self._bytes > MAX_WAITING_BYTES:
            self._bytes -= len(self.payloads.popleft())
            self._note("too_many_messages", "messages come faster than they are read, so some are skipped")

    def _note(self, name: str, detail: str) -> None:
        self.faults[name] = Fault(name, detail)


class TopicSource:
    """Subscribes to the devices' topics. The connection reconnects, and subscribes again."""

    def __init__(self, devices: Sequence[Device], connection: BrokerConnection) -> None:
        self.devices = devices
        self.recent_bytes = b""
        self._connection = connection
        self._protocols = {
            device.name: device.protocol for device in devices if isinstance(device.protocol, SubscribedProtocol)
        }
        self._wakeup = Wakeup()
        self._lock = threading.Lock()
        self._waiting: dict[str, WaitingMessages] = {}  # by topic
        self._take_at = -math.inf
        self._keepalive_at = {name: -math.inf for name, each in self._protocols.items() if each.keepalive_topic}
        self._problem: str | None = None
        # At QoS 1, a flood would fill the broker's queue for this client, and crowd out a pushed model.
        for topic in {protocol.topic for protocol in self._protocols.values()}:
            connection.subscribe(topic, self._receive, MAX_MESSAGE_BYTES, qos=0)

    @property
    def is_open(self) -> bool:
        return self._connection.online.is_set()

    @property
    def due_at(self) -> float:
        keepalives = self._keepalive_at.values() if self.is_open else ()
        return min([self._take_at if self._waiting else math.inf, *keepalives])

    def fileno(self) -> int:
        return self._wakeup.fileno()

    def update(self, now: float) -> DeviceEvents:
        self._wakeup.clear()
        events = self._report_outage()
        if self.is_open:
            self._send_keepalives(now)
        if self._waiting and now >= self._take_at:
            self._take_at = now + TAKE_EVERY_SECONDS
            with self._lock:
                taken, self._waiting = self._waiting, {}
            for name, protocol in self._protocols.items():
                if protocol.topic in taken:
                    events += [(name, event) for event in _decode(protocol, taken[protocol.topic])]
        return events

    def close(self) -> None:
        self._wakeup.close()

    def _receive(self, message: Message) -> None:
        """Called in paho's thread. What the broker replays has no known age, so it is no sample."""
        if message.retain:
            return
        with self._lock:
            is_first = not self._waiting
            self._waiting.setdefault(message.topic, WaitingMessages()).put(message.payload)
        if is_first:
            self._wakeup.set()

    def _report_outage(self) -> DeviceEvents:
        problem = None if self.is_open else self._connection.problem
        is_new = problem is not None and problem != self._problem
        self._problem = problem
        if not is_new:
            return []
        fault = Fault("port_error", f"broker {self._connection.address}: {problem}")
        return [(name, fault) for name in self._protocols]

    def _send_keepalives(self, now: float) -> None:
        for device in self.devices:
            topic = self._protocols[device.name].keepalive_topic
            if topic and now >= self._keepalive_at[device.name]:
                self._keepalive_at[device.name] = now + device.poll_seconds
                self._connection.publish(Message(topic, b"", once=True))


def _decode(protocol: SubscribedProtocol, messages: WaitingMessages) -> list[Event]:
    return [*messages.faults.values(), *(event for payload in messages.payloads for event in protocol.decode(payload))]
