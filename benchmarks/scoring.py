"""Score a backtest of a site's test period against reference forecasts.

Every slot with the sun above 5 degrees and a measured value counts, and needs a forecast at every horizon. The
trainer's own scores leave out faults. These include them, so that the quality filters cannot choose what is scored.

The slots and references come from the site's references.csv.gz. Without it, they come from the history, with the
trainer's persistence and CLIPER.
"""

import math
import sys
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from data_folder import MeasuredSite

from sunahead.base.series import OverlapMeans
from sunahead.base.times import MINUTE
from sunahead.models.model import DAY_MINUTES
from sunahead.solar import sun
from sunahead_trainer.evaluation.backtest import Backtest, backtest
from sunahead_trainer.evaluation.comparison import NEAR_MINUTES
from sunahead_trainer.evaluation.references import cliper, persistence_model
from sunahead_trainer.fitting.clear_sky import fit_clear_sky
from sunahead_trainer.runtime.progress import silent

REFERENCES = ("persistence", "cliper", "physical", "lightgbm", "lightgbm_refit", "lightgbm_outside")
HORIZONS_MINUTES = (60, 120, 240, 1440)  # and one step
SLOT_KEY = ["start", "horizon_minutes"]
WATTS = ["power_w", "p10_w", "p90_w"]


def score_file(site: MeasuredSite, path: Path) -> pd.DataFrame:
    """Like `score_backtest`, for the CSV file of `sunahead-trainer backtest`."""
    forecasts = pd.read_csv(path)
    forecasts["start"] = _epoch_seconds(forecasts["start"])
    end = forecasts["start"] + site.config.step_seconds
    forecasts["horizon_minutes"] = (end - _epoch_seconds(forecasts["issued_at"])) // MINUTE
    return _score(site, forecasts)


def score_backtest(site: MeasuredSite, result: Backtest, first_seconds: float = math.inf) -> pd.DataFrame:
    """Return percentages for the test period or its `first_seconds`, in a row for each horizon in minutes.

    Each of the site's `REFERENCES` has a column with the skill over it: 100 x (1 - RMSE / the reference's RMSE).
    `coverage` is the share of slots inside the band. `band_loss`, where LightGBM's band is known, is
    100 x (pinball loss / LightGBM's - 1).
    """
    return _score(site, _as_table(result, WATTS), first_seconds)


def mean_score(scores: Iterable[pd.DataFrame], column: str, max_minutes: float = NEAR_MINUTES) -> float | str:
    """The mean over every pair of site and horizon, each with the same weight. Blank if a site lacks the column."""
    rows = pd.concat(scores)
    if column not in rows or rows[column].isna().any():
        return ""
    return float(rows.loc[rows.index <= max_minutes, column].mean())


def _score(site: MeasuredSite, forecasts: pd.DataFrame, first_seconds: float = math.inf) -> pd.DataFrame:
    slots = _references(site)
    slots = slots[slots["start"] < slots["start"].min() + first_seconds]
    slots = slots.join(forecasts.set_index(SLOT_KEY)[WATTS], on=SLOT_KEY)
    if missing := np.count_nonzero(~np.isfinite(slots[WATTS].to_numpy()).all(axis=1)):
        sys.exit(f"{site.name}: {missing:,} of the {len(slots):,} scored slots have no forecast")
    return pd.DataFrame({horizon: _score_horizon(rows) for horizon, rows in slots.groupby("horizon_minutes")}).T


def _score_horizon(slots: pd.DataFrame) -> dict[str, float]:
    observed_w = slots["observed_w"]

    def rmse(column: str) -> float:
        return math.sqrt(np.square(slots[column] - observed_w).mean())

    def pinball_loss(p10_column: str, p90_column: str) -> float:
        """A quantile q costs q for each watt that is observed above it, and 1 - q for each watt below it."""
        total = 0.0
        for quantile, column in ((0.1, p10_column), (0.9, p90_column)):
            residual_w = observed_w - slots[column]
            total += np.where(residual_w > 0, quantile * residual_w, (quantile - 1) * residual_w).mean()
        return total

    scores = {name: 100 * (1 - rmse("power_w") / rmse(f"{name}_w")) for name in REFERENCES if f"{name}_w" in slots}
    is_inside = (slots["p10_w"] <= observed_w) & (observed_w <= slots["p90_w"])
    scores["coverage"] = 100 * is_inside.mean()
    if "lightgbm_p10_w" in slots:
        loss_ratio = pinball_loss("p10_w", "p90_w") / pinball_loss("lightgbm_p10_w", "lightgbm_p90_w")
        scores["band_loss"] = 100 * (loss_ratio - 1)
    return scores


@cache
def _references(site: MeasuredSite) -> pd.DataFrame:
    """A row for each scored slot and horizon, with `observed_w` and each reference's forecast."""
    path = site.folder / "references.csv.gz"
    if not path.exists():
        return _references_from_history(site)
    slots = pd.read_csv(path)
    slots["start"] = _epoch_seconds(slots["start"])
    return slots.assign(horizon_minutes=DAY_MINUTES) if site.has_weather else slots


def _references_from_history(site: MeasuredSite) -> pd.DataFrame:
    config = site.config
    history = site.history
    step = config.step_seconds
    clear_sky = fit_clear_sky(config.site, history.between(0, site.test_from))
    model = replace(persistence_model(config.site, step), clear_sky=clear_sky)
    horizons = [DAY_MINUTES] if site.has_weather else sorted({step // MINUTE, *HORIZONS_MINUTES})
    result = backtest(config.site, model, history, site.test_from, step, horizons, silent)

    slots = _as_table(result, ["persistence_w", "clear_w"])
    slots["observed_w"] = OverlapMeans(history, np.maximum(history["power_w"], 0))(result.start, result.end)
    is_daylight = sun.elevation_deg(config.site, (result.start + result.end) / 2) > sun.LOW_DEG
    slots = slots[is_daylight].dropna(subset="observed_w")
    for _, rows in slots.groupby("horizon_minutes"):
        persistence_w, clear_w, observed_w = rows[["persistence_w", "clear_w", "observed_w"]].to_numpy().T
        slots.loc[rows.index, "cliper_w"] = cliper(persistence_w, clear_w, observed_w)
    return slots


def _as_table(result: Backtest, fields: list[str]) -> pd.DataFrame:
    columns = {name: getattr(result, name) for name in fields}
    return pd.DataFrame({"start": result.start, "horizon_minutes": (result.end - result.issued) // MINUTE, **columns})


def _epoch_seconds(times: pd.Series) -> pd.Series:
    return pd.to_datetime(times, utc=True).dt.as_unit("s").astype("int64")
