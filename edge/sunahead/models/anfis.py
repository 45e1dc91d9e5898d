"""ANFIS: first-order Sugeno rules, each a linear model that holds in a fuzzy region of the inputs."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sunahead.arrays import Floats, Ints
from sunahead.models.predictor import positions, shares, with_constant
from sunahead.table import Table


@dataclass(frozen=True)
class RuleBase:
    """`centres` and `widths` are rules by premise inputs; `consequents` is rules by all inputs and a constant.

    Memberships are Gaussian, or with `slopes` generalised bells: 1 / (1 + |(x - centre) / width| ^ (2 slope)).
    """

    premise_inputs: Ints
    centres: Floats
    widths: Floats
    consequents: Floats
    slopes: Floats | None = None

    def strengths(self, inputs: Floats) -> Floats:
        """Normalised firing strengths, rows by rules."""
        distance = (inputs[:, None, self.premise_inputs] - self.centres) / self.widths
        logs = -0.5 * distance**2 if self.slopes is None else -np.log1p((distance**2) ** self.slopes)
        return shares(logs.sum(axis=2))

    def predict(self, inputs: Floats) -> Floats:
        return np.asarray((self.strengths(inputs) * (with_constant(inputs) @ self.consequents.T)).sum(axis=1))

    def to_json(self) -> dict[str, Any]:
        return {name: array.tolist() for name, array in vars(self).items() if array is not None}

    @classmethod
    def from_json(cls, table: Table, input_count: int) -> Self:
        premise_inputs = positions(table, "premise_inputs", None, below=input_count)
        centres = table.array("centres", None, len(premise_inputs))
        widths = table.array("widths", *centres.shape, low=1e-6)
        slopes = table.array("slopes", *centres.shape, low=0.1, high=6) if "slopes" in table else None
        return cls(premise_inputs, centres, widths, table.array("consequents", len(centres), input_count + 1), slopes)


@dataclass(frozen=True)
class Anfis:
    """The mean of one or more rule bases."""

    rule_bases: tuple[RuleBase, ...]

    def predict(self, inputs: Floats) -> Floats:
        return np.asarray(np.mean([base.predict(inputs) for base in self.rule_bases], axis=0))

    def to_json(self) -> dict[str, Any]:
        return {"rule_bases": [base.to_json() for base in self.rule_bases]}

    @classmethod
    def from_json(cls, table: Table, input_count: int) -> Self:
        return cls(tuple(RuleBase.from_json(base, input_count) for base in table.tables("rule_bases")))
