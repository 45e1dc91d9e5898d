"""Keep a message that is too large from ever being held in memory.

paho reads each packet whole, and MQTT allows 256 MiB. A broker can be asked to withhold large ones, but only on MQTT 5,
and then nobody learns of them. So the bytes pass through here on their way from the socket to paho.
"""

import hashlib
from collections.abc import Callable, Generator
from typing import TypeVar

from sunahead.mqtt.message import OversizedPayload

PUBLISH = 3  # a packet's type, in the upper half of its first byte
QOS_BITS = 0b0110
MAX_LENGTH_BYTES = 4
# A packet of up to this size is passed on unread, so no topic's limit can be lower.
SMALL_BYTES = 1024
MAX_OTHER_PACKET_BYTES = 128 * 1024  # for all but PUBLISH
PIECE_BYTES = 64 * 1024

T = TypeVar("T")
# Yields the most bytes that it can use next, and is sent from one to that many.
_Reading = Generator[int, bytes, T]


class PacketScreen:
    """Follows the packets of one connection. `admits` is asked about each large message, by its topic and size.

    One that is not admitted is read in pieces and dropped. It is passed on without its payload, so that it is still
    acknowledged, and `oversized` stands for that payload until the next packet begins.
    """

    def __init__(self, version_5: bool, admits: Callable[[str, int], bool]) -> None:
        self.version_5 = version_5
        self.oversized: OversizedPayload | None = None
        self.is_dropping = False
        self._admits = admits
        self._head = b""  # of the current packet, to be passed on
        self._body_bytes = 0  # that follow the head, and are passed on as they come
        self._reading = self._read_packets()
        self._wanted_bytes = next(self._reading)

    def read(self, size: int, receive: Callable[[int], bytes]) -> bytes:
        """Act as the `recv` of a socket that does not block, given the real one.

        Nothing past the current packet is ever received, since `select` could not tell that it waits here.
        """
        while not self._head and not self._body_bytes:
            data = receive(self._wanted_bytes)
            if not data:
                return b""
            self._wanted_bytes = self._reading.send(data)
            if self.is_dropping:
                raise BlockingIOError  # so that paho can send between two pieces
        if self._head:
            data, self._head = self._head[:size], self._head[size:]
            return data
        data = receive(min(size, self._body_bytes, PIECE_BYTES))
        self._body_bytes -= len(data)
        return data

    def _read_packets(self) -> _Reading[None]:
        while True:
            first_byte = yield 1
            self.oversized = None
            length, _ = yield from _read_length()
            head = b""
            if first_byte[0] >> 4 == PUBLISH and length > SMALL_BYTES:
                head, length = yield from self._read_publish(first_byte[0], length)
            elif length > MAX_OTHER_PACKET_BYTES:
                raise ConnectionError("a packet is too large for its type")
            self._head = first_byte + _encode_length(len(head) + length) + head
            self._body_bytes = length

    def _read_publish(self, flags: int, length: int) -> _Reading[tuple[bytes, int]]:
        """What to pass on before the payload, and how many bytes of payload. Properties have no use here."""
        topic_length = yield from _read_exactly(2)
        topic = yield from _read_exactly(int.from_bytes(topic_length))
        message_id = yield from _read_exactly(2 if flags & QOS_BITS else 0)
        head = topic_length + topic + message_id
        payload_bytes = length - len(head)
        property_bytes = 0
        if self.version_5:
            property_bytes, length_bytes = yield from _read_length()
            payload_bytes -= length_bytes + property_bytes
            head += _encode_length(0)
        if payload_bytes < 0:
            raise ConnectionError("a packet is shorter than its header")
        yield from self._drop(property_bytes)
        if self._admits(topic.decode(errors="replace"), payload_bytes):
            return head, payload_bytes
        sha256 = yield from self._drop(payload_bytes)
        self.oversized = OversizedPayload.of(payload_bytes, sha256)
        return head, 0

    def _drop(self, count: int) -> _Reading[str]:
        """Read past some bytes, and return their SHA-256."""
        checksum = hashlib.sha256()
        self.is_dropping = True
        while count:
            piece = yield min(count, PIECE_BYTES)
            checksum.update(piece)
            count -= len(piece)
        self.is_dropping = False
        return checksum.hexdigest()


def _read_exactly(count: int) -> _Reading[bytes]:
    data = b""
    while len(data) < count:
        data += yield count - len(data)
    return data


def _read_length() -> _Reading[tuple[int, int]]:
    """A length, and how many bytes it took. Each has seven bits of it, lowest first, and a flag that more follow."""
    length = 0
    for position in range(MAX_LENGTH_BYTES):
        (byte,) = yield 1
        length |= (byte & 0x7F) << 7 * position
        if byte < 0x80:
            return length, position + 1
    raise ConnectionError("a packet's length has no end")


def _encode_length(length: int) -> bytes:
    higher, lowest = divmod(length, 0x80)
    return bytes([lowest | 0x80]) + _encode_length(higher) if higher else bytes([lowest])
