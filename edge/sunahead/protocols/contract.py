"""The interface that every protocol implements.

A `StreamedProtocol` has a parser, which takes bytes in pieces of any size and returns the events that they complete.
A `PolledProtocol` has a poller, a generator that yields each `Request` and is sent its `Response`, so that a dialogue
reads top to bottom. A `SubscribedProtocol` decodes whole messages from the broker. None does I/O or raises. All buffer
a bounded amount, and recover after a fault.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Generator, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Protocol, Self, TypeVar

from sunahead.base.checked import CheckedMapping
from sunahead.base.quantities import CURTAILED, QUANTITIES

ENERGY = "energy_wh"
# A measure is anything that a device can give. The counter is never stored: it only serves to derive power.
MEASURES = (*QUANTITIES, ENERGY, CURTAILED)
BAUD_RANGE = (50, 4_000_000)


@dataclass(frozen=True)
class Sample:
    """The measures in one message, in Sunahead's units and not yet range-checked. There may be none.

    `missing` names the measures of which the message says that they have no value. `note` is shown by `probe`.
    """

    values: Mapping[str, float]
    note: str = field(default="", compare=False)
    missing: tuple[str, ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class Fault:
    """A problem with a device. `name` is one of a fixed few, and is counted. `detail` gives the likely cause."""

    name: str
    detail: str


@dataclass(frozen=True)
class ConnectionFault(Fault):
    """A fault after which the connection cannot be trusted, and is made anew."""


Event = Sample | Fault


def excerpt_bytes(data: bytes) -> str:
    """The start of some bytes, for a message: as text if they are text, and otherwise in hex."""
    if all(32 <= byte < 127 or byte in b"\t\r\n" for byte in data):
        text = repr(data[:48])[2:-1]
        return f'"{text}..."' if len(data) > 48 else f'"{text}"'
    text = data[:16].hex(" ").upper()
    return f"{text} ..." if len(data) > 16 else text


@dataclass(frozen=True)
class SerialSettings:
    """The speed and character format of a serial line, printed as in "9600 8N1"."""

    baud: int = 9600
    parity: str = "N"
    data_bits: int = 8
    stop_bits: int = 1

    def __str__(self) -> str:
        return f"{self.baud} {self.data_bits}{self.parity}{self.stop_bits}"

    def transmission_seconds(self, byte_count: int) -> float:
        parity_bits = 0 if self.parity == "N" else 1
        return byte_count * (1 + self.data_bits + parity_bits + self.stop_bits) / self.baud


class Parser(Protocol):
    """Turns one device's byte stream into events."""

    def feed(self, data: bytes) -> list[Event]: ...

    def discard_unfinished(self) -> None:
        """Drop any incomplete message. Called when the line has been quiet for too long for it to be completed."""

    def request(self) -> bytes:
        """The bytes to send when a poll is due. Empty for a device that sends without being asked."""


@dataclass(frozen=True)
class Request:
    """One exchange: pause, send `data` if there is any, and listen until `find_reply` succeeds or time is up.

    The time to transmit `data` and `reply_bytes` more is added to `timeout_seconds`.
    """

    data: bytes
    timeout_seconds: float
    find_reply: Callable[[bytes], bytes | None] = lambda _: None
    reply_bytes: int = 0
    pause_seconds: float = 0.0


@dataclass(frozen=True)
class Response:
    """The outcome of a request: its reply, or None after a timeout, and all the bytes that were received."""

    reply: bytes | None = None
    received: bytes = b""


T = TypeVar("T")
Dialogue = Generator[Request | Event, Response, T]


class Poller(Protocol):
    """Asks one device for its values."""

    def poll(self) -> Dialogue[None]:
        """Yield a bounded number of requests, and the resulting events. No other device is polled meanwhile.

        If the port fails, the dialogue is abandoned at its current request.
        """


class DeviceProtocol(ABC):
    """One device's protocol settings. `KEYS` are the config keys that it adds to a [[device]].

    The other constants are its defaults for the common keys of those names.
    """

    KEYS: ClassVar[tuple[str, ...]] = ()
    BAUD: ClassVar[int] = 9600
    POLL_SECONDS: ClassVar[float] = 10.0
    HOLD_SECONDS: ClassVar[float | None] = None

    @classmethod
    def from_config(cls, table: CheckedMapping) -> Self:
        return cls()

    @property
    @abstractmethod
    def measures(self) -> tuple[str, ...]:
        """The measures that the device is expected to give."""

    @property
    def discoverable(self) -> tuple[str, ...]:
        """Further quantities that it may turn out to give."""
        return ()

    @property
    def default_serial_settings(self) -> SerialSettings:
        return SerialSettings(self.BAUD)

    @property
    def caution(self) -> str | None:
        """Why the power that these settings read may be the wrong one for a site."""
        return None


class StreamedProtocol(DeviceProtocol):
    """A protocol whose device has a port to itself, and may send at any time."""

    @abstractmethod
    def parser(self) -> Parser:
        """Make a parser, for a port that has just been opened."""


class PolledProtocol(DeviceProtocol):
    """A protocol whose device sends only in reply to a request."""

    @property
    def bus_address(self) -> tuple[str, str] | None:
        """The kind of bus and the device's address on it, or None if it cannot share a port."""
        return None

    @abstractmethod
    def poller(self, wanted: Collection[str]) -> Poller:
        """Make a poller. It need ask only for the measures in `wanted`."""


class SubscribedProtocol(DeviceProtocol):
    """A protocol whose device has no port, and publishes on a `topic` of the site's broker.

    If it has a `keepalive_topic`, it does so only while it is sent an empty message there from time to time.
    """

    topic: str
    keepalive_topic: str | None

    @abstractmethod
    def decode(self, payload: bytes) -> list[Event]: ...
