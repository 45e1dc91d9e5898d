"""What the last four weeks say about a site: how much a clear day gives, and how much a usual one does.

This is how the clear-sky curve follows soiling, shade, clipping and lost strings without retraining. It is worked out
once a day, at solar midnight, from days that are over.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sunahead.arrays import Floats, Ints, or_else, ratio
from sunahead.readings.series import Series
from sunahead.site import Site
from sunahead.times import DAY, HOUR

DAYS = 28
BINS = 48
CLEAR_QUANTILE = 0.9
CLEAR_HALF_LIFE_DAYS = 10
USUAL_HALF_LIFE_DAYS = 7
# With fewer days of readings than this, the climate in the model file makes up the difference.
ENOUGH_DAYS = 10
# A bin's own evidence counts as much as the whole day's when its light is this share of the brightest bin's.
BIN_SHRINKAGE = 0.05
SMOOTH_BINS = 0.6

_BINS_APART = (np.arange(BINS)[:, None] - np.arange(BINS) + BINS // 2) % BINS - BINS // 2
_KERNEL = np.exp(-0.5 * (_BINS_APART / SMOOTH_BINS) ** 2)


def day_start(site: Site, time: int) -> int:
    """The latest solar midnight, to the hour. Unlike local midnight, it ignores the clock changes."""
    return time - (time + round(site.longitude / 15) * HOUR) % DAY


@dataclass(frozen=True)
class Day:
    """One day of one quantity by UTC half hour: time-weighted sums of what was measured, and of the curve then."""

    measured: Floats
    curve: Floats

    @classmethod
    def of(cls, series: Series, values: Floats, curve: Floats) -> "Day":
        bins = ((series.start + series.end) // 2 % DAY * BINS // DAY).astype(np.intp)  # 32-bit numpy will not cast it
        hours = np.where(np.isnan(values), 0, series.end - series.start) / HOUR
        return cls(*(np.bincount(bins, np.nan_to_num(part) * hours, BINS).astype(float) for part in (values, curve)))


@dataclass(frozen=True)
class Climate:
    """One quantity by UTC half hour. `clear` is the factor on the curve, `usual` the mean clear-sky index."""

    clear: Floats
    usual: Floats

    @classmethod
    def flat(cls, level: float, index: float) -> "Climate":
        return cls(np.full(BINS, level), np.full(BINS, index))

    def after(self, days: Sequence[Day]) -> "Climate":
        """The climate that the days show, newest first, leaning on this one where they are few."""
        measured, curve = np.array([day.measured for day in days]), np.array([day.curve for day in days])
        daily = curve.sum(axis=1)
        if not measured.any() or not daily.any():
            return self
        trust = min(1.0, float(daily.sum() / daily.max()) / ENOUGH_DAYS)
        clear = np.maximum(trust * _clear_factor(measured, curve) + (1 - trust) * self.clear, 1e-3 * self.clear)
        usual = trust * _mean_index(measured, curve * clear) + (1 - trust) * self.usual
        return Climate(clear, usual)


def at(profile: Floats, start: Ints, end: Ints) -> Floats:
    """A profile's value in the middle of each interval."""
    around = np.concatenate([profile[-1:], profile, profile[:1]])
    return np.asarray(np.interp((start + end) / 2 % DAY, (np.arange(-1, BINS + 1) + 0.5) * DAY / BINS, around))


def _clear_factor(measured: Floats, curve: Floats) -> Floats:
    factor = np.nan_to_num(ratio(measured, curve))
    weight = curve * _fading(len(curve), CLEAR_HALF_LIFE_DAYS)[:, None]
    level = _upper_quantile(factor.reshape(-1, 1), weight.reshape(-1, 1))
    return _smooth(_upper_quantile(factor, weight), weight.sum(axis=0), float(level[0]))


def _mean_index(measured: Floats, clear: Floats) -> Floats:
    fading = _fading(len(clear), USUAL_HALF_LIFE_DAYS)
    top, bottom = fading @ measured, fading @ clear
    return np.minimum(_smooth(or_else(ratio(top, bottom), 0), bottom, float(top.sum() / bottom.sum())), 2)


def _fading(days: int, half_life_days: float) -> Floats:
    return np.asarray(0.5 ** (np.arange(days) / half_life_days))


def _upper_quantile(values: Floats, weight: Floats) -> Floats:
    """Each column's weighted mean around the clear quantile. Unlike one order statistic, it never jumps."""
    order = np.argsort(values, axis=0, kind="stable")
    values, weight = np.take_along_axis(values, order, 0), np.take_along_axis(weight, order, 0)
    rank = np.nan_to_num(ratio(np.cumsum(weight, axis=0), weight.sum(axis=0)))
    share = np.diff(np.clip((rank - CLEAR_QUANTILE + 0.05) / 0.1, 0, 1), axis=0, prepend=0)
    return np.asarray((values * share).sum(axis=0))


def _smooth(values: Floats, weight: Floats, overall: float) -> Floats:
    """Average each bin with its neighbours, and draw dim or empty bins toward the overall value."""
    support = _KERNEL @ weight
    pull = BIN_SHRINKAGE * support.max()
    return np.asarray((_KERNEL @ (values * weight) + pull * overall) / (support + pull))
