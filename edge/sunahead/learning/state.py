"""What has been learned, and its file `learned.bin`.

The file is a line of JSON that lists the parts and the shapes of their arrays, and then the arrays as little-endian
32-bit floats. The names of parts and arrays are keys in it.
"""

import math
import operator
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sunahead.base.state_file import StateFile

FORMAT = "sunahead-learned"
VERSION = 2
# A file of version 1 is read as one part of this name, which `upgrade` then divides.
VERSION_1_PART = "version 1"

Singles = NDArray[np.float32]
Shapes = Mapping[str, tuple[int, ...]]


@dataclass
class LearnedPart:
    """Arrays that are learned together, from the days that ended by `until`.

    `owner` names all that they depend on. A saved part is used again only if its owner is still the same.
    """

    owner: str
    until: int
    arrays: dict[str, Singles]

    @classmethod
    def empty(cls, owner: str, until: int, shapes: Shapes) -> "LearnedPart":
        return cls(owner, until, {name: np.zeros(shape, np.float32) for name, shape in shapes.items()})

    def __getitem__(self, name: str) -> Singles:
        return self.arrays[name]

    @property
    def shapes(self) -> Shapes:
        return {name: array.shape for name, array in self.arrays.items()}


LearnedState = dict[str, LearnedPart]


def save_state(path: Path, state: LearnedState) -> None:
    parts = {name: {"owner": part.owner, "until": part.until, "shapes": part.shapes} for name, part in state.items()}
    arrays = [np.ascontiguousarray(array, "<f4").data for part in state.values() for array in part.arrays.values()]
    checksum = 0
    for array in arrays:
        checksum = zlib.crc32(array, checksum)
    StateFile(path, VERSION).write({"format": FORMAT, "parts": parts, "crc32": checksum}, *arrays)


def load_state(path: Path) -> LearnedState:
    """Empty if there is no file. Raises StateFileError if it cannot be used."""
    return StateFile(path, VERSION).read(_parse) or {}


def _parse(header: dict[str, Any], data: bytes) -> LearnedState:
    if header["format"] != FORMAT or header["crc32"] != zlib.crc32(data):
        raise ValueError("wrong format or checksum")
    parts = {VERSION_1_PART: header} if header["version"] == 1 else header["parts"]
    values = np.frombuffer(data, "<f4")
    if not np.isfinite(values).all():
        raise ValueError("not a number")
    state = {}
    for name, part in parts.items():
        arrays = {}
        for array_name, shape in part["shapes"].items():
            size = math.prod(map(operator.index, shape))  # a text would be repeated instead
            arrays[array_name] = values[:size].astype(np.float32).reshape(shape)
            values = values[size:]
        state[name] = LearnedPart(str(part["owner"]), int(part["until"]), arrays)
    return state
