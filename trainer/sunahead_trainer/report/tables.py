"""The tables of scores that the terminal and the page both show."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sunahead.base.numeric import Floats, Mask
from sunahead_trainer.evaluation.comparison import SKIES, Comparison, MethodResult, Observations, horizon_name
from sunahead_trainer.evaluation.metrics import METRICS, Metric
from sunahead_trainer.evaluation.references import CLIPER, PERSISTENCE
from sunahead_trainer.evaluation.scores import HorizonScore

PERCENT = "{:.1f} %"
SIGNED_PERCENT = "{:+.1f} %"
PERFECT_SKILL = 100

Measure = Callable[[Floats], float]
"""Scores one forecast of the observations."""


@dataclass(frozen=True)
class ReportColumn:
    """A column of numbers, with the template that formats them. The one nearest to `ideal` is the best.

    `seed_values` has each row's value for each seed, if it is a mean over seeds. The rows of `unranked` cannot be best.
    """

    header: str
    values: Sequence[float]
    template: str
    ideal: float | None = None
    seed_values: Sequence[Sequence[float]] = ()
    unranked: Collection[int] = ()
    shows_ranges: bool = False

    def text(self, row: int) -> str:
        if np.isnan(self.values[row]):
            return "-"
        text = self.template.format(self.values[row])
        if self.shows_ranges and len(seeds := self.seed_values[row]) > 1:
            return f"{text}\n({self.template.format(min(seeds))} to {self.template.format(max(seeds))})"
        return text

    def is_best(self, row: int) -> bool:
        """Say whether the row is the best with every seed. If two rows read the same or overlap, neither is."""
        ranked = [other for other, value in enumerate(self.values) if not (np.isnan(value) or other in self.unranked)]
        if self.ideal is None or row not in ranked:
            return False
        distances = np.abs(np.array(self._seeds(row)) - self.ideal)
        rivals = [other for other in ranked if other != row]
        return all(
            distances.max() < np.abs(np.array(self._seeds(other)) - self.ideal).min()
            and self.text(other) != self.text(row)
            for other in rivals
        )

    def _seeds(self, row: int) -> Sequence[float]:
        return self.seed_values[row] if self.seed_values else [self.values[row]]


@dataclass(frozen=True)
class ReportTable:
    """A table with a label for each row, and then columns of numbers."""

    label_header: str
    labels: Sequence[str]
    columns: Sequence[ReportColumn]
    caption: str = ""


def of_scores(scores: Sequence[HorizonScore]) -> ReportTable:
    """Tabulate one model's scores, with a row for each horizon."""
    columns = [
        ReportColumn("Slots", [score.slots for score in scores], "{:,}"),
        ReportColumn("RMSE", [score.rmse_pct for score in scores], PERCENT),
        ReportColumn("MAE", [score.mae_pct for score in scores], PERCENT),
        ReportColumn("Bias", [score.bias_pct for score in scores], SIGNED_PERCENT),
        ReportColumn("Skill over\npersistence", [score.skill_persistence_pct for score in scores], SIGNED_PERCENT),
        ReportColumn("Skill over\nCLIPER", [score.skill_cliper_pct for score in scores], SIGNED_PERCENT),
        ReportColumn("Within\nP10-P90", [score.coverage_pct for score in scores], "{:.0f} %"),
    ]
    labels = [horizon_name(score.horizon_minutes) for score in scores]
    note = "Daylight only. RMSE, MAE and bias are shares of capacity. CLIPER mixes persistence with the average sky."
    return ReportTable("Horizon", labels, columns, note)


def summary(comparison: Comparison) -> ReportTable:
    """Tabulate each method's skill and cost, leaving out the columns that are empty."""
    observations = comparison.observations
    entries = comparison.entries
    seed_skills = [[observations.mean_skill(forecast) for forecast in entry.forecasts] for entry in entries]
    seed_ranges = [np.ptp(skills) if len(skills) > 1 else np.nan for skills in seed_skills]
    evaluations = [_mean([stats.evaluations for stats in entry.searches]) for entry in entries]
    columns = [
        _seeds_column(
            comparison,
            "Validation\nskill",
            [entry.validation_skills for entry in entries],
            SIGNED_PERCENT,
            PERFECT_SKILL,
        ),
        _skill_column(comparison, "Skill over\npersistence", observations.mean_skill),
        ReportColumn("Its range over\nseeds, in points", seed_ranges, "{:.1f}"),
        _skill_column(comparison, "Over\nCLIPER", lambda forecast: observations.mean_skill(forecast, CLIPER)),
        _metric_column(comparison, METRICS[0], observations.main_horizon),
        ReportColumn("Evaluations", evaluations, "{:,.0f}"),
        ReportColumn("Fit", [_mean(entry.seconds) for entry in entries], "{:.1f} s"),
    ]
    main = horizon_name(observations.main_horizon)
    caption = f"Skill is the mean over horizons up to 4 h. RMSE is at {main}."
    if len(observations.horizons) == 1:
        caption = f"Skill and RMSE are at {main}."
    filled = [column for column in columns if not np.isnan(column.values).all()]
    return _method_table(comparison, filled, caption if observations.main_horizon else "")


def by_horizon(comparison: Comparison) -> ReportTable:
    columns = [
        _skill_column(comparison, horizon_name(horizon), partial(comparison.observations.skill, horizon=horizon))
        for horizon in comparison.observations.horizons
    ]
    return _method_table(comparison, columns, "Skill over persistence.")


def by_sky(comparison: Comparison) -> ReportTable:
    """Tabulate error and skill at the main horizon for each class of day, sunniest first."""
    observations = comparison.observations
    main = observations.horizon == observations.main_horizon
    columns = []
    for sky_class in np.unique(observations.sky_class[main])[::-1]:
        rows = main & (observations.sky_class == sky_class)
        header = f"{SKIES[sky_class].capitalize()} ({rows.sum():,})\nnRMSE"
        columns.append(_column(comparison, header, partial(nrmse_pct, observations, rows), PERCENT, 0))
        columns.append(_skill_column(comparison, "\nskill", partial(_skill_pct, observations, rows)))
    caption = "A day is sunny above 80 % of a clear day's energy and cloudy below 50 %. Counts are of scored values."
    return _method_table(comparison, columns, caption)


def of_metrics(comparison: Comparison, metrics: Sequence[Metric], horizon: int) -> ReportTable:
    return _method_table(comparison, [_metric_column(comparison, metric, horizon) for metric in metrics])


def of_paper(comparison: Comparison, horizon: int, sky_class: int | None = None) -> ReportTable:
    """Tabulate the paper's metrics with their ranges over the seeds, on all test days or on those of one class."""
    by_name = {metric.name: metric for metric in METRICS}
    columns = [
        _metric_column(comparison, by_name[name], horizon, sky_class, more_digits=True)
        for name in comparison.paper_metrics
    ]
    has_seeds = any(len(entry.forecasts) > 1 for entry in comparison.methods)
    caption = "Means over the seeds, with their ranges." if has_seeds else ""
    return _method_table(comparison, [replace(column, shows_ranges=True) for column in columns], caption)


def mean_over_seeds(entry: MethodResult, measure: Measure) -> float:
    return _mean([measure(forecast) for forecast in entry.forecasts])


def nrmse_pct(observations: Observations, rows: Mask, forecast: Floats) -> float:
    return 100 * observations.errors(forecast, rows).rmse / observations.rating


def _skill_pct(observations: Observations, rows: Mask, forecast: Floats) -> float:
    return observations.errors(forecast, rows).skill_over(observations.references[PERSISTENCE][rows])


def _metric_column(
    comparison: Comparison, metric: Metric, horizon: int, sky_class: int | None = None, more_digits: bool = False
) -> ReportColumn:
    observations = comparison.observations
    rows = (observations.horizon == horizon) & (True if sky_class is None else observations.sky_class == sky_class)
    unit = observations.unit if metric.unit is None else metric.unit
    digits = {"%": 1, "": 3}.get(unit, 0 if observations.rating >= 1000 else 2)
    template = f"{{:,.{digits + more_digits}f}}"

    def measure(forecast: Floats) -> float:
        return metric.of(observations.errors(forecast, rows))

    return _column(comparison, f"{metric.name}\n{unit}", measure, template, metric.best)


def _skill_column(comparison: Comparison, header: str, measure: Measure) -> ReportColumn:
    return _column(comparison, header, measure, SIGNED_PERCENT, PERFECT_SKILL)


def _column(comparison: Comparison, header: str, measure: Measure, template: str, ideal: float) -> ReportColumn:
    seed_values = [[measure(forecast) for forecast in entry.forecasts] for entry in comparison.entries]
    return _seeds_column(comparison, header, seed_values, template, ideal)


def _seeds_column(
    comparison: Comparison, header: str, seed_values: Sequence[Sequence[float]], template: str, ideal: float
) -> ReportColumn:
    unranked = [row for row, entry in enumerate(comparison.entries) if not entry.is_forecast]
    return ReportColumn(header, [_mean(values) for values in seed_values], template, ideal, seed_values, unranked)


def _method_table(comparison: Comparison, columns: Sequence[ReportColumn], caption: str = "") -> ReportTable:
    return ReportTable("Method", [entry.shown_label for entry in comparison.entries], columns, caption)


def _mean(values: Sequence[float]) -> float:
    return sum(values) / len(values) if values else np.nan
