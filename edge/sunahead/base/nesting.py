"""A limit on the nesting of JSON and TOML, checked before a parser can spend time or stack on it."""

import json
import re
from typing import Any

MAX_DEPTH = 16
# Strings in either quotes, and comments, may hold any brackets. An unclosed one runs to the end of its line.
_TOKEN = re.compile(r"""[][{}]|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+""")


class NestingError(ValueError):
    """JSON is nested too deeply to be parsed."""


def is_too_deep(text: str) -> bool:
    depth = 0
    for token in _TOKEN.finditer(text):
        if token[0] in "[{":
            depth += 1
        elif token[0] in "]}":
            depth = max(depth - 1, 0)
        if depth > MAX_DEPTH:
            return True
    return False


def parse_json(data: bytes | str) -> Any:
    """Parse JSON from someone else. Whatever is wrong with it raises ValueError."""
    text = data.decode(json.detect_encoding(data)) if isinstance(data, bytes) else data
    if is_too_deep(text):
        raise NestingError(f"it is nested more than {MAX_DEPTH} deep")
    return json.loads(text)
