"""A limit on the nesting of JSON and TOML, checked before a parser can spend time or stack on it."""

import json
import re
from typing import Any

MAX_DEPTH = 16
# Strings in either quotes, and comments, may hold any brackets. An unclosed one runs to the end of its line.
_QUOTED = r""""(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+"""
_TOKEN = re.compile(rf"[][{{}}]|{_QUOTED}")
# TOML's strings in three quotes span lines, and may end in up to two quotes of their own.
_LONG_STRINGS = (r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}', r"'''(?:[^']++|'(?!''))*+'{0,5}")
_DEEP_KEY = rf"(?:\.[\w\- \t]*+){{{MAX_DEPTH}}}"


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


def is_toml_too_deep(text: str) -> bool:
    """A dotted key nests too, and takes time and memory by the square of its length."""
    bare = re.sub("|".join((*_LONG_STRINGS, _QUOTED)), "", text)
    return is_too_deep(bare) or re.search(_DEEP_KEY, bare) is not None


def parse_json(data: bytes | str) -> Any:
    """Parse JSON from someone else. Whatever is wrong with it raises ValueError."""
    text = data.decode(json.detect_encoding(data)) if isinstance(data, bytes) else data
    if is_too_deep(text):
        raise NestingError(f"it is nested more than {MAX_DEPTH} deep")
    return json.loads(text)
