"""Typed access to parsed TOML or JSON, with errors that name the file, the key and the remedy."""

from collections.abc import Collection, Mapping
from typing import Any, NoReturn, TypeVar

import numpy as np

from sunahead.base.errors import InputError, excerpt, suggest
from sunahead.base.numeric import Floats

T = TypeVar("T")
# Far above any real parameter, and low enough that inference on such numbers cannot overflow.
MAX_MAGNITUDE = 1e15


class CheckedMapping:
    """One TOML table or JSON object, whose getters check each value and raise InputError if it is wrong.

    A getter without a default requires its key. `location` starts every message, as in `config.toml: site`.
    """

    def __init__(self, values: object, location: str) -> None:
        self.location = location
        if not isinstance(values, dict):
            self.fail(f"must be a table of keys and values, not {excerpt(values)}")
        self.values: Mapping[str, Any] = values

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self.location}: {problem}")

    def allow(self, keys: Collection[str]) -> "CheckedMapping":
        """Refuse any key but these, and return self."""
        for key in self.values:
            if key not in keys:
                self.fail(f"unknown key {excerpt(key)}; {suggest(key, keys)}")
        return self

    def text(self, key: str, default: str | None = None) -> str:
        value = self._get(key, default, str, "text in quotes")
        if key in self and (not value or "\0" in value):
            self.fail(f"{key} must not be empty or hold a NUL character")
        return value

    def texts(self, key: str, default: list[str] | None = None) -> tuple[str, ...]:
        values = self._get(key, default, list, "a list of texts")
        if not all(isinstance(value, str) for value in values):
            self.fail(f"{key} must be a list of texts, not {excerpt(values)}")
        return tuple(values)

    def choice(self, key: str, choices: Collection[str], default: str | None = None) -> str:
        value = self.text(key, default)
        if value not in choices:
            self.fail(f"unknown {key} {excerpt(value)}; {suggest(value, choices)}")
        return value

    def flag(self, key: str, default: bool | None = None) -> bool:
        return self._get(key, default, bool, "true or false")

    def integer(self, key: str, low: int, high: int, default: int | None = None) -> int:
        wanted = f"a whole number from {low} to {high}"
        value = self._get(key, default, int, wanted)
        if not low <= value <= high:
            self.fail(f"{key} must be {wanted}, not {excerpt(value)}")
        return value

    def number(
        self, key: str, low: float = -MAX_MAGNITUDE, high: float = MAX_MAGNITUDE, default: float | None = None
    ) -> float:
        wanted = "a number" if low == -MAX_MAGNITUDE else f"a number from {low:g} to {high:g}"
        is_integer = type(self.values.get(key)) is int
        value = self.values[key] if is_integer else self._get(key, default, float, wanted)
        if not low <= value <= high:
            self.fail(f"{key} must be {wanted}, not {excerpt(value)}")
        return float(value)

    def array(self, key: str, *shape: int | None, low: float = -MAX_MAGNITUDE, high: float = MAX_MAGNITUDE) -> Floats:
        """Read nested lists of numbers as an array of the given shape, in which None stands for any length but 0."""
        rows = self._get(key, None, list, "a list of numbers")
        sizes = " by ".join(str(size or "n") for size in shape)
        # Before numpy sees them: one long text among them would make every cell as long.
        if not _has_only_numbers(rows, len(shape)):
            self.fail(f"{key} must hold {sizes} numbers")
        try:
            array = np.array(rows, dtype=np.float64)
        except ValueError:
            self.fail(f"{key} has rows of different lengths")
        except OverflowError:
            self.fail(f"{key} must hold numbers from {low:g} to {high:g}")
        if not _has_shape(array, shape):
            self.fail(f"{key} must hold {sizes} numbers")
        if not ((array >= low) & (array <= high)).all():
            self.fail(f"{key} must hold numbers from {low:g} to {high:g}")
        return array

    def table(self, key: str, *, required: bool = True) -> "CheckedMapping":
        values = self._get(key, None if required else {}, dict, "a table")
        return CheckedMapping(values, f"{self.location}: {key}")

    def tables(self, key: str) -> list["CheckedMapping"]:
        """Read a list of one or more tables."""
        values = self._get(key, None, list, "a list of tables")
        if not values:
            self.fail(f"{key} must not be empty")
        numbered = enumerate(values, start=1)
        return [CheckedMapping(value, f"{self.location}: {key} {number}") for number, value in numbered]

    def _get(self, key: str, default: T | None, value_type: type[T], wanted: str) -> T:
        if key not in self.values:
            if default is None:
                self.fail(f"{key} is missing; it must be {wanted}")
            return default
        value = self.values[key]
        if type(value) is not value_type:
            self.fail(f"{key} must be {wanted}, not {excerpt(value)}")
        return value


def _has_only_numbers(items: list[Any], depth: int) -> bool:
    if depth == 1:
        return set(map(type, items)) <= {int, float}
    return all(isinstance(item, list) and _has_only_numbers(item, depth - 1) for item in items)


def _has_shape(array: Floats, shape: tuple[int | None, ...]) -> bool:
    if array.ndim != len(shape):
        return False
    return all(size > 0 if wanted is None else size == wanted for size, wanted in zip(array.shape, shape, strict=True))
