"""The model families, by the names that --family takes."""

import importlib
from dataclasses import dataclass

from sunahead.models.predictor import Predictor
from sunahead_trainer.fitting.task import Task
from sunahead_trainer.optimizers.catalogue import OPTIMIZERS

LEAST_SQUARES, HYBRID, BACKPROP = "least-squares", "hybrid", "backprop"


@dataclass(frozen=True)
class Family:
    """`own_optimizers` are its ways of fitting besides the population optimizers."""

    module: str
    default_optimizer: str
    members: int
    evaluations: int
    own_optimizers: tuple[str, ...] = ()

    @property
    def optimizers(self) -> tuple[str, ...]:
        return (*OPTIMIZERS, *self.own_optimizers)

    def fit(self, task: Task) -> Predictor:
        """Imported on demand, since scikit-learn takes a second to load and most runs have no use for it."""
        predictor: Predictor = importlib.import_module(f"{__package__}.{self.module}").fit(task)
        return predictor


FAMILIES = {
    "anfis": Family("anfis", "pso", 12, 192, (HYBRID, LEAST_SQUARES)),
    "polynomial": Family("polynomial", "depso", 40, 40_000, (LEAST_SQUARES,)),
    "svr": Family("svr", "firefly", 10, 80),
    "svr-classes": Family("svr_classes", "firefly", 8, 40),
    "mlp": Family("mlp", BACKPROP, 6, 24, (BACKPROP,)),
    "rbfnn": Family("rbfnn", LEAST_SQUARES, 8, 64, (LEAST_SQUARES,)),
}
