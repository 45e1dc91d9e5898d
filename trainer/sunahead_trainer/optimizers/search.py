"""What every optimizer works on: the unit cube, a budget of evaluations, and the best point so far."""

from collections.abc import Callable, Iterator

import numpy as np

from sunahead.base.numeric import Floats, Ints

Objective = Callable[[Floats], Floats]
"""Evaluates a whole population at once: members by coordinates in, one error for each member out."""
GradientObjective = Callable[[Floats], tuple[float, Floats]]
"""Evaluates one point, and returns its error and the error's gradient."""
Trace = list[tuple[int, float]]
"""The evaluations used and the best error so far, after each batch of evaluations."""


class Search:
    """One run of an optimizer. It evaluates points within the budget, and records the best of them."""

    def __init__(
        self,
        objective: Objective,
        dimensions: int,
        members: int,
        budget: int,
        rng: np.random.Generator,
        guess: Floats | None = None,
        gradient_objective: GradientObjective | None = None,
    ) -> None:
        self.rng = rng
        self.members = members
        self.dimensions = dimensions
        self.best = np.full(dimensions, 0.5) if guess is None else guess
        self.best_error = np.inf
        self.leaders: list[Floats] = []  # each point that has been the best, in turn
        self.trace: Trace = []
        self._evaluations = 0
        self._budget = budget
        self._guess = guess
        self._objective = objective
        self._gradient_objective = gradient_objective

    def initial_population(self) -> tuple[Floats, Floats]:
        """Return random points and their errors. The guess is among them, so the result is never worse than it."""
        points = self.uniform()
        if self._guess is not None:
            points[0] = self._guess
        return points, self.evaluate(points)

    def iterations(self) -> Iterator[float]:
        """Yield the share of the budget spent, before each iteration that the budget still allows."""
        while self._evaluations < self._budget:
            yield self._evaluations / self._budget

    def uniform(self) -> Floats:
        """Draw on [0, 1] for each coordinate of each member."""
        return self.rng.random((self.members, self.dimensions))

    def evaluate(self, points: Floats) -> Floats:
        """Return each point's error. It is infinite past the budget, and where the objective is not finite."""
        errors = np.full(len(points), np.inf)
        if allowed := min(len(points), self._budget - self._evaluations):
            values = self._objective(points[:allowed])
            np.copyto(errors[:allowed], values, where=np.isfinite(values))
            lowest = errors.argmin()
            self._record(points[lowest], errors[lowest], allowed)
        return errors

    def evaluate_with_gradient(self, point: Floats) -> tuple[float, Floats]:
        assert self._gradient_objective is not None
        error, gradient = self._gradient_objective(point)
        self._record(point, error, 1)
        return error, gradient

    def keep_better(self, points: Floats, errors: Floats, trials: Floats) -> Floats:
        """Evaluate the trials and return their errors. Each that is no worse overwrites its point and error."""
        trial_errors = self.evaluate(trials)
        better = trial_errors <= errors
        np.copyto(points, trials, where=better[:, None])
        np.copyto(errors, trial_errors, where=better)
        return trial_errors

    def other_members(self, count: int) -> list[Ints]:
        """Draw `count` different other members for each member, as that many index arrays."""
        taken = [np.arange(self.members)]
        for _ in range(count):
            drawn = self.rng.integers(self.members - len(taken), size=self.members)
            for index in np.sort(taken, axis=0):
                drawn += drawn >= index  # step over the members already taken
            taken.append(drawn)
        return taken[1:]

    def _record(self, point: Floats, error: float, evaluations: int) -> None:
        self._evaluations += evaluations
        if error < self.best_error:
            self.best = point.copy()
            self.best_error = float(error)
            self.leaders.append(self.best)
        self.trace.append((self._evaluations, self.best_error))


Optimizer = Callable[[Search], None]


def clip(values: Floats, low: float = 0.0, high: float = 1.0) -> Floats:
    """Do as np.clip does, without the overhead that would be a third of a small swarm's iteration."""
    return np.minimum(np.maximum(values, low), high)
