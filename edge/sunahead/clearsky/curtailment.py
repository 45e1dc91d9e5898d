"""Estimate the power that was available while the output was curtailed.

Leaving those readings out would not do. A limit binds only in sunshine, so what is left of a noon is its clouds.
"""

import numpy as np

from sunahead.base.numeric import Floats, fill_missing, ratio
from sunahead.base.quantities import CURTAILED
from sunahead.base.series import Series
from sunahead.base.times import DAY, HOUR
from sunahead.clearsky.climatology import BIN_SECONDS, BINS, bin_sums, interpolate

# A free reading counts 1/e as much for a time that is this far from it.
REACH_SECONDS = HOUR

_SECONDS_APART = BIN_SECONDS * (np.arange(BINS)[:, None] - np.arange(BINS))
_KERNEL = np.exp(-np.abs((_SECONDS_APART + DAY // 2) % DAY - DAY // 2) / REACH_SECONDS)


def available_power(series: Series, power_w: Floats, curve: Floats, light: Floats | float) -> Floats:
    """Return one solar day's `power_w`, with an estimate in each curtailed row. It is never below what was measured.

    `light` is the irradiance over its own curve, or NaN. Power keeps the ratio to the curve times the light, or else to
    the curve alone, that it had in the nearest free readings.
    """
    is_curtailed = (series[CURTAILED] > 0) & (curve > 0)
    if not is_curtailed.any():
        return power_w
    estimate_w = fill_missing(_in_step_with(series, power_w, curve * light), _in_step_with(series, power_w, curve))
    return np.where(is_curtailed, np.maximum(estimate_w, series["power_w"]), power_w)


def _in_step_with(series: Series, power_w: Floats, reference: Floats) -> Floats:
    paired_w = np.where(np.isnan(reference), np.nan, power_w)
    measured, expected, _ = bin_sums(series, paired_w, np.nan_to_num(reference))
    return reference * interpolate(ratio(_KERNEL @ measured, _KERNEL @ expected), series.start, series.end)
