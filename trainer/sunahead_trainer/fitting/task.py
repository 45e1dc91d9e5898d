"""The task of fitting one predictor: its examples, its settings and its optimizer."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sunahead.base.numeric import Floats, Ints
from sunahead_trainer.fitting.examples import Examples
from sunahead_trainer.fitting.settings import FitSettings
from sunahead_trainer.optimizers.search import GradientObjective, Objective, Optimizer, Search, Trace

RIDGE_AT_ONE_HOUR = 50.0
# The papers use none. This much only keeps their equations solvable.
MIN_RIDGE = 1e-3
VALIDATION_SHARE = 0.35
FINALISTS = 15
# Past this lead, rules on the moment of issue only fit noise.
MAX_MOMENTARY_LEAD_MINUTES = 240
MOMENTARY_INPUTS = ("index_last", "spread")


@dataclass(frozen=True)
class FitTask:
    """All that a family needs to fit the predictor of one lead. The examples are scaled, and `names` are their columns.

    Without an optimizer, a family uses least squares or its default hyperparameters. `max_bytes` is the predictor's
    share of the model file, and `prior_index` the starter model's prediction for each example. An ANFIS's search
    scores its candidates on at most `max_search_examples`.
    """

    examples: Examples
    names: tuple[str, ...]
    lead_minutes: int
    settings: FitSettings
    optimizer: Optimizer | None
    rng: np.random.Generator
    max_bytes: int = 100_000
    prior_index: Floats | None = None
    max_search_examples: int = 8000
    traces: list[Trace] = field(default_factory=list)

    @property
    def ridge(self) -> float:
        """The ridge penalty. It grows with the lead, as the signal fades and a day's examples become alike."""
        return MIN_RIDGE if self.settings.as_published else RIDGE_AT_ONE_HOUR * self.lead_minutes / 60

    def columns_of(self, names: Sequence[str]) -> Ints:
        """Return the column numbers of those names that are among the inputs."""
        return np.array([self.names.index(name) for name in names if name in self.names], dtype=np.int64)

    def usable_premises(self, premises: Sequence[tuple[str, ...]]) -> list[tuple[str, ...]]:
        """Return those sets of premise inputs that are among the inputs, and suit the lead."""
        usable = set(self.names)
        if self.lead_minutes > MAX_MOMENTARY_LEAD_MINUTES:
            usable -= set(MOMENTARY_INPUTS)
        return [premise for premise in premises if set(premise) <= usable]

    def search(
        self,
        objective: Objective,
        dimensions: int,
        gradient: GradientObjective | None = None,
        final: Objective | None = None,
    ) -> Floats:
        """Return the point of the unit cube with the lowest mean squared error found. The first guess is its centre.

        Where `objective` is only an estimate, `final` decides among the last points that led each search.
        """
        guess = np.full(dimensions, 0.5)
        if self.optimizer is None:
            return guess
        settings = self.settings
        runs = []
        for _ in range(settings.runs):
            run = Search(objective, dimensions, settings.members, settings.evaluations, self.rng, guess, gradient)
            self.optimizer(run)
            self.traces.append(run.trace)
            runs.append(run)
        if final:
            finalists = np.array([point for run in runs for point in run.leaders[-FINALISTS:]])
            return np.asarray(finalists[np.nanargmin(final(finalists))])
        return min(runs, key=lambda run: run.best_error).best


def split_by_time(examples: Examples) -> tuple[Examples, Examples]:
    """Return the earlier examples, to train a candidate on, and the later ones, to validate it on."""
    boundary = int(len(examples) * (1 - VALIDATION_SHARE))
    return examples[:boundary], examples[boundary:]


def log_scale(point: Floats, *ranges: tuple[float, float]) -> Floats:
    """Map each coordinate of a point in the unit cube to its range, as low (high / low) ^ coordinate."""
    lows, highs = np.transpose(ranges)
    return np.asarray(lows * (highs / lows) ** point)
