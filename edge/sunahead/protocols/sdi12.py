"""The `sdi12` protocol, through an adapter that passes commands as text and handles the bus's timing."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import excerpt
from sunahead.protocols.contract import Dialogue, Fault, PolledProtocol, Request, Sample, excerpt_bytes
from sunahead.protocols.crc import ascii_crc
from sunahead.protocols.keys import MessageField, read_address, read_fields
from sunahead.protocols.sentences import DECIMAL

MAX_MEASUREMENT_SECONDS = 120
MAX_VALUES = 99
RETRIES = 3
MAX_LINE_BYTES = 80
PAUSE_SECONDS = 0.05
# Sensors mark errors with numbers such as -9999 and -9990.
MAX_ERROR_CODE = -9990

_COMMAND = re.compile(r"[MC]C?[1-9]?|RC?\d")
_VALUE = f"(?=[-+]){DECIMAL}".encode()
_CRC = rb"[@-\x7f]{3}"


@dataclass(frozen=True)
class NoValues(Fault):
    """The fault of a sensor that answered with its address alone."""


@dataclass(frozen=True)
class Sdi12Protocol(PolledProtocol):
    """One SDI-12 sensor. It needs no state between polls, so it is its own poller."""

    KEYS = ("address", "command", "fields", "scale", "offset", "terminator", "timeout_seconds")

    address: str
    command: str
    fields: Mapping[str, MessageField]
    terminator: str
    timeout_seconds: float

    @classmethod
    def from_config(cls, table: CheckedMapping) -> Self:
        command = table.text("command", "M")
        if not _COMMAND.fullmatch(command):
            table.fail(f"command {excerpt(command)} is not a measurement; use one such as M, M1, MC, C, CC, R0 or RC0")
        terminator = table.values.get("terminator", "")
        if terminator not in ("", "\r", "\n", "\r\n"):
            table.fail(f'terminator must be "", "\\r", "\\n" or "\\r\\n", not {excerpt(terminator)}')
        fields = read_fields(table, lambda keys, name: str(keys.integer(name, 1, MAX_VALUES)), "{ ghi_wm2 = 1 }")
        return cls(read_address(table), command, fields, terminator, table.number("timeout_seconds", 0.05, 30, 2.0))

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(self.fields)

    @property
    def bus_address(self) -> tuple[str, str]:
        return "sdi12", f"address {self.address}"

    def poller(self, wanted: Collection[str]) -> Self:
        return self

    def poll(self) -> Dialogue[None]:
        is_continuous = self.command.startswith("R")
        numbers = yield from (self._read_values(self.command) if is_continuous else self._measure())
        if isinstance(numbers, Fault):
            yield numbers
            return
        values = {}
        missing = []
        for measure, field in self.fields.items():
            index = int(field.key) - 1
            if index >= len(numbers):
                yield Fault("no_fields", f"{measure} is value {field.key}, but {len(numbers)} came; check the command")
            elif numbers[index] > MAX_ERROR_CODE:
                values[measure] = numbers[index] * field.scale + field.offset
            else:
                missing.append(measure)
        yield Sample(values, missing=tuple(missing))

    def _measure(self) -> Dialogue[list[float] | Fault]:
        """Measure, and do so again while the sensor says that it has no values: something cut the measurement short."""
        for _ in range(1 + RETRIES):
            numbers = yield from self._measure_once()
            if not isinstance(numbers, NoValues):
                break
        return numbers

    def _measure_once(self) -> Dialogue[list[float] | Fault]:
        """Start a measurement, wait for it, and collect its values with the commands D0 to D9."""
        reply = yield from self._ask(self.command, rb"\d{4,5}")
        if isinstance(reply, Fault):
            return reply
        seconds = int(reply[1:4])
        count = int(reply[4:])
        if seconds > MAX_MEASUREMENT_SECONDS:
            return Fault("bad_frame", f"the sensor wants {seconds} s; the limit is {MAX_MEASUREMENT_SECONDS} s")
        if seconds:  # after M, the sensor sends its address if it is ready sooner
            yield Request(b"", seconds, lambda data: self._find_reply(b"", data) if self.command[0] == "M" else None)
        numbers: list[float] = []
        for page in range(10):
            if len(numbers) >= count:
                break
            page_numbers = yield from self._read_values(f"D{page}")
            if isinstance(page_numbers, Fault):
                return page_numbers
            numbers += page_numbers
        if len(numbers) != count:  # a lost value would shift all that follow it into the wrong fields
            return Fault("bad_frame", f"the sensor promised {count} values and sent {len(numbers)}; check the wiring")
        return numbers

    def _read_values(self, command: str) -> Dialogue[list[float] | Fault]:
        has_crc = self.command[1:2] == "C"
        reply = yield from self._ask(command, rb"(?:%s)+" % _VALUE, has_crc)
        if isinstance(reply, Fault):
            return reply
        return [float(value) for value in re.findall(_VALUE, reply)]

    def _ask(self, command: str, reply_pattern: bytes, has_crc: bool = False) -> Dialogue[bytes | Fault]:
        """Send a command, and repeat it after silence or damage. A fault that a repeat makes good is still counted."""
        reply = yield from self._ask_once(command, reply_pattern, has_crc)
        for _ in range(RETRIES):
            if isinstance(reply, bytes | NoValues):
                break
            fault = reply
            reply = yield from self._ask_once(command, reply_pattern, has_crc)
            if isinstance(reply, bytes):
                yield fault
                # That may have been the late reply to the earlier command. Its twin must not answer the next one.
                yield Request(b"", self.timeout_seconds)
        return reply

    def _ask_once(self, command: str, reply_pattern: bytes, has_crc: bool) -> Dialogue[bytes | Fault]:
        addressed_command = f"{self.address}{command}!".encode()
        data = addressed_command + self.terminator.encode()
        find_reply = partial(self._find_reply, reply_pattern + (_CRC if has_crc else b""))
        response = yield Request(data, self.timeout_seconds, find_reply, MAX_LINE_BYTES, PAUSE_SECONDS)
        if reply := response.reply:
            if has_crc and ascii_crc(reply[:-3]) != reply[-3:]:
                return Fault("bad_checksum", f"{excerpt_bytes(reply)} fails its CRC; check the wiring")
            return reply
        sent = excerpt_bytes(addressed_command)
        without_echo = response.received.replace(addressed_command, b"").strip()
        if not without_echo:
            remedy = "check the address, the sensor's power, and the adapter's baud and terminator"
            return Fault("no_reply", f"{sent} had no answer; {remedy}")
        address = self.address.encode()
        if without_echo in (address, address + ascii_crc(address)):
            return NoValues("no_fields", f"the sensor has no values for {sent}; try another command")
        return Fault("bad_frame", f"{excerpt_bytes(without_echo)} does not answer {sent}; check the adapter's baud")

    def _find_reply(self, pattern: bytes, data: bytes) -> bytes | None:
        """Find a whole line, which may follow the adapter's echo or a stray byte but not part of a number."""
        match = re.search(rb"(?<![\w.+-])(%s%s)[\r\n]" % (self.address.encode(), pattern), data)
        return match[1] if match else None
