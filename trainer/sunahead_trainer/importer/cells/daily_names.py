"""Tell from a column's name which of a day's temperatures it holds, or whether it is the day's radiation."""

import re

from sunahead.base.units import Dimension, Unit
from sunahead_trainer.importer.cells.names import normalize, word_pattern
from sunahead_trainer.importer.options import DAILY_COLUMNS, RADIATION
from sunahead_trainer.importer.units import POWER_OR_ENERGY

_NOT_THE_WEATHER = word_pattern(
    "sur sfc_temp rh wet in dep dev std sd qc qn cs toa net uv lw par dni dhi fd ra rso flags? time hours? attributes",
    "soil turf surface grass ground water boden dew taupunkt chill heat feel apparent indoor innen inside humid "
    "normal departure record anomal range clear extraterr direct diffus reflect long_wave quality complet duration "
    "clr_sky atmo_strahl gegenstrahl panel ptemp logger batt cabinet module accumulation source",
)
_TEMPERATURE = word_pattern("t air t_?(max|min|avg|mean|med|[xngm]k?) (max|min|avg|mean)_?t hi high lo low", "temp")
_RADIATION = word_pattern("q rs sr ghi srad radn rad slr", "radia strahl solar insolation irrad sw_dwn rayonn")
_MEAN = word_pattern("t_?(med|g|mk?) ave?", "mean avg average mittel")
# A temperature with no word but these is the day's mean. With others, it may be that of some hour or of something else.
_PLAIN = word_pattern(
    r"t at \d m air dry bulb out(door|side)? daily deg(rees?)? [cfk] celsius fahrenheit", r"\w*temp\w*"
)
_EXTREMES = {
    "temp_max_c": word_pattern("hi high t_?xk?", "max hochst"),
    "temp_min_c": word_pattern("lo low t_?nk?", "min tiefst"),
}


def daily_quantity(name: str, unit: Unit | None) -> str | None:
    if name.strip().lower() in DAILY_COLUMNS:
        return name.strip().lower()
    words = re.sub(r"\bin (?=[cf]\b|deg|grad|[km]?j\b|k?wh?\b|\d)", "", normalize(name))  # this "in" is not indoors
    if _NOT_THE_WEATHER.search(words):
        return None
    dimension = unit.dimension if unit else None
    extreme = next((quantity for quantity, pattern in _EXTREMES.items() if pattern.search(words)), None)
    is_light = dimension in (Dimension.IRRADIANCE, Dimension.IRRADIATION)
    if is_light or (dimension in (None, *POWER_OR_ENERGY) and _RADIATION.search(words)):
        return None if extreme else RADIATION
    is_bare = bool(re.fullmatch("(max|min)(imum)?|mean|avg|average", words))
    if dimension == Dimension.TEMPERATURE or (
        dimension in (None, Dimension.ANGLE) and (is_bare or _TEMPERATURE.search(words))
    ):
        is_mean = _MEAN.search(words) or not _PLAIN.sub("", words).strip()
        return extreme or ("temp_mean_c" if is_mean else None)
    return None
