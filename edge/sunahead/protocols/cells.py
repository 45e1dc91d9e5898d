"""Split a message of text into cells by key, and read the numbers in them."""

import json
import math
import re
from collections.abc import Callable, Collection, Mapping

from sunahead.base.errors import excerpt
from sunahead.base.quantities import CURTAILED
from sunahead.protocols.contract import Event, Fault, Sample
from sunahead.protocols.keys import MessageField

Cells = Mapping[str, object]

NO_VALUE = {"", "-", "--", "na", "n/a", "nan", "null", "none", "inf", "-inf", "ovf", "unavailable", "unknown"}
SWITCH_WORDS = {"on": 1.0, "true": 1.0, "yes": 1.0, "off": 0.0, "false": 0.0, "no": 0.0}

_NUMBER_AND_UNIT = re.compile(
    r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?) ?(?:[%°][CF]?|(?![xX])[A-Za-z]+(?:/[a-z]+\^?[2²]?)?)?", re.ASCII
)
_KEY_AND_VALUE = re.compile(
    r"""(?<![\w.-]) ([\w.-]+) \s* [=:]
        (?: \s+ (?! [\w.-]+ \s* [=:]) )?          # spaces, unless the next key follows them
        ( [^\s,;|&]* (?: [,\ ]\d+ (?![\w=:]) )? ) # 21,5 and 3 420 stay whole, to be refused rather than cut short
    """,
    re.VERBOSE,
)


def decode_cells(cells: Cells, fields: Mapping[str, MessageField]) -> list[Event]:
    """A sample of those fields that are among the cells, after a fault for each that holds no number."""
    faults = []
    values = {}
    missing = []
    for measure, field in fields.items():
        if field.key not in cells:
            continue
        cell = cells[field.key]
        try:
            number = _parse_switch(cell) if measure == CURTAILED else parse_number(cell)
        except (ValueError, OverflowError):
            faults.append(Fault("not_a_number", f"{measure} is {excerpt(cell)}"))
            continue
        if number is None:
            missing.append(measure)
        else:
            values[measure] = number * field.scale + field.offset
    return [*faults, Sample(values, missing=tuple(missing))]


def means_no_value(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and cell.strip().lower() in NO_VALUE)


def parse_number(cell: object) -> float | None:
    """The number in a cell, or None if the device says that it has no value. A unit may follow, as in 21.5C."""
    if means_no_value(cell):
        return None
    match = _NUMBER_AND_UNIT.fullmatch(cell.strip()) if isinstance(cell, str) else None
    number = float(match[1]) if match else cell
    if isinstance(number, bool) or not isinstance(number, int | float):
        raise ValueError(cell)
    return float(number) if math.isfinite(number) else None


def _parse_switch(cell: object) -> float | None:
    word = str(cell).strip().lower() if isinstance(cell, str | bool) else ""
    return SWITCH_WORDS[word] if word in SWITCH_WORDS else parse_number(cell)


def parse_json_object(text: str) -> dict[str, object]:
    """Whatever is wrong with the text raises ValueError."""
    if not text.startswith("{"):
        raise ValueError(text)
    # C's printf writes nan and inf bare and in lower case, which would cost the message's other values too.
    text = re.sub(r"(?<=[:,\[])\s*-?(?:nan|inf|ovf)\s*(?=[,}\]])", "null", text)
    try:
        return dict(json.loads(text))
    except RecursionError:
        raise ValueError(text) from None


def _json_cells(text: str, keys: Collection[str]) -> Cells:
    """The values on the way to dotted keys, as in "ac.power" or "strings.0". A name may have dots of its own."""
    cells: dict[str, object] = {}
    pending = list(parse_json_object(text).items())
    while pending:
        path, value = pending.pop()
        cells[path] = value
        keys_below = [key for key in keys if key.startswith(f"{path}.")]
        if value is None:
            cells |= dict.fromkeys(keys_below)
        elif keys_below and isinstance(value, dict | list):
            items = value.items() if isinstance(value, dict) else enumerate(value)
            pending += [(f"{path}.{name}", item) for name, item in items]
    return cells


def _keyvalue_cells(text: str, _keys: Collection[str]) -> Cells:
    if pairs := _KEY_AND_VALUE.findall(text):
        return dict(pairs)
    raise ValueError(text)


# The formats whose cells have names. Each finds at least the keys that it is given, if the text has them, and raises
# ValueError if the text is in another format.
NAMED_FORMATS: dict[str, Callable[[str, Collection[str]], Cells]] = {"json": _json_cells, "keyvalue": _keyvalue_cells}
