"""Fit a whole model to a history."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sunahead.base.numeric import Floats, Ints, Mask, fill_missing, round_significant
from sunahead.base.quantities import FORECAST_GHI
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import HOUR, iso
from sunahead.clearsky.model import WeatherFit
from sunahead.features.context import FeatureCache, IssueContext, Timing
from sunahead.features.inputs import sensors_for
from sunahead.forecast.hindcast import solar_days
from sunahead.forecast.measured import power_interval_seconds
from sunahead.learning.day import FULL_DAY_SECONDS
from sunahead.models import starter
from sunahead.models.anchors import Anchor, Scaler
from sunahead.models.model import Model
from sunahead.models.model_file import MAX_BYTES
from sunahead.solar import sun
from sunahead_trainer.fitting import weather_stage
from sunahead_trainer.fitting.band import fit_band
from sunahead_trainer.fitting.clear_sky import ClearSkyFit, fit_seasons
from sunahead_trainer.fitting.examples import Examples, collect_examples
from sunahead_trainer.fitting.families.catalogue import FAMILIES
from sunahead_trainer.fitting.recipe import Recipe
from sunahead_trainer.fitting.selection import UnfitHistoryError, choose_inputs, fit_scaler
from sunahead_trainer.fitting.task import FitTask
from sunahead_trainer.runtime.progress import Progress

# The part of the model file's size limit that is kept for everything but the predictors.
RESERVED_BYTES = 120_000
# More than any irradiance in kW/m2.
MIN_FORECAST_WM2 = 2


@dataclass(frozen=True)
class SearchStats:
    """What a fit's searches cost in all, and how the first one at the lead nearest to an hour converged.

    `model` is the recipe's label without the optimizer. `trace` has rows of evaluations and the best error by then.
    """

    model: str
    optimizer: str
    evaluations: int
    trace: Floats

    @classmethod
    def of(cls, recipe: Recipe, tasks: Sequence[FitTask]) -> "SearchStats":
        model = recipe.label.replace(f":{recipe.optimizer}", "")
        evaluations = sum(trace[-1][0] for task in tasks for trace in task.traces)
        hour_ahead = min(tasks, key=lambda task: abs(task.lead_minutes - 60))
        return cls(model, recipe.optimizer, evaluations, np.array(hour_ahead.traces[:1]).reshape(-1, 2))


@dataclass(frozen=True)
class FitResult:
    """A fitted model, with one typical row of inputs for each anchor and the statistics of its searches."""

    model: Model
    sample_inputs: Floats
    search_stats: SearchStats


def timing_for(history: Series, step_seconds: int) -> Timing:
    return Timing.of(step_seconds, power_interval_seconds(history))


class HistoryFitter:
    """Reads a history once, and fits a recipe to all of it, or to its days before some time.

    The model predicts the clear-sky index or, under a paper's recipe, hourly power as a share of capacity. Its choice
    of inputs and its clear-sky curve, which is the roof's geometry, always come from the whole history.
    """

    def __init__(
        self,
        site: Site,
        history: Series,
        step_seconds: int,
        recipe: Recipe,
        progress: Progress,
        clear_sky: ClearSkyFit | None = None,
    ) -> None:
        self._site = site
        self._history = history
        self._recipe = recipe
        self._progress = progress
        self._rng = np.random.default_rng(recipe.seed)
        self._names = choose_inputs(site, history, recipe)
        if recipe.outside_forecast and not _has_forecast_and_power(history).any():
            problem = (
                f"has no power beside a {FORECAST_GHI} over {MIN_FORECAST_WM2} W/m2 up to {iso(history.end[-1])[:10]}"
            )
            raise UnfitHistoryError(
                f"{problem}; check its unit, fill it with add-weather, or leave out --outside-forecast"
            )
        self._unit_w = site.capacity_w if recipe.paper else None
        self._clear_sky = clear_sky or ClearSkyFit(site, history)
        timing = timing_for(history, HOUR if recipe.paper else step_seconds)
        self._cache = FeatureCache(site, self._clear_sky.base_model(), timing, history, days=self._clear_sky.days)
        names = self._names + weather_stage.INPUTS if recipe.outside_forecast else self._names
        self._table = collect_examples(
            self._cache, history, names, recipe.preset.leads, self._unit_w, self._rng, progress
        )

    def fit(self, until: int | None = None) -> FitResult:
        """If the weather forecast begins only after `until`, the model has the starter's weather stage."""
        site, recipe, names, cache = self._site, self._recipe, self._names, self._cache
        history = self._history.between(0, until) if until else self._history
        examples = self._table.by_lead(until or math.inf)
        if not examples:
            raise UnfitHistoryError("its daylight rows are too scattered to learn from; give more whole days")
        local_examples = {lead: replace(part, inputs=part.inputs[:, : len(names)]) for lead, part in examples.items()}

        measured = history.measured_columns()
        is_own_anfis = recipe.family == "anfis" and not recipe.paper
        prior = starter.starter_model(site, cache.timing, measured) if is_own_anfis else None
        scaler, anchors, tasks = fit_anchors(local_examples, names, recipe, prior, self._rng, self._progress)
        tracker = self._clear_sky.tracker(self._clear_sky.base_model(until)) if until else cache.tracker
        last_power_time = int(history.end[history["power_w"] > 0][-1])
        clear_sky = tracker.for_model_file(last_power_time)
        if not until:  # seasons stand in for recent readings, and a trial always has those
            clear_sky = replace(clear_sky, seasons=fit_seasons(site, history, tracker, last_power_time))
        sensors = sensors_for(clear_sky, names, measured)
        model = Model("", recipe.family, sensors, cache.timing, clear_sky, names, scaler, anchors, {}, self._unit_w)
        if recipe.outside_forecast and _has_forecast_and_power(history).any():
            model = _with_own_weather_stage(model, cache, history, examples, self._rng)
        return FitResult(model, typical_inputs(local_examples, scaler), SearchStats.of(recipe, tasks))


def fit(site: Site, history: Series, step_seconds: int, recipe: Recipe, progress: Progress) -> FitResult:
    return HistoryFitter(site, history, step_seconds, recipe, progress).fit()


def _has_forecast_and_power(history: Series) -> Mask:
    return (history[FORECAST_GHI] > MIN_FORECAST_WM2) & (history["power_w"] > 0)


def _with_own_weather_stage(
    model: Model, cache: FeatureCache, history: Series, examples: Mapping[int, Examples], rng: np.random.Generator
) -> Model:
    """Return the model with a weather stage for this site, and the service's bias on its last paired days."""
    paired_ends = history.end[_has_forecast_and_power(history)]
    days = _full_days(cache.site, paired_ends, model.timing.reading_seconds)
    starter_stage = starter.with_weather_stage(model).weather_stage
    assert starter_stage
    stage = weather_stage.fit_site_stage(starter_stage, weather_stage.stage_examples(model, examples), days, rng)
    response = IssueContext(cache, paired_ends[-1:]).response
    bias = response.measured_wh / response.physical_wh / response.clear_sky_scale
    weather_fit = WeatherFit(*round_significant([cache.base_model.level_w, bias]).tolist())
    return replace(model, weather_stage=stage, clear_sky=replace(model.clear_sky, weather_fit=weather_fit))


def _full_days(site: Site, ends: Ints, row_seconds: int) -> int:
    """Count the days of these rows as learning on site does: one with few hours of high sun is only part of a day."""
    ends = ends[sun.elevation_deg(site, ends - row_seconds / 2) > sun.LOW_DEG]
    shares = [min(len(ends[day]) * row_seconds / FULL_DAY_SECONDS, 1) for day in solar_days(site, ends)]
    return max(round(sum(shares)), 1)


def fit_anchors(
    examples: Mapping[int, Examples],
    names: tuple[str, ...],
    recipe: Recipe,
    prior: Model | None,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Scaler, tuple[Anchor, ...], list[FitTask]]:
    """Fit one scaler, and a predictor and a band for each lead. An ANFIS is shrunk toward the `prior` model."""
    scaler = fit_scaler(examples[min(examples)].inputs, recipe.preset.span)
    max_bytes = (MAX_BYTES - RESERVED_BYTES) // len(examples)
    anchors = []
    tasks = []
    for lead in progress(list(examples), f"Fitting {recipe.family}"):
        inputs = examples[lead].inputs
        prior_index = None
        if prior and set(prior.inputs) <= set(names):
            prior_columns = [names.index(name) for name in prior.inputs]
            prior_index = prior.predict(inputs[:, prior_columns], np.full(len(inputs), float(lead)))[0]
        scaled = replace(examples[lead], inputs=scaler(inputs))
        task = FitTask(scaled, names, lead, recipe.settings, recipe.rule, rng, max_bytes, prior_index)
        predictor = FAMILIES[recipe.family].fit(task)
        anchors.append(Anchor(lead, predictor, fit_band(predictor, task)))
        tasks.append(task)
    return scaler, tuple(anchors), tasks


def typical_inputs(examples: Mapping[int, Examples], scaler: Scaler) -> Floats:
    """Return the median of each input, leads by inputs."""
    return np.array([np.median(fill_missing(part.inputs, scaler.usual), axis=0) for part in examples.values()])
