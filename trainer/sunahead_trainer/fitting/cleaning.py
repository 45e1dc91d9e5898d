"""Power readings that are possible, but say nothing about the weather, and so are not learned from.

Only targets are cleaned this way. Inputs stay as the agent would have seen them.
"""

import numpy as np

from sunahead.arrays import Floats, Mask
from sunahead.readings.series import Series
from sunahead.site import Site
from sunahead.times import HOUR

BRIGHT_WM2 = 300.0
STUCK_SECONDS = 4 * HOUR


def learnable_power(site: Site, history: Series) -> Floats:
    power = history["power_w"]
    return np.where(_outage(site, history) | _stuck(history), np.nan, power)


def _outage(site: Site, history: Series) -> Mask:
    bright = np.fmax(history["poa_wm2"], history["ghi_wm2"]) > BRIGHT_WM2
    return np.asarray(bright & (history["power_w"] < 0.002 * site.capacity_w))


def _stuck(history: Series) -> Mask:
    """One value for hours, unless it is nothing, or so near the top that the inverter may be clipping."""
    power = history["power_w"]
    run = np.cumsum(np.diff(power, prepend=np.nan) != 0)
    seconds = np.bincount(run, history.end - history.start)[run]
    return np.asarray((seconds >= STUCK_SECONDS) & (power > 0) & (power < 0.8 * np.nanmax(power)))
