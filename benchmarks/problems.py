"""The speed benchmark's problems. Both our environment and the peers' import this, so it needs only numpy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

TEST_ROWS = 20_000
TERMS = 6
MAX_COEFFICIENT = 2.0


@dataclass(frozen=True)
class SpeedProblem:
    """A regression and its PSO budget. With `rules` the model is an ANFIS, and without them a six-term polynomial."""

    rows: int
    inputs: int
    rules: int | None
    members: int
    iterations: int
    by_gram_matrix: bool = False

    def data(self, test: bool = False) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng(int(test))
        rows = TEST_ROWS if test else self.rows
        x = rng.random((max(self.inputs, 3), rows))
        y = x[0] * (1 - 0.3 * x[1]) + 0.2 * x[0] * np.sin(2 * np.pi * x[2]) + rng.normal(0, 0.05, rows)
        if self.inputs == 8:
            y += 0.2 * x[3] * x[4] + 0.1 * np.cos(np.pi * x[5]) + 0.1 * x[6] ** 2 - 0.1 * x[7]
        return np.ascontiguousarray(x[: self.inputs].T), y

    def polynomial_objective(self, x: np.ndarray, y: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The mean squared error of each row of coefficients. Both sides search this very function."""
        columns = polynomial_terms(x)
        if not self.by_gram_matrix:
            return lambda points: ((points @ columns - y) ** 2).mean(axis=1)
        gram, moments, mean_square = columns @ columns.T / len(y), columns @ y / len(y), np.mean(y**2)
        return lambda points: ((points @ gram - 2 * moments) * points).sum(axis=1) + mean_square


def polynomial_terms(x: np.ndarray) -> np.ndarray:
    return np.vstack([np.vander(x[:, 0], 4).T, x[:, 1] ** 2, x[:, 1]])


PROBLEMS = {
    "small ANFIS": SpeedProblem(3216, 3, 2, 15, 150),
    "large ANFIS": SpeedProblem(35_000, 8, 8, 15, 150),
    "polynomial, by its rows": SpeedProblem(2100, 2, None, 100, 1000),
    "polynomial, by its Gram matrix": SpeedProblem(2100, 2, None, 100, 1000, by_gram_matrix=True),
}
