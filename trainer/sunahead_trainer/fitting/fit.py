"""Fit a whole model to a history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sunahead.arrays import Floats, or_else
from sunahead.features.inputs import sensors_for
from sunahead.features.situation import Observer, Timing
from sunahead.features.sky import OUTSIDE_LIGHT
from sunahead.models import builtin
from sunahead.models.file import LIMIT_BYTES
from sunahead.models.model import Anchor, Model, Scaler
from sunahead.readings.series import Series
from sunahead.site import Site
from sunahead.times import HOUR
from sunahead_trainer.fitting import refinement
from sunahead_trainer.fitting.band import fit_band
from sunahead_trainer.fitting.curve import learn_sky
from sunahead_trainer.fitting.examples import Examples, collect
from sunahead_trainer.fitting.families.catalogue import FAMILIES
from sunahead_trainer.fitting.recipe import Recipe
from sunahead_trainer.fitting.selection import UnfitHistoryError, choose_inputs, fit_scaler
from sunahead_trainer.fitting.task import Task
from sunahead_trainer.progress import Progress
from sunahead_trainer.replay import power_seconds

# Of the file's limit, what is left when the predictors have had theirs.
RESERVED_BYTES = 120_000


@dataclass(frozen=True)
class Effort:
    """All the evaluations of a fit, and the course of one search: rows of evaluations and the best error by then."""

    model: str
    optimizer: str
    evaluations: int
    trace: Floats

    @classmethod
    def of(cls, recipe: Recipe, tasks: Sequence[Task]) -> "Effort":
        shown = min(tasks, key=lambda task: abs(task.lead_minutes - 60)).traces
        total = sum(trace[-1][0] for task in tasks for trace in task.traces)
        return cls(
            recipe.label.replace(f":{recipe.optimizer}", ""),
            recipe.optimizer,
            total,
            np.array(shown[0] if shown else []).reshape(-1, 2),
        )


@dataclass(frozen=True)
class Fitted:
    """`sample_inputs` has one typical row for each anchor."""

    model: Model
    sample_inputs: Floats
    effort: Effort


def timing_for(history: Series, step_seconds: int) -> Timing:
    return Timing.of(step_seconds, power_seconds(history))


def fit(site: Site, history: Series, step_seconds: int, recipe: Recipe, progress: Progress) -> Fitted:
    """The papers predict hourly means of power itself. Without one, the target is the clear-sky index."""
    rng, names = np.random.default_rng(recipe.seed), choose_inputs(site, history, recipe)
    if recipe.outside_forecast and not (history[OUTSIDE_LIGHT] > 0).any():
        raise UnfitHistoryError(f"has no values of {OUTSIDE_LIGHT}; leave out --outside-forecast")
    unit_w, sky = site.capacity_w if recipe.paper else None, learn_sky(site, history, recipe.outside_forecast)
    observer = Observer(site, sky, timing_for(history, HOUR if unit_w else step_seconds), history)
    columns = names + refinement.INPUTS * recipe.outside_forecast
    if not (examples := collect(observer, history, columns, recipe.design.leads, unit_w, rng, progress)):
        raise UnfitHistoryError("its daylight rows are too scattered to learn from; give more whole days")
    local = {lead: replace(part, inputs=part.inputs[:, : len(names)]) for lead, part in examples.items()}

    measured = history.measured()
    prior = builtin.starter(site, observer.timing, measured) if recipe.family == "anfis" and not unit_w else None
    scaler, anchors, tasks = fit_anchors(local, names, recipe, prior, rng, progress)
    sky = observer.skies.to_ship(int(history.end[history["power_w"] > 0][-1]))
    sensors = sensors_for(sky, names, measured)
    model = Model("", recipe.family, sensors, observer.timing, sky, names, scaler, anchors, {}, unit_w)
    if recipe.outside_forecast:
        model = replace(model, outside=refinement.fit_refinement(model, examples, rng))
    return Fitted(model, typical_inputs(local, scaler), Effort.of(recipe, tasks))


def fit_anchors(
    examples: Mapping[int, Examples],
    names: tuple[str, ...],
    recipe: Recipe,
    prior: Model | None,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Scaler, tuple[Anchor, ...], list[Task]]:
    scaler = fit_scaler(examples[min(examples)].inputs, recipe.design.span)
    anchors, tasks, share_bytes = [], [], (LIMIT_BYTES - RESERVED_BYTES) // len(examples)
    for lead in progress(list(examples), f"Fitting {recipe.family}"):
        inputs, advice = examples[lead].inputs, None
        if prior and set(prior.inputs) <= set(names):
            advice = prior.predict(inputs[:, list(map(names.index, prior.inputs))], np.full(len(inputs), float(lead)))[
                0
            ]
        scaled = replace(examples[lead], inputs=scaler(inputs))
        tasks.append(task := Task(scaled, names, lead, recipe.settings, recipe.rule, rng, share_bytes, advice))
        predictor = FAMILIES[recipe.family].fit(task)
        anchors.append(Anchor(lead, predictor, fit_band(predictor, task)))
    return scaler, tuple(anchors), tasks


def typical_inputs(examples: Mapping[int, Examples], scaler: Scaler) -> Floats:
    return np.array([np.median(or_else(part.inputs, scaler.usual), axis=0) for part in examples.values()])
