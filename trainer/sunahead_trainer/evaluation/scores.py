"""A backtest's errors and skill by horizon, in daylight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from rich import box
from rich.table import Table

from sunahead import sun
from sunahead.arrays import Floats, ratio
from sunahead.readings.series import Series
from sunahead.site import Site
from sunahead.times import MINUTE
from sunahead_trainer.evaluation.backtest import Backtest
from sunahead_trainer.replay import Outcomes

DAYLIGHT_DEG = 5.0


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
    observed = Outcomes(history, history["power_w"])(result.start, result.end)
    scored = ~np.isnan(observed) & (sun.elevation_deg(site, (result.start + result.end) / 2) > DAYLIGHT_DEG)
    horizons = (result.end - result.issued) // MINUTE
    scores = []
    for horizon in np.unique(horizons[scored]):
        rows = scored & (horizons == horizon)
        truth, clear_w = observed[rows], result.clear_w[rows]
        miss = result.power_w[rows] - truth
        persistence = np.minimum(result.latest_index[rows] * clear_w, site.capacity_w)
        scores.append(
            Score(
                horizon_minutes=int(horizon),
                slots=len(truth),
                rmse_pct=100 * _rms(miss) / site.capacity_w,
                mae_pct=100 * float(np.abs(miss).mean()) / site.capacity_w,
                bias_pct=100 * float(miss.mean()) / site.capacity_w,
                skill_persistence_pct=_skill(miss, persistence - truth),
                skill_cliper_pct=_skill(miss, _cliper(persistence, clear_w, truth) - truth),
                coverage_pct=100 * float(((result.p10_w[rows] <= truth) & (truth <= result.p90_w[rows])).mean()),
            )
        )
    return scores


def _cliper(persistence: Floats, clear_w: Floats, truth: Floats) -> Floats:
    """The best mix of persistence and the mean index. It is chosen in hindsight, which only favours the reference."""
    climatology = clear_w * truth.sum() / clear_w.sum()
    departure = persistence - climatology
    share = np.clip(np.nan_to_num(ratio(departure @ (truth - climatology), departure @ departure)), 0, 1)
    return np.asarray(climatology + share * departure)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _skill(miss: Floats, reference_miss: Floats) -> float:
    return 100 * (1 - float(ratio(_rms(miss), _rms(reference_miss))))


def table(scores: Sequence[Score], title: str) -> Table:
    caption = "Daylight only. RMSE, MAE and bias are shares of capacity."
    result = Table(title=title, caption=caption, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for header in (
        "Horizon",
        "Slots",
        "RMSE",
        "MAE",
        "Bias",
        "Skill over\npersistence",
        "Skill over\nCLIPER",
        "Within\nP10-P90",
    ):
        result.add_column(header, justify="right")
    for s in scores:
        result.add_row(
            f"{s.horizon_minutes} min" if s.horizon_minutes % 60 else f"{s.horizon_minutes // 60} h",
            f"{s.slots:,}",
            f"{s.rmse_pct:.1f} %",
            f"{s.mae_pct:.1f} %",
            *("-" if np.isnan(v) else f"{v:+.1f} %" for v in (s.bias_pct, s.skill_persistence_pct, s.skill_cliper_pct)),
            f"{s.coverage_pct:.0f} %",
        )
    return result
