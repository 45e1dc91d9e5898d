"""The agent's sense of time: the system's, or the simulator's."""

import select
import socket
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from sunahead.errors import InputError

SYNCHRONIZED_MARK = Path("/run/systemd/timesync/synchronized")


class Readable(Protocol):
    def fileno(self) -> int: ...


class Clock(Protocol):
    def now(self) -> float:
        """Seconds since 1970. This may jump."""

    def monotonic(self) -> float: ...

    def state(self) -> str:
        """How far the time can be trusted: synchronized, unverified or simulated."""

    def wait(self, ports: Sequence[Readable], seconds: float) -> bool:
        """Until a port has data or the seconds are up. False once time has run out for good."""


class SystemClock:
    def now(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()

    def state(self) -> str:
        return "synchronized" if SYNCHRONIZED_MARK.exists() else "unverified"

    def wait(self, ports: Sequence[Readable], seconds: float) -> bool:
        select.select(ports, [], [], max(seconds, 0))
        return True


class SimulatedClock:
    """Follows `sunahead-trainer simulate` in lockstep, so that no speed puts a sample in the wrong interval.

    The simulator sends a time as a line on a Unix socket. The agent does all that is due, and answers with a newline.
    """

    def __init__(self, path: Path) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        try:
            self._socket.settimeout(10)
            self._socket.connect(str(path))
            self._now = float(self._socket.recv(64))
        except (OSError, ValueError):
            self._socket.close()
            raise InputError(f"{path}: no simulator answers; start sunahead-trainer simulate first") from None
        self._answered = False

    def now(self) -> float:
        return self._now

    def monotonic(self) -> float:
        return self._now

    def state(self) -> str:
        return "simulated"

    def wait(self, ports: Sequence[Readable], seconds: float) -> bool:
        try:
            if not self._answered:
                self._socket.sendall(b"\n")
                self._answered = True
            if select.select([self._socket], [], [], 0.5)[0]:
                self._now, self._answered = float(self._socket.recv(64)), False
        except (OSError, ValueError):
            self._socket.close()
            return False
        return True
