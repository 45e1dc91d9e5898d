"""Notice another agent with this site's id on the broker.

Both log in with one client id, so the broker drops each for the other. It need not say why: MQTT 3.1.1 cannot, and
Mosquitto 2.0.11 does not on MQTT 5. But at each login an agent is handed the retained `status`, which names the run
that wrote it. One of another run proves nothing, since a restart or a broker's old backup leaves those too. Only a run
that is alive can follow it with a later one. So an agent answers a run that it meets twice with a new status.
"""

import os
import time

from sunahead.base.alert import Alert
from sunahead.mqtt.connection import MAX_RETRY_SECONDS, BrokerConnection
from sunahead.mqtt.message import Inbox, Message, sent_size
from sunahead.outputs.status import Status

# Each of the two may wait for MAX_RETRY_SECONDS before it logs in again.
GONE_SECONDS = 3 * MAX_RETRY_SECONDS
MAX_RUNS = 8
MAX_STATUS_BYTES = 128 * 1024


class DuplicateWatch:
    """Reads the site's own `status` topic. It keeps real time, as the broker connection does."""

    def __init__(self, site_id: str, topic: str, connection: BrokerConnection) -> None:
        self.run_id = os.urandom(8).hex()  # not from any file, since a clone has the same files
        self._site_id = site_id
        self._connection = connection
        self._inbox = Inbox()
        self._latest: dict[str, tuple[int, str]] = {}  # the sequence and time of each other run's status
        self._rival: str | None = None
        self._heard_at = 0.0
        connection.subscribe(topic, self._receive, MAX_STATUS_BYTES, qos=0)

    def update(self) -> bool:
        """Take in what has come. Returns whether a new status is due."""
        alerts_before = self.alerts()
        message = self._inbox.take()
        needs_answer = message is not None and self._hear(message)
        if self._rival is not None and time.monotonic() - self._heard_at > GONE_SECONDS:
            self._rival = None
        return needs_answer or self.alerts() != alerts_before

    def alerts(self) -> list[Alert]:
        if self._rival is None:
            return []
        found = f'another agent is publishing as "{self._site_id}" on this broker, as after cloning an SD card'
        return [Alert("duplicate_site", f"{found}; stop one, or give each its own [site] id")]

    def _receive(self, message: Message) -> None:
        """Called in paho's thread."""
        if 0 < sent_size(message.payload) <= MAX_STATUS_BYTES and self.run_id.encode() not in message.payload:
            self._inbox.put(message)
            self._connection.on_received()

    def _hear(self, message: Message) -> bool:
        """Note another run's status, and return whether to answer it."""
        status = Status.parse(message.payload)
        run_id = status.mqtt.run_id
        place = (status.mqtt.sequence, status.time or "")
        earlier = self._latest.pop(run_id, None)
        self._latest[run_id] = max(place, earlier or place)
        if len(self._latest) > MAX_RUNS:
            del self._latest[next(iter(self._latest))]
        if earlier is None:
            return False
        if place > earlier or run_id == self._rival:
            self._rival = run_id
            self._heard_at = time.monotonic()
        return message.retain  # to answer a live one would have two connected agents answer each other without end
