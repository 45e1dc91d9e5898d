"""P10 and P90, as offsets from the predicted index that depend on the conditions."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sunahead.arrays import Floats, Ints
from sunahead.models.predictor import positions
from sunahead.table import Table

INDEX_TERMS = 4
NARROWEST = 0.05


def conditions(index: Floats, inputs: Floats) -> Floats:
    """A cubic in the index, since doubt is greatest between overcast and clear, and then the given inputs."""
    return np.column_stack([np.vander(np.clip(index, 0, 1.1), INDEX_TERMS, increasing=True), inputs])


@dataclass(frozen=True)
class Band:
    """`coefficients` has a row for P10 and one for P90. `reach` moves each outward by that share of the width."""

    inputs: Ints
    coefficients: Floats
    reach: tuple[float, float] = (0.0, 0.0)

    def offsets(self, index: Floats, inputs: Floats) -> Floats:
        low, high = self.coefficients @ conditions(index, inputs[:, self.inputs]).T
        width = np.maximum(high - low, NARROWEST)
        return np.array([low - self.reach[0] * width, high + self.reach[1] * width])

    def to_json(self) -> dict[str, Any]:
        return {"inputs": self.inputs.tolist(), "coefficients": self.coefficients.tolist()}

    @classmethod
    def from_json(cls, table: Table, input_count: int) -> Self:
        count = 0 if table.values.get("inputs") == [] else None
        inputs = positions(table, "inputs", count, below=input_count)
        return cls(inputs, table.array("coefficients", 2, INDEX_TERMS + len(inputs)))
