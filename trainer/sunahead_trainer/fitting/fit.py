"""Fit a whole model to a history."""

from dataclasses import dataclass, replace

import numpy as np

from sunahead.arrays import Floats, rounded
from sunahead.config import STEP_MINUTES
from sunahead.features.situation import WEATHER, Timing
from sunahead.features.sky import SkyTracker
from sunahead.models.model import Anchor, Model, Scaler
from sunahead.readings.series import Series
from sunahead.site import Site
from sunahead.times import MINUTE
from sunahead_trainer.fitting.band import fit_band
from sunahead_trainer.fitting.curve import learn_sky
from sunahead_trainer.fitting.examples import collect
from sunahead_trainer.fitting.recipe import FAMILIES, Recipe
from sunahead_trainer.fitting.task import Task
from sunahead_trainer.optimizers.catalogue import OPTIMIZERS
from sunahead_trainer.progress import Progress

# Inputs are all of order 1. One that barely moved in training must not be blown up to look important.
SMALLEST_SCALE = 0.1


class TooLittleDataError(Exception):
    """No lead has enough pairs of a daylight reading and a later one."""


@dataclass(frozen=True)
class Fitted:
    """A model, and one typical row of inputs for each of its anchors."""

    model: Model
    sample_inputs: Floats


def timing_for(history: Series, step_seconds: int) -> Timing:
    """A model cannot learn slots shorter than the history's rows. It can still forecast them."""
    row_seconds = int(np.median(history.end - history.start))
    step = next(minutes * MINUTE for minutes in STEP_MINUTES if minutes * MINUTE >= max(step_seconds, row_seconds))
    return Timing(step, max(row_seconds, MINUTE))


def fit(site: Site, history: Series, step_seconds: int, recipe: Recipe, progress: Progress) -> Fitted:
    rng = np.random.default_rng(recipe.seed)
    timing, sky = timing_for(history, step_seconds), learn_sky(site, history)
    examples = collect(site, history, sky, timing, rng, progress)
    if not examples:
        raise TooLittleDataError
    nearest = examples[min(examples)].inputs
    scaler = Scaler(np.round(nearest.mean(axis=0), 3), rounded(np.maximum(nearest.std(axis=0), SMALLEST_SCALE), 3))

    anchors = []
    for lead in progress(list(examples), f"Fitting {recipe.family}"):
        scaled = replace(examples[lead], inputs=scaler(examples[lead].inputs))
        predictor = FAMILIES[recipe.family].fit(Task(scaled, lead, OPTIMIZERS.get(recipe.optimizer), rng))
        anchors.append(Anchor(lead, predictor, fit_band(predictor, scaled)))

    model = Model(
        id="",
        family=recipe.family,
        sensors=(*sky.climates, *(name for name in WEATHER if not np.isnan(history[name]).all())),
        timing=timing,
        sky=SkyTracker(site, sky, history).at(int(history.end[history["power_w"] > 0][-1])),
        scaler=scaler,
        anchors=tuple(anchors),
        training={},
    )
    return Fitted(model, np.array([np.median(part.inputs, axis=0) for part in examples.values()]))
