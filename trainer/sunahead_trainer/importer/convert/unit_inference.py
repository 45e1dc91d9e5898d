"""Infer the unit of a column that states none, where its values leave only one."""

import numpy as np

from sunahead.base.numeric import Floats
from sunahead.base.units import UNITS, Dimension, Unit
from sunahead_trainer.importer.units import units_of

# A good hour's share of the capacity. The wide range spans less than 1,000, so it admits only one of W, kW and MW.
POSSIBLE_SHARES_OF_CAPACITY = (0.005, 1.5)
LIKELY_SHARES_OF_CAPACITY = (0.02, 1.3)
# Any other unit must be stated.
USUAL_POWER_UNITS = tuple(UNITS[name] for name in ("W", "kW", "MW", "Wh", "kWh", "MWh"))


def typical_peak(values: Floats) -> float:
    """The 90th percentile of the values above 0, or 0 if there are none."""
    producing = values[(values > 0) & np.isfinite(values)]
    return float(np.quantile(producing, 0.9)) if producing.size else 0.0


def fits_capacity(peak_w: float, capacity_w: float) -> bool:
    return POSSIBLE_SHARES_OF_CAPACITY[0] < peak_w / capacity_w < POSSIBLE_SHARES_OF_CAPACITY[1]


def plausible_power_units(peaks_w: dict[Dimension, float], capacity_w: float) -> list[Unit]:
    """The units that fit the capacity. `peaks_w` has the typical peak if the unit were W, or Wh, or both."""
    low, high = POSSIBLE_SHARES_OF_CAPACITY if len(peaks_w) == 1 else LIKELY_SHARES_OF_CAPACITY
    by_peak: dict[int, Unit] = {}  # in hourly rows W and Wh give the same power, and count as one
    for unit in reversed(USUAL_POWER_UNITS):
        peak_w = peaks_w.get(unit.dimension, 0.0) * unit.factor
        if low < peak_w / capacity_w < high:
            by_peak[round(peak_w)] = unit
    return list(reversed(by_peak.values()))


def infer_weather_unit(quantity: str, values: Floats, is_imperial: bool) -> Unit | None:
    """The likeliest unit, or None for wind speed, where all are likely. `is_imperial` is for a file with inHg or °F."""
    known = values[np.isfinite(values)]
    median, high = np.quantile(known, [0.5, 0.98]) if known.size else (0, 0)
    max_celsius = 90 if "module" in quantity else 52
    our_unit = units_of(quantity)[0]
    match our_unit.dimension:
        case Dimension.SPEED:
            return None
        case Dimension.TEMPERATURE if median > 200:
            return UNITS["K"]
        case Dimension.TEMPERATURE if high > (25 if is_imperial else max_celsius):
            return UNITS["F"]
        case Dimension.SHARE if 0 < high <= 1.05:
            return UNITS["fraction"]
        case Dimension.PRESSURE:
            upper_limits = {"inHg": 35, "kPa": 120, "hPa": 1200}
            return UNITS[next((name for name, limit in upper_limits.items() if median < limit), "Pa")]
        case Dimension.IRRADIANCE if typical_peak(known) > 0.1 and high < 1.6 and (known != np.round(known, 1)).any():
            return UNITS["kW/m2"]
    return our_unit
