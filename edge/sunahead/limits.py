"""A bound on nesting, checked before a parser can spend time or stack on it."""

import re

DEEPEST = 16
# Strings in either quotes, and comments, may hold any brackets. An unclosed one runs to the end of its line.
_TOKEN = re.compile(r"""[][{}]|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+""")


def is_too_deep(text: str) -> bool:
    """For JSON and TOML."""
    depth = 0
    for token in _TOKEN.finditer(text):
        depth = max(depth + (token[0] in "[{") - (token[0] in "]}"), 0)
        if depth > DEEPEST:
            return True
    return False
