"""Fit the starter model: one set of rules for many sites, each seen as a new site's agent would see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.features.context import FeatureCache, Timing
from sunahead.forecast.hindcast import solar_days
from sunahead.models import model_file, starter
from sunahead.models.model import Model
from sunahead_trainer.fitting import weather_stage
from sunahead_trainer.fitting.examples import Examples, collect_examples
from sunahead_trainer.fitting.fit import fit_anchors, timing_for
from sunahead_trainer.fitting.presets import OWN
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.runtime.progress import Progress

# A site's weight is the square root of its history's length, so that a long one does not outweigh the rest.
TYPICAL_EXAMPLES = 8000
TYPICAL_DAYS = 200


@dataclass(frozen=True)
class SiteExamples:
    """One site's training examples, by lead in minutes, and the days that they come from."""

    site_id: str
    examples: dict[int, Examples]
    days: int


def collect_site_examples(
    site: Site, history: Series, step_seconds: int, progress: Progress, with_weather: bool = False
) -> SiteExamples:
    clear_sky = starter.guess_clear_sky(site, history.measured_columns())
    timing = timing_for(history, max(step_seconds, starter.MIN_STEP_SECONDS))
    cache = FeatureCache(site, clear_sky, timing, history)
    names = OWN.inputs + weather_stage.INPUTS if with_weather else OWN.inputs
    examples = collect_examples(cache, history, names, OWN.leads, None, np.random.default_rng(0), progress).by_lead()
    return SiteExamples(site.id, examples, len(solar_days(site, history.end[history["power_w"] > 0])))


def fit_starter(sites: Sequence[SiteExamples], progress: Progress) -> Model:
    """Fit the local stage to the pooled examples.

    The ANFIS premises stay as clustered: a search would need validation data like that of the sites to come.
    """
    recipe = make_recipe(optimizer="least-squares")
    pooled = _pooled([site.examples for site in sites], lambda _, part: np.sqrt(TYPICAL_EXAMPLES / len(part)))
    scaler, anchors, _ = fit_anchors(pooled, OWN.inputs, recipe, None, np.random.default_rng(0), progress)
    record = {**recipe.record(), "sites": [site.site_id for site in sites]}
    timing = Timing.of(starter.MIN_STEP_SECONDS, 0)
    clear_sky = starter.guess_clear_sky(starter.ANYWHERE)
    return Model("", "anfis", ("power_w",), timing, clear_sky, OWN.inputs, scaler, anchors, record)


def add_weather_stage(model: Model, sites: Sequence[SiteExamples]) -> Model:
    """Return the starter with a weather stage, fitted to sites whose examples were collected `with_weather`."""
    examples = [weather_stage.stage_examples(model, site.examples) for site in sites]
    days = [np.sqrt(TYPICAL_DAYS * site.days) for site in sites]
    pooled = _pooled(examples, lambda number, part: TYPICAL_EXAMPLES * days[number] / TYPICAL_DAYS / len(part))
    stage = weather_stage.fit_starter_stage(pooled, sum(days), np.random.default_rng(0))
    record = {**model.training, "weather_sites": [site.site_id for site in sites]}
    return replace(model, weather_stage=stage, training=record)


def render_starter(model: Model) -> str:
    """Return the text of the starter's file."""
    return model_file.render(model, starter.ANYWHERE, np.tile(model.scaler.usual, (len(model.anchors), 1)))


def _pooled(sites: Sequence[dict[int, Examples]], weight_of: Callable[[int, Examples], float]) -> dict[int, Examples]:
    """Join the sites' examples for each lead. `weight_of` takes a site's number and its examples."""
    pooled = {}
    for lead in sorted({lead for examples in sites for lead in examples}):
        parts = {number: examples[lead] for number, examples in enumerate(sites) if lead in examples}
        weighted = [replace(part, weights=part.weights * weight_of(number, part)) for number, part in parts.items()]
        pooled[lead] = Examples.joined(weighted)
    return pooled
