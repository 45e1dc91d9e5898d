"""Tell from a column's name what it holds. No word here belongs to one vendor's file.

The words are English and German, with a few from the neighbouring languages where a mistake would be costly.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from sunahead.base.quantities import COLUMNS
from sunahead.base.units import Dimension, Unit
from sunahead_trainer.importer.units import POWER_OR_ENERGY

# How surely a name means the array's output: by its unit alone, as any power, an inverter's, the array's, or as our
# own name for it.
RANK_UNIT_ONLY, RANK_GENERIC, RANK_INVERTER, RANK_SOLAR, RANK_EXACT = range(5)
# How surely a temperature is the air's: a bare "temperature" has less than this.
RANK_OUTDOORS = 2


def word_pattern(whole: str, inside: str = "") -> re.Pattern[str]:
    """A pattern for `whole` words that stand alone, and words found also `inside` a compound. "_" may be a space."""
    alternatives = inside.split()
    if whole:
        alternatives.insert(0, rf"\b(?:{'|'.join(whole.split())})\b")
    return re.compile("|".join(alternatives).replace("_", " ?"))


_TIME = word_pattern(
    "ts date time day tag zeit dt when start end from von beginn? ende utc period interval dd hh tt epoch unix",
    "time_stamp date_time yyyy datum uhrzeit zeitstempel zeitpunkt zeitraum last_changed last_updated created_at "
    "fecha horodat tijd",
)
END = word_pattern("end ending ende bis to until stop fin fine tot hasta", "endtime enddate endzeit periodend")
SENSOR = word_pattern(
    "entity(_id)? statistic_id sensor(_id|_name)? field metric parameter variable item name channel kanal register"
)
VALUE = word_pattern("state value wert messwert volume valeur valore? waarde")
UNIT = word_pattern("unit(s|_of_measurement)? einheit eenheid unit[ea] unidad")
COUNTER = word_pattern(
    "day tag sum meter", "total today daily cumul accum counter lifetime gesamt tages heute zahler kumul reading"
)
_FEED_IN = word_pattern("export(ed)?", "feed_in einspeis")
BATTERY = word_pattern("bat soc", "batt akku powerwall speicher storage")
_FLOW = word_pattern(
    "use used usage home house haus last net to from ev eps ups bat self direct own meter mains utility site_load "
    "rede? rete accu ret",
    "consum load grid import export feed purchas bought sold buy sell return deliver demand batt charg powerwall "
    "storage backup wallbox vehicle heat pump boiler generator genset verbrauch netz bezug bezogen einspeis "
    "eingespeist akku speicher ladung laden ladeleist eigen heiz warme to_?user selfuse "
    "consom reseau soutir injec inyec surplus excedent vertid bateria immess immiss preliev prelev verbruik afname "
    "lever forbruk",
)
_FORECAST = word_pattern("nwp fc", "forecast fcst predict expect prognos vorhersage previs pronost verwacht")
_NOT_A_MEAN = word_pattern(
    "max min hi high lo low peak std sd dev set ref_value cs toa etrn? qc qn flags? source",
    "maxim minim estimat yesterday gestern theoret soll target clear model[il] extraterr uncert quality",
)
_NOT_OUTPUT = word_pattern(
    "va var pf cos hz per(?!_inv) ratio rate soc co (?<!real\\s)time hours? status state mode id",
    "reactive apparent factor varac blind schein faktor limit rated nominal install capacity specific spezif normali "
    "efficien volt spannung current stromstarke frequen temp radia strahl revenue income saving price cost earning "
    "vergut percent setpoint curtail abregel remaining loss verlust wind elevation azimuth zenith angle "
    "rayonn straling irragg",
)
# Names that hold a word for a flow, and yet mean the array or its inverter.
_NOT_FLOW = word_pattern(
    "",
    r"(pv|solar)_generator generator(?=leistung) solar_charger pv_charg(er|ing) "
    r"(?<!metering\s)grid_ms (?<=pv\s)meter (?<=solar\s)meter "
    r"(?<=inverter\s)(haus|house) (?<=wechselrichter\s)haus",
)
_SOLAR = word_pattern(
    "gen ppv epv", "pv solar solaire [pf]h?otovolt produ[ckz] generat erzeug yield ertrag opwek opbrengst"
)
_INVERTER = word_pattern(
    "ac inv wr e_(day|today|total) tot_wh?(_out)?",
    "pac wac eac inverter wechselrichter active_power output wirkleistung ausgang anlage plant system etoday etotal",
)
_POWER = word_pattern("p pac pdc ppv watts? tot_w", "power leistung wac wdc")
_ENERGY = word_pattern("e eac epv etoday etotal day_sum", "energ yield ertrag arbeit zahler tot_wh")
_ONLY_UNIT = re.compile(r"((value|wert|total|mean|avg) )?[km]?wh?")
_PART = word_pattern(r"\d+ dc pdc wdc l a b c r s t", "string mppt phase phs input eingang dcms")
_PLACE = word_pattern("east west north south ost nord sud roof dach garage carport barn shed scheune balkon house haus")
_FILLER = word_pattern(
    "avg mean average total sum daily today day month year lifetime gesamt heute tages k?wh? mwh? analog"
)

_NOT_WEATHER = word_pattern(
    "in inside int mv soil water wet cpu cjc case box room thw thsw index",
    "indoor innen dew taupunkt chill feel apparent gefuhl heat invert wechselrichter batt akku boden wasser "
    "logger cabinet radiator device gerat cjc gust boe igbt kuhl tempin humidityin interi intern binnen onduleur "
    "inversor omvormer rosee rocio",
)
_OUTDOORS = word_pattern(
    "aire? out ext amb tamb ta tair", "outdoor outside ambi[ae]nt aussen luft umgebung dry_bulb e[xs]ter buiten"
)
_TEMPERATURE = word_pattern("t tamb tmod tair tcell ta tm air_tc", "temp")
_MODULE = word_pattern("mod tmod tm cell tcell bom pv", "modul panel zell modtemp back array")
_IRRADIANCE = word_pattern(
    "ghi gti poa irr slr srad swd sw_down gh g_?[ih]",
    "irrad sol(ar)?_rad plane_of_array radiation strahlung pyrano insolation global",
)
_PLANE = word_pattern("gti g_?i inc", "poa plane tilt inclin array modul geneigt ref_cell")
_NOT_GLOBAL = word_pattern(
    "dni dhi bni bhi dir dif+ uv ir lw net par up normal",
    "direct direkt beam diffus reflect long_wave upwell terrestrial albedo temp",
)
_HORIZONTAL = word_pattern("ghi hor", "global horiz")
_WIND = word_pattern("ws wspd", "wind")
_DIRECTION = word_pattern("wd wdir dir", "wind_dir richtung bearing direction")
_HUMIDITY = word_pattern("rh r?hum rf", "humid feucht")
_PRESSURE = word_pattern("bar baro bp press qfe qnh", "pressure barom druck")


@dataclass(frozen=True)
class ColumnMeaning:
    """The quantity that a name stands for. Of two columns for one quantity, the higher `rank` is the likelier.

    The rest is for power. `dimension` is power or energy if the name says; `is_part` means a string, a phase or one
    inverter of several; and `is_generic` that the name has no word that could tell one array from another.
    """

    quantity: str
    rank: int
    dimension: Dimension | None = None
    is_part: bool = False
    is_generic: bool = True


@lru_cache(4096)
def normalize(name: str) -> str:
    """The name as lower-case words without accents, split at capitals, digits and punctuation."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name[:300]).casefold()
    text = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", text))


@lru_cache(4096)
def meaning_of(name: str, unit: Unit | None) -> ColumnMeaning | None:
    exact_name = name.strip().lower()
    if exact_name in COLUMNS:
        return ColumnMeaning(exact_name, RANK_EXACT, Dimension.POWER)
    words = re.sub(r"\b\d+ min\b|\b0 0*1\b|^sensor ", "", normalize(name))
    dimension = unit.dimension if unit else None
    if _NOT_A_MEAN.search(words) or is_forecast(name) or dimension == Dimension.OTHER:
        return None
    weather = None if dimension in POWER_OR_ENERGY else _weather_meaning(words, dimension)
    if weather is None and dimension in (None, *POWER_OR_ENERGY) and not is_flow(name):
        return _power_meaning(words, dimension)
    return weather


def is_time(name: str) -> bool:
    return bool(_TIME.search(normalize(name)))


def is_forecast(name: str) -> bool:
    return bool(_FORECAST.search(normalize(name)))


def is_flow(name: str) -> bool:
    """Whether the name means consumption, or power to or from the grid or a battery."""
    words = re.sub(r"\blast (changed|updated)", "", normalize(name))  # elsewhere, "Last" is German for load
    return bool(_FLOW.search(_NOT_FLOW.sub("", words)))


def names_place(name: str) -> bool:
    """Whether the name says where an array is, as only that of one among several would."""
    return bool(_PLACE.search(normalize(name)))


def is_feed_in(name: str) -> bool:
    """Whether the name means power fed into the grid, and no other flow."""
    words = normalize(name)
    other_words = _FEED_IN.sub("", words).replace("meter", "").replace("grid", "").replace("netz", "")
    return bool(_FEED_IN.search(words)) and not is_flow(other_words)


def _power_meaning(words: str, dimension: Dimension | None) -> ColumnMeaning | None:
    # In "current power", as Home Assistant's names often end, "current" is not amperes.
    if _NOT_OUTPUT.search(re.sub(r"current(?= (pv |ac |solar )?(power|prod|gen))", "", words)):
        return None
    has_unit = dimension is not None
    if dimension is None and _POWER.search(words):
        dimension = Dimension.POWER
    elif dimension is None and _ENERGY.search(words):
        dimension = Dimension.ENERGY
    if _SOLAR.search(words):
        rank = RANK_SOLAR
    elif dimension and _INVERTER.search(words):
        rank = RANK_INVERTER
    elif dimension and (_POWER.search(words) or _ENERGY.search(words) or _ONLY_UNIT.fullmatch(words)):
        rank = RANK_GENERIC
    elif has_unit:
        rank = RANK_UNIT_ONLY
    else:
        return None
    is_part = bool(_PART.search(words) or _PLACE.search(words))
    generic_patterns = (_SOLAR, _INVERTER, _POWER, _ENERGY, _FILLER)
    is_generic = all(any(pattern.search(word) for pattern in generic_patterns) for word in words.split())
    return ColumnMeaning("power_w", rank, dimension, is_part, is_generic)


def _weather_meaning(words: str, dimension: Dimension | None) -> ColumnMeaning | None:
    words = re.sub(r"\bin (?=hg|c\b|f\b|w |m s|km|hpa|plane|grad|deg)", "", words)  # this "in" is not indoors
    if _PRESSURE.search(words):
        words = words.removesuffix(" in")  # nor is this
    if _NOT_WEATHER.search(words):
        return None
    if dimension == Dimension.TEMPERATURE or (dimension in (None, Dimension.ANGLE) and _TEMPERATURE.search(words)):
        return _temperature_meaning(words)
    if dimension in (Dimension.IRRADIANCE, Dimension.IRRADIATION) or (dimension is None and _IRRADIANCE.search(words)):
        if _NOT_GLOBAL.search(words):
            return None
        rank = 0 if dimension == Dimension.IRRADIATION else 2
        if _PLANE.search(words):
            return ColumnMeaning("poa_wm2", rank + ("poa" in words))
        return ColumnMeaning("ghi_wm2", rank + bool(_HORIZONTAL.search(words)))
    if dimension in (None, Dimension.ANGLE) and _DIRECTION.search(words):
        return ColumnMeaning("wind_direction_deg", 1)
    says_wind_speed = _WIND.search(words) and re.search(r"spe?e?d|geschw|^ws\b", words)
    if dimension == Dimension.SPEED or (dimension is None and says_wind_speed):
        return ColumnMeaning("wind_speed_ms", 1) if _WIND.search(words) or words.startswith("speed") else None
    if dimension in (None, Dimension.SHARE) and _HUMIDITY.search(words) and "abs" not in words:
        return ColumnMeaning("humidity_pct", 2 if _OUTDOORS.search(words) else 1)
    says_air_pressure = _PRESSURE.search(words) and not re.search("vapou?r|dampf|tend|trend", words)
    if dimension in (None, Dimension.PRESSURE) and says_air_pressure:
        return ColumnMeaning("pressure_hpa", 2 if re.search("abs|station|surface|qfe", words) else 1)
    return None


def _temperature_meaning(words: str) -> ColumnMeaning | None:
    if _OUTDOORS.search(words):
        return ColumnMeaning("temp_air_c", RANK_OUTDOORS)
    if _MODULE.search(words):
        if "panel" in words:  # a logger's own wiring panel is called that too
            return ColumnMeaning("temp_module_c", 0)
        return ColumnMeaning("temp_module_c", 2 if "mod" in words else 1)
    if _TEMPERATURE.search(words):
        return ColumnMeaning("temp_air_c", 1 if len(words.split()) < 4 else 0)
    return None
