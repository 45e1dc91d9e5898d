"""Change one whole value in JSON, TOML or key/value text. Changing bytes seldom gets past the syntax."""

import json
import random
import re

ODD_VALUES = [
    *("null", "true", "[]", "{}", "[[]]", "[{}]", '{"a":1}', "0", "1", "-1", "0.5", "65536", "1e-320", "1e15", "1e308"),
    *("1e999", "NaN", "nan", "-Infinity", "inf", str(2**31), str(2**53), str(2**63), str(-(2**64)), "9" * 400),
    *("9" * 5000, "0x" + "f" * 1900, "2026-06-01", "2026-06-01T10:00:00Z", "[" * 15 + "]" * 15),
    *('""', '"\\u0000"', '"\\ud800"', '"\\u00b2"', '"/"', '".."', '"~"', '"a.b"', f'"{"a" * 1900}"', f'"{":" * 1900}"'),
    *('"0001-01-01T00:00:00+23:00"', '"9999-12-31T23:59:59-23:00"', '"1969-12-31"'),
]
_AFTER_KEY = re.compile(r"[:=] ?")
_AFTER_KEY_OR_IN_LIST = re.compile(r"[:=,\[] ?")
_DECODER = json.JSONDecoder()


def change_a_value(data, seed):
    """The data with a value made odd, repeated, or replaced by another of its own. None if none was found."""
    rng = random.Random(seed)
    text = data.decode("latin-1")
    starts = [match.end() for match in rng.choice([_AFTER_KEY, _AFTER_KEY_OR_IN_LIST]).finditer(text)]
    try:
        start, end = _span(text, rng.choice(starts))
        other_start, other_end = _span(text, rng.choice(starts))
    except (IndexError, ValueError, RecursionError):
        return None
    repeated = ",".join([text[start:end]] * min(rng.choice([2, 2, 30, 30, 3000]), 100_000 // (end - start)))
    value = rng.choices([rng.choice(ODD_VALUES), text[other_start:other_end], repeated], weights=[12, 4, 1])[0]
    return (text[:start] + value + text[end:]).encode("latin-1")


def _span(text, start):
    return start, _DECODER.raw_decode(text, start)[1]
