"""Read a unit's fixed registers in as few requests as is safe, and add up the terms of each measure."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from sunahead.protocols.contract import Dialogue, Fault
from sunahead.protocols.modbus.client import ModbusClient, is_refusal
from sunahead.protocols.modbus.registers import Register, RegisterBlock, is_all_ones
from sunahead.protocols.modbus.unit import MAX_REGISTERS

# The registers whose sum is each measure. Most measures have one.
Terms = Mapping[str, tuple[Register, ...]]

MAX_TIMEOUTS = 2
# Some units ignore a register that they lack, or call it a failure. Asking is slow then, so it is done seldom.
MISSES_TO_BE_ABSENT = 3
POLLS_BETWEEN_TRIES = 32


@dataclass(frozen=True)
class PlannedRead:
    """Registers that one request fetches."""

    registers: tuple[Register, ...]

    @property
    def function(self) -> int:
        return self.registers[0].function

    @property
    def span(self) -> range:
        spans = [register.span for register in self.registers]
        return range(min(span.start for span in spans), max(span.stop for span in spans))


def plan_reads(registers: Iterable[Register]) -> list[PlannedRead]:
    """Only neighbours are joined, since a device may refuse to read a gap."""
    reads: list[PlannedRead] = []
    for register in sorted(registers, key=lambda register: (register.function, register.span.start)):
        if reads and reads[-1].function == register.function and register.span.start <= reads[-1].span.stop:
            joined = PlannedRead((*reads[-1].registers, register))
            if len(joined.span) <= MAX_REGISTERS:
                reads[-1] = joined
                continue
        reads.append(PlannedRead((register,)))
    return reads


class MeasureReader:
    """Reads some measures from one unit.

    A term without a value is left out of its sum. A term that cannot be read spoils the sum, since the rest would pass
    for the whole, unless it is optional and the unit has never given it. `fault_preface` starts the detail of each
    read that fails.
    """

    def __init__(self, client: ModbusClient, terms: Terms, fault_preface: str = "") -> None:
        self._client = client
        self._terms = terms
        self._fault_preface = fault_preface
        self._reads = plan_reads(register for registers in terms.values() for register in registers)
        self._reads.sort(key=lambda read: all(register.optional for register in read.registers))
        self._ever_read: set[Register] = set()
        self._misses: Counter[PlannedRead] = Counter()
        self._polls = 0

    def read(self) -> Dialogue[dict[str, float | None]]:
        """The measures that could be read, with None where the unit says that it has no value."""
        numbers: dict[Register, float | None] = {}
        timeouts = 0
        pending = list(self._reads)
        self._polls += 1
        while pending and timeouts < MAX_TIMEOUTS:  # after that it is off, and the bus has other units to serve
            read = pending.pop(0)
            if self._is_absent(read) and self._polls % POLLS_BETWEEN_TRIES:
                numbers |= dict.fromkeys(read.registers)
                continue
            result = yield from self._client.read(read.function, read.span.start, len(read.span))
            if isinstance(result, bytes):
                numbers |= yield from self._decode(read, result)
                continue
            is_joined = len(read.registers) > 1
            if not is_refusal(result) and (is_joined or numbers):  # a unit that is off lacks nothing
                self._misses[read] += 1
            is_lacking = is_refusal(result) or self._is_absent(read)
            if is_lacking and is_joined:
                pending = self._split(read) + pending
            elif is_lacking and self._may_be_absent(read):
                numbers |= dict.fromkeys(read.registers)
            else:
                yield replace(result, detail=self._fault_preface + result.detail)
                timeouts += result.name == "no_reply"
        return {
            measure: _add_terms([numbers[register] for register in registers])
            for measure, registers in self._terms.items()
            if all(register in numbers for register in registers)
        }

    def _split(self, read: PlannedRead) -> list[PlannedRead]:
        """Read these registers one by one from now on: the unit may lack only one of them."""
        singles = [PlannedRead((register,)) for register in read.registers]
        position = self._reads.index(read)
        self._reads[position : position + 1] = singles
        return singles

    def _may_be_absent(self, read: PlannedRead) -> bool:
        return any(register.optional and register not in self._ever_read for register in read.registers)

    def _is_absent(self, read: PlannedRead) -> bool:
        return self._may_be_absent(read) and self._misses[read] >= MISSES_TO_BE_ABSENT

    def _decode(self, read: PlannedRead, data: bytes) -> Dialogue[dict[Register, float | None]]:
        self._ever_read.update(read.registers)
        if is_all_ones(data):
            return dict.fromkeys(read.registers)
        block = RegisterBlock(read.span.start, data)
        numbers = {}
        for register in read.registers:
            if condition := register.unmet_condition(block):
                measure = next(measure for measure, registers in self._terms.items() if register in registers)
                yield Fault("flagged", f"the device marks {measure} as unreliable: {condition}; see its manual")
            else:
                numbers[register] = register.decode(block)
        return numbers


def _add_terms(numbers: Iterable[float | None]) -> float | None:
    present = [number for number in numbers if number is not None]
    return math.fsum(present) if present else None
