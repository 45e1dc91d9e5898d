"""Methods side by side: their forecasts of one set of observations, beside the references'."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sunahead.base.numeric import Floats, Ints, Mask, ratio
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import DAY, MINUTE
from sunahead.forecast.measured import MeasuredPower
from sunahead.solar.sun import solar_midnight
from sunahead_trainer.evaluation.backtest import Backtest
from sunahead_trainer.evaluation.metrics import ForecastErrors
from sunahead_trainer.evaluation.references import CLIPER, PERSISTENCE, cliper
from sunahead_trainer.fitting.fit import SearchStats

NEAR_MINUTES = 240
# By a day's energy as a share of a clear day's: under the first limit, between the two, and over the second.
SKIES = ("cloudy", "partly cloudy", "sunny")
SKY_LIMITS = (0.5, 0.8)


@dataclass(frozen=True)
class Observations:
    """The measured values that forecasts are scored against, with the reference forecasts of each.

    `rows` picks the matching forecasts from a backtest, and `sky_class` points into `SKIES`. `rating` is the capacity,
    in the `unit` of the values.
    """

    rows: Ints
    time: Ints
    horizon: Ints
    observed: Floats
    sky_class: Ints
    references: Mapping[str, Floats]
    rating: float
    unit: str

    @property
    def horizons(self) -> list[int]:
        return np.unique(self.horizon).tolist()  # type: ignore[no-any-return]

    @property
    def main_horizon(self) -> int:
        """The one nearest to an hour."""
        return min(self.horizons, key=lambda horizon: abs(horizon - 60))

    def errors(self, forecast: Floats, rows: Mask) -> ForecastErrors:
        return ForecastErrors(forecast[rows], self.observed[rows], self.rating)

    def skill(self, forecast: Floats, horizon: int, reference: str = PERSISTENCE) -> float:
        rows = self.horizon == horizon
        return self.errors(forecast, rows).skill_over(self.references[reference][rows])

    def mean_skill(self, forecast: Floats, reference: str = PERSISTENCE) -> float:
        """The mean over the horizons up to four hours, which are the ones at which local sensors make a difference."""
        near = [horizon for horizon in self.horizons if horizon <= NEAR_MINUTES] or self.horizons
        return float(np.mean([self.skill(forecast, horizon, reference) for horizon in near]))


@dataclass(frozen=True)
class MethodResult:
    """One method's forecasts of the observations. Its lists have an item for each seed; `band` is the first seed's.

    One that was given the weather of the hour itself has `is_forecast` false.
    """

    label: str
    forecasts: Sequence[Floats]
    band: Floats | None = None
    validation_skills: Sequence[float] = ()
    searches: Sequence[SearchStats] = ()
    seconds: Sequence[float] = ()
    is_forecast: bool = True

    @property
    def shown_label(self) -> str:
        return self.label if self.is_forecast else f"{self.label} (no forecast)"


@dataclass(frozen=True)
class Comparison:
    """What a report shows. `methods` are best first, by validation, and `facts` tell the reader what was done.

    `paper_metrics` names the metrics of the paper whose experiment this is, if it is one.
    """

    site: Site
    observations: Observations
    methods: Sequence[MethodResult]
    facts: Mapping[str, str] = field(default_factory=dict)
    paper_metrics: Sequence[str] = ()

    @property
    def entries(self) -> list[MethodResult]:
        """The methods, and then the references."""
        references = [MethodResult(name, [values]) for name, values in self.observations.references.items()]
        return [*self.methods, *references]


def observations_of(
    site: Site, history: Series, result: Backtest, since: int = 0, until: int | None = None
) -> Observations:
    """The backtest's scored slots that start in a period."""
    measured_w = MeasuredPower(site, history).in_scored_slots(result.start, result.end)
    is_scored = ~np.isnan(measured_w) & (result.start >= since)
    if until is not None:
        is_scored &= result.start < until
    rows = np.flatnonzero(is_scored)
    measured_w = measured_w[rows]
    clear_w = result.clear_w[rows]
    persistence_w = result.persistence_w[rows]
    horizon_of_row = (result.end - result.issued)[rows] // MINUTE

    cliper_w = np.empty(len(rows))
    for horizon in np.unique(horizon_of_row):
        same = horizon_of_row == horizon
        cliper_w[same] = cliper(persistence_w[same], clear_w[same], measured_w[same])
    _, day = np.unique((result.start[rows] - solar_midnight(site, 0)) // DAY, return_inverse=True)
    daily_index = ratio(np.bincount(day, measured_w), np.bincount(day, clear_w))
    sky_class = np.digitize(daily_index, SKY_LIMITS)[day]
    references = {PERSISTENCE: persistence_w, CLIPER: cliper_w}
    return Observations(
        rows, result.start[rows], horizon_of_row, measured_w, sky_class, references, site.capacity_w, "W"
    )


def method_result(label: str, result: Backtest, observations: Observations) -> MethodResult:
    rows = observations.rows
    return MethodResult(label, [result.power_w[rows]], band=np.array([result.p10_w[rows], result.p90_w[rows]]))


def merge_runs(runs: Sequence[MethodResult]) -> MethodResult:
    """Join the runs of one method with several seeds."""
    return MethodResult(
        label=runs[0].label,
        forecasts=[forecast for run in runs for forecast in run.forecasts],
        band=runs[0].band,
        validation_skills=[skill for run in runs for skill in run.validation_skills],
        searches=[search for run in runs for search in run.searches],
        seconds=[seconds for run in runs for seconds in run.seconds],
        is_forecast=runs[0].is_forecast,
    )


def horizon_name(minutes: int) -> str:
    if minutes == 0:
        return "the day"
    return f"{minutes} min" if minutes % 60 else f"{minutes // 60} h"
