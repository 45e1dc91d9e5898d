"""Modbus RTU: reads over a serial line.

A reply is found by its unit, length and CRC, so an echo and stray bytes around it do no harm. It does not say which
request it answers, so a late one would pass for the answer to the next of the same size. Hence two rules:

1. After a timeout, nothing is sent for as long again.
2. The next reply from that unit may be stale. If a second one follows, both are dropped. If it could have been meant
   for a different request, the request is repeated.
"""

import re

from sunahead.protocols.contract import Dialogue, Fault, Request, excerpt_bytes
from sunahead.protocols.crc import modbus_crc
from sunahead.protocols.modbus.unit import EXCEPTION_BIT, ModbusUnit, RegisterRead
from sunahead.protocols.splitting import candidate_frames

MIN_REPLY_BYTES = 5  # unit, function, byte count or exception code, and CRC
# A true reply trails a stale one by the time between their requests: two timeouts and a pause.
SECOND_REPLY_TIMEOUTS = 3


class RtuRead(RegisterRead):
    """A read on a serial line: the frame that asks for it, and how to recognise the reply."""

    @property
    def frame(self) -> bytes:
        return self.request + modbus_crc(self.request)

    @property
    def reply_bytes(self) -> int:
        return MIN_REPLY_BYTES + 2 * self.count

    def find_reply(self, data: bytes) -> bytes | None:
        for header, size in ((self.reply_header, self.reply_bytes), (self.exception_header, MIN_REPLY_BYTES)):
            for reply in candidate_frames(data, header, size):
                # The first seven bytes of an echo can make a reply with a good CRC.
                if _has_valid_crc(reply) and not self.frame.startswith(reply):
                    return reply
        return None

    def diagnose(self, received: bytes) -> Fault:
        """Say why the bytes that were received are not the reply."""
        data = received.replace(self.frame, b"")
        if not data.strip(b"\0\xff"):
            outcome = "only the adapter's echo came" if self.frame in received else "nothing came"
            causes = "it is off or asleep, A and B are swapped, or the unit, baud or parity is wrong"
            return Fault("no_reply", f"unit {self.unit} was asked and {outcome}; {causes}")
        quoted = excerpt_bytes(data)
        for header in re.finditer(rb"(?s)(?=(.[\x03\x04\x83\x84].))", data):
            unit, function, byte_count = header[1]
            size = MIN_REPLY_BYTES if function & EXCEPTION_BIT else MIN_REPLY_BYTES + byte_count
            if _has_valid_crc(data[header.start() :][:size]):
                cause = f"is from unit {unit}" if unit != self.unit else "answers a different request"
                return Fault("wrong_reply", f"{quoted} {cause}; check the unit, and that nothing else polls the bus")
        if self.reply_header in data:
            size = len(data) - data.index(self.reply_header)
            problem = "is cut short" if size < self.reply_bytes else "fails its CRC"
            return Fault("bad_checksum", f"{quoted} {problem}; check the wiring, and that no two units are alike")
        return Fault("bad_frame", f"{quoted} is not a Modbus RTU reply; check the baud, parity and protocol")


def _has_valid_crc(frame: bytes) -> bool:
    return len(frame) >= MIN_REPLY_BYTES and modbus_crc(frame[:-2]) == frame[-2:]


class RtuLink:
    """Exchanges requests and replies with one unit, by the two rules above."""

    def __init__(self, unit: ModbusUnit) -> None:
        self._unit = unit
        self._unanswered: set[RtuRead] = set()

    def exchange(self, function: int, address: int, count: int) -> Dialogue[bytes | Fault]:
        read = RtuRead(self._unit.number, function, address, count)
        timeout = self._unit.timeout_seconds
        response = yield Request(read.frame, timeout, read.find_reply, read.reply_bytes, self._unit.pause_seconds)
        if response.reply is None:  # rule 1
            self._unanswered.add(read)
            late_response = yield Request(b"", timeout)
            received = response.received + late_response.received
            return self._late_reply_fault() if read.find_reply(received) else read.diagnose(received)
        if self._unanswered:  # rule 2
            second_response = yield Request(b"", SECOND_REPLY_TIMEOUTS * timeout, read.find_reply)
            if second_response.reply or read.find_reply(response.received.replace(response.reply, b"", 1)):
                self._unanswered.add(read)
                return self._late_reply_fault()
            is_ambiguous = any(other != read and other.count == count for other in self._unanswered)
            self._unanswered.clear()
            if is_ambiguous:
                return (yield from self.exchange(function, address, count))
        return response.reply[:-2]

    def _late_reply_fault(self) -> Fault:
        unit = self._unit
        return Fault("late_reply", f"unit {unit.number} took over {unit.timeout_seconds:g} s; raise timeout_seconds")
