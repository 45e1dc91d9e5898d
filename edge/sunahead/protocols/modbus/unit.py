"""A Modbus unit's settings, and the only request that it is ever sent."""

import struct
from dataclasses import dataclass
from typing import Self

from sunahead.base.checked import CheckedMapping
from sunahead.protocols.contract import PolledProtocol

TCP_SCHEME = "tcp://"
HOLDING, INPUT = 3, 4  # the function codes that read each kind of register
EXCEPTION_BIT = 0x80  # set in the function code of a reply
MAX_REGISTERS = 125
UNIT_KEYS = ("unit", "timeout_seconds", "pause_seconds", "connect_pause_seconds")
RTU_DEFAULTS = {"unit": 1, "timeout_seconds": 1.0, "pause_seconds": 0.1, "connect_pause_seconds": 0.0}
# Wi-Fi dongles are slow, and some lose the requests of a connection's first second.
TCP_DEFAULTS = RTU_DEFAULTS | {"timeout_seconds": 3.0, "connect_pause_seconds": 1.2}


@dataclass(frozen=True)
class ModbusUnit:
    """One device's address on the bus, and its timing."""

    number: int
    is_tcp: bool
    timeout_seconds: float
    pause_seconds: float
    connect_pause_seconds: float

    @classmethod
    def from_config(cls, table: CheckedMapping, profile: CheckedMapping | None = None) -> Self:
        """A device's own keys go before its profile's, and those before the defaults."""
        is_tcp = table.text("port").startswith(TCP_SCHEME)
        values = dict(TCP_DEFAULTS if is_tcp else RTU_DEFAULTS)
        if profile:
            values |= profile.values
            values |= profile.table("tcp", required=False).allow(UNIT_KEYS).values if is_tcp else {}
        settings = CheckedMapping(values | dict(table.values), table.location)
        number = settings.integer("unit", 0, 255)  # past the standard's 247, because PZEM meters answer on 248
        if number == 0 and not is_tcp:
            table.fail("unit 0 is a broadcast on a serial line, which nothing answers; give a unit from 1 to 255")
        if "connect_pause_seconds" in table and not is_tcp:
            table.fail(f"connect_pause_seconds is for a port that starts with {TCP_SCHEME}; remove it")
        return cls(
            number=number,
            is_tcp=is_tcp,
            timeout_seconds=settings.number("timeout_seconds", 0.05, 30),
            pause_seconds=settings.number("pause_seconds", 0, 10),
            connect_pause_seconds=settings.number("connect_pause_seconds", 0, 30),
        )


@dataclass(frozen=True)
class UnitProtocol(PolledProtocol):
    """A protocol that reads the registers of one Modbus unit."""

    unit: ModbusUnit

    @property
    def bus_address(self) -> tuple[str, str]:
        return "modbus", f"unit {self.unit.number}"


@dataclass(frozen=True)
class RegisterRead:
    """A read of `count` registers. Its request and reply are the same bytes in RTU and TCP, but for their framing."""

    unit: int
    function: int
    address: int
    count: int

    @property
    def request(self) -> bytes:
        assert self.function in (HOLDING, INPUT), "Sunahead never writes to a device"
        return struct.pack(">BBHH", self.unit, self.function, self.address, self.count)

    @property
    def reply_header(self) -> bytes:
        """What comes before the registers' contents."""
        return bytes([self.unit, self.function, 2 * self.count])

    @property
    def exception_header(self) -> bytes:
        """What comes before an exception's code."""
        return bytes([self.unit, self.function | EXCEPTION_BIT])
