"""Send the store's unsent readings to the broker, in order, and tell the store which have arrived."""

import threading
import time
from collections import deque
from collections.abc import Sequence

from sunahead.base.records import encode_json
from sunahead.mqtt.connection import BrokerConnection
from sunahead.mqtt.message import Message
from sunahead.outputs import payloads
from sunahead.storage.store import Store
from sunahead.storage.stored_reading import StoredReading

BATCH_ROWS = 500


class ReadingOutbox:
    """Hands readings to the connection a batch at a time, and keeps the receipt for each."""

    def __init__(self, store: Store, connection: BrokerConnection, topic: str) -> None:
        self._store = store
        self._connection = connection
        self._topic = topic
        self._batch: deque[tuple[StoredReading, threading.Event]] = deque()
        self._store_generation = store.generation

    @property
    def is_draining(self) -> bool:
        """Whether readings wait, and the broker is taking them."""
        is_taken = self._connection.online.is_set() and not self._connection.refuses(self._topic)
        return bool(self._store.unsent) and is_taken and not self._store.is_rewriting

    def send_unsent(self, quantities: Sequence[str]) -> None:
        while self._is_first_delivered():
            stored, _ = self._batch.popleft()
            self._store.mark_sent(stored, self._store_generation)
        # Only while connected, so that what waits can still be dated anew if the clock steps.
        if self._store.unsent and not self._batch and self._connection.online.is_set():
            unsent = self._store.next_unsent(BATCH_ROWS)
            self._store_generation = self._store.generation
            for stored in unsent:
                payload = payloads.reading(stored.reading, quantities, clock_trusted=stored.unsynced_clock is None)
                receipt = self._connection.publish(Message(self._topic, encode_json(payload)))
                self._batch.append((stored, receipt))

    def drain(self, quantities: Sequence[str], seconds: float) -> None:
        """Go on sending for up to that long."""
        deadline = time.monotonic() + seconds
        self.send_unsent(quantities)
        while self.is_draining and time.monotonic() < deadline:
            seconds_left = deadline - time.monotonic()
            self._connection.wait_until(lambda: self._is_first_delivered() or not self.is_draining, seconds_left)
            self.send_unsent(quantities)

    def _is_first_delivered(self) -> bool:
        return bool(self._batch) and self._batch[0][1].is_set()
