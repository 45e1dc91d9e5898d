"""Run the real agent on a simulated clock that is wrong from its boot until a time server answers.

python agent.py BOOTED_AT ERROR_SECONDS SYNCHRONIZED_AT run ...
"""

import sys

from sunahead.agent import service
from sunahead.base.clock import ClockState, SimulatedClock
from sunahead.commands.main import main

BOOTED_AT, ERROR_SECONDS, SYNCHRONIZED_AT = map(int, sys.argv[1:4])


class BootedClock(SimulatedClock):
    """The simulator gives the true time."""

    def now(self) -> float:
        return self.monotonic() + self.clock_state().offset

    def monotonic(self) -> float:
        return super().now() - BOOTED_AT

    def clock_state(self) -> ClockState:
        is_trusted = super().now() >= SYNCHRONIZED_AT
        return ClockState(BOOTED_AT, BOOTED_AT + (0 if is_trusted else ERROR_SECONDS), is_trusted)


if __name__ == "__main__":
    service.SimulatedClock = BootedClock
    sys.exit(main(sys.argv[4:]))
