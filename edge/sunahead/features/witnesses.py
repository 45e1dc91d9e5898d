"""Hold the latest readings against each other, for changes that the climatology cannot know of until midnight.

All results have one value for each reading, from that reading and earlier ones alone.
"""

import numpy as np

from sunahead.base.numeric import Floats, ratio
from sunahead.base.series import Series
from sunahead.base.times import HOUR

# Power and light are compared over as much energy as the noon sun gives in this time, so dim hours decide little.
EVIDENCE_SECONDS = HOUR / 2
# Light is believed less and less between these two differences from power, in their logarithms.
DISAGREEMENT = (0.15, 0.3)
# An hour that outshines the clear sky by the first of these is cloud edges. By the second, the array has grown.
OUTSHINING = (1.25, 1.45)
# A repair shows as power over light of at least this, in this much evidence. The larger it is, the sooner.
REPAIR_EVIDENCE = ((HOUR / 30, 1.5), (HOUR, 1.0))


class RecentEnergy:
    """Sums over the readings that lead up to each one, as far back as it takes to gather `energy_ws` of `weight_w`."""

    def __init__(self, series: Series, weight_w: Floats, energy_ws: float) -> None:
        self._seconds = np.where(np.isnan(weight_w), 0, series.end - series.start)
        totals = self._running_sum(weight_w)
        self._first = np.maximum(totals.searchsorted(totals[1:] - energy_ws, side="right") - 1, 0)
        self.shortfall_ws = np.maximum(energy_ws - totals[1:], 0)

    def ratio(self, numerator_w: Floats, denominator_w: Floats) -> Floats:
        """The ratio of two energies. What is lacking of the evidence counts as agreement."""
        numerator, denominator = map(self._running_sum, (numerator_w, denominator_w))
        return ratio(
            numerator[1:] - numerator[self._first] + self.shortfall_ws,
            denominator[1:] - denominator[self._first] + self.shortfall_ws,
        )

    def _running_sum(self, watts: Floats) -> Floats:
        return np.append(0.0, np.cumsum(np.nan_to_num(watts) * self._seconds))


def array_gain(
    series: Series, power_w: Floats, light_w: Floats, clear_w: Floats, level_w: float, share: float
) -> Floats:
    """Return how many times its clear sky the array has been shown to give. It is 1, unless it has been repaired.

    `light_w` is the power that the light implies, and `share` what is left of the array's best recent yield.
    """
    energy_ws = EVIDENCE_SECONDS * level_w
    recent = RecentEnergy(series, np.where(np.isnan(power_w), np.nan, clear_w), 2 * energy_ws)
    top = np.maximum.accumulate(np.nan_to_num(recent.ratio(power_w, clear_w)))
    gain = np.maximum(top, 1) ** np.interp(top, OUTSHINING, (0, 1))
    if share == 1:
        return gain
    # Under cloud the clear sky proves nothing. But power that is back in step with the light does.
    halfway = share**-0.5
    is_repaired = gain > halfway
    for seconds, min_ratio in REPAIR_EVIDENCE:
        paired = RecentEnergy(series, np.maximum(power_w, light_w), seconds * level_w)
        is_repaired |= paired.ratio(power_w, light_w) > max(halfway, min_ratio)
    return np.where(is_repaired & (gain * share < OUTSHINING[0]), 1 / share, gain)


def light_trust(series: Series, power_w: Floats, light_w: Floats, level_w: float) -> Floats:
    """Return how far to believe the light, from 0 to 1. Whichever has changed, it is the power that is forecast."""
    paired = RecentEnergy(series, np.maximum(power_w, light_w), EVIDENCE_SECONDS * level_w)
    agreement = np.maximum(np.nan_to_num(paired.ratio(power_w, light_w)), 1e-9)
    return np.asarray(np.interp(np.abs(np.log(agreement)), DISAGREEMENT, (1, 0)))
