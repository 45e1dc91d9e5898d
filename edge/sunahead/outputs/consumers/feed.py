"""A feed: the forecast on a retained topic, in the periods and the shape that one consumer wants."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sunahead.base.numeric import Ints
from sunahead.base.site import Site
from sunahead.base.times import MINUTE, floor
from sunahead.forecast.days import MIN_DAYS, DayEnergy
from sunahead.forecast.resample import PowerCurve

QUARTER_HOUR = 15 * MINUTE


@dataclass(frozen=True)
class Feed:
    """One topic under the site's. `periods` is given the forecast from the start of today, and the time, and returns
    it in the consumer's periods. `payload` makes those, and each day's energy, into JSON.

    It is published when its periods change, when a value has moved by `tolerance` of the capacity, and at the latest
    after `max_age_seconds`. With a forecast of fewer than `min_days` days, its topic is cleared.
    """

    topic: str
    periods: Callable[[Site, PowerCurve, int], PowerCurve]
    payload: Callable[[Site, PowerCurve, Sequence[DayEnergy]], object]
    tolerance: float = 0.01
    max_age_seconds: int = QUARTER_HOUR
    min_days: int = MIN_DAYS

    def is_due(self, site: Site, curve: PowerCurve, sent: PowerCurve, age_seconds: int) -> bool:
        if age_seconds >= self.max_age_seconds or not np.array_equal(curve.edges, sent.edges):
            return True
        return float(np.abs(curve.watts - sent.watts).max()) >= self.tolerance * site.capacity_w


def coming_periods(seconds: int, _site: Site, curve: PowerCurve, now: int) -> PowerCurve:
    """Periods of this length, from the current one on. A partly covered last period takes that part's mean."""
    edges = np.arange(floor(now, seconds), curve.edges[-1] + seconds, seconds, dtype=np.int64)
    return PowerCurve(edges, curve.resampled(np.minimum(edges, curve.edges[-1])).watts)


def utc_texts(times: Ints, suffix: str) -> list[str]:
    """ISO 8601 times, each ending in the suffix by which the consumer knows UTC."""
    return [text + suffix for text in np.datetime_as_string(times.astype("datetime64[s]")).tolist()]


def whole_watts(site: Site, curve: PowerCurve) -> list[list[int]]:
    """Each period's mean power, P10 and P90, rounded, as three lists."""
    watts: list[list[int]] = np.minimum(np.round(curve.watts), site.capacity_w).astype(np.int64).tolist()
    return watts
