"""The gradient half of hybrid learning (Jang 1993). The objective does the other half, by least squares."""

from collections import deque

import numpy as np

from sunahead_trainer.optimizers.search import Search, bounded

FIRST_STEP = 0.05


def hybrid(search: Search) -> None:
    """Steps have a set length, which grows after four falls of the error in a row and shrinks when it seesaws."""
    point, length, previous = search.best, FIRST_STEP, np.inf
    falls: deque[bool] = deque(maxlen=4)
    for _ in search.rounds():
        error, gradient = search.score_with_gradient(point)
        falls.append(error < previous)
        previous = error
        if list(falls) == [True] * 4:
            length *= 1.1
        elif list(falls) == [False, True] * 2:
            length *= 0.9
        point = bounded(point - length * gradient / (np.linalg.norm(gradient) + 1e-30))
