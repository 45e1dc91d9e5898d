"""A connection to the broker that reconnects by itself.

One thread owns all of its state and works through one queue, so callers never wait for the network. Each reconnection
gets a new paho client, whose own queue would otherwise replay old forecasts. A message that arrives skips the
queue, and goes to its subscribers in paho's thread: however many come, none piles up here. Each subscription
has a limit on the size of its messages, which `PacketScreen` applies before they are read.
"""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue

from paho.mqtt.client import Client, topic_matches_sub
from paho.mqtt.enums import MQTTErrorCode

from sunahead.base.errors import printable
from sunahead.base.fault_log import FaultLog
from sunahead.mqtt.connector import (
    KEEPALIVE_SECONDS,
    Acknowledged,
    ClientEvent,
    Connector,
    Disconnected,
    LoginAnswered,
)
from sunahead.mqtt.message import MAX_PAYLOAD_BYTES, Inbox, Message, too_large
from sunahead.mqtt.screen import SMALL_BYTES, PacketScreen

log = logging.getLogger(__name__)

MIN_RETRY_SECONDS = 0.25
MAX_RETRY_SECONDS = 15.0
LOGIN_TIMEOUT_SECONDS = 3.0
REFUSED_RETRY_SECONDS = 5.0
ACKNOWLEDGE_TIMEOUT_SECONDS = 90.0
STUCK_SECONDS = 300.0
CLOSE_TIMEOUT_SECONDS = 3.0
HEADER_BYTES = 12
MAX_ONCE_IN_FLIGHT = 3
MAX_REASON_LENGTH = 600


@dataclass(frozen=True)
class _Outgoing:
    message: Message
    receipt: threading.Event = field(default_factory=threading.Event)

    @property
    def is_queued(self) -> bool:
        return not (self.message.retain or self.message.once)


@dataclass(frozen=True)
class _Subscription:
    topic_filter: str
    on_message: Callable[[Message], None]
    max_bytes: int
    qos: int


@dataclass(frozen=True)
class _Stop:
    pass


_Event = ClientEvent | _Outgoing | _Subscription | _Stop


class BrokerConnection:
    """Publishes and subscribes, through outages of the broker.

    A retained message replaces the one before it, and is sent again after each reconnection. Any other, unless it is
    marked `once`, is queued and sent until the broker takes it, one at a time so that a refusal cannot reorder them.
    The caller bounds that queue.

    `refused` counts the messages that the broker did not take. `ignored` counts those that came and were not used.
    """

    def __init__(self, connector: Connector) -> None:
        self.address = connector.settings.address
        self.online = threading.Event()
        self.problem: str | None = None
        self.refused = 0
        self.ignored = 0
        self.last_ignored: str | None = None
        # Called in paho's thread after each message that an inbox gets, so that a sleeping loop can be woken.
        self.on_received: Callable[[], None] = lambda: None

        self._connector = connector
        self._faults = FaultLog(log)
        self._events: SimpleQueue[_Event] = SimpleQueue()
        self._changed = threading.Condition()
        self._subscriptions: dict[str, list[_Subscription]] = {}
        self._wildcard_filters: list[str] = []
        self._retained: dict[str, _Outgoing] = {}
        self._queue: deque[_Outgoing] = deque()
        self._in_flight: dict[int, _Outgoing] = {}
        self._refused_topics: set[str] = set()

        self._client: Client | None = None  # while logged in
        self._login: LoginAnswered | None = None
        self._login_timeout_seconds = LOGIN_TIMEOUT_SECONDS
        self._version_5 = True
        self._stopping = False
        self._heartbeat_at = self._acknowledged_at = self._retry_queue_at = time.monotonic()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    def publish(self, message: Message) -> threading.Event:
        """Send a message. The event that is returned is set when the broker has taken it."""
        outgoing = _Outgoing(message)
        self._events.put(outgoing)
        return outgoing.receipt

    def subscribe(
        self, topic_filter: str, on_message: Callable[[Message], None], max_bytes: int = MAX_PAYLOAD_BYTES, qos: int = 1
    ) -> None:
        """Have each matching message handed to `on_message`, in paho's thread.

        A payload that is over the `max_bytes` of every subscription to its topic comes as an `OversizedPayload`.
        """
        self._events.put(_Subscription(topic_filter, on_message, max_bytes, qos))

    def inbox(self, topic_filter: str, capacity: int = 1, max_bytes: int = MAX_PAYLOAD_BYTES) -> Inbox:
        """Subscribe, and keep the latest matching messages for another thread to take."""
        inbox = Inbox(capacity)

        def receive(message: Message) -> None:
            if inbox.is_full:
                self.note_ignored(message.topic, "messages come faster than they are read, so some are skipped")
            inbox.put(message)
            self.on_received()

        self.subscribe(topic_filter, receive, max_bytes)
        return inbox

    def note_ignored(self, topic: str, reason: str) -> None:
        """Count a message that is not used, and keep the reason for `status`."""
        self.ignored += 1
        self.last_ignored = printable(f"{topic}: {reason}"[-MAX_REASON_LENGTH:])
        self._faults.record("ignored", f"ignored a message on {self.last_ignored}")

    def wait_until(self, condition: Callable[[], object], timeout_seconds: float | None) -> bool:
        """Block until a condition holds, and return whether it does. It is tested after all that the broker does."""
        with self._changed:
            return bool(self._changed.wait_for(condition, timeout_seconds))

    def refuses(self, topic: str) -> bool:
        return topic in self._refused_topics

    def is_alive(self) -> bool:
        """Whether the thread is working. A broker that is down does not count against it."""
        return self._thread.is_alive() and time.monotonic() - self._heartbeat_at < STUCK_SECONDS

    def close(self) -> None:
        """Give the retained messages a moment to arrive, and disconnect."""
        self._events.put(_Stop())
        self._thread.join(CLOSE_TIMEOUT_SECONDS + 1)

    def _run(self) -> None:
        delay = MIN_RETRY_SECONDS
        max_packet_bytes = None
        while not self._stopping:
            began = time.monotonic()
            screen = PacketScreen(self._version_5, self._admits)
            try:
                client = self._connector.connect(screen, max_packet_bytes, self._events.put, self._receive)
            except (OSError, ValueError) as error:
                self._report(f"cannot connect ({error}); check host and port, and that the broker is running")
            else:
                self._serve(client)
                was_version_5 = self._version_5
                self._disconnect(client)
                # A retained message that a slow line cannot carry in time would end every connection.
                max_packet_bytes = self._largest_packet_bytes() if screen.is_dropping else None
                if was_version_5 and not self._version_5:  # both versions belong to one attempt
                    self._stay_offline(MIN_RETRY_SECONDS)
                    continue
                if self._login and time.monotonic() - began > MAX_RETRY_SECONDS:
                    delay = MIN_RETRY_SECONDS
            self._stay_offline(delay)
            delay = min(2 * delay, MAX_RETRY_SECONDS)

    def _serve(self, client: Client) -> None:
        """Handle events until this client's connection ends."""
        self._login = None
        deadline = time.monotonic() + self._login_timeout_seconds
        while not (self._stopping and self._client and not self._in_flight):
            event = self._next_event(min(deadline, time.monotonic() + REFUSED_RETRY_SECONDS))
            match event:
                case Disconnected():
                    return
                case LoginAnswered():
                    self._login = event
                    if event.refusal:
                        return
                    if not self._stopping:
                        deadline = math.inf
                    self._go_online(client)
                case Acknowledged():
                    self._acknowledge(event)
                case _Subscription():
                    self._add_subscription(event)
                case _Outgoing():
                    self._add_outgoing(event)
                case _Stop():
                    self._stopping = True
                    deadline = time.monotonic() + CLOSE_TIMEOUT_SECONDS
            # paho's own thread can die and leave the client looking connected. Only acknowledgements prove it.
            is_dead = self._in_flight and self._heartbeat_at - self._acknowledged_at > ACKNOWLEDGE_TIMEOUT_SECONDS
            if is_dead or self._heartbeat_at >= deadline:
                return
            self._send_next_queued()

    def _stay_offline(self, seconds: float) -> None:
        """Take in the callers' events. Whatever else arrives is left over from the last client."""
        deadline = time.monotonic() + seconds
        while not self._stopping:
            event = self._next_event(deadline)
            match event:
                case None:
                    return
                case _Subscription():
                    self._add_subscription(event)
                case _Outgoing():
                    self._add_outgoing(event)
                case _Stop():
                    self._stopping = True

    def _notify_waiters(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def _next_event(self, deadline: float) -> _Event | None:
        self._notify_waiters()
        try:
            return self._events.get(timeout=max(deadline - time.monotonic(), 0))
        except Empty:
            return None
        finally:
            self._heartbeat_at = time.monotonic()

    def _go_online(self, client: Client) -> None:
        version = "5" if self._version_5 else "3.1.1"
        news = f"{'reconnected' if self.problem else 'connected'} with MQTT {version}"
        self._faults.record(news, f"broker {self.address}: {news}", logging.INFO)
        self._client = client
        self.problem = None
        self._refused_topics.clear()
        for topic_filter in self._subscriptions:
            self._subscribe_client(topic_filter)
        for outgoing in self._retained.values():
            self._send(outgoing)
        self.online.set()

    def _disconnect(self, client: Client) -> None:
        self.online.clear()
        self._client = None
        client.disconnect()
        client.loop_stop()
        self._in_flight.clear()
        if self._stopping:
            return
        if self._login is None or self._login.wrong_version:
            # An old broker may refuse version 5, hang up or stall. If 3.1.1 fails too, 5 is tried again.
            if not self._version_5:
                self._report("does not answer the login; check the port, and whether it needs tls")
                self._login_timeout_seconds = min(2 * self._login_timeout_seconds, KEEPALIVE_SECONDS)
            self._version_5 = not self._version_5
        elif self._login.refusal:
            self._report(f"refuses the login ({self._login.refusal}); check the username and the password")
        else:
            self._report("the connection was lost")
            self._version_5 = True

    def _add_subscription(self, subscription: _Subscription) -> None:
        topic_filter = subscription.topic_filter
        if topic_filter not in self._subscriptions and ("+" in topic_filter or "#" in topic_filter):
            self._wildcard_filters.append(topic_filter)
        self._subscriptions.setdefault(topic_filter, []).append(subscription)
        self._subscribe_client(topic_filter)

    def _subscribe_client(self, topic_filter: str) -> None:
        if self._client:
            self._client.subscribe(topic_filter, qos=max(each.qos for each in self._subscriptions[topic_filter]))

    def _subscriptions_to(self, topic: str) -> list[_Subscription]:
        wildcards = [each for each in self._wildcard_filters if topic_matches_sub(each, topic)]
        return [each for topic_filter in (topic, *wildcards) for each in self._subscriptions.get(topic_filter, ())]

    def _largest_packet_bytes(self) -> int:
        limits = [each.max_bytes for subscriptions in self._subscriptions.values() for each in subscriptions]
        return max(limits, default=0) + SMALL_BYTES  # which is room for the topic

    def _admits(self, topic: str, size: int) -> bool:
        limit = max((each.max_bytes for each in self._subscriptions_to(topic)), default=0)
        if 0 < limit < size:  # some brokers also send what was never asked for, which is nothing to report
            self.note_ignored(topic, too_large(size, limit))
        return size <= limit

    def _receive(self, message: Message) -> None:
        for subscription in self._subscriptions_to(message.topic):
            subscription.on_message(message)
        self._notify_waiters()

    def _add_outgoing(self, outgoing: _Outgoing) -> None:
        if outgoing.is_queued:
            self._queue.append(outgoing)
        elif not outgoing.message.once:
            self._retained[outgoing.message.topic] = outgoing
            self._send(outgoing)
        elif sum(each.message.once for each in self._in_flight.values()) < MAX_ONCE_IN_FLIGHT:
            self._send(outgoing)

    def _send_next_queued(self) -> None:
        is_busy = any(each.is_queued for each in self._in_flight.values())
        if self._queue and not is_busy and not self._stopping and self._heartbeat_at >= self._retry_queue_at:
            self._send(self._queue[0])

    def _send(self, outgoing: _Outgoing) -> None:
        """Hand a message to the client, if one is logged in."""
        if not self._client or not self._login:
            return
        message = outgoing.message
        limit = self._login.max_packet_bytes
        if limit and len(message.payload) + len(message.topic.encode()) + HEADER_BYTES > limit:
            # The broker would hang up on it, on every connection, and nothing behind it would get through.
            self._note_refusal(outgoing, f"it takes packets of up to {limit} bytes; raise its max_packet_size")
            return
        if not self._in_flight:
            self._acknowledged_at = time.monotonic()
        sent = self._client.publish(message.topic, message.payload, qos=1, retain=message.retain)
        if sent.rc != MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
            self._in_flight[sent.mid] = outgoing

    def _acknowledge(self, event: Acknowledged) -> None:
        self._acknowledged_at = self._heartbeat_at
        outgoing = self._in_flight.pop(event.message_id, None)
        if outgoing is None:
            return
        if event.refusal:
            self._note_refusal(outgoing, f"{event.refusal}; check its access rules")
            return
        self._refused_topics.discard(outgoing.message.topic)
        if not self._refused_topics:
            self.problem = None
        if outgoing.is_queued:
            self._queue.popleft()
        outgoing.receipt.set()

    def _note_refusal(self, outgoing: _Outgoing, reason: str) -> None:
        self._report(f"refuses {outgoing.message.topic}: {reason}")
        self._refused_topics.add(outgoing.message.topic)
        self.refused += 1
        if outgoing.is_queued:
            self._retry_queue_at = time.monotonic() + REFUSED_RETRY_SECONDS

    def _report(self, problem: str) -> None:
        self._faults.record(problem, f"broker {self.address}: {problem}")
        self.problem = problem
