"""The size of a model and of its search. Nothing heavy is imported here, so that --help is quick."""

from dataclasses import dataclass
from typing import Literal

Tuned = Literal["premises", "consequents", "both"]
# The least and the most that each whole number may be.
SETTING_RANGES = {
    "members": (4, 500),
    "evaluations": (1, 10**9),
    "runs": (1, 10**9),
    "rules": (1, 12),
    "classes": (1, 25),
}


@dataclass(frozen=True)
class FitSettings:
    """The fields' names are keys in model files.

    `evaluations` is the budget of one search, and the best of `runs` searches is kept. `bell` gives an ANFIS
    generalised bell memberships instead of Gaussian ones, and `tuned` is the part of it that is searched. With
    `soft_classes`, each weather class's SVR counts by its probability, and else only the likeliest does.
    `as_published` means no ridge, searches scored on the examples that they fit, and the paper's own bias correction.
    """

    members: int
    evaluations: int
    runs: int = 1
    rules: int = 5
    bell: bool = False
    tuned: Tuned = "premises"
    classes: int = 5
    soft_classes: bool = True
    bias_correction: bool = True
    as_published: bool = False


class SharedBudget(int):
    """A default that `compare` gives to all methods alike. Unlike a number that the user gave, it yields to --paper."""
