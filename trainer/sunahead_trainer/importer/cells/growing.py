"""An array that is filled a chunk at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray


class GrowingArray:
    """It grows in place, where joining a list of chunks would need twice the memory."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype = np.dtype(dtype)
        self._bytes = bytearray()

    def __len__(self) -> int:
        return len(self._bytes) // self._dtype.itemsize

    def extend(self, values: ArrayLike) -> None:
        self._bytes += np.asarray(values, self._dtype).tobytes()

    def finish(self) -> NDArray[Any]:
        """The values, without a copy. No more can be added."""
        return np.frombuffer(self._bytes, self._dtype)
