"""One predictor's worth of fitting."""

from dataclasses import dataclass

import numpy as np

from sunahead.arrays import Floats
from sunahead_trainer.fitting.examples import Examples
from sunahead_trainer.optimizers.search import Objective, Optimizer, Search

RIDGE_AT_ONE_HOUR = 50.0


@dataclass(frozen=True)
class Task:
    """Scaled examples for one lead. Without an optimizer, a family does what least squares alone can."""

    examples: Examples
    lead_minutes: int
    optimizer: Optimizer | None
    rng: np.random.Generator

    @property
    def ridge(self) -> float:
        """It grows with the lead: far ahead there is little signal, and a day's examples are nearly one example."""
        return RIDGE_AT_ONE_HOUR * self.lead_minutes / 60

    def search(self, objective: Objective, guess: Floats, members: int, iterations: int) -> Floats:
        """The best point found in the unit cube."""
        if self.optimizer is None:
            return guess
        search = Search(objective, len(guess), members, iterations, self.rng, guess)
        self.optimizer(search)
        return search.best
