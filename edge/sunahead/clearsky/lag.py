"""The lag of a site's days behind the sun, as from a logger's clock that drifts, or that misses a change of the hour.

Cloud can only make production start later and end sooner than the curve does. So each day bounds the lag: it is at
least that of the day's end, and at most that of its start.
"""

import numpy as np

from sunahead.base.numeric import Floats, Ints
from sunahead.base.series import Series
from sunahead.base.times import HOUR, MINUTE

# A day's edges are where it passes this share of its own peak.
EDGE_SHARE = 0.03
MAX_GAP_SECONDS = HOUR
# A day that is this much longer than the curve's has some other source, such as a battery, and bounds nothing.
MAX_EXCESS_SECONDS = 15 * MINUTE
# There is a lag only if two days running call for this much, and for this share of a reading's length more, since
# long readings blur an edge. Less is left to the climatology.
PROOF_SECONDS = 25 * MINUTE
PROOF_SHARE_OF_READING = 0.25
SLACK_SECONDS = 15 * MINUTE
MIN_LAG_SECONDS = 10 * MINUTE
# A day moves the estimate this far toward its middle, and less as cloud widens its bounds beyond the narrowest.
GAIN = 0.7
CLOUD_WIDTH_SECONDS = 20 * MINUTE
ROUNDING_SECONDS = 2 * MINUTE


def lag_bounds(series: Series, power_w: Floats, curve: Floats) -> Floats:
    """Return the least and the most lag that one solar day allows, in seconds. NaN if it has a gap at an edge."""
    middles = (series.start + series.end) / 2
    is_known = ~np.isnan(power_w)
    most, least = _edges(middles[is_known], power_w[is_known]) - _edges(middles, curve)
    return np.array([least, most]) if least <= most + MAX_EXCESS_SECONDS else np.full(2, np.nan)


def daily_lags(bounds: Floats, reading_seconds: int = 0) -> Ints:
    """Return each day's lag in seconds, from `lag_bounds` of shape (days, 2). Both have the newest day first."""
    lags = np.zeros(len(bounds), dtype=np.int64)
    bounded_days = np.flatnonzero(~np.isnan(bounds[:, 0]))
    if not len(bounded_days):
        return lags
    least, most = bounds.T
    widths = most - least
    # Even a clear day is shorter than the curve's, as an inverter needs some light to start.
    narrowest = widths[bounded_days].min()
    least, most = least + max(narrowest, 0) / 2, most - max(narrowest, 0) / 2
    proof_seconds = PROOF_SECONDS + PROOF_SHARE_OF_READING * reading_seconds
    proofs = 1 * (least[bounded_days] > proof_seconds) - (most[bounded_days] < -proof_seconds)
    if not (proofs[1:] * proofs[:-1] > 0).any():
        return lags

    lag = 0.0
    for day in reversed(range(len(bounds))):
        if not np.isnan(widths[day]):
            is_ruled_out = not least[day] - SLACK_SECONDS <= lag <= most[day] + SLACK_SECONDS
            gain = 1 if is_ruled_out else GAIN * np.exp((narrowest - widths[day]) / CLOUD_WIDTH_SECONDS)
            lag += gain * (bounds[day].mean() - lag)
        lags[day] = ROUNDING_SECONDS * round(lag / ROUNDING_SECONDS) if abs(lag) >= MIN_LAG_SECONDS else 0
    return lags


def _edges(times: Floats, values: Floats) -> Floats:
    """Return when the values first rise above a small share of their peak, and last fall below it."""
    threshold = EDGE_SHARE * values.max(initial=0)
    above = np.flatnonzero(values > threshold)
    if not len(above) or above[0] == 0 or above[-1] == len(values) - 1:
        return np.full(2, np.nan)
    crossings = np.array([[above[0] - 1, above[0]], [above[-1] + 1, above[-1]]])  # each from below to above
    if np.abs(np.diff(times[crossings])).max() > MAX_GAP_SECONDS:
        return np.full(2, np.nan)
    return np.array([np.interp(threshold, values[rows], times[rows]) for rows in crossings])
