"""Fit power to the weather of its own hour, as some papers seem to. That is no forecast, and no agent can run it."""

from collections.abc import Sequence

import numpy as np

from sunahead.base.numeric import Floats, Ints
from sunahead.base.series import OverlapMeans, Series
from sunahead.base.site import Site
from sunahead.base.times import HOUR, floor
from sunahead.forecast.measured import MeasuredPower
from sunahead.models.predictor import Predictor
from sunahead.solar import sun
from sunahead_trainer.fitting.examples import MIN_EXAMPLES, Examples
from sunahead_trainer.fitting.families.catalogue import FAMILIES
from sunahead_trainer.fitting.fit import SearchStats
from sunahead_trainer.fitting.recipe import Recipe
from sunahead_trainer.fitting.selection import UnfitHistoryError, choose_inputs, fit_scaler
from sunahead_trainer.fitting.task import FitTask


class SameHourModel:
    """The recipe's family, fitted to the hourly means of a history in daylight."""

    def __init__(self, site: Site, history: Series, recipe: Recipe) -> None:
        self._site = site
        self._names = choose_inputs(site, history, recipe)
        start = np.arange(floor(int(history.start[0]), HOUR), history.end[-1], HOUR, dtype=np.int64)
        start = start[~sun.is_down(site, start, start + HOUR)]
        inputs = _weather(history, self._names, start)
        targets = MeasuredPower(site, history).in_slots(start, start + HOUR) / site.capacity_w
        is_known = ~np.isnan(targets + inputs.sum(axis=1))
        if is_known.sum() < MIN_EXAMPLES:
            raise UnfitHistoryError(f"has too few hours with both power and weather for {recipe.label}")
        self._scaler = fit_scaler(inputs[is_known], recipe.preset.span)
        examples = Examples(self._scaler(inputs[is_known]), targets[is_known], np.ones(is_known.sum()))
        task = FitTask(examples, self._names, 0, recipe.settings, recipe.rule, np.random.default_rng(recipe.seed))
        self._predictor: Predictor = FAMILIES[recipe.family].fit(task)
        self.search_stats = SearchStats.of(recipe, [task])

    def power_w(self, history: Series, middle: Ints) -> Floats:
        """The power in the hour around each time, from the weather that the history has for that hour."""
        inputs = self._scaler(_weather(history, self._names, middle - HOUR // 2))
        return np.clip(self._predictor.predict(inputs), 0, 1) * self._site.capacity_w


def _weather(history: Series, names: Sequence[str], start: Ints) -> Floats:
    quantities = (name.removesuffix("_hour") for name in names)
    return np.column_stack([OverlapMeans(history, history[name])(start, start + HOUR) for name in quantities])
