"""What a protocol provides.

A parser does no I/O. It takes bytes in pieces of any size and returns what they complete. It never raises, holds a
bounded amount, and after a fault finds the next good message.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

from sunahead.table import Table


@dataclass(frozen=True)
class Sample:
    """Values by quantity, in Sunahead's units. Their ranges are not checked yet."""

    values: Mapping[str, float]


@dataclass(frozen=True)
class Fault:
    """`name` is one of a fixed few, and is counted. `detail` is for a person."""

    name: str
    detail: str


Event = Sample | Fault


class Parser(Protocol):
    def feed(self, data: bytes) -> list[Event]: ...

    def silence(self) -> None:
        """The line has been quiet for long enough that an unfinished message will not be finished."""

    def request(self) -> bytes:
        """What to send when a poll is due. Empty for a device that speaks by itself."""


class DeviceProtocol(Protocol):
    """One device's protocol settings. `KEYS` are the config keys that it adds to a [[device]]."""

    KEYS: ClassVar[tuple[str, ...]]

    @classmethod
    def from_config(cls, table: Table) -> Self: ...

    @property
    def quantities(self) -> tuple[str, ...]: ...

    def parser(self) -> Parser:
        """A new parser, for a port that has just been opened."""
