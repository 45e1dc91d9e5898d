"""A site's climatology: its output on a clear day and on a usual one, by time of day, over the last four weeks.

With it, the clear-sky curve follows soiling, shade, clipping and lost strings without retraining. It is computed at
solar midnight, from finished days. A bin is a UTC half hour. Arrays of shape (days, BINS) have the newest day first.
"""

from dataclasses import dataclass, field

import numpy as np

from sunahead.base.numeric import Floats, Ints, Mask, fill_missing, ratio, ratio_or_zero
from sunahead.base.series import Series
from sunahead.base.times import DAY, HOUR

DAYS = 28
BINS = 48
BIN_SECONDS = DAY // BINS
CLEAR_QUANTILE = 0.9
QUANTILE_WIDTH = 0.1
CLEAR_HALF_LIFE_DAYS = 10
USUAL_HALF_LIFE_DAYS = 7
CLOUDLESS_HALF_LIFE_DAYS = 5
ANOMALY_HALF_LIFE_DAYS = 2
MAX_USUAL_INDEX = 2
MAX_CLOUDLESS_INDEX = 1.5
# A bin's own data counts as much as the overall value when its weight is this share of the largest bin's.
INDEX_SHRINKAGE = 0.05
CLEAR_SHRINKAGE = 0.02
# Under clouds a bin's upper decile is mostly chance, so its shrinkage grows by this times the cube of the cloudiness.
CLOUDY_SHRINKAGE = 5.0
# A day is cloudless to the degree exp(-roughness / this). Roughness is the index's mean change from bin to bin.
CLOUDLESS_ROUGHNESS = 0.03
SMOOTHING_SIGMA_BINS = 0.6

_PREVIOUS_BIN = np.arange(BINS) - 1
_WRAPPED_MIDDLES = (np.arange(-1, BINS + 1) + 0.5) * BIN_SECONDS
_BINS_APART = (np.arange(BINS)[:, None] - np.arange(BINS) + BINS // 2) % BINS - BINS // 2
_SMOOTHING_KERNEL = np.exp(-0.5 * (_BINS_APART / SMOOTHING_SIGMA_BINS) ** 2)


@dataclass(frozen=True)
class BinnedDays:
    """One quantity's readings, summed by day and bin. Each array has shape (days, BINS)."""

    measured: Floats  # the sum of value * hours
    curve: Floats  # the sum of the clear-sky curve * hours, over the same readings
    hours: Floats

    def in_bins(self, is_inside: Mask) -> "BinnedDays":
        return BinnedDays(self.measured[:, is_inside], self.curve[:, is_inside], self.hours[:, is_inside])


@dataclass(frozen=True)
class Climatology:
    """One quantity's profiles over the day, each of shape (BINS,). A model file holds only `clear` and `usual`."""

    clear: Floats  # the factor that turns the curve into a clear day's value, in the quantity's unit
    usual: Floats  # the mean clear-sky index
    # The index on the latest cloudless days, which shows changes that `clear` has not caught up with.
    cloudless: Floats = field(default_factory=lambda: np.ones(BINS))
    recent_anomaly: float = 0.0  # the index of the last few days, minus the usual one

    @classmethod
    def flat(cls, level: float, index: float) -> "Climatology":
        return cls(clear=np.full(BINS, level), usual=np.full(BINS, index))

    def later_by(self, seconds: int) -> "Climatology":
        if not seconds:
            return self
        start = np.arange(BINS, dtype=np.int64) * BIN_SECONDS - seconds
        clear, usual, cloudless = (
            interpolate(each, start, start + BIN_SECONDS) for each in (self.clear, self.usual, self.cloudless)
        )
        return Climatology(clear, usual, cloudless, self.recent_anomaly)

    def updated(self, days: BinnedDays, prior_days: float) -> "Climatology":
        """Return the climatology of the days. If they amount to less than `prior_days`, this one makes up the rest."""
        daily_curve = days.curve.sum(axis=1)
        if not days.measured.any() or not daily_curve.any():
            return self
        full_days = float(daily_curve.sum() / daily_curve.max())
        weight = min(1.0, full_days / prior_days)
        factor = weight * clear_factor(days) + (1 - weight) * self.clear
        factor = np.maximum(factor, 1e-3 * self.clear)
        clear = days.curve * factor
        usual = weight * _usual_index(days.measured, clear) + (1 - weight) * self.usual
        cloudless = 1 + weight * (_cloudless_index(days.measured, clear) - 1)
        return Climatology(factor, usual, cloudless, _recent_anomaly(days.measured, clear, usual))


def bin_times(midnights: Ints) -> Ints:
    """Return the middle of each bin, on the solar days that start at `midnights`. Shape (days, BINS)."""
    middles = np.arange(BINS, dtype=np.int64) * BIN_SECONDS + BIN_SECONDS // 2
    return np.asarray(midnights[:, None] + (middles - midnights[:, None]) % DAY)


def bin_sums(series: Series, values: Floats, curve: Floats) -> Floats:
    """Return one day's row of each array of `BinnedDays`. Shape (3, BINS).

    Each half of a reading counts in the bin that holds that half's middle, so an hourly reading fills two bins.
    """
    seconds = series.end - series.start
    middles = series.start + np.multiply.outer([1, 3], seconds) // 4
    bins = (middles % DAY // BIN_SECONDS).astype(np.intp).ravel()  # 32-bit numpy will not cast it
    hours = np.where(np.isnan(values), 0, seconds) / HOUR / 2
    terms = (fill_missing(values, 0) * hours, curve * hours, hours)
    return np.array([np.bincount(bins, np.concatenate([term, term]), BINS) for term in terms], dtype=np.float64)


def interpolate(profile: Floats, start: Ints, end: Ints) -> Floats:
    """Return the value of a profile, of shape (BINS,), in the middle of each interval."""
    time_of_day = (start + end) % (2 * DAY) / 2
    wrapped = np.concatenate([profile[-1:], profile, profile[:1]])
    return np.asarray(np.interp(time_of_day, _WRAPPED_MIDDLES, wrapped))


def clear_factor(days: BinnedDays) -> Floats:
    """Return each bin's upper quantile of measured / curve, shrunk toward that of all bins together."""
    factors = ratio_or_zero(days.measured, days.curve)
    weights = days.curve * decay(len(factors), CLEAR_HALF_LIFE_DAYS)[:, None]
    is_weighted = weights > 0
    overall = float(upper_quantile(factors[is_weighted], weights[is_weighted]))
    mean_factor = days.measured.sum() / days.curve.sum()
    cloudiness = max(1 - mean_factor / max(overall, 1e-9), 0)
    shrinkage = CLEAR_SHRINKAGE + CLOUDY_SHRINKAGE * cloudiness**3
    return _smooth(upper_quantile(factors.T, weights.T), weights.sum(axis=0), overall, shrinkage)


def upper_quantile(values: Floats, weights: Floats) -> Floats:
    """Return the weighted mean between the 85th and 95th percentiles, along the last axis. It never jumps."""
    order = values.argsort()
    rows = np.arange(len(values))[:, None] if values.ndim > 1 else ...
    cumulative_weights = weights[rows, order].cumsum(axis=-1)
    ranks = ratio_or_zero(cumulative_weights, cumulative_weights[..., -1:])
    shares = ((ranks - CLEAR_QUANTILE + QUANTILE_WIDTH / 2) / QUANTILE_WIDTH).clip(0, 1)
    shares[..., 1:] -= shares[..., :-1].copy()
    return np.asarray((values[rows, order] * shares).sum(axis=-1))


def _usual_index(measured: Floats, clear: Floats) -> Floats:
    day_weights = decay(len(clear), USUAL_HALF_LIFE_DAYS)
    measured_sums = day_weights @ measured
    clear_sums = day_weights @ clear
    index = ratio_or_zero(measured_sums, clear_sums)
    overall = float(measured_sums.sum() / clear_sums.sum())
    return np.minimum(_smooth(index, clear_sums, overall, INDEX_SHRINKAGE), MAX_USUAL_INDEX)


def _cloudless_index(measured: Floats, clear: Floats) -> Floats:
    """Return the mean index in each bin, with the days weighted by how smooth, bright and recent they are."""
    daily_clear = clear.sum(axis=1)
    index = np.minimum(ratio(measured, clear), MAX_CLOUDLESS_INDEX)
    changes = fill_missing(np.abs(index - index[:, _PREVIOUS_BIN]), 0)
    roughness = ratio((changes * clear).sum(axis=1), daily_clear)
    brightness = np.minimum(ratio(measured.sum(axis=1), daily_clear), 1)
    clearness = fill_missing(np.exp(-roughness / CLOUDLESS_ROUGHNESS) * brightness**6, 0) + 1e-12
    day_weights = clearness * decay(len(clear), CLOUDLESS_HALF_LIFE_DAYS)
    clear_sums = day_weights @ clear
    mean_index = ratio_or_zero(day_weights @ measured, clear_sums)
    return np.minimum(_smooth(mean_index, clear_sums, 1, INDEX_SHRINKAGE), MAX_CLOUDLESS_INDEX)


def _recent_anomaly(measured: Floats, clear: Floats, usual: Floats) -> float:
    day_weights = decay(len(clear), ANOMALY_HALF_LIFE_DAYS)
    excess = (day_weights @ (measured - usual * clear)).sum()
    prior = 0.1 * clear.sum(axis=1).max()  # a tenth of a usual day, so that little data gives little anomaly
    return float(np.clip(excess / ((day_weights @ clear).sum() + prior), -1, 1))


def decay(days: int, half_life_days: float) -> Floats:
    """Return the weight of each day, newest first."""
    return np.asarray(0.5 ** (np.arange(days) / half_life_days))


def _smooth(values: Floats, weights: Floats, overall: float, shrinkage: float) -> Floats:
    """Average each bin with its neighbours, and shrink bins of little weight toward the overall value."""
    bin_weights = _SMOOTHING_KERNEL @ weights
    prior_weight = shrinkage * bin_weights.max()
    return np.asarray((_SMOOTHING_KERNEL @ (values * weights) + prior_weight * overall) / (bin_weights + prior_weight))
