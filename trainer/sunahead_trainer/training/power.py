"""Train a power model: fit on the earlier days, score on the later ones, and then fit on all of them."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from sunahead import __version__
from sunahead.base.errors import InputError
from sunahead.base.numeric import Ints
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR, iso
from sunahead.config.file import Config
from sunahead.forecast.measured import usual_coverage
from sunahead.models import model_file
from sunahead.models.model import Model
from sunahead.solar import sun
from sunahead_trainer.evaluation.backtest import backtest, default_horizons
from sunahead_trainer.evaluation.scores import HorizonScore, score
from sunahead_trainer.fitting.fit import HistoryFitter, timing_for
from sunahead_trainer.fitting.recipe import Recipe
from sunahead_trainer.fitting.selection import UnfitHistoryError
from sunahead_trainer.history.load import History
from sunahead_trainer.importer.convert.sun_check import BATTERY_ADVICE
from sunahead_trainer.runtime.progress import Progress

MIN_DAYS = 14
MIN_HOURS_A_DAY = 3
VALIDATION_SHARE = 0.2
MAX_NIGHT_SHARE = 0.1


@dataclass(frozen=True)
class TrainedModel:
    """A model file's text and its validation scores. `model` is read back from the text, as an agent would run it."""

    text: str
    model: Model
    scores: list[HorizonScore]
    validation_from: int


def train(config: Config, history: History, until: int | None, recipe: Recipe, progress: Progress) -> TrainedModel:
    """Train on the history before `until`, or on all of it."""
    site = config.site
    end = int(history.series.end[-1]) if until is None else until
    series = history.series.between(0, end)
    check_daylight(config, history, series)
    days = productive_days(site, series)
    if len(days) < MIN_DAYS:
        before = "" if until is None else f" before {iso(until)[:10]}"
        raise InputError(
            f"{history.path}: has {len(days)} days{before} with {MIN_HOURS_A_DAY} hours or more of power, and "
            f"training needs {MIN_DAYS} (a year is best); until then the agent forecasts with the starter model"
        )

    validation_from = int(days[-round(VALIDATION_SHARE * len(days))])
    try:
        fitter = HistoryFitter(site, series, config.step_seconds, recipe, progress)
        fitted = fitter.fit()
        trial_model = fitter.fit(until=validation_from).model
    except UnfitHistoryError as error:
        raise InputError(f"{history.path}: {error}") from None
    step = timing_for(series, config.step_seconds).step_seconds
    forecasts = backtest(site, trial_model, series, validation_from, step, default_horizons(step), progress)
    scores = score(site, series, forecasts)

    record = {
        "trainer": __version__,
        **recipe.record(),
        "from": iso(series.start[0]),
        "until": iso(series.end[-1]),
        "days": len(days),
        "validation_from": iso(validation_from),
        "scores": [_rounded(horizon) for horizon in scores],
    }
    text = model_file.render(replace(fitted.model, training=record), site, fitted.sample_inputs)
    model = model_file.parse(text, site, "the new model")
    assert isinstance(model, Model)
    return TrainedModel(text, model, scores, validation_from)


def _rounded(horizon: HorizonScore) -> dict[str, float | None]:
    return {name: None if math.isnan(value) else round(value, 2) for name, value in asdict(horizon).items()}


def productive_days(site: Site, series: Series) -> Ints:
    """The starts of the solar days with enough power readings to learn from."""
    if not len(series):
        return series.start
    is_producing = (series["power_w"] > 0) & ~sun.is_down(site, series.start, series.end)
    first_midnight = sun.solar_midnight(site, 0)
    day_of_row = (series.start[is_producing] - first_midnight) // DAY
    producing_seconds = np.bincount(day_of_row, (series.end - series.start)[is_producing])
    min_seconds = MIN_HOURS_A_DAY * HOUR * usual_coverage(series)
    return np.asarray(first_midnight + DAY * np.flatnonzero(producing_seconds >= min_seconds))


def check_daylight(config: Config, history: History, series: Series) -> None:
    """Refuse a history with much of its energy at night. That points to a wrong time zone or position, or a battery."""
    energy = np.nan_to_num(np.maximum(series["power_w"], 0)) * (series.end - series.start)
    at_night = energy[sun.is_down(config.site, series.start, series.end)].sum()
    if at_night > MAX_NIGHT_SHARE * energy.sum():
        raise InputError(
            f"{history.path}: {100 * at_night / energy.sum():.0f} % of the energy comes with the sun down; check the "
            f"offset of its times, and latitude, longitude (west is negative) and timezone in {config.path}. "
            f"Or it is a battery: {BATTERY_ADVICE}"
        )
