"""What a serial port, a TCP connection and the broker's topics have in common."""

from collections.abc import Sequence
from typing import Protocol

from sunahead.protocols.contract import Event
from sunahead.sources.device import Device

# Each event with its device's name.
DeviceEvents = list[tuple[str, Event]]


class Source(Protocol):
    """The way to some devices. It never blocks or raises, bounds what it keeps, and reconnects by itself.

    Its owner calls `update` whenever `select` finds it readable, and at `due_at`. Times are monotonic seconds.
    """

    devices: Sequence[Device]
    recent_bytes: bytes  # the end of what has arrived, for a message to the user

    @property
    def is_open(self) -> bool: ...

    @property
    def due_at(self) -> float:
        """When `update` next has work, even if nothing arrives."""

    def fileno(self) -> int:
        """What to wait on while it is open."""

    def update(self, now: float) -> DeviceEvents: ...

    def close(self) -> None: ...
