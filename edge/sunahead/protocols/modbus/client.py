"""A Modbus client that can only read, over a serial line or TCP."""

from dataclasses import dataclass
from typing import Protocol

from sunahead.protocols.contract import Dialogue, Fault, Request
from sunahead.protocols.modbus.rtu import RtuLink
from sunahead.protocols.modbus.tcp import TcpLink
from sunahead.protocols.modbus.unit import EXCEPTION_BIT, ModbusUnit

ILLEGAL_ADDRESS, ILLEGAL_VALUE, BUSY = 2, 3, 6
# These say only that the unit could not answer just then. A gateway's 11 is no more than the unit's silence.
PASSING_EXCEPTIONS = (5, BUSY, 10)
BUSY_RETRIES = 2
BUSY_WAIT_SECONDS = 0.5
EXCEPTION_MEANINGS = {
    1: "it does not have this function; try the other of 3 and 4",
    ILLEGAL_ADDRESS: "it has no such register; check the profile or the address, which counts from 0",
    ILLEGAL_VALUE: "it does not accept this many registers; check the profile or the type",
    4: "it reports a failure, as some inverters do all night, and some for a wrong unit",
    5: "it is still working on a request",
    BUSY: "it is busy; try a longer pause_seconds, and check that no other client polls it",
    10: "the gateway has no path to it; check the unit and the gateway's settings",
    11: "the gateway had no answer from it; check the unit and the gateway's line settings",
}


@dataclass(frozen=True)
class ExceptionReply(Fault):
    """The fault of a unit that answered with a Modbus exception code."""

    code: int


def is_refusal(result: bytes | Fault) -> bool:
    """Whether the result of a read says that the unit has no such registers."""
    return isinstance(result, ExceptionReply) and result.code in (ILLEGAL_ADDRESS, ILLEGAL_VALUE)


class Link(Protocol):
    """The way to one unit."""

    def exchange(self, function: int, address: int, count: int) -> Dialogue[bytes | Fault]:
        """Send a read, and return its reply: the unit, the function, and a byte count and data or an exception code."""


class ModbusClient:
    """Reads registers from one unit."""

    def __init__(self, unit: ModbusUnit) -> None:
        self._link: Link = TcpLink(unit) if unit.is_tcp else RtuLink(unit)

    def read(self, function: int, address: int, count: int) -> Dialogue[bytes | Fault]:
        """Fetch the contents of `count` registers, two bytes each. A unit that is busy is asked again."""
        result = yield from self._read_once(function, address, count)
        for _ in range(BUSY_RETRIES):
            if isinstance(result, ExceptionReply) and result.code == BUSY:
                yield Request(b"", BUSY_WAIT_SECONDS)
                result = yield from self._read_once(function, address, count)
        return result

    def _read_once(self, function: int, address: int, count: int) -> Dialogue[bytes | Fault]:
        reply = yield from self._link.exchange(function, address, count)
        if isinstance(reply, Fault):
            return reply
        unit, reply_function, code = reply[:3]
        if not reply_function & EXCEPTION_BIT:
            return reply[3:]
        meaning = EXCEPTION_MEANINGS.get(code, "see its manual")
        detail = f"unit {unit} answers register {address} with exception {code}: {meaning}"
        return ExceptionReply("exception", detail, code)
