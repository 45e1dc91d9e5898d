"""A cache of one computed value for each day."""

from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class DayCache(Generic[T]):
    """Up to `size` values, keyed by time. When full, it evicts the one farthest from the time asked for.

    Unlike `lru_cache` on a method, it makes no reference cycle that would keep its owner in memory.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: dict[int, tuple[tuple[object, ...], T]] = {}

    def __contains__(self, time: int) -> bool:
        return time in self._values

    def get(self, time: int, compute: Callable[..., T], *arguments: object) -> T:
        """Return `compute(time, *arguments)`. It is computed again if the arguments have changed."""
        if time in self._values and self._values[time][0] != arguments:
            del self._values[time]
        if time not in self._values:
            if len(self._values) >= self._size:
                farthest = max(self._values, key=lambda other: abs(other - time))
                del self._values[farthest]
            self._values[time] = (arguments, compute(time, *arguments))
        return self._values[time][1]
