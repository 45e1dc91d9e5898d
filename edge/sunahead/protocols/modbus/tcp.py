"""Modbus TCP: reads over a connection that all the units at an address share.

A frame is a transaction number, a zero and a length, of two bytes each, and then the same bytes as in RTU. It has no
checksum and no end mark, so these rules keep a wrong value out:

1. A reply counts only under the number of the request that is waiting.
2. Its size comes from its byte count, because GoodWe's length field is wrong.
3. A frame that is cut short would be filled up by the next one. So a reply counts only once the connection has gone
   quiet at the end of a frame, and not if it holds the start of another.
4. After anything that makes no sense, the connection is made anew.
"""

import re
import struct
from collections import deque

from sunahead.protocols.contract import ConnectionFault, Dialogue, Fault, Request, excerpt_bytes
from sunahead.protocols.modbus.unit import EXCEPTION_BIT, ModbusUnit, RegisterRead

DEFAULT_PORT = 502
HEADER_BYTES = 6
MIN_FRAME_BYTES = HEADER_BYTES + 3  # then unit, function, and byte count or exception code
QUIET_SECONDS = 0.05
# Frames that answer no waiting request, from one request to the next.
MAX_STRAY_FRAMES = 16
# Transaction numbers go up in long strides, so that a damaged bit cannot turn one into the next. They keep to the upper
# half of their range, which registers seldom hold.
NUMBER_STRIDE = 0x3D35
NUMBER_COUNT = 0x8000
RECENT_NUMBERS = 16
OTHER_CLIENT = (
    "Many inverters take one client at a time: stop any other agent, and if Home Assistant or evcc holds this one, "
    "read it through a Modbus proxy, or take that program's value over MQTT"
)
CHECK_UNIT = "check the unit (a Huawei without a dongle is 0, and SMA's SunSpec 126), and that the device is awake"

# It looks ahead, so that matches may overlap.
_FRAME_START = re.compile(rb"(?s)(?=(..)\0\0...[\x03\x04\x83\x84])")


class TcpLink:
    """Exchanges requests and replies with one unit. The connection's `TcpFraming` adds and removes the headers."""

    def __init__(self, unit: ModbusUnit) -> None:
        self._unit = unit

    def exchange(self, function: int, address: int, count: int) -> Dialogue[bytes | Fault]:
        unit = self._unit
        read = RegisterRead(unit.number, function, address, count)
        response = yield Request(read.request, unit.timeout_seconds, lambda reply: reply, 0, unit.pause_seconds)
        if response.reply is None:
            silence = f"connected, but unit {unit.number} gave no reply in {unit.timeout_seconds:g} s"
            return Fault("no_reply", f"{silence}; {CHECK_UNIT}. {OTHER_CLIENT}")
        if not response.reply.startswith((read.reply_header, read.exception_header)):
            detail = f"{excerpt_bytes(response.reply)} does not fit the request to unit {unit.number}; check the unit"
            return ConnectionFault("wrong_reply", detail)
        return response.reply


class TcpFraming:
    """Numbers the requests to one address, and finds their replies in the bytes that come back."""

    def __init__(self) -> None:
        self._request_count = 0
        self._recent_numbers: deque[bytes] = deque(maxlen=RECENT_NUMBERS)
        self.start_connection()

    def start_connection(self) -> None:
        """The numbers run on, because a proxy may pass on a reply that was meant for the last connection."""
        self._unfinished = b""
        self._reply = b""
        self._is_answered = False
        self._stray_frames = 0

    @property
    def has_reply(self) -> bool:
        """Whether the latest request's reply is in, and no frame is unfinished."""
        return bool(self._reply) and not self._unfinished

    def take_reply(self) -> bytes:
        reply, self._reply = self._reply, b""
        return reply

    def wrap(self, request: bytes) -> bytes | ConnectionFault:
        """The frame for a new request."""
        if self._unfinished:
            return ConnectionFault("bad_frame", f"{excerpt_bytes(self._unfinished)} is a reply that was cut short")
        self._request_count += 1
        number = (NUMBER_COUNT + self._request_count * NUMBER_STRIDE % NUMBER_COUNT).to_bytes(2)
        self._recent_numbers.append(number)
        self._reply = b""
        self._is_answered = False
        self._stray_frames = 0
        return number + struct.pack(">HH", 0, len(request)) + request

    def feed(self, data: bytes, is_waiting: bool) -> list[Fault]:
        """Take the bytes that have arrived. `is_waiting` is whether the latest request still waits for its reply."""
        self._unfinished += data
        faults: list[Fault] = []
        while len(self._unfinished) >= MIN_FRAME_BYTES:
            if not _FRAME_START.match(self._unfinished):
                remedy = "check the port; a gateway that passes raw bytes needs socket:// in place of tcp://"
                return [ConnectionFault("bad_frame", f"{excerpt_bytes(self._unfinished)} is not Modbus TCP; {remedy}")]
            function, byte_count = self._unfinished[HEADER_BYTES + 1 : MIN_FRAME_BYTES]
            size = MIN_FRAME_BYTES + (0 if function & EXCEPTION_BIT else byte_count)
            if len(self._unfinished) < size:
                break
            frame, self._unfinished = self._unfinished[:size], self._unfinished[size:]
            if fault := self._sort_frame(frame, is_waiting):
                faults.append(fault)
            if isinstance(fault, ConnectionFault):
                break
        return faults

    def _sort_frame(self, frame: bytes, is_waiting: bool) -> Fault | None:
        """Keep a frame as the reply, or say why not."""
        if any(inner[1] in self._recent_numbers for inner in _FRAME_START.finditer(frame, 1)):
            return ConnectionFault("bad_frame", f"{excerpt_bytes(frame)} is a reply that was cut short by another")
        if is_waiting and frame.startswith(self._recent_numbers[-1]) and not self._is_answered:
            self._reply = frame[HEADER_BYTES:]
            self._is_answered = True
            return None
        self._stray_frames += 1
        if self._stray_frames > MAX_STRAY_FRAMES:
            return ConnectionFault("wrong_reply", "replies keep coming that nothing asked for; check the port")
        detail = f"a reply from unit {frame[HEADER_BYTES]} came late or twice; if that lasts, raise timeout_seconds"
        return Fault("late_reply", detail)
