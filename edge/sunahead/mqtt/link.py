"""A link to the broker that outlives connections.

One thread owns all of its state and works through one queue, so nothing is locked and callers never wait for the
network. Each connection gets a new paho client, whose own queue would otherwise replay old forecasts.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from queue import Empty, SimpleQueue

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTErrorCode

from sunahead.mqtt.client import KEEPALIVE_SECONDS, Acknowledged, Answered, Closed, Connector, Message, Received

log = logging.getLogger(__name__)

BACKLOG_MESSAGES = 10_080  # a week of one-minute readings
WINDOW_MESSAGES = 20
LONGEST_RETRY_SECONDS = 15.0
FIRST_ANSWER_SECONDS = 3.0
FAREWELL_SECONDS = 3.0


@dataclass(frozen=True)
class _Stop:
    pass


_Event = Message | Answered | Acknowledged | Received | Closed | _Stop


class Link:
    """A retained message replaces the one before it and is sent again on each connection. Others queue, in order."""

    def __init__(
        self,
        connector: Connector,
        subscriptions: Sequence[str] = (),
        on_message: Callable[[Message], None] = lambda _: None,
    ) -> None:
        self._connector, self._subscriptions, self._on_message = connector, subscriptions, on_message
        self._address = f"{connector.broker.host}:{connector.broker.port}"
        self._events: SimpleQueue[_Event] = SimpleQueue()
        self._retained: dict[str, Message] = {}
        self._backlog: deque[Message] = deque()
        self._in_flight: dict[int, Message] = {}
        self._version_5, self._stopping = True, False
        self._patience_seconds = FIRST_ANSWER_SECONDS
        self.online = threading.Event()
        self.problem: str | None = None
        self.refused = self.dropped = 0
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    def publish(self, message: Message) -> None:
        self._events.put(message)

    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def close(self) -> None:
        """Give what was published a moment to arrive, and disconnect."""
        self._events.put(_Stop())
        self._thread.join(FAREWELL_SECONDS + 1)

    def _run(self) -> None:
        delay = 0.25
        while not self._stopping:
            try:
                client = self._connector.connect(self._version_5, self._events)
            except (OSError, ValueError) as error:
                self._report(f"cannot connect ({error})")
            else:
                if self._converse(client):
                    delay = 0.25
            self._idle(delay)
            delay = min(2 * delay, LONGEST_RETRY_SECONDS)

    def _converse(self, client: Client) -> bool:
        """Serve one connection to its end. True if it lasted."""
        began = time.monotonic()
        deadline: float | None = began + self._patience_seconds
        answer: Answered | None = None
        while not (self._stopping and self.online.is_set() and not self._in_flight):
            match event := self._next_event(deadline):
                case None | Closed():
                    break
                case Answered():
                    if (answer := event).refusal:
                        break
                    deadline = deadline if self._stopping else None
                    self._greet(client)
                case Acknowledged():
                    self._acknowledge(event)
                case Received():
                    self._on_message(event.message)
                case Message():
                    self._keep(event)
                    if event.retain and self.online.is_set():
                        self._send(client, event)
                case _Stop():
                    self._stopping, deadline = True, time.monotonic() + FAREWELL_SECONDS
            while self.online.is_set() and self._backlog and len(self._in_flight) < WINDOW_MESSAGES:
                self._send(client, self._backlog.popleft())
        self._part(client, answer)
        return time.monotonic() - began > LONGEST_RETRY_SECONDS

    def _greet(self, client: Client) -> None:
        log.info("broker %s: connected with MQTT %s", self._address, "5" if self._version_5 else "3.1.1")
        self.problem = None
        for topic in self._subscriptions:
            client.subscribe(topic, qos=1)
        for message in self._retained.values():
            self._send(client, message)
        self.online.set()

    def _part(self, client: Client, answer: Answered | None) -> None:
        self.online.clear()
        client.disconnect()
        client.loop_stop()
        self._backlog.extendleft(reversed([message for message in self._in_flight.values() if not message.retain]))
        self._in_flight.clear()
        if self._stopping:
            return
        if answer is None or answer.wrong_version:
            # An old broker may refuse version 5, hang up or stall. If 3.1.1 fails too, 5 gets its turn again.
            if not self._version_5:
                self._report("does not answer the login; check the port, and whether it needs tls")
                self._patience_seconds = min(2 * self._patience_seconds, KEEPALIVE_SECONDS)
            self._version_5 = not self._version_5
        elif answer.refusal:
            self._report(f"refuses the login ({answer.refusal}); check username and password_file")
        else:
            self._report("the connection was lost")
            self._version_5 = True

    def _idle(self, seconds: float) -> None:
        """Take in messages while offline. Whatever else arrives is left over from the last connection."""
        deadline = time.monotonic() + seconds
        while not self._stopping and (event := self._next_event(deadline)):
            if isinstance(event, Message):
                self._keep(event)
            self._stopping = isinstance(event, _Stop)

    def _next_event(self, deadline: float | None) -> _Event | None:
        try:
            return self._events.get(timeout=None if deadline is None else max(deadline - time.monotonic(), 0))
        except Empty:
            return None

    def _keep(self, message: Message) -> None:
        if message.retain:
            self._retained[message.topic] = message
            return
        self._backlog.append(message)
        if len(self._backlog) > BACKLOG_MESSAGES:
            self._backlog.popleft()
            self.dropped += 1

    def _send(self, client: Client, message: Message) -> None:
        sent = client.publish(message.topic, message.payload, qos=1, retain=message.retain)
        if (
            sent.rc != MQTTErrorCode.MQTT_ERR_QUEUE_SIZE
        ):  # only a retained message can meet this, and a newer one follows
            self._in_flight[sent.mid] = message

    def _acknowledge(self, event: Acknowledged) -> None:
        message = self._in_flight.pop(event.mid, None)
        if message and event.refusal:
            self.refused += 1
            self._report(f"refuses what is published ({event.refusal}); check its access rules")

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("broker %s: %s", self._address, problem)
        self.problem = problem
