"""Sends the store's unsent readings, in order, and tells it which have arrived."""

from collections import deque
from collections.abc import Sequence

from sunahead.mqtt import payloads
from sunahead.mqtt.client import Message
from sunahead.mqtt.link import Link
from sunahead.readings.entry import Entry
from sunahead.readings.store import Store

BATCH = 500


class Outbox:
    def __init__(self, store: Store, link: Link, topic: str) -> None:
        self._store, self._link, self._topic = store, link, topic
        self._handed: deque[Entry] = deque()
        self._delivered, self._generation = link.delivered, store.generation

    @property
    def is_draining(self) -> bool:
        return bool(self._store.unsent) and self._link.online.is_set() and not self._link.refuses(self._topic)

    def tend(self, quantities: Sequence[str]) -> None:
        for _ in range(self._link.delivered - self._delivered):
            self._store.mark_sent(self._handed.popleft(), self._generation)
            self._delivered += 1
        # Only while connected, so that what waits can still be dated anew if the clock steps.
        if self._store.unsent and not self._handed and self._link.online.is_set():
            self._handed, self._generation = deque(self._store.next_unsent(BATCH)), self._store.generation
            for entry in self._handed:
                payload = payloads.reading(entry.reading, quantities, clock_trusted=entry.doubt is None)
                self._link.publish(Message(self._topic, payloads.encode(payload)))
