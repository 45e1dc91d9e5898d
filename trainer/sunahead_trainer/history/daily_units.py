"""Settle the units of a daily table: by what it states, held against what the weather and the sun allow."""

import numpy as np

from sunahead.base.errors import InputError
from sunahead.base.numeric import Floats
from sunahead.base.times import DAY, HOUR
from sunahead.base.units import UNITS, Dimension, Unit
from sunahead_trainer.importer.options import RADIATION
from sunahead_trainer.importer.report import ImportReport, quoted

MAX_AIR_C = 52
MAX_AIR_F = 130
AIR_K = (200, 330)
TENTHS = "0.1 C"
MIN_SUMMER_C = 7
MIN_DAYS_FOR_SUMMER = 300
# The clearest twentieth of the days get this share of the radiation above the air. No two usual units both fit.
CLEAR_QUANTILE = 0.95
CLEAR_SHARES = (0.48, 0.95)
MIN_EXTRATERRESTRIAL_MJ_M2 = 5
MIN_DAYS_FOR_SEASONS = 180
MIN_SEASON_SPREAD_MJ_M2 = 4
USUAL_RADIATION_UNITS = tuple(
    UNITS[name] for name in ("MJ/m2", "kWh/m2", "Ly", "W/m2", "J/cm2", "Wh/m2", "kJ/m2", "J/m2")
)


def temperature_unit(table_name: str, column_name: str, stated: Unit | None, maxima: Floats) -> Unit:
    """The unit of a table's temperatures. `maxima` are its daily highs, as they are written."""
    known = maxima[np.isfinite(maxima)]
    lowest, highest = np.quantile(known, [0.02, 0.98]) if known.size else (0, 0)
    likely = _likely_temperature_unit(lowest, highest)
    if stated is None and likely != TENTHS:
        return UNITS[likely]
    if stated is None or stated.convert(highest) > MAX_AIR_C + 5:
        problem = f"reaches {highest:g}, which is too hot for {stated.name if stated else 'C or F'}"
        raise InputError(
            f"{table_name}: {quoted(column_name)} {problem}; "
            f'if the temperatures are in {"Fahrenheit" if likely == "F" else likely}, give --unit "temp_air_c={likely}"'
        )
    if stated.name == "F" and known.size >= MIN_DAYS_FOR_SUMMER and stated.convert(highest) < MIN_SUMMER_C:
        problem = f"reaches only {highest:g} F in a year; give --unit temp_air_c=C, or =F if it is that cold"
        raise InputError(f"{table_name}: {quoted(column_name)} {problem}")
    return stated


def _likely_temperature_unit(lowest: float, highest: float) -> str:
    if highest <= MAX_AIR_C:
        return "C"
    if highest <= MAX_AIR_F:
        return "F"
    return "K" if AIR_K[0] < lowest and highest < AIR_K[1] else TENTHS


def in_mj_m2(values: Floats, unit: Unit) -> Floats:
    """A day's radiation, from its sum or from its mean irradiance. A sum in kWh or the like is for a square metre."""
    hours = DAY / HOUR if unit.dimension == Dimension.IRRADIANCE else 1
    return values * unit.factor * hours / UNITS["MJ/m2"].factor


def radiation_unit(
    table_name: str,
    column_name: str,
    stated: Unit | None,
    is_confirmed: bool,
    values: Floats,
    extraterrestrial: Floats,
    report: ImportReport,
) -> Unit:
    """The unit in which the sun explains the values. One that `is_confirmed` by the user is at most warned of."""
    is_judged = np.isfinite(values) & (extraterrestrial > MIN_EXTRATERRESTRIAL_MJ_M2)
    values, extraterrestrial = values[is_judged], extraterrestrial[is_judged]
    if not values.size:
        return stated or UNITS["MJ/m2"]
    _check_seasons(table_name, column_name, values, extraterrestrial)
    clear_value = np.quantile(values / extraterrestrial, CLEAR_QUANTILE, keepdims=True)

    def clear_share(unit: Unit) -> float:
        return float(in_mj_m2(clear_value, unit)[0])

    def fits(unit: Unit) -> bool:
        return CLEAR_SHARES[0] <= clear_share(unit) <= CLEAR_SHARES[1]

    likely = next(filter(fits, USUAL_RADIATION_UNITS), None)
    if stated is None and likely:
        return likely
    if stated is None:
        raise InputError(
            f"{table_name}: {quoted(column_name)} has no unit, and fits the sun in none; give --unit {RADIATION}=UNIT"
        )
    if not fits(stated):
        problem = (
            f"in {stated.name}, the clearest days of {quoted(column_name)} get {clear_share(stated):.0%} "
            "of the sunlight above the air, not about 75%"
        )
        if likely and not is_confirmed:
            advice = f"Give --unit {RADIATION}={likely.name}, or else ={stated.name}"
            if stated.dimension == Dimension.IRRADIANCE:
                advice += ". If it is a mean over daylight alone, first multiply it by the day's length"
            raise InputError(f"{table_name}: {problem}; it is probably in {likely.name}. {advice}")
        suspect = f"whether it is in {likely.name}" if likely else "its unit, the sensor and the latitude"
        report.warnings.append(f"{problem}; check {suspect}")
    return stated


def _check_seasons(table_name: str, column_name: str, values: Floats, extraterrestrial: Floats) -> None:
    has_seasons = len(values) >= MIN_DAYS_FOR_SEASONS and extraterrestrial.std() > MIN_SEASON_SPREAD_MJ_M2
    if has_seasons and values.std() > 0 and np.corrcoef(values, extraterrestrial)[0, 1] < -0.3:
        raise InputError(
            f"{table_name}: {quoted(column_name)} is highest in this site's winter; "
            "check the latitude's sign in the config (south is negative), and the column"
        )
