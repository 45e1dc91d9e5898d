"""A change to one anchor's ANFIS consequents, from the sums of a ridge regression on the shipped model's misses."""

import numpy as np
from numpy.typing import NDArray

from sunahead.arrays import Floats

RIDGE_AT_ONE_HOUR = 200.0
# The change may not move the predicted index by more than this, as a root mean square.
LARGEST_CHANGE = 0.2

Singles = NDArray[np.float32]


def sums_size(consequents: int) -> int:
    """The lower triangle of the products of the design's columns, the misses and 1."""
    return (consequents + 2) * (consequents + 3) // 2


def add(sums: Singles, design: Floats, misses: Floats, weights: Floats) -> None:
    columns = np.column_stack([design, misses, np.ones(len(misses))]) * np.sqrt(weights)[:, None]
    sums += (columns.T @ columns)[np.tri(columns.shape[1], dtype=bool)]


def change(sums: Singles, consequents: int, lead_minutes: int, share: float) -> Floats:
    """`share` is the new days' part of all the evidence.

    The training data is not on site. Taking it to have had inputs like these days', and no misses to explain, gives
    nearly the refit on both.
    """
    table = np.zeros((consequents + 2, consequents + 2))
    table[np.tri(len(table), dtype=bool)] = sums
    gram, moments, weight = table[:-2, :-2], table[-2, :-2], table[-1, -1]
    gram = gram + np.tril(gram, -1).T
    ridge = RIDGE_AT_ONE_HOUR * lead_minutes / 60 + 1e-5 * weight / share
    found = np.linalg.solve(gram / share + ridge * np.eye(consequents), moments)
    size = (abs(float(found @ gram @ found)) / max(float(weight), 1e-9)) ** 0.5
    return np.asarray(found * LARGEST_CHANGE / max(size, LARGEST_CHANGE))
