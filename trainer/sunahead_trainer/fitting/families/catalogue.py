"""The model families, by the names that --family takes."""

import importlib
from dataclasses import dataclass

from sunahead.models.predictor import Predictor
from sunahead_trainer.fitting.task import FitTask
from sunahead_trainer.optimizers.catalogue import OPTIMIZERS

LEAST_SQUARES = "least-squares"
HYBRID = "hybrid"
BACKPROP = "backprop"
UNTUNED = "untuned"


@dataclass(frozen=True)
class Family:
    """A model family: its module, its default search, and the optimizers that it takes besides the population ones."""

    module: str
    default_optimizer: str
    members: int
    evaluations: int
    extra_optimizers: tuple[str, ...] = ()

    @property
    def optimizers(self) -> tuple[str, ...]:
        return (*OPTIMIZERS, *self.extra_optimizers)

    def fit(self, task: FitTask) -> Predictor:
        """Call the module's `fit`. It is imported only now, since scikit-learn is slow to load and seldom needed."""
        predictor: Predictor = importlib.import_module(f"{__package__}.{self.module}").fit(task)
        return predictor


FAMILIES = {
    "anfis": Family("anfis", "pso", 12, 192, (HYBRID, LEAST_SQUARES)),
    "polynomial": Family("polynomial", "depso", 40, 40_000, (LEAST_SQUARES,)),
    "svr": Family("svr", "firefly", 10, 80, (UNTUNED,)),
    "svr-classes": Family("svr_classes", "firefly", 8, 40, (UNTUNED,)),
    "mlp": Family("mlp", BACKPROP, 6, 24, (BACKPROP,)),
    "rbfnn": Family("rbfnn", LEAST_SQUARES, 8, 64, (LEAST_SQUARES,)),
}
