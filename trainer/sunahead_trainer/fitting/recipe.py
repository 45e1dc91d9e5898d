"""What to fit, and with what."""

from collections.abc import Callable
from dataclasses import dataclass

from sunahead.errors import InputError, excerpt, suggest
from sunahead.models.predictor import Predictor
from sunahead_trainer.fitting import anfis, polynomial
from sunahead_trainer.fitting.task import Task
from sunahead_trainer.optimizers.catalogue import OPTIMIZERS

LEAST_SQUARES = "least-squares"


@dataclass(frozen=True)
class Family:
    fit: Callable[[Task], Predictor]
    default_optimizer: str


FAMILIES = {"anfis": Family(anfis.fit, "pso"), "polynomial": Family(polynomial.fit, "depso")}
DEFAULT_FAMILY = "anfis"


@dataclass(frozen=True)
class Recipe:
    family: str
    optimizer: str
    seed: int


def choose(family: str | None = None, optimizer: str | None = None, seed: int = 0) -> Recipe:
    family = family or DEFAULT_FAMILY
    if family not in FAMILIES:
        raise InputError(f"--family: unknown family {excerpt(family)}; {suggest(family, FAMILIES)}")
    optimizer = optimizer or FAMILIES[family].default_optimizer
    if optimizer not in (known := [*OPTIMIZERS, LEAST_SQUARES]):
        raise InputError(f"--optimizer: unknown optimizer {excerpt(optimizer)}; {suggest(optimizer, known)}")
    return Recipe(family, optimizer, seed)
