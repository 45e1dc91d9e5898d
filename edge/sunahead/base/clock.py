"""The agent's clocks: the system's, and the simulator's."""

import ctypes
import select
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from sunahead.base.errors import InputError

SYNCHRONIZED_FLAG_FILE = Path("/run/systemd/timesync/synchronized")
BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
TIME_ERROR = 5  # what adjtimex(2) returns while the clock is not synchronized
TIMEX_BYTES = 512  # more than a `struct timex` needs
MAX_READ_GAP_SECONDS = 0.1


@dataclass(frozen=True)
class ClockState:
    """How the wall clock is set.

    `boot` identifies this boot. `offset` is the wall clock minus the monotonic clock, in seconds, so only a step
    changes it. `trusted` means that a time service has synchronized the clock.
    """

    boot: int
    offset: float
    trusted: bool


class Readable(Protocol):
    """Anything that `select` can wait on."""

    def fileno(self) -> int: ...


class Clock(Protocol):
    """Where the agent gets the time, and how it waits."""

    def now(self) -> float:
        """Seconds since 1970. This may jump."""

    def monotonic(self) -> float: ...

    def clock_state(self) -> ClockState: ...

    def wait(self, ports: Sequence[Readable], seconds: float) -> bool:
        """Wait until a port has data or the seconds are up. Returns False once a simulation has ended."""


class SystemClock:
    """The operating system's clock."""

    def __init__(self) -> None:
        self._boot = time.time_ns()  # without the kernel's boot id, each run counts as a boot
        with suppress(OSError, ValueError):
            self._boot = int(BOOT_ID.read_text().replace("-", "")[:15], 16)  # 60 bits fit an SQLite integer
        self._adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)

    def now(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        """Seconds since boot, including time suspended, which would otherwise look like a step of the clock."""
        return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))

    def clock_state(self) -> ClockState:
        while True:  # a pause between reading the two clocks would look like a step
            before = self.monotonic()
            now = self.now()
            after = self.monotonic()
            if after - before < MAX_READ_GAP_SECONDS:
                return ClockState(self._boot, now - after, self._is_synchronized())

    def wait(self, ports: Sequence[Readable], seconds: float) -> bool:
        select.select(ports, [], [], max(seconds, 0))
        return True

    def _is_synchronized(self) -> bool:
        """Ask the kernel, which every time service keeps informed, or else systemd. A zeroed request sets nothing."""
        state = self._adjtimex(ctypes.create_string_buffer(TIMEX_BYTES)) if self._adjtimex else -1
        return SYNCHRONIZED_FLAG_FILE.exists() if state < 0 else state != TIME_ERROR


class SimulatedClock:
    """A clock in lockstep with `sunahead-trainer simulate`, so that no speed puts a sample in the wrong interval.

    The simulator sends a time as a line on a Unix socket. The agent does all that is due, and answers with a newline.
    """

    def __init__(self, path: Path) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        try:
            self._socket.settimeout(10)
            self._socket.connect(str(path))
            self._now = self._receive_time()
        except (OSError, ValueError):
            self._socket.close()
            raise InputError(f"{path}: no simulator answers; start sunahead-trainer simulate first") from None
        self._answered = False

    def now(self) -> float:
        return self._now

    def monotonic(self) -> float:
        return self._now

    def clock_state(self) -> ClockState:
        return ClockState(boot=0, offset=0, trusted=True)

    def wait(self, ports: Sequence[Readable], seconds: float) -> bool:
        try:
            if not self._answered:
                self._socket.sendall(b"\n")
                self._answered = True
            if select.select([self._socket], [], [], 0.5 if seconds > 0 else 0.01)[0]:
                self._now = self._receive_time()
                self._answered = False
        except (OSError, ValueError):
            self._socket.close()
            return False
        return True

    def _receive_time(self) -> float:
        return float(self._socket.recv(64))
