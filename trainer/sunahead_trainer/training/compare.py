"""Fit several methods to one history, each with several seeds, and score them alike.

The days are cut in three: methods are fitted on the first part, ranked on the second and reported on the third.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean

from sunahead.base.errors import InputError, SunaheadError
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.models.model import Model
from sunahead_trainer.evaluation.backtest import Backtest, backtest
from sunahead_trainer.evaluation.comparison import (
    MethodResult,
    Observations,
    merge_runs,
    method_result,
    observations_of,
)
from sunahead_trainer.evaluation.references import persistence_model
from sunahead_trainer.fitting.clear_sky import ClearSkyFit
from sunahead_trainer.fitting.fit import HistoryFitter
from sunahead_trainer.fitting.recipe import Recipe
from sunahead_trainer.fitting.selection import UnfitHistoryError
from sunahead_trainer.history.daily_table import DailyTable
from sunahead_trainer.runtime.progress import Progress, silent
from sunahead_trainer.runtime.workers import WorkerDiedError, WorkerPool
from sunahead_trainer.training import daily
from sunahead_trainer.training.same_hour import SameHourModel


@dataclass(frozen=True)
class Periods:
    """The times at which the validation days and the test days begin."""

    validation_from: int
    test_from: int


@dataclass(frozen=True)
class Split:
    """A history cut in three: the test observations, and a picklable `run` that fits a recipe and forecasts them."""

    observations: Observations
    run: Callable[[Recipe], MethodResult]


def power_split(site: Site, history: Series, periods: Periods, step_seconds: int, horizons: Sequence[int]) -> Split:
    replay = partial(_replay, site, history, periods.validation_from, step_seconds, horizons)
    fit_data = history.between(0, periods.validation_from)
    # The references need a clear-sky model, and get the one that every method learns.
    clear_sky = ClearSkyFit(site, fit_data)
    persistence = replace(persistence_model(site, step_seconds), clear_sky=clear_sky.base_model())
    reference = replay(persistence)
    validation = observations_of(site, history, reference, until=periods.test_from)
    test = observations_of(site, history, reference, since=periods.test_from)
    return Split(test, _PowerRun(site, history, fit_data, clear_sky, step_seconds, replay, validation, test))


def daily_split(site: Site, days: DailyTable, periods: Periods) -> Split:
    fit_data = days.before(periods.validation_from)
    validation = daily.daily_observations(site, days.before(periods.test_from), periods.validation_from)
    test = daily.daily_observations(site, days, periods.test_from)
    return Split(test, partial(_run_daily, site, days, fit_data, validation, test))


def run_comparison(
    split: Split, recipes: Sequence[Recipe], jobs: int | None, progress: Progress
) -> tuple[list[MethodResult], list[str]]:
    """Run the recipes in `jobs` processes. Returns the methods, best first, and why any runs were left out."""
    runs_by_label: dict[str, list[MethodResult]] = {}
    problems: list[SunaheadError] = []
    with closing(WorkerPool(jobs)) as pool:
        submitted = [(recipe, pool.submit(split.run, recipe)) for recipe in recipes]
        for recipe, future in progress(submitted, "Comparing"):
            try:
                run = future.result()
            except UnfitHistoryError as error:
                problems.append(InputError(f"the history {error}"))
            except WorkerDiedError as error:
                problems.append(SunaheadError(f"{recipe.label} with seed {recipe.seed}: {error}"))
            else:
                runs_by_label.setdefault(run.label, []).append(run)
    if not runs_by_label:
        raise problems[0]
    methods = [merge_runs(runs) for runs in runs_by_label.values()]
    # By the mean, since a method may have lost a seed.
    methods.sort(key=lambda method: (not method.is_forecast, -fmean(method.validation_skills)))
    return methods, list(dict.fromkeys(map(str, problems)))


def _replay(
    site: Site, history: Series, since: int, step_seconds: int, horizons: Sequence[int], model: Model
) -> Backtest:
    return backtest(site, model, history, since, step_seconds, horizons, silent)


@dataclass(frozen=True)
class _PowerRun:
    """Fits a recipe to `fit_data`, and forecasts the rest of the history. All recipes share the clear sky."""

    site: Site
    history: Series
    fit_data: Series
    clear_sky: ClearSkyFit
    step_seconds: int
    replay: Callable[[Model], Backtest]
    validation: Observations
    test: Observations

    def __call__(self, recipe: Recipe) -> MethodResult:
        return self._same_hour(recipe) if recipe.same_hour else self._forecast(recipe)

    def _forecast(self, recipe: Recipe) -> MethodResult:
        began = time.process_time()
        fitted = HistoryFitter(self.site, self.fit_data, self.step_seconds, recipe, silent, self.clear_sky).fit()
        seconds = time.process_time() - began
        forecasts = self.replay(fitted.model)
        skill = self.validation.mean_skill(forecasts.power_w[self.validation.rows])
        result = method_result(recipe.label, forecasts, self.test)
        return replace(result, validation_skills=[skill], searches=[fitted.search_stats], seconds=[seconds])

    def _same_hour(self, recipe: Recipe) -> MethodResult:
        began = time.process_time()
        model = SameHourModel(self.site, self.fit_data, recipe)
        seconds = time.process_time() - began
        validation_w, test_w = (
            model.power_w(self.history, part.time + self.step_seconds // 2) for part in (self.validation, self.test)
        )
        skill = self.validation.mean_skill(validation_w)
        return MethodResult(recipe.label, [test_w], None, [skill], [model.search_stats], [seconds], is_forecast=False)


def _run_daily(
    site: Site, days: DailyTable, fit_data: DailyTable, validation: Observations, test: Observations, recipe: Recipe
) -> MethodResult:
    began = time.process_time()
    model, search_stats = daily.fit(site, fit_data, recipe)
    seconds = time.process_time() - began
    estimates = daily.estimate(site, model, days)
    skill = validation.mean_skill(estimates[validation.rows])
    return MethodResult(recipe.label, [estimates[test.rows]], None, [skill], [search_stats], [seconds])
