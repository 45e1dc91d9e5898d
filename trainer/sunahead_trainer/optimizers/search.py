"""What every optimizer works on: the unit cube, a budget of evaluations, and the best point so far."""

from collections.abc import Callable, Iterator

import numpy as np

from sunahead.arrays import Floats

Objective = Callable[[Floats], Floats]
"""Scores a whole population at once: members by coordinates in, one error for each member out."""


class Search:
    def __init__(
        self,
        objective: Objective,
        dimensions: int,
        members: int,
        iterations: int,
        rng: np.random.Generator,
        guess: Floats | None = None,
    ) -> None:
        self.rng, self.shape = rng, (members, dimensions)
        self.best, self.best_error = np.full(dimensions, 0.5), np.inf
        self.evaluations = 0
        self._objective, self._guess, self._budget = objective, guess, members * (iterations + 1)

    def start(self) -> tuple[Floats, Floats]:
        """A random population and its errors. The guess is among it, so the result is never worse than that."""
        points = self.uniform()
        if self._guess is not None:
            points[0] = self._guess
        return points, self.score(points)

    def rounds(self) -> Iterator[float]:
        """The share of the budget spent, before each iteration that it still allows."""
        while self.evaluations < self._budget:
            yield self.evaluations / self._budget

    def uniform(self) -> Floats:
        """A fresh draw on [0, 1] for each coordinate of each member."""
        return self.rng.random(self.shape)

    def score(self, points: Floats) -> Floats:
        errors = np.asarray(self._objective(points), dtype=np.float64)
        errors = np.where(np.isfinite(errors), errors, np.inf)
        self.evaluations += len(points)
        if errors[leader := errors.argmin()] < self.best_error:
            self.best, self.best_error = points[leader].copy(), float(errors[leader])
        return errors

    def keep_better(self, points: Floats, errors: Floats, trials: Floats) -> None:
        """Score the trials, and put each in place of its member if it is no worse."""
        trial_errors = self.score(trials)
        better = trial_errors <= errors
        points[better], errors[better] = trials[better], trial_errors[better]

    def others(self, count: int) -> list[np.ndarray]:
        """For each member, `count` different other members, as that many index arrays."""
        members = self.shape[0]
        taken = [np.arange(members)]
        for used in range(1, count + 1):
            pick = self.rng.integers(members - used, size=members)
            for earlier in np.sort(taken, axis=0):
                pick += pick >= earlier
            taken.append(pick)
        return taken[1:]


Optimizer = Callable[[Search], None]
