"""State files with a right checksum and wrong content, which must count as damaged. The fuzz targets seal them."""

import json

import numpy as np
import pytest

from fuzz.targets import TARGETS, accepts


def edited(seed, path, value):
    line, _, attachment = seed.partition(b"\n")
    content = node = json.loads(line)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value
    return json.dumps(content).encode() + b"\n" + attachment


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        ("ledger", ["ledger", "sequence"], {}),
        ("ledger", ["ledger", "local"], 5),
        ("ledger", ["ledger", "pushed", 0, "id"], "\0"),
        ("learned", ["parts", "step", "shapes", "days"], ["a", 2**50]),
        ("bookmark", ["bookmark", "loose"], [[1, 2, 9, {}]]),
        ("bookmark", ["bookmark", "latest"], [float("nan"), 1]),
        ("bookmark", ["bookmark", "ending", "newest"], "noon"),
        ("bookmark", ["bookmark", "ending", "separator"], "a.b"),
    ],
)
def test_a_wrong_key_is_damage(tmp_path, name, path, value):
    target = TARGETS[name](tmp_path)
    assert not accepts(target, edited(target.seeds[0], path, value))


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("weather-cache", np.full(10, 1e16)),
        ("weather-cache", np.full(10, np.nan)),
        ("weather-cache", np.ones(3_000_000)),
        *(("learned", np.array(values, "<f4")) for values in ([np.nan], [np.inf], [1, -1, 1], [1e30])),
    ],
)
def test_wrong_numbers_are_damage(tmp_path, name, numbers):
    target = TARGETS[name](tmp_path)
    seed = target.seeds[1 if name == "weather-cache" else 0]
    assert not accepts(target, seed.partition(b"\n")[0] + b"\n" + numbers.tobytes())
