"""Non-negative least squares (Lawson and Hanson 1974). scipy has it too, but takes a tenth of `train` to load."""

import numpy as np

from sunahead.base.numeric import Floats, Mask


def solve_non_negative(gram: Floats, moments: Floats, start: Floats) -> Floats:
    """Return the x >= 0 that minimises x'Gx - 2 m'x, for a positive definite G. The search begins at `start`."""
    x = start
    is_free = x > 0
    tolerance = 1e-10 * np.abs(moments).max()
    for _ in range(10 * len(x)):
        goal = _solve_free(gram, moments, is_free)
        is_blocked = is_free & (goal <= 0)
        if is_blocked.any():  # go as far toward the goal as keeps all at 0 or more, and hold the one that stops it
            reach = np.where(is_blocked, x / np.maximum(x - goal, 1e-300), np.inf)
            x = np.maximum(x + reach.min() * (goal - x), 0)
            is_free[reach.argmin()] = False
            continue
        x = goal
        descent = np.where(is_free, 0, moments - gram @ x)
        if descent.max() <= tolerance:
            break
        is_free[descent.argmax()] = True
    return x


def _solve_free(gram: Floats, moments: Floats, is_free: Mask) -> Floats:
    """The minimum with all but the free coordinates held at 0."""
    x = np.zeros(len(moments))
    x[is_free] = np.linalg.solve(gram[np.ix_(is_free, is_free)], moments[is_free])
    return x
