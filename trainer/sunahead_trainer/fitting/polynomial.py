"""Fit the polynomial's coefficients with an optimizer."""

import numpy as np

from sunahead.arrays import Floats, Ints, rounded
from sunahead.features.situation import INPUTS
from sunahead.models.polynomial import Polynomial, expand
from sunahead_trainer.fitting.task import Task

MEMBERS, ITERATIONS = 100, 1000
# The paper's form, cubic in the light and quadratic in the temperature, and the products that the sun's height brings.
CURVED_TERMS = (
    ("index_1", "index_1"),
    ("index_1", "index_1", "index_1"),
    ("temp_change", "temp_change"),
    ("index_last", "flicker"),
    ("index_1", "spread"),
    ("index_1", "sun_now"),
    ("index_1", "sun_then"),
    ("index_12", "sun_now"),
)


def fit(task: Task) -> Polynomial:
    terms, examples = _terms(), task.examples
    columns = expand(examples.inputs, terms)
    weighted = columns.T * examples.weights
    gram = weighted @ columns + task.ridge * np.diag(np.arange(len(terms)) > 0)
    moments = weighted @ examples.targets
    if task.optimizer is None:
        return Polynomial(terms, rounded(np.linalg.solve(gram, moments)))

    # The terms are nearly collinear, which leaves a valley too narrow for a swarm. In uncorrelated coordinates no
    # coefficient can exceed the root of the targets' sum of squares. The box is twice that, because a swarm sticks to
    # a wall that lies near the answer.
    reach = np.sqrt(examples.weights @ examples.targets**2)
    basis = 2 * reach * np.linalg.inv(np.linalg.cholesky(gram))

    def squared_error(points: Floats) -> Floats:
        coefficients = (2 * points - 1) @ basis
        return np.asarray(((coefficients @ gram - 2 * moments) * coefficients).sum(axis=1) + reach**2)

    best = task.search(squared_error, np.full(len(terms), 0.5), MEMBERS, ITERATIONS)
    return Polynomial(terms, rounded((2 * best - 1) @ basis))


def _terms() -> Ints:
    named = [(), *((name,) for name in INPUTS), *CURVED_TERMS]
    return np.array([[*map(INPUTS.index, term), *[len(INPUTS)] * (3 - len(term))] for term in named])
