"""A command's visit to the broker: connect, publish, read what is retained, and leave."""

import time
from collections.abc import Callable, Iterable

from sunahead.base.errors import SunaheadError
from sunahead.mqtt.connection import BrokerConnection
from sunahead.mqtt.connector import Connector
from sunahead.mqtt.message import Message

TIMEOUT_SECONDS = 20.0
# MQTT does not say that a topic has no retained message. This long a silence is taken to mean it.
QUIET_SECONDS = 3.0
MAX_MESSAGE_BYTES = 8 * 1024 * 1024  # the largest is a model file, escaped as a JSON text
# Room for three topics from each of 30,000 sites.
MAX_TOPICS = 100_000
MAX_HELD_BYTES = 256 * 1024 * 1024


class BrokerError(SunaheadError):
    """The broker cannot be reached, or refuses something."""


class BrokerSession:
    """A connection for a command, which waits for the broker and raises if that fails.

    `latest` holds the latest payload on each topic that was subscribed to. It is unchecked: the broker may be anyone's.
    """

    def __init__(self, connector: Connector) -> None:
        self.connection = BrokerConnection(connector)
        self.latest: dict[str, bytes] = {}
        self._held_bytes = 0
        self._is_full = False
        self._subscribed: set[str] = set()
        self._new_topic_at = time.monotonic()
        try:
            self._require(self.connection.online.is_set)
        except BrokerError:
            self.close()
            raise

    def close(self) -> None:
        self.connection.close()

    def publish(self, message: Message) -> None:
        """Return once the broker has taken it. By then the retained messages of earlier subscriptions are in."""
        self._require(self.connection.publish(message).is_set)

    def subscribe(self, topic_filters: Iterable[str]) -> None:
        for topic_filter in topic_filters:
            if topic_filter not in self._subscribed:
                self._subscribed.add(topic_filter)
                self.connection.subscribe(topic_filter, self._receive, MAX_MESSAGE_BYTES)

    def read_retained(self, topic_filters: Iterable[str], is_enough: Callable[[], object]) -> None:
        """Subscribe, and wait until enough is in `latest`, or no new topic has been heard from for a while."""
        self.subscribe(topic_filters)
        self._new_topic_at = time.monotonic()
        while True:
            seconds_left = self._new_topic_at + QUIET_SECONDS - time.monotonic()
            if seconds_left <= 0 or self.connection.wait_until(is_enough, seconds_left):
                break
        if self._is_full:
            limits = f"{MAX_TOPICS:,} topics or {MAX_HELD_BYTES // 2**20} MiB"
            raise BrokerError(f"broker {self.connection.address}: sends over {limits}; check prefix under [mqtt]")

    def _require(self, is_done: Callable[[], bool]) -> None:
        self.connection.wait_until(lambda: is_done() or self.connection.problem, TIMEOUT_SECONDS)
        if not is_done():
            problem = self.connection.problem or "does not answer; check host and port"
            raise BrokerError(f"broker {self.connection.address}: {problem}")

    def _receive(self, message: Message) -> None:
        earlier = self.latest.get(message.topic)
        is_new = earlier is None
        added_bytes = len(message.payload) + (len(message.topic) if earlier is None else -len(earlier))
        if len(self.latest) + is_new > MAX_TOPICS or self._held_bytes + added_bytes > MAX_HELD_BYTES:
            self._is_full = True
            return
        if is_new:
            self._new_topic_at = time.monotonic()
        self._held_bytes += added_bytes
        self.latest[message.topic] = message.payload
