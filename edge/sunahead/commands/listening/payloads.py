"""Show a payload from the broker, and the places in it that hold numbers. It may be anyone's, so all is bounded."""

from collections.abc import Iterator
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import islice

from sunahead.base.errors import printable
from sunahead.protocols.cells import NAMED_FORMATS, parse_json_object, parse_number
from sunahead.sources.topics import MAX_MESSAGE_BYTES

MAX_SHOWN_CHARACTERS = 200
MAX_PATH_CHARACTERS = 100
MAX_PATHS = 500
MAX_SHOWN_PATHS = 8


def shortened(text: str) -> str:
    """Someone else's text, as one short line that is safe for a terminal."""
    ending = "..." if len(text) > MAX_SHOWN_CHARACTERS else ""
    return printable(text[:MAX_SHOWN_CHARACTERS]) + ending


def payload_text(payload: bytes) -> str:
    words = payload[:MAX_MESSAGE_BYTES].decode(errors="replace").split()
    return shortened(" ".join(words)) or "(empty)"


def list_numbers(payload: bytes, wanted_key: str = "power") -> str:
    """The keys that hold numbers, with their values, and those most like `wanted_key` first. Empty if none does."""
    numbers = dict(islice(_numbers(payload), MAX_PATHS))
    paths = sorted(numbers, key=lambda path: -_likeness(path.lower(), wanted_key.lower()))
    shown = [f"{printable(path)} = {numbers[path]:g}" for path in paths[:MAX_SHOWN_PATHS]]
    if len(paths) > len(shown):
        shown.append("...")
    return ", ".join(shown)


def _likeness(path: str, wanted_key: str) -> float:
    """How alike two dotted paths are, as wholes and in their last parts."""
    whole = SequenceMatcher(None, path, wanted_key).ratio()
    last_part = SequenceMatcher(None, path.rpartition(".")[2], wanted_key.rpartition(".")[2]).ratio()
    return whole + last_part


def _numbers(payload: bytes) -> Iterator[tuple[str, float]]:
    pending = _outer_cells(payload)
    for path, cell in pending:  # which grows meanwhile
        if len(path) > MAX_PATH_CHARACTERS:
            continue
        if isinstance(cell, dict | list):
            items = cell.items() if isinstance(cell, dict) else enumerate(cell)
            pending.extend((f"{path}.{name}", item) for name, item in items)
            continue
        with suppress(ValueError, OverflowError):
            if (number := parse_number(cell)) is not None:
                yield path, number


def _outer_cells(payload: bytes) -> list[tuple[str, object]]:
    if len(payload) > MAX_MESSAGE_BYTES:
        return []
    text = payload.decode("utf-8-sig", "replace").strip(" \t\r\n\0")
    with suppress(ValueError):
        if text.startswith("{"):
            return list(parse_json_object(text).items())
        if "=" in text:  # a colon alone is more often part of a time
            return list(NAMED_FORMATS["keyvalue"](text, ()).items())
    return []
