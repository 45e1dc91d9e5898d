"""Hold power, light and the clear sky against each other, for changes that the climatology learns only at midnight.

Each result has one value for each reading, from that reading and earlier ones alone.
"""

from dataclasses import dataclass

import numpy as np

from sunahead.base.numeric import Floats, Mask, fill_missing
from sunahead.base.series import Series
from sunahead.base.times import HOUR, MINUTE
from sunahead.clearsky.runs import held

# Evidence is energy, given as the time in which the noon sun yields it, so that dim hours decide little.
AGREEMENT_EVIDENCE_SECONDS = 30 * MINUTE
# Light is believed less and less between these two differences from power, in their logarithms.
DISAGREEMENT = (0.15, 0.3)
REPAIR_EVIDENCE_SECONDS = HOUR
# Cloud edges can raise an hour's clear-sky index to this.
MAX_SKY_INDEX = 1.3
# A repair of at least this factor shows in far less evidence, but not in the dim readings that the night would keep.
PLAIN_REPAIR = 1.5
PLAIN_REPAIR_EVIDENCE_SECONDS = 2 * MINUTE
DIM_SHARE = 0.05
# A cloud's edge reaches the array and the pyranometer at different moments, so no comparison is shorter than this.
MIN_WINDOW_SECONDS = 15 * MINUTE


@dataclass(frozen=True)
class Verdicts:
    """What the readings so far say of the array and of the pyranometer."""

    gain: Floats  # the factor on the clear sky: 1, unless the array is back at its former yield
    light_trust: Floats  # from 0 to 1. Whichever of the two has changed, it is the power that is forecast
    light_support: Floats  # the same, but 0 where there is no light to compare
    shortfall: Floats  # the share of power that is lacking for a light that is not trusted


@dataclass(frozen=True)
class Witnesses:
    """Three accounts of each reading in W: the meter's, the light's and the clear sky's, which peaks at `level_w`."""

    series: Series
    power_w: Floats
    light_w: Floats
    clear_w: Floats
    level_w: float

    def verdicts(self, yield_share: float) -> Verdicts:
        """`yield_share` is what the clear sky has left of the array's best recent yield."""
        gain = np.ones(len(self.series))
        if yield_share < 1:
            gain[self._is_repaired(1 / yield_share)] = 1 / yield_share
        agreement = self._power_over_light(self.power_w / gain, AGREEMENT_EVIDENCE_SECONDS)
        trust = np.interp(np.abs(np.log(np.maximum(agreement, 1e-9))), DISAGREEMENT, (1, 0))
        support = trust * ~np.isnan(held(self.series, self.light_w))
        return Verdicts(gain, trust, support, shortfall=(1 - trust) * np.maximum(1 - agreement, 0))

    def _is_repaired(self, former_gain: float) -> Mask:
        """Whether power is over halfway back in step with the light, or as far above the clear sky."""
        halfway = former_gain**0.5
        weight_w = np.where(np.isnan(self.power_w), np.nan, self.clear_w)
        index = self._recent_ratio(self.power_w, self.clear_w, weight_w, REPAIR_EVIDENCE_SECONDS)
        outshines = np.maximum.accumulate(index) > max(halfway, MAX_SKY_INDEX)
        is_in_step = self._power_over_light(self.power_w, REPAIR_EVIDENCE_SECONDS) > halfway
        is_plain = self._power_over_light(self.power_w, PLAIN_REPAIR_EVIDENCE_SECONDS) > max(halfway, PLAIN_REPAIR)
        return np.asarray(outshines | is_in_step | (is_plain & (self.clear_w > DIM_SHARE * self.level_w)))

    def _power_over_light(self, power_w: Floats, evidence_seconds: float) -> Floats:
        return self._recent_ratio(power_w, self.light_w, np.maximum(power_w, self.light_w), evidence_seconds)

    def _recent_ratio(self, first_w: Floats, second_w: Floats, weight_w: Floats, evidence_seconds: float) -> Floats:
        """The ratio of two energies, as far back as it takes `weight_w` to give the evidence.

        Readings without a weight are left out, and what is lacking of the evidence counts as agreement.
        """
        seconds = np.where(np.isnan(weight_w), 0, self.series.end - self.series.start)
        first, second, weight = (_running_sum(watts, seconds) for watts in (first_w, second_w, weight_w))
        evidence = evidence_seconds * self.level_w
        since = np.maximum(weight.searchsorted(weight[1:] - evidence, side="right") - 1, 0)
        since = np.minimum(since, self.series.end.searchsorted(self.series.end - MIN_WINDOW_SECONDS, side="right"))
        lacking = np.maximum(evidence - weight[1:], 1e-6 * evidence)
        return np.asarray((first[1:] - first[since] + lacking) / (second[1:] - second[since] + lacking))


def _running_sum(watts: Floats, seconds: Floats) -> Floats:
    return np.concatenate([[0.0], (fill_missing(watts, 0) * seconds).cumsum()])
