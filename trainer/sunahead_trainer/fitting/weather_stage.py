"""Fit the weather stage. It has the same rules everywhere, and only its consequents and its band are fitted.

The starter's is a ridge regression toward the physical model, on many sites. A site's own is one toward the starter's.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sunahead.base.numeric import Floats, round_significant
from sunahead.features.weather import inputs as weather
from sunahead.learning.refit import MIN_WEATHER_BASE_DAYS
from sunahead.models.anchors import Anchor, Scaler
from sunahead.models.anfis import Anfis, RuleBase
from sunahead.models.model import Model
from sunahead.models.weather_stage import LOCAL_INPUTS, WeatherStage, takeover, with_local
from sunahead_trainer.fitting.band import INDEX, fit_band, refit_band
from sunahead_trainer.fitting.examples import Examples
from sunahead_trainer.fitting.selection import UnfitHistoryError, fit_scaler
from sunahead_trainer.fitting.settings import FitSettings
from sunahead_trainer.fitting.task import FitTask

INPUTS = (*weather.NAMES, "index_1", "index_12", "sun_then", "east_then", "diffuse_shift")
NAMES = (*INPUTS, *LOCAL_INPUTS)
# The inputs are alike in size, and one scale for all keeps the ridge from favouring those that hardly vary.
INPUT_SCALE = 0.2
# Each anchor's lead, and the leads of the examples that it is fitted to. From half a day on, the lead hardly matters.
LEADS_MINUTES = {15: (5, 10, 15, 30), 60: (60,), 120: (120,), 240: (240,), 720: (960, 1440, 2400)}
# Each rule base's premise input, and the centres of its rules.
PREMISES = {"weather_index": (0.1, 0.4, 0.7, 1.0), "sun_then": (0.15, 0.38, 0.62, 0.85)}
# The inputs for which each rule has its own coefficients. At the last anchor, it has them for all.
CONSEQUENT_INPUTS = ("physical_then", "weather_index", "weather_now", "index_1", "east_then", "local")
WIDTH_IN_SPACINGS = 0.6
BAND_PREMISES = ((INDEX,), ("weather_index",), ("sun_then",))
# The ridge, as days of examples. The starter's is strong, because what holds at a few sites need not hold at the next.
STARTER_RIDGE_DAYS = 150.0
SITE_RIDGE_DAYS = 4.0
# Services differ most in what a dark forecast means. Below this weather index, the starter keeps ever closer to the
# physical model, and leaves it to each site to learn whether its own service is too gloomy.
DARK_INDEX = 0.5
MIN_EXAMPLES = 100


def stage_examples(model: Model, examples: Mapping[int, Examples]) -> dict[int, Examples]:
    """Return each anchor's examples, from those that have the model's inputs, `INPUTS` and a weather forecast."""
    first_column = len(model.inputs)
    by_anchor = {}
    for anchor_lead, leads in LEADS_MINUTES.items():
        parts = []
        for lead in examples.keys() & leads:
            covered = examples[lead][~np.isnan(examples[lead].inputs[:, first_column])]
            local = model.predict(covered.inputs[:, :first_column], np.full(len(covered), float(lead)))
            parts.append(replace(covered, inputs=with_local(covered.inputs[:, first_column:], local)))
        if sum(map(len, parts)) >= MIN_EXAMPLES:
            by_anchor[anchor_lead] = Examples.joined(parts)
    return by_anchor


def fit_starter_stage(examples: Mapping[int, Examples], days: float, rng: np.random.Generator) -> WeatherStage:
    """Fit the starter's stage to the `stage_examples` of several sites, which amount to `days`."""
    means = fit_scaler(examples[max(examples)].inputs, None).usual
    scaler = Scaler(means, np.full(len(means), INPUT_SCALE), means)
    anchors = []
    for lead, unscaled in examples.items():
        task = _task(unscaled, scaler, rng)
        prior = _physical_anfis(scaler, lead)
        darkness = np.maximum(1 - unscaled.inputs[:, NAMES.index("weather_index")] / DARK_INDEX, 0)
        residuals = task.examples.targets - prior.predict(task.examples.inputs)
        targets = task.examples.targets - takeover(np.array(lead)) * darkness * residuals
        predictor = _refitted(prior, replace(task.examples, targets=targets), STARTER_RIDGE_DAYS / days, share=1)
        anchors.append(Anchor(lead, predictor, fit_band(predictor, task, BAND_PREMISES)))
    return WeatherStage(INPUTS, scaler, tuple(anchors))


def fit_site_stage(
    starter: WeatherStage, examples: Mapping[int, Examples], days: int, rng: np.random.Generator
) -> WeatherStage:
    """Refit the starter's stage to a site's `stage_examples`, from so many days. An anchor without any is kept."""
    if not examples:
        raise UnfitHistoryError("has too few daylight rows with forecast_ghi_wm2; leave out --outside-forecast for now")
    share = days / (days + MIN_WEATHER_BASE_DAYS)
    anchors = {anchor.lead_minutes: anchor for anchor in starter.anchors}
    for lead, unscaled in examples.items():
        prior = anchors[lead]
        assert isinstance(prior.predictor, Anfis)
        task = _task(unscaled, starter.scaler, rng)
        predictor = _refitted(prior.predictor, task.examples, SITE_RIDGE_DAYS / days, share)
        anchors[lead] = Anchor(lead, predictor, refit_band(prior.band, predictor, task, share))
    return replace(starter, anchors=tuple(anchors.values()), days=days)


def _task(unscaled: Examples, scaler: Scaler, rng: np.random.Generator) -> FitTask:
    """A weather forecast says as much at any lead, so the band's ridge is always that of one hour."""
    examples = replace(unscaled, inputs=scaler(unscaled.inputs))
    return FitTask(examples, NAMES, 60, FitSettings(members=0, evaluations=0), None, rng)


def _refitted(prior: Anfis, examples: Examples, relative_ridge: float, share: float) -> Anfis:
    """Return the prior, with its consequents moved by `share` of the ridge regression on its residuals."""
    design = prior.design(examples.inputs)
    weighted = design.T * examples.weights / examples.weights.sum()
    residuals = examples.targets - design @ prior.consequents
    change = np.linalg.solve(weighted @ design + relative_ridge * np.eye(len(weighted)), weighted @ residuals)
    return prior.with_consequents(np.round(prior.consequents + share * change, 4))


def _physical_anfis(scaler: Scaler, lead_minutes: int) -> Anfis:
    """Return the stage's rules, with the consequents by which the physical model takes over from the local stage."""
    physical_weight = float(takeover(np.array(lead_minutes)))
    weights = np.zeros(len(NAMES))
    weights[NAMES.index("physical_then")] = physical_weight
    weights[NAMES.index("local")] = 1 - physical_weight
    shared = np.append(weights * scaler.scales, weights @ scaler.centres)
    inputs = NAMES if lead_minutes == max(LEADS_MINUTES) else CONSEQUENT_INPUTS
    return Anfis(tuple(_rule_base(scaler, premise, inputs) for premise in PREMISES), shared)


def _rule_base(scaler: Scaler, premise: str, inputs: tuple[str, ...]) -> RuleBase:
    centres = PREMISES[premise]
    column = NAMES.index(premise)
    scaled_centres: Floats = (np.array(centres)[:, None] - scaler.centres[column]) / scaler.scales[column]
    width = WIDTH_IN_SPACINGS * (scaled_centres[1, 0] - scaled_centres[0, 0])
    return RuleBase(
        premise_inputs=np.array([column]),
        centres=round_significant(scaled_centres, 3),
        widths=round_significant(np.full_like(scaled_centres, width), 3),
        consequents=np.zeros((len(centres), len(inputs) + 1)),
        consequent_inputs=np.array([NAMES.index(name) for name in inputs]),
    )
