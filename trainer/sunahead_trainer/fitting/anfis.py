"""Fit ANFIS: rules from fuzzy c-means, premises by an optimizer, consequents by ridge regression."""

import numpy as np

from sunahead.arrays import Floats, Ints, rounded
from sunahead.features.situation import INPUTS
from sunahead.models.anfis import Anfis, RuleBase
from sunahead.models.predictor import with_constant
from sunahead_trainer.fitting.cmeans import fuzzy_cmeans
from sunahead_trainer.fitting.examples import Examples
from sunahead_trainer.fitting.task import Task

PREMISES = (
    ("index_1", "spread", "sun_now"),
    ("index_last", "index_4", "sun_then"),
    ("index_12", "usual_then", "east_then"),
)
RULES = 5
MEMBERS, ITERATIONS = 12, 15
SEARCH_EXAMPLES = 8000
LATER_SHARE = 0.35
# Rules start this many cluster spreads wide. The search moves centres by up to one spread, and scales widths by this.
START_WIDTH = 2.0
WIDTH_FACTOR = 1.5


def fit(task: Task) -> Anfis:
    return Anfis(tuple(_fit_rule_base(task, np.array([*map(INPUTS.index, names)])) for names in PREMISES))


def _fit_rule_base(task: Task, premise_inputs: Ints) -> RuleBase:
    sample = task.examples.sample(SEARCH_EXAMPLES, task.rng)
    centres, spreads = fuzzy_cmeans(sample.inputs[:, premise_inputs], sample.weights, RULES, task.rng)
    spreads = np.maximum(spreads, 0.2)

    def premises(points: Floats) -> tuple[Floats, Floats]:
        shift, stretch = np.moveaxis((2 * points - 1).reshape(len(points), 2, *centres.shape), 1, 0)
        return centres + shift * spreads, START_WIDTH * spreads * WIDTH_FACTOR**stretch

    split = int(len(sample) * (1 - LATER_SHARE))
    earlier, later = (Consequents(part, premise_inputs) for part in (sample[:split], sample[split:]))

    def later_error(points: Floats) -> Floats:
        candidates = premises(points)
        return later.error(*candidates, earlier.solve(*candidates, task.ridge))

    best = task.search(later_error, np.full(2 * centres.size, 0.5), MEMBERS, ITERATIONS)
    best_centres, best_widths = (rounded(part[0], 3) for part in premises(best[None]))
    rules = RuleBase(premise_inputs, best_centres, best_widths, np.empty(0))
    return RuleBase(premise_inputs, best_centres, best_widths, np.round(_solve_exactly(rules, task), 5))


def _penalty(rules: int, columns: int, ridge: float) -> Floats:
    """Ridge on a linear model that all rules share, and on each rule's departure from it, with the shared part solved
    out. The shared constant is free, and the rules' own constants nearly so."""
    shared = np.append(np.full(columns - 1, ridge), 0)
    own = np.append(np.full(columns - 1, ridge), ridge / 4)
    coupling = own**2 / (shared + rules * own)
    return np.asarray(np.kron(np.eye(rules), np.diag(own)) - np.kron(np.ones((rules, rules)), np.diag(coupling)))


def _solve_exactly(rules: RuleBase, task: Task) -> Floats:
    count, columns = len(rules.centres), task.examples.inputs.shape[1] + 1
    gram, moments = _penalty(count, columns, task.ridge), np.zeros(count * columns)
    for first in range(0, len(task.examples), 4096):
        part = task.examples[first : first + 4096]
        root = np.sqrt(part.weights)
        design = (rules.strengths(part.inputs) * root[:, None])[:, :, None] * with_constant(part.inputs)[:, None]
        design = design.reshape(len(part), -1)
        gram += design.T @ design
        moments += design.T @ (root * part.targets)
    return np.asarray(np.linalg.solve(gram, moments), dtype=np.float64).reshape(count, columns)


class Consequents:
    """The linear half of ANFIS for a whole population of premises at once, in single precision.

    Every entry of the normal equations is a sum of a product of two strengths times a product of two inputs. The
    inputs' products never change, so one matrix product gives the equations of all members.
    """

    def __init__(self, examples: Examples, premise_inputs: Ints) -> None:
        premise, columns = examples.inputs[:, premise_inputs], with_constant(examples.inputs)
        self._quadratic = with_constant(np.column_stack([premise**2, premise])).T.astype(np.float32)
        self._columns = columns.astype(np.float32)
        self._targets, self._weights = examples.targets.astype(np.float32), examples.weights.astype(np.float32)
        left, right = np.triu_indices(columns.shape[1])
        self._products = self._columns[:, left] * self._columns[:, right] * self._weights[:, None]
        self._moments = self._columns * (self._weights * self._targets)[:, None]

    def solve(self, centres: Floats, widths: Floats, ridge: float) -> Floats:
        """Members by rules by columns."""
        strengths = self._strengths(centres, widths)
        (members, rules, rows), columns = strengths.shape, self._columns.shape[1]
        left, right = np.triu_indices(rules)
        sums = (strengths[:, left] * strengths[:, right]).reshape(-1, rows) @ self._products
        entry = _packed(rules)[:, None, :, None] * sums.shape[1] + _packed(columns)[None, :, None, :]
        gram = sums.reshape(members, -1)[:, entry.reshape(rules * columns, -1)] + _penalty(rules, columns, ridge)
        moments = (strengths.reshape(-1, rows) @ self._moments).reshape(members, -1, 1)
        return np.linalg.solve(gram, moments).reshape(members, rules, columns)

    def error(self, centres: Floats, widths: Floats, consequents: Floats) -> Floats:
        strengths = self._strengths(centres, widths)
        outputs = consequents.reshape(-1, consequents.shape[2]).astype(np.float32) @ self._columns.T
        misses = (strengths * outputs.reshape(strengths.shape)).sum(axis=1) - self._targets
        return np.asarray(misses**2 @ self._weights, dtype=np.float64)

    def _strengths(self, centres: Floats, widths: Floats) -> np.ndarray:
        """Members by rules by rows. A Gaussian's log is linear in x squared, x and 1."""
        sharpness = widths**-2
        constant = -0.5 * (sharpness * centres**2).sum(axis=2, keepdims=True)
        factors = np.concatenate([-0.5 * sharpness, sharpness * centres, constant], axis=2).astype(np.float32)
        logs = (factors.reshape(-1, factors.shape[2]) @ self._quadratic).reshape(*centres.shape[:2], -1)
        # The floor keeps products of strengths out of the denormal range, where arithmetic is many times slower.
        firing = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -20))
        return np.asarray(firing / firing.sum(axis=1, keepdims=True))


def _packed(size: int) -> Ints:
    """Where each entry of a symmetric matrix lies in its upper triangle, read by rows."""
    places = np.zeros((size, size), dtype=np.int64)
    places[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(places, places.T)
