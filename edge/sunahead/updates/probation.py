"""Probation: score a newly pushed model against the ones before it, on the readings since it arrived.

The scores come from replaying the store, so no forecast needs to be kept, and a restart loses nothing.
A fault judges no model: neither its slots nor the forecasts made during it are scored.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sunahead.base.numeric import Floats, Ints
from sunahead.base.times import DAY, HOUR, MINUTE, floor
from sunahead.clearsky.quality import unsettled_since
from sunahead.forecast.forecaster import Forecaster, require_finite
from sunahead.forecast.hindcast import at_horizons, replay, solar_days
from sunahead.forecast.measured import MeasuredPower
from sunahead.forecast.scores import SUMS, error_sums, scores_of
from sunahead.forecast.stages import forecast_watts
from sunahead.solar.sun import solar_midnight

HORIZONS_MINUTES = (60, 240, 1440)
PASS_HOURS = 30
MAX_REPLAY_SECONDS = 30 * DAY
BATCH_SECONDS = 4 * HOUR


@dataclass(frozen=True)
class FailureLimit:
    """What is clearly worse after some hours of daylight: a ratio of RMSEs, and a gap in percent of the capacity."""

    hours: float
    ratio: float
    gap_pct: float
    next_slot_only: bool


# Hours ahead, one day's weather decides: on a wet day, a model that always says "dull" beats a good one by far.
LIMITS = (
    FailureLimit(hours=4, ratio=2.5, gap_pct=10, next_slot_only=True),
    FailureLimit(hours=10, ratio=1.6, gap_pct=4, next_slot_only=True),
    FailureLimit(hours=PASS_HOURS, ratio=1.3, gap_pct=4, next_slot_only=False),
)


@dataclass(frozen=True)
class ProbationResult:
    """How a probation ended. `reason` is passed_probation, worse or model_error."""

    reason: str
    detail: str


@dataclass(frozen=True)
class ProbationStatus:
    """The `model.probation` part of the `status` payload."""

    daylight_hours: float = 0.0
    needed_hours: int = PASS_HOURS
    rmse_pct: float | None = None
    previous_rmse_pct: float | None = None


class Probation:
    """Compares the first forecaster's model with those of the others, its rivals."""

    def __init__(self, forecasters: Sequence[Forecaster], step_seconds: int, since: int) -> None:
        self._forecasters = forecasters
        self._site = forecasters[0].site
        self._step = step_seconds
        self._horizons = sorted({step_seconds // MINUTE, *HORIZONS_MINUTES})
        self._sums = np.zeros((len(forecasters), len(self._horizons), len(SUMS)))
        self._slot_count = 0
        self._done_until = floor(since + step_seconds - 1, step_seconds)
        self._hour = 0
        self._settled_until = 0
        self._batch: Iterator[ProbationResult | None] = iter(())

    def advance(self, now: float) -> ProbationResult | None:
        """Replay a few hours for one model at most, so that the loop iteration stays short."""
        for result in self._batch:
            return result
        if floor(now, HOUR) != self._hour:
            self._hour = floor(now, HOUR)
            self._settled_until = self._end_of_settled_slots()
        until = self._settled_until
        if until > self._done_until:
            after = max(self._done_until, until - MAX_REPLAY_SECONDS)
            self._done_until = min(until, after + BATCH_SECONDS)
            self._batch = self._score_batch(np.arange(after, self._done_until, self._step, dtype=np.int64))
        return next(self._batch, None)

    def close(self) -> None:
        """An unfinished batch refers back to this object, and would keep its models in memory."""
        self._batch = iter(())

    def status(self) -> ProbationStatus:
        errors = [None if math.isnan(error) else round(error, 2) for error in self._rmse_pct()]
        return ProbationStatus(round(self._hours, 2), PASS_HOURS, rmse_pct=errors[0], previous_rmse_pct=errors[1])

    @property
    def _hours(self) -> float:
        return self._slot_count * self._step / HOUR

    def _end_of_settled_slots(self) -> int:
        """The full hour, or earlier while today's last readings could yet turn out to be a fault."""
        today = self._forecasters[0].readings.between(solar_midnight(self._site, self._hour), self._hour)
        return floor(unsettled_since(self._site, today) or self._hour, self._step)

    def _score_batch(self, start: Ints) -> Iterator[ProbationResult | None]:
        """Yields None between the models, and at the end the result, if there is one yet."""
        # The day before holds the earliest issue times, and the rest of the day may show a fault that began here.
        after = solar_midnight(self._site, int(start[0]) - DAY)
        until = min(solar_midnight(self._site, int(start[-1]) + DAY), self._hour)
        measured = MeasuredPower(self._site, self._forecasters[0].readings.between(after, until))
        start = start[~np.isnan(measured.in_scored_slots(start, start + self._step))]
        if not len(start):
            return
        sums = np.full(self._sums.shape, np.nan)
        for number, forecaster in enumerate(self._forecasters):
            is_rival = number > 0
            if is_rival:
                yield None
            try:
                sums[number] = self._error_sums(forecaster, start, measured)
            except Exception as error:  # noqa: BLE001 - a rival that fails only drops out of the comparison
                if not is_rival:
                    yield ProbationResult("model_error", f"it failed ({error!r})")
        self._sums += sums
        self._slot_count += len(start)
        yield self._result()

    def _error_sums(self, forecaster: Forecaster, start: Ints, measured: MeasuredPower) -> Floats:
        sums = np.zeros(self._sums.shape[1:])
        issued, start = at_horizons(start, self._step, self._horizons)
        is_fair = ~measured.follows_fault(issued)
        issued, start = issued[is_fair], start[is_fair]
        for day in solar_days(self._site, issued):
            hindcast = replay(forecaster, issued[day], start[day], self._step)
            forecast_w = forecast_watts(self._site, forecaster.model, hindcast.rows)
            require_finite(forecast_w)
            measured_w = measured.in_slots(hindcast.start, hindcast.end)
            sums += error_sums(
                self._horizons,
                hindcast.horizon_minutes,
                forecast_w,
                hindcast.persistence_w,
                measured_w,
                self._site.capacity_w,
            )
        return sums

    def _rmse_pct(self, next_slot_only: bool = False) -> list[float]:
        """Each model's RMSE, averaged over the horizons. It is NaN for one that has failed or has no slot yet."""
        errors = []
        for sums in self._sums:
            scores = scores_of(self._horizons, np.nan_to_num(sums))
            if next_slot_only:
                scores = scores[:1]
            errors.append(sum(score.rmse_pct for score in scores) / len(scores) if scores else math.nan)
        return errors

    def _result(self) -> ProbationResult | None:
        opening = f"over {self._hours:g} hours of daylight its RMSE"
        for limit in LIMITS:
            error, *rival_errors = self._rmse_pct(limit.next_slot_only)
            for rival, rival_error in zip(self._forecasters[1:], rival_errors, strict=True):
                if self._hours >= limit.hours and error > max(limit.ratio * rival_error, rival_error + limit.gap_pct):
                    horizon = " one slot ahead" if limit.next_slot_only else ""
                    figures = f"{error:.1f} % of capacity, against {rival_error:.1f} % for {rival.model.id}"
                    return ProbationResult("worse", f"{opening}{horizon} was {figures}")
        if self._hours < PASS_HOURS:
            return None
        return ProbationResult("passed_probation", f"{opening} was {self._rmse_pct()[0]:.1f} % of capacity")
