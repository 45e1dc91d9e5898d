"""Train a challenger, and test it against the deployed model on days that neither has seen.

This is all that runs on a worker. It is given bytes and gives back text: no path, no broker and no key.
"""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from sunahead import __version__
from sunahead.base.errors import InputError, SunaheadError
from sunahead.base.quantities import FORECAST_GHI
from sunahead.base.series import Series
from sunahead.base.times import iso
from sunahead.config.file import Config
from sunahead.models import model_file, starter
from sunahead.models.model import Model
from sunahead_trainer.evaluation.backtest import backtest, default_horizons
from sunahead_trainer.evaluation.scores import score
from sunahead_trainer.fitting.fit import timing_for
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.history.load import History, load_history
from sunahead_trainer.importer.times.zones import LATEST
from sunahead_trainer.runtime.progress import silent
from sunahead_trainer.training.power import MIN_DAYS, TrainedModel, productive_days, train

MIN_TEST_DAYS = 3
MAX_TEST_SHARE = 0.25
# A smaller relative gain in RMSE is chance, and is not worth a swap.
MIN_GAIN = 0.01


@dataclass(frozen=True)
class ChallengeJob:
    """All that a worker needs for one challenge.

    `history` is the content of the file, and `history_path` only names it in messages. `deployed` is the text of the
    deployed model, or None for the starter model. `method` holds the keywords for `make_recipe`. Rows that end
    after `now` are left out.
    """

    config: Config
    history_path: Path
    history: bytes
    deployed: str | None
    method: Mapping[str, Any]
    test_days: int
    version: str
    now: int = LATEST


@dataclass(frozen=True)
class ChallengeResult:
    """How a challenger did. `text` is its model file. RMSE is in percent of capacity, averaged over the horizons."""

    verdict: Literal["won", "lost", "too early", "failed"]
    note: str
    text: str | None = None
    deployed_rmse_pct: float | None = None
    challenger_rmse_pct: float | None = None


def challenge(job: ChallengeJob) -> ChallengeResult:
    if job.version != __version__:
        note = f"the worker has Sunahead {__version__}, not {job.version}; install the same on it"
        return ChallengeResult("failed", note)
    try:
        with threadpool_limits(1):  # with more, the last digits would depend on the worker's cores
            return _train_and_test(job, _load_history(job))
    except SunaheadError as error:
        return ChallengeResult("failed", str(error))


def _load_history(job: ChallengeJob) -> History:
    with tempfile.TemporaryDirectory(prefix="sunahead-") as folder:
        path = Path(folder, job.history_path.name)
        path.write_bytes(job.history)
        try:
            history = load_history(path, job.config.site)
        except InputError as error:
            raise InputError(str(error).replace(str(path), str(job.history_path))) from None
    return replace(history, path=job.history_path, series=history.series.between(0, job.now))


def _deployed_model(job: ChallengeJob, series: Series) -> Model:
    site = job.config.site
    if job.deployed is None:
        # The operator's config need not list the site's devices, so the history says what the starter model reads.
        return starter.starter_model(site, timing_for(series, job.config.step_seconds), series.measured_columns())
    model = model_file.parse(job.deployed, site, "the deployed model")
    if not isinstance(model, Model):
        raise InputError("the deployed model does not forecast power")
    return model


def _train(job: ChallengeJob, history: History, until: int) -> tuple[TrainedModel, str]:
    """The challenger, and a remark for the note. One method serves a fleet, in which not every site has weather."""
    recipe = make_recipe(**job.method)
    try:
        return train(job.config, history, until, recipe, silent), ""
    except InputError:
        if not recipe.outside_forecast:
            raise
    trained = train(job.config, history, until, replace(recipe, outside_forecast=False), silent)
    return trained, f"; no weather stage of its own, as the days before have too little {FORECAST_GHI} in W/m2"


def _train_and_test(job: ChallengeJob, history: History) -> ChallengeResult:
    config = job.config
    series = history.series
    days = productive_days(config.site, series)
    if len(days) < MIN_DAYS + MIN_TEST_DAYS:
        return ChallengeResult("too early", f"{len(days)} days of power, of the {MIN_DAYS + MIN_TEST_DAYS} needed")

    deployed = _deployed_model(job, series)
    # A date in the future says nothing of what it has seen. A test on days that it knows can only favour it.
    unseen_days = days[days >= deployed.trained_until] if deployed.trained_until <= job.now else days
    spare_days = min(int(MAX_TEST_SHARE * len(days)), len(days) - MIN_DAYS)
    max_test_days = min(job.test_days, max(spare_days, MIN_TEST_DAYS))
    test_days = unseen_days[-max_test_days:]
    if len(test_days) < MIN_TEST_DAYS:
        note = f"{len(test_days)} days since {deployed.id} was trained, of the {MIN_TEST_DAYS} needed to test on"
        return ChallengeResult("too early", note)

    since = int(test_days[0])
    challenger, remark = _train(job, history, since)
    # Slots shorter than the rows cannot be scored fairly.
    step = max(config.step_seconds, min(challenger.model.timing.step_seconds, deployed.timing.step_seconds))

    def mean_rmse_pct(model: Model) -> float:
        forecasts = backtest(config.site, model, series, since, step, default_horizons(step), silent, config.learn)
        scores = score(config.site, series, forecasts)
        if not scores:
            raise InputError(f"{history.path}: has no daylight slot to score from {iso(since)[:10]} on")
        return float(np.mean([horizon.rmse_pct for horizon in scores]))

    deployed_rmse_pct = mean_rmse_pct(deployed)
    challenger_rmse_pct = mean_rmse_pct(challenger.model)
    has_won = challenger_rmse_pct < (1 - MIN_GAIN) * deployed_rmse_pct
    note = f"tested on {len(test_days)} days from {iso(since)[:10]}{remark}"
    return ChallengeResult("won" if has_won else "lost", note, challenger.text, deployed_rmse_pct, challenger_rmse_pct)
