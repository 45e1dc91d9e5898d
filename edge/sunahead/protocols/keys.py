"""Readers of the config keys that several protocols share."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import excerpt
from sunahead.protocols.contract import MEASURES

PARITIES = {"none": "N", "even": "E", "odd": "O"}


@dataclass(frozen=True)
class MessageField:
    """The place of a measure in a message, by name or position. Its value is the number there * scale + offset."""

    key: str
    scale: float = 1.0
    offset: float = 0.0


def read_fields(
    table: CheckedMapping, key_of: Callable[[CheckedMapping, str], str], example: str
) -> dict[str, MessageField]:
    """Read `fields`, `scale` and `offset`. `key_of(fields, measure)` checks and returns one entry of `fields`."""
    fields = table.table("fields").allow(MEASURES)
    if not fields.values:
        fields.fail(f"is empty; name what the device sends, as in {example}")
    return scaled_fields(table, {measure: key_of(fields, measure) for measure in fields.values})


def scaled_fields(table: CheckedMapping, keys: Mapping[str, str]) -> dict[str, MessageField]:
    """Read `scale` and `offset`, for measures whose keys are known."""
    scales = table.table("scale", required=False).allow(keys)
    offsets = table.table("offset", required=False).allow(keys)
    return {
        measure: MessageField(key, scales.number(measure, default=1.0), offsets.number(measure, default=0.0))
        for measure, key in keys.items()
    }


def read_address(table: CheckedMapping) -> str:
    """Read a sensor's one-character address. A digit may be given without quotes."""
    address = table.values.get("address", "0")
    if type(address) not in (str, int) or not re.fullmatch(r"[0-9A-Za-z]", str(address)):
        table.fail(f'address must be one digit or letter, such as "0", not {excerpt(address)}')
    return str(address)


def read_parity(table: CheckedMapping, default: str) -> str:
    """Read a parity, given as a word or a letter, and return its letter."""
    parity = table.text("parity", default)
    return parity if parity in PARITIES.values() else PARITIES[table.choice("parity", PARITIES)]
