"""The one rule for what counts as measured, shared by training, learning on site, probation and every score."""

import numpy as np

from sunahead.base.numeric import Floats, Ints, Mask, median
from sunahead.base.quantities import CURTAILED
from sunahead.base.series import OverlapMeans, Series
from sunahead.base.site import Site
from sunahead.base.times import HOUR
from sunahead.clearsky.quality import valid_power
from sunahead.solar import sun


def power_interval_seconds(readings: Series) -> int:
    """How often power is measured. That is longer than a row if the logger speaks less often than rows are made."""
    spacings = np.diff(readings.start[readings["power_w"] > 0])
    spacings = spacings[spacings <= HOUR]
    return int(median(spacings if len(spacings) else readings.end - readings.start))


def usual_coverage(readings: Series) -> float:
    """The share of the time that has a power value while all is well."""
    if not len(readings):
        return 1.0
    row_seconds = median(readings.end - readings.start)
    return min(1.0, row_seconds / power_interval_seconds(readings))


class MeasuredPower:
    """The mean power that was measured in any slot, or NaN.

    A slot is measured when valid readings cover at least half as much of it as the logger usually does. Readings are
    not valid during curtailment, an outage or snow, or while the meter is stuck.
    """

    def __init__(self, site: Site, readings: Series) -> None:
        self._site = site
        self._readings = readings
        self._power_w = np.maximum(valid_power(site, readings), 0)
        self._means = OverlapMeans(readings, self._power_w, usual_coverage(readings) / 2)

    def in_slots(self, start: Ints, end: Ints) -> Floats:
        return self._means(start, end)

    def in_scored_slots(self, start: Ints, end: Ints) -> Floats:
        """The same, but NaN with the sun at 5 degrees or lower, where an error says little about a model."""
        is_daylight = sun.elevation_deg(self._site, (start + end) / 2) > sun.LOW_DEG
        return np.where(is_daylight, self.in_slots(start, end), np.nan)

    def follows_fault(self, issued: Ints) -> Mask:
        """Whether the latest daylight reading by each time was not valid, and so misled a forecast made then."""
        readings = self._readings
        is_daylight = sun.elevation_deg(self._site, (readings.start + readings.end) / 2) > sun.LOW_DEG
        is_input = is_daylight & ~np.isnan(readings["power_w"]) & ~(readings[CURTAILED] > 0)
        is_faulty = np.append(False, np.isnan(self._power_w[is_input]))
        return is_faulty[readings.end[is_input].searchsorted(issued, side="right")]
