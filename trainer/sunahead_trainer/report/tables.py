"""A study's tables, as text that the terminal and the page both show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sunahead.arrays import Floats
from sunahead_trainer.evaluation.metrics import METRICS, Metric
from sunahead_trainer.evaluation.scores import Score
from sunahead_trainer.evaluation.study import CLIPER, SKIES, Entry, Study, horizon_name


@dataclass(frozen=True)
class Column:
    """`values` has a number for each row. The one nearest to `best` is marked, if there is a best."""

    header: str
    values: Sequence[float]
    form: str
    best: float | None = None

    def text(self, row: int) -> str:
        return "-" if np.isnan(self.values[row]) else self.form.format(self.values[row])

    def is_best(self, row: int) -> bool:
        if self.best is None or np.isnan(self.values).all():
            return False
        return self.text(row) == self.text(int(np.nanargmin(np.abs(np.array(self.values) - self.best))))


@dataclass(frozen=True)
class Grid:
    corner: str
    labels: Sequence[str]
    columns: Sequence[Column]
    caption: str = ""


def of_scores(scores: Sequence[Score]) -> Grid:
    fields = {
        "slots": ("Slots", "{:,}"),
        "rmse_pct": ("RMSE", "{:.1f} %"),
        "mae_pct": ("MAE", "{:.1f} %"),
        "bias_pct": ("Bias", "{:+.1f} %"),
        "skill_persistence_pct": ("Skill over\npersistence", "{:+.1f} %"),
        "skill_cliper_pct": ("Skill over\nCLIPER", "{:+.1f} %"),
        "coverage_pct": ("Within\nP10-P90", "{:.0f} %"),
    }
    columns = [Column(header, [getattr(s, name) for s in scores], form) for name, (header, form) in fields.items()]
    labels = [horizon_name(s.horizon_minutes) for s in scores]
    return Grid("Horizon", labels, columns, "Daylight only. RMSE, MAE and bias are shares of capacity.")


def summary(study: Study) -> Grid:
    truth, entries = study.truth, study.entries
    spreads = [np.ptp([truth.mean_skill(f) for f in e.forecasts]) if len(e.forecasts) > 1 else np.nan for e in entries]
    columns = [
        Column("Validation\nskill", [_mean(e.validation_skills) for e in entries], "{:+.1f} %", 100),
        _column(study, "Skill over\npersistence", truth.mean_skill, "{:+.1f} %", 100),
        Column("Range\nof seeds", spreads, "{:.1f}"),
        _column(study, "Over\nCLIPER", lambda forecast: truth.mean_skill(forecast, CLIPER), "{:+.1f} %", 100),
        _metric_column(study, METRICS[0], truth.main_horizon),
        Column("Evaluations", [_mean([effort.evaluations for effort in e.efforts]) for e in entries], "{:,.0f}"),
        Column("Fit", [_mean(e.seconds) for e in entries], "{:.1f} s"),
    ]
    caption = f"Skill is the mean over horizons up to 4 h. RMSE is at {horizon_name(truth.main_horizon)}."
    filled = [column for column in columns if not np.isnan(column.values).all()]
    return _grid(study, filled, caption if truth.main_horizon else "")


def by_horizon(study: Study) -> Grid:
    def column(horizon: int) -> Column:
        return _column(study, horizon_name(horizon), lambda f: study.truth.skill(f, horizon), "{:+.1f} %", 100)

    return _grid(study, [column(horizon) for horizon in study.truth.horizons], "Skill over persistence.")


def by_sky(study: Study) -> Grid:
    truth = study.truth

    def columns(sky: int) -> list[Column]:
        rows = (truth.horizon == truth.main_horizon) & (truth.sky == sky)
        name, persistence = f"{SKIES[sky].capitalize()} ({rows.sum():,})", truth.references["persistence"][rows]
        return [
            _column(study, f"{name}\nnRMSE", lambda f: 100 * truth.errors(f, rows).rmse / truth.rating, "{:.1f} %", 0),
            _column(study, "\nskill", lambda f: truth.errors(f, rows).skill_over(persistence), "{:+.1f} %", 100),
        ]

    present = np.unique(truth.sky[truth.horizon == truth.main_horizon])[::-1]
    caption = "A day is sunny above 80 % of a clear day's energy and cloudy below 50 %. Counts are of scored values."
    return _grid(study, [column for sky in present for column in columns(sky)], caption)


def of_metrics(study: Study, metrics: Sequence[Metric], horizon: int) -> Grid:
    return _grid(study, [_metric_column(study, metric, horizon) for metric in metrics])


def _metric_column(study: Study, metric: Metric, horizon: int) -> Column:
    truth = study.truth
    unit = truth.unit if metric.unit is None else metric.unit
    form = {"%": "{:.1f}", "": "{:.3f}"}.get(unit, "{:,.0f}" if truth.rating >= 1000 else "{:.2f}")
    rows = truth.horizon == horizon
    return _column(study, f"{metric.name}\n{unit}", lambda f: metric.of(truth.errors(f, rows)), form, metric.best)


def _column(study: Study, header: str, measure: Callable[[Floats], float], form: str, best: float) -> Column:
    return Column(header, [over_seeds(entry, measure) for entry in study.entries], form, best)


def over_seeds(entry: Entry, measure: Callable[[Floats], float]) -> float:
    return _mean([measure(forecast) for forecast in entry.forecasts])


def _grid(study: Study, columns: Sequence[Column], caption: str = "") -> Grid:
    return Grid("Method", [entry.label for entry in study.entries], columns, caption)


def _mean(values: Sequence[float]) -> float:
    return sum(values) / len(values) if values else np.nan
