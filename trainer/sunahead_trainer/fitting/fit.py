"""Fit a whole model to a history."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sunahead.arrays import Floats, or_else
from sunahead.config import STEP_MINUTES
from sunahead.features.inputs import SENSORS
from sunahead.features.situation import Observer, Timing
from sunahead.models.file import LIMIT_BYTES
from sunahead.models.model import Anchor, Model
from sunahead.readings.series import Series
from sunahead.site import Site
from sunahead.times import HOUR, MINUTE
from sunahead_trainer.fitting.band import fit_band
from sunahead_trainer.fitting.curve import learn_sky
from sunahead_trainer.fitting.examples import collect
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
    """A model cannot learn slots shorter than the history's rows. It can still forecast them."""
    row_seconds = power_seconds(history)
    step = next(minutes * MINUTE for minutes in STEP_MINUTES if minutes * MINUTE >= max(step_seconds, row_seconds))
    return Timing(step, max(row_seconds, MINUTE))


def fit(site: Site, history: Series, step_seconds: int, recipe: Recipe, progress: Progress) -> Fitted:
    """The papers predict hourly means of power itself. Without one, the target is the clear-sky index."""
    rng, design, names = np.random.default_rng(recipe.seed), recipe.design, choose_inputs(site, history, recipe)
    unit_w = site.capacity_w if recipe.paper else None
    observer = Observer(site, learn_sky(site, history), timing_for(history, HOUR if unit_w else step_seconds), history)
    if not (examples := collect(observer, history, names, design.leads, unit_w, rng, progress)):
        raise UnfitHistoryError("its daylight rows are too scattered to learn from; give more whole days")
    scaler = fit_scaler(examples[min(examples)].inputs, design.span)

    anchors, tasks, share_bytes = [], [], (LIMIT_BYTES - RESERVED_BYTES) // len(examples)
    for lead in progress(list(examples), f"Fitting {recipe.family}"):
        scaled = replace(examples[lead], inputs=scaler(examples[lead].inputs))
        tasks.append(task := Task(scaled, names, lead, recipe.settings, recipe.rule, rng, share_bytes))
        predictor = FAMILIES[recipe.family].fit(task)
        anchors.append(Anchor(lead, predictor, fit_band(predictor, task)))

    sky = observer.skies.at(int(history.end[history["power_w"] > 0][-1]))
    used = [sensor for name in names if (sensor := SENSORS[name]) and not np.isnan(history[sensor]).all()]
    model = Model(
        id="",
        family=recipe.family,
        sensors=tuple(dict.fromkeys([*sky.climates, *used])),
        timing=observer.timing,
        sky=sky,
        inputs=names,
        scaler=scaler,
        anchors=tuple(anchors),
        training={},
        unit_w=unit_w,
    )
    typical = np.array([np.median(or_else(part.inputs, scaler.usual), axis=0) for part in examples.values()])
    return Fitted(model, typical, Effort.of(recipe, tasks))
