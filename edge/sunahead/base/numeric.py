"""Array types, and arithmetic in which NaN means missing."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """Divide, giving NaN wherever the denominator is not positive."""
    divisor = np.asarray(denominator, dtype=np.float64)
    return np.asarray(numerator / np.where(divisor > 0, divisor, np.nan))


def ratio_or_zero(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, giving 0 wherever the denominator is not positive."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.inf))


def fill_missing(values: Floats, fallback: ArrayLike) -> Floats:
    """The values, with the fallback in place of each missing one."""
    return np.where(np.isnan(values), fallback, values)


def median(values: ArrayLike) -> float:
    """The median of one or more values. numpy's own loads its masked arrays, which cost the agent 1.4 MiB."""
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def round_significant(values: ArrayLike, digits: int = 5) -> Floats:
    """Round to significant digits, so that the values are short as text and read back unchanged."""
    array = np.asarray(values, dtype=np.float64)
    return np.array([float(f"{value:.{digits}g}") for value in array.flat]).reshape(array.shape)
