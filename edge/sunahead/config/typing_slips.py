"""Name the slip of typing or pasting that keeps a line from being TOML. The line is never shown: it may be a secret."""

import re
import unicodedata

# What web pages and word processors put in place of a space, a quote or a minus sign.
_LOOKALIKE = re.compile("[\xa0\xad\u2000-\u201f\u202f\u205f\u2060\u2212\u3000\ufeff]")
_SLIPS = {
    r"[^=]*=\s*[+-]?\d+,\d+\s*(#.*)?": "write a number with a decimal point, and with no mark for thousands",
    r"[^=]*=\s*(?!true|false)(?i:true|false|yes|no|on|off)\s*(#.*)?": "write true or false, in small letters",
    r"[^=]*=\s*[+-]?[\d.]+\s*[^\d\s.#-][^.]*": "write a number without its unit, and text in quotes",
    r"[^=]*=\s*[^\s\"'\[{].*": 'put text in quotes, as in timezone = "Europe/London"',
    r"\s*[^\s=\[\"'][^=]*": "write a setting as key = value, and start a remark with #",
}


def slip_at(text: str, parser_message: str) -> str | None:
    """What is wrong with the line that the parser's message names, and what to do, if that can be told."""
    place = re.search(r"at line (\d+), column (\d+)", parser_message)
    lines = text.split("\n")
    line = lines[int(place[1]) - 1] if place else lines[-1]
    column = int(place[2]) if place else 1
    if match := _LOOKALIKE.match(line, column - 1):
        return f"there is {_described(match[0])}, as pasting leaves; type that line again"
    if "overwrite" in parser_message or "twice" in parser_message:
        return "give each key and each section once"
    return next((advice for pattern, advice in _SLIPS.items() if re.fullmatch(pattern, line)), None)


def invisible_in(message: str) -> str | None:
    """Name a character that a message about a value shows only by its code, such as \\xa0."""
    for code in re.findall(r"\\x(a[0d])|\\u([0-9a-f]{4})", message):
        character = chr(int("".join(code), 16))
        if _LOOKALIKE.match(character):
            return f"it holds {_described(character)}, so type it again"
    return None


def _described(character: str) -> str:
    return f"a {unicodedata.name(character).lower()} (U+{ord(character):04X})"
