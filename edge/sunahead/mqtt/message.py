"""An MQTT message, and a place for received ones to wait."""

from collections import deque
from dataclasses import dataclass
from typing import Self

MAX_PAYLOAD_BYTES = 1024 * 1024  # unless a subscription sets its own limit


class OversizedPayload(bytes):
    """Stands for a payload that was over its topic's limit, and was not kept.

    Its bytes only say so in words: no parser takes them for a value, or for an empty message.
    """

    size: int
    sha256: str

    @classmethod
    def of(cls, size: int, sha256: str) -> Self:
        payload = cls(f"({size:,} bytes, too many to read)".encode())
        payload.size = size
        payload.sha256 = sha256
        return payload


def sent_size(payload: bytes) -> int:
    """How many bytes a payload had when it was sent."""
    return payload.size if isinstance(payload, OversizedPayload) else len(payload)


def too_large(size: int, limit: int) -> str:
    return f"a message is too large: it has {size:,} bytes, and the limit is {limit:,}"


@dataclass(frozen=True)
class Message:
    """A payload on a topic. One that is sent `once` does not wait for a connection, and is not repeated."""

    topic: str
    payload: bytes
    retain: bool = False
    once: bool = False


class Inbox:
    """Received messages, on their way from the connection's thread to another. When it is full, the oldest goes."""

    def __init__(self, capacity: int = 1) -> None:
        self._messages: deque[Message] = deque(maxlen=capacity)

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def is_full(self) -> bool:
        return len(self._messages) == self._messages.maxlen

    def put(self, message: Message) -> None:
        self._messages.append(message)

    def take(self) -> Message | None:
        return self._messages.popleft() if self._messages else None
