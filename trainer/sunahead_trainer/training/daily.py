"""Fit and score the daily radiation model (Tao et al. 2021)."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sunahead import __version__
from sunahead.base.errors import InputError
from sunahead.base.numeric import Floats, ratio
from sunahead.base.site import Site
from sunahead.base.times import DAY, iso
from sunahead.models import model_file
from sunahead.models.daily import DailyModel
from sunahead.solar.irradiance import extraterrestrial_mj_m2
from sunahead_trainer.evaluation.comparison import SKY_LIMITS, Comparison, MethodResult, Observations
from sunahead_trainer.evaluation.references import CLIPER, PERSISTENCE, cliper
from sunahead_trainer.fitting.examples import Examples
from sunahead_trainer.fitting.families import anfis
from sunahead_trainer.fitting.fit import SearchStats
from sunahead_trainer.fitting.recipe import Recipe
from sunahead_trainer.fitting.selection import fit_scaler
from sunahead_trainer.fitting.task import FitTask
from sunahead_trainer.history.daily_table import DailyTable

MIN_DAYS = 60
FITTED_SHARE = 0.7
# The share of the extraterrestrial radiation that a clear day lets through (FAO-56).
CLEAR_SHARE = 0.75
HARGREAVES_INLAND_COEFFICIENT = 0.16
# Persistence assumes this for the day before the first.
INITIAL_CLEARNESS = 0.5


def train(site: Site, path: Path, days: DailyTable, recipe: Recipe) -> tuple[str, Comparison]:
    """Fit on all days. Returns the model file's text, and how a fit to the first 70 % did on the rest."""
    if len(days) < MIN_DAYS:
        raise InputError(f"{path}: has {len(days)} complete days to learn from, and needs {MIN_DAYS} (years are best)")
    validation_from = int(days.date[int(FITTED_SHARE * len(days))])
    observations = daily_observations(site, days, validation_from)
    trial_model, _ = fit(site, days.before(validation_from), recipe)
    estimates = estimate(site, trial_model, days)[observations.rows]
    errors = observations.errors(estimates, observations.horizon == 0)
    record = {
        "trainer": __version__,
        **recipe.record(),
        "from": iso(days.date[0]),
        "until": iso(days.date[-1] + DAY),
        "days": len(days),
        "validation_from": iso(validation_from),
        "scores": [{"days": len(estimates), "rmse_mj_m2": round(errors.rmse, 3), "mae_mj_m2": round(errors.mae, 3)}],
    }
    model, _ = fit(site, days, recipe)
    sample_inputs = np.quantile(_inputs(site, days, len(model.inputs)), [0.25, 0.5, 0.75], axis=0)
    text = model_file.render_daily(replace(model, training=record), site, sample_inputs)
    return text, Comparison(site, observations, [MethodResult(recipe.label, [estimates])])


def fit(site: Site, days: DailyTable, recipe: Recipe) -> tuple[DailyModel, SearchStats]:
    names = recipe.preset.inputs
    inputs = _inputs(site, days, len(names))
    scaler = fit_scaler(inputs, recipe.preset.span)
    examples = Examples(scaler(inputs), days.radiation_mj_m2, np.ones(len(days)))
    task = FitTask(examples, names, 0, recipe.settings, recipe.rule, np.random.default_rng(recipe.seed))
    return DailyModel("", names, scaler, anfis.fit(task), {}), SearchStats.of(recipe, [task])


def estimate(site: Site, model: DailyModel, days: DailyTable) -> Floats:
    """Each day's estimated radiation, in MJ/m²."""
    return model.estimate(days.temperatures_c, extraterrestrial_mj_m2(site.latitude, days.day_of_year))


def daily_observations(site: Site, days: DailyTable, since: int) -> Observations:
    """The measured radiation of the days from `since`, with the reference estimates.

    Persistence repeats the clearness index of the day before, which a site without a pyranometer would not even know.
    """
    rows = np.flatnonzero(days.date >= since)
    extraterrestrial = extraterrestrial_mj_m2(site.latitude, days.day_of_year)
    clearness = np.minimum(np.nan_to_num(ratio(days.radiation_mj_m2, extraterrestrial)), 1)
    previous_clearness = np.append(INITIAL_CLEARNESS, clearness[:-1])
    persistence = (previous_clearness * extraterrestrial)[rows]
    observed = days.radiation_mj_m2[rows]
    max_c, min_c, _ = days.temperatures_c[rows].T
    references = {
        PERSISTENCE: persistence,
        CLIPER: cliper(persistence, extraterrestrial[rows], observed),
        "Hargreaves-Samani": HARGREAVES_INLAND_COEFFICIENT * np.sqrt(max_c - min_c) * extraterrestrial[rows],
    }
    sky_class = np.digitize(clearness[rows] / CLEAR_SHARE, SKY_LIMITS)
    rating = max(float(days.radiation_mj_m2.max()), 1.0)
    return Observations(rows, days.date[rows], np.zeros_like(rows), observed, sky_class, references, rating, "MJ/m²")


def _inputs(site: Site, days: DailyTable, count: int) -> Floats:
    """The first `count` of these columns: maximum, minimum and mean temperature, and extraterrestrial radiation."""
    extraterrestrial = extraterrestrial_mj_m2(site.latitude, days.day_of_year)
    return np.column_stack([days.temperatures_c, extraterrestrial])[:, :count]
