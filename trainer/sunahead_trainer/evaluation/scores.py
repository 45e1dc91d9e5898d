"""A backtest's errors and skill by horizon, in daylight."""

from dataclasses import dataclass

from sunahead.readings.series import Series
from sunahead.site import Site
from sunahead_trainer.evaluation.backtest import Backtest
from sunahead_trainer.evaluation.study import CLIPER, Truth, truth_of


@dataclass(frozen=True)
class Score:
    """Errors are in percent of capacity. Skill is 100 (1 - RMSE / the reference's), and NaN if that is perfect."""

    horizon_minutes: int
    slots: int
    rmse_pct: float
    mae_pct: float
    bias_pct: float
    skill_persistence_pct: float
    skill_cliper_pct: float
    coverage_pct: float


def score(site: Site, history: Series, result: Backtest) -> list[Score]:
    return score_on(site, truth_of(site, history, result), result)


def score_on(site: Site, truth: Truth, result: Backtest) -> list[Score]:
    power, low, high = (values[truth.rows] for values in (result.power_w, result.p10_w, result.p90_w))
    inside = (low <= truth.observed) & (truth.observed <= high)
    scores = []
    for horizon in truth.horizons:
        errors = truth.errors(power, rows := truth.horizon == horizon)
        scores.append(
            Score(
                horizon_minutes=horizon,
                slots=int(rows.sum()),
                rmse_pct=100 * errors.rmse / site.capacity_w,
                mae_pct=100 * errors.mae / site.capacity_w,
                bias_pct=100 * float(errors.miss.mean()) / site.capacity_w,
                skill_persistence_pct=truth.skill(power, horizon),
                skill_cliper_pct=truth.skill(power, horizon, CLIPER),
                coverage_pct=100 * float(inside[rows].mean()),
            )
        )
    return scores
