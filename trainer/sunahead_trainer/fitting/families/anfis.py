"""Fit ANFIS: rules from fuzzy c-means, premises by an optimizer, consequents by ridge regression."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sunahead.base.numeric import Floats, Ints, round_significant
from sunahead.models.anfis import Anfis, RuleBase
from sunahead.models.predictor import with_constant
from sunahead_trainer.fitting.examples import Examples
from sunahead_trainer.fitting.families import joint, linear
from sunahead_trainer.fitting.families.consequents import PopulationSolver, normal_equations
from sunahead_trainer.fitting.families.premises import PremiseSpace
from sunahead_trainer.fitting.task import FitTask, split_by_time

# On the standard inputs there is one rule base for each of these. On others there is one, on all inputs.
PREMISES = (
    ("index_1", "spread", "sun_now"),
    ("index_last", "index_4", "sun_then"),
    ("index_12", "usual_then", "east_then"),
    ("index_last", "jitter", "top"),
    ("index_last",),
)
# Besides its premise inputs, a rule has its own coefficients for these. The rest are shared by all rules.
CONSEQUENT_INPUTS = ("index_last", "index_1", "flicker", "index_day", "usual_then", "east_then")


def fit(
    task: FitTask,
    premises: Sequence[tuple[str, ...]] = PREMISES,
    consequent_inputs: tuple[str, ...] = CONSEQUENT_INPUTS,
) -> Anfis:
    """Fit each rule base to the residuals of a linear model, and then solve for all the consequents together."""
    premises = task.usable_premises(premises)
    if not premises or not set(consequent_inputs) <= set(task.names):
        return Anfis((_fit_rule_base(task, np.arange(len(task.names))),))
    shared = joint.solve(task, Anfis((), np.zeros(len(task.names) + 1))).consequents
    residuals = task.examples.targets - with_constant(task.examples.inputs) @ shared
    bases = []
    for premise in premises:
        names = tuple(dict.fromkeys(premise + consequent_inputs))
        columns = task.columns_of(names)
        examples = Examples(task.examples.inputs[:, columns], residuals, task.examples.weights)
        rules = _fit_rule_base(replace(task, examples=examples, names=names), np.arange(len(premise)))
        bases.append(replace(rules, premise_inputs=columns[: len(premise)], consequent_inputs=columns))
    anfis = Anfis(tuple(bases), shared)
    return joint.solve(task, anfis) if task.settings.tuned == "premises" else anfis


def _fit_rule_base(task: FitTask, premise_inputs: Ints) -> RuleBase:
    space = PremiseSpace(task, premise_inputs)
    searched = task.settings.tuned if task.optimizer else None
    if searched == "both":
        return _search_both(task, space)
    point = _search_premises(task, space) if searched == "premises" else space.centre
    rules = _round_premises(space.rule_base(point))
    gram, moments = normal_equations(rules, task.examples, task.ridge)
    if searched == "consequents":
        constant = np.tile(np.eye(len(task.names) + 1)[-1], len(rules.centres))
        consequents = linear.search(task, gram, moments, constant)
    else:
        consequents = linear.solve(gram, moments)
    return replace(rules, consequents=np.round(consequents.reshape(len(rules.centres), -1), 5))


def _round_premises(rules: RuleBase) -> RuleBase:
    centres = round_significant(rules.centres, 3)
    widths = round_significant(rules.widths, 3)
    slopes = None if rules.slopes is None else round_significant(rules.slopes, 3)
    return replace(rules, centres=centres, widths=widths, slopes=slopes)


def _search_premises(task: FitTask, space: PremiseSpace) -> Floats:
    """Return the best point of the space. Each candidate's consequents are solved by least squares.

    A paper scores them on the examples that they fit. If those are many, the candidates race on a sample, and only the
    leaders are scored on all.
    """
    sample = task.examples.sample(task.max_search_examples, task.rng)
    in_sample = task.settings.as_published
    training, validation = (sample, sample) if in_sample else split_by_time(sample)
    solver = PopulationSolver(training, space.inputs)
    validator = solver if in_sample else PopulationSolver(validation, space.inputs)

    def errors(points: Floats, solver: PopulationSolver = solver, validator: PopulationSolver = validator) -> Floats:
        premises = space.premises(points)
        strengths = solver.strengths(premises)
        consequents = solver.solve(strengths, task.ridge)
        return validator.errors(strengths if in_sample else validator.strengths(premises), consequents)

    def errors_on_all(points: Floats) -> Floats:
        whole = PopulationSolver(task.examples, space.inputs)
        return errors(points, whole, whole)

    def error_and_gradient(point: Floats) -> tuple[float, Floats]:
        """Hybrid learning descends on the training error, and keeps the epoch with the lowest validation error."""
        strengths = solver.strengths(space.premises(point[None]))
        rules = replace(space.rule_base(point), consequents=solver.solve(strengths, task.ridge)[0])
        training_error, gradient = space.error_and_gradient(rules, training)
        error = training_error if in_sample else validation.error_of(rules)
        return error, gradient

    is_race = in_sample and len(sample) < len(task.examples)
    return task.search(errors, space.dimensions, error_and_gradient, errors_on_all if is_race else None)


def _search_both(task: FitTask, space: PremiseSpace) -> RuleBase:
    """Search premises and consequents. These start from least squares, and may move by a quarter of their RMS."""
    gram, moments = normal_equations(space.rule_base(space.centre), task.examples, task.ridge)
    start = linear.solve(gram, moments).reshape(task.settings.rules, -1)
    max_change = 0.25 * np.sqrt(np.mean(start**2))
    solver = PopulationSolver(task.examples, space.inputs)

    def consequents(points: Floats) -> Floats:
        offsets = 2 * points[:, space.dimensions :] - 1
        return np.asarray(start + max_change * offsets.reshape(-1, *start.shape))

    def errors(points: Floats) -> Floats:
        strengths = solver.strengths(space.premises(points[:, : space.dimensions]))
        return solver.errors(strengths, consequents(points))

    best = task.search(errors, space.dimensions + start.size)
    rules = _round_premises(space.rule_base(best[: space.dimensions]))
    return replace(rules, consequents=np.round(consequents(best[None])[0], 5))
