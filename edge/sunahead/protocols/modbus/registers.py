"""Numbers in Modbus registers: how they are declared, and how they are decoded."""

import math
import struct
from dataclasses import dataclass
from typing import Self

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import excerpt
from sunahead.protocols.modbus.unit import HOLDING, INPUT, MAX_REGISTERS

# Each type's struct code, and the numbers by which devices say that they have no value.
TYPES: dict[str, tuple[str, tuple[int, ...]]] = {
    "int16": ("h", (-(2**15), 2**15 - 1)),
    "uint16": ("H", (2**16 - 1,)),
    "int32": ("i", (-(2**31), 2**31 - 1)),
    "uint32": ("I", (2**32 - 1,)),
    "int64": ("q", (-(2**63), 2**63 - 1)),
    "uint64": ("Q", (2**64 - 1,)),
    "float32": ("f", ()),
    "float64": ("d", ()),
}
FLOAT32_END = 3.4e38  # its highest and lowest numbers are a little beyond this
WORD_ORDERS = ("high_first", "low_first")
MAX_EXPONENT = 10
MAX_ADDRESS = 0xFFFF
MAX_WORD = 0xFFFF
REGISTER_KEYS = (
    *("address", "type", "function", "word_order", "scale", "offset", "times_ten_to", "over_ten_to"),
    *("mask", "equals", "valid", "optional"),
)


@dataclass(frozen=True)
class RegisterBlock:
    """The contents of consecutive registers from the address `start`, two bytes each."""

    start: int
    data: bytes

    def number(self, address: int, type_name: str, low_first: bool = False) -> float | None:
        """The number at an address, or None if the block ends too soon or the device has no value there."""
        code, no_values = TYPES[type_name]
        size = struct.calcsize(code)
        raw = self.data[2 * (address - self.start) :][:size]
        if len(raw) < size:
            return None
        if low_first:
            raw = b"".join(raw[end - 2 : end] for end in range(size, 0, -2))
        (value,) = struct.unpack(f">{code}", raw)
        return float(value) if value not in no_values and abs(value) < FLOAT32_END else None

    def text(self, address: int, count: int) -> str:
        """The printable part of the text in `count` registers."""
        raw = self.data[2 * (address - self.start) :][: 2 * count]
        return "".join(chr(byte) for byte in raw.partition(b"\0")[0] if 32 <= byte < 127).strip()


@dataclass(frozen=True)
class Register:
    """Where a number is stored in a device, and how it is decoded. With [a] for the number at address a:

        value = ([address] & mask) * 10 ** ([times_ten_to] - [over_ten_to]) * scale + offset

    With `equals`, it is a test: what the brackets give becomes 1 if it is one of those numbers, and otherwise 0.
    `valid` holds tests of status registers, which must all pass for the value to be used. An `optional` register is one
    that some models of the device do not have.
    """

    address: int
    type: str = "uint16"
    scale: float = 1.0
    times_ten_to: int | None = None
    over_ten_to: int | None = None
    offset: float = 0.0
    function: int = HOLDING
    low_first: bool = False
    mask: int | None = None
    equals: tuple[int, ...] = ()
    valid: tuple["Register", ...] = ()
    optional: bool = False
    is_power: bool = False

    @classmethod
    def from_config(cls, table: CheckedMapping, function: int, word_order: str, is_power: bool) -> Self:
        table.allow(REGISTER_KEYS)
        register = cls(
            address=table.integer("address", 0, MAX_ADDRESS),
            type=table.choice("type", TYPES),
            scale=table.number("scale", default=1.0),
            times_ten_to=table.integer("times_ten_to", 0, MAX_ADDRESS) if "times_ten_to" in table else None,
            over_ten_to=table.integer("over_ten_to", 0, MAX_ADDRESS) if "over_ten_to" in table else None,
            offset=table.number("offset", default=0.0),
            function=table.integer("function", HOLDING, INPUT, default=function),
            low_first=table.choice("word_order", WORD_ORDERS, default=word_order) == "low_first",
            mask=table.integer("mask", 1, 2**32 - 1) if "mask" in table else None,
            equals=_read_equals(table, 2**32 - 1) if "equals" in table else (),
            valid=tuple(map(_read_condition, table.tables("valid"))) if "valid" in table else (),
            optional=table.flag("optional", default=False),
            is_power=is_power,
        )
        if register.mask and register.type.startswith("float"):
            table.fail(f"a {register.type} has no bits to mask; remove the mask, or check the type")
        if register.span.stop > MAX_ADDRESS + 1:
            table.fail(f"a {register.type} at {register.address} runs past the last register; check the address")
        if len(register.span) > MAX_REGISTERS:
            table.fail(f"its addresses are read in one request, so they must lie within {MAX_REGISTERS} registers")
        return register

    @property
    def span(self) -> range:
        """The addresses to fetch in one request, because devices change an exponent from one moment to the next."""
        last = self.address + self._word_count - 1
        others = [self.times_ten_to, self.over_ten_to, *(condition.address for condition in self.valid)]
        addresses = [self.address, last, *(address for address in others if address is not None)]
        return range(min(addresses), max(addresses) + 1)

    def unmet_condition(self, block: RegisterBlock) -> str | None:
        """Describe the first test of `valid` that fails, if any does."""
        for condition in self.valid:
            if not condition.decode(block):
                word = block.number(condition.address, "uint16")
                return f"register {condition.address} is 0x{MAX_WORD if word is None else int(word):04X}"
        return None

    def decode(self, block: RegisterBlock) -> float | None:
        number = self._number(block)
        if number is None:
            return None
        if self.mask:
            number = int(number) & self.mask
        if self.equals:
            number = float(number in self.equals)
        for address, sign in ((self.times_ten_to, 1), (self.over_ten_to, -1)):
            if address is not None:
                exponent = block.number(address, "int16")
                if exponent is None or abs(exponent) > MAX_EXPONENT:
                    return None
                number *= 10 ** (sign * exponent)
        value = number * self.scale + self.offset
        return value if math.isfinite(value) else None

    @property
    def _word_count(self) -> int:
        code, _ = TYPES[self.type]
        return struct.calcsize(code) // 2

    def _number(self, block: RegisterBlock) -> float | None:
        """Power goes a little below 0 even where the maker calls it unsigned, and so wraps to the top of its range.

        No true power is in the top 64th, unless an exponent lets the device use the whole range.
        """
        number = block.number(self.address, self.type, self.low_first)
        has_exponent = self.times_ten_to is not None or self.over_ten_to is not None
        may_wrap = self.is_power and self.type.startswith("uint") and not has_exponent
        if may_wrap and number is not None and number >= 2 ** (16 * self._word_count) * 63 / 64:
            return block.number(self.address, self.type.removeprefix("u"), self.low_first)
        return number


def _read_condition(table: CheckedMapping) -> Register:
    table.allow(("address", "mask", "equals"))
    return Register(
        address=table.integer("address", 0, MAX_ADDRESS),
        mask=table.integer("mask", 1, MAX_WORD) if "mask" in table else None,
        equals=_read_equals(table, MAX_WORD - 1),
    )


def _read_equals(table: CheckedMapping, highest: int) -> tuple[int, ...]:
    """Read one whole number, or a list of them."""
    numbers = table.values.get("equals")
    if not isinstance(numbers, list):
        return (table.integer("equals", 0, highest),)
    if not numbers or not all(type(number) is int and 0 <= number <= highest for number in numbers):
        table.fail(f"equals must list whole numbers from 0 to {highest}, not {excerpt(numbers)}")
    return tuple(numbers)


def is_all_ones(data: bytes) -> bool:
    """Whether every bit is set, as from a restarting inverter. In a signed register that would pass for -1."""
    return not data.strip(b"\xff")
