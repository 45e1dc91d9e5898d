"""How exports spell units. The units themselves, with their factors, are in sunahead.base.units."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from sunahead.base.units import UNITS, Dimension, Unit

POWER_OR_ENERGY = (Dimension.POWER, Dimension.ENERGY)
# Only a spelling with a capital needs its case. "bar" is absent because stations call their barometer so.
_SPELLINGS = {
    UNITS["W"]: "w watt watts wac wdc вт 瓦",
    UNITS["kW"]: "kw kilowatt kilowatts kwac kwdc квт 千瓦",
    UNITS["MW"]: "mw megawatt megawatts",
    UNITS["mW"]: "mW milliwatt milliwatts",
    UNITS["Wh"]: "wh whr watthour watthours wattstunden втч",
    UNITS["kWh"]: "kwh kwhr kilowatthour kilowatthours kilowattstunden квтч",
    UNITS["MWh"]: "mwh megawatthours",
    UNITS["mWh"]: "mWh",
    UNITS["Wmin"]: "wmin wattmin wattminute wattminutes wattminuten",
    UNITS["Ws"]: "ws wsec wattsec wattsecond wattseconds wattsekunden j joule joules",
    UNITS["kJ"]: "kj kws kilojoule kilojoules",
    UNITS["MJ"]: "mj mws megajoule megajoules",
    UNITS["W/m2"]: "w/m2 wm2 wm-2 w/qm w/sqm watt/m2 watts/m2 watts/meter2 w/m",
    UNITS["kW/m2"]: "kw/m2 kwm2 kwm-2",
    UNITS["Wh/m2"]: "wh/m2 whm2",
    UNITS["kWh/m2"]: "kwh/m2 kwhm2 kwhm-2 kwhr/m2",
    UNITS["J/cm2"]: "j/cm2 jcm-2",
    UNITS["Ly"]: "ly lys langley langleys cal/cm2",
    UNITS["J/m2"]: "j/m2 ws/m2",
    UNITS["kJ/m2"]: "kj/m2 kjm2 kjm-2",
    UNITS["MJ/m2"]: "mj/m2 mjm2 mjm-2",
    UNITS["C"]: "c °c oc degc degreesc degreescelsius gradc celsius °celsius",
    UNITS["F"]: "f °f of degf degreesf fahrenheit",
    UNITS["K"]: "k kelvin",
    UNITS["%"]: "% pct percent prozent %rh %rf",
    UNITS["fraction"]: "fraction",
    UNITS["m/s"]: "m/s ms mps ms-1 m/sec meters/second",
    UNITS["km/h"]: "km/h kmh kph kmph km/hr",
    UNITS["mph"]: "mph mi/h miles/hour",
    UNITS["knots"]: "knots knot kn kt kts knoten",
    UNITS["degrees"]: "degrees degree deg ° grad",
    UNITS["hPa"]: "hpa mbar mb millibar millibars",
    UNITS["Pa"]: "pa",
    UNITS["kPa"]: "kpa",
    UNITS["inHg"]: "inhg in",
    UNITS["mmHg"]: "mmhg torr",
    UNITS["mm/h"]: "mm/h mm/hr",
    UNITS["inch/h"]: "inch/h in/h in/hr",
    UNITS["cm"]: "cm",
    UNITS["mm"]: "mm",
    UNITS["m"]: "m",
    UNITS["inch"]: "inch inches",
    Unit("another unit", Dimension.OTHER): (
        "v mv kv a ma ah hz va kva vah kvah var kvar varh kvarh ohm kohm wp kwp kwh/kwp kwh/kw kw/kw kw/kwp wh/wp "
        "w/wp w/kwp h s kg t g/m3 eur € $ usd £ gbp chf lux lx klux bft"
    ),
}
_BY_SPELLING = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_DIMENSIONS_BY_QUANTITY_PREFIX = {
    "power": POWER_OR_ENERGY,
    "ghi": (Dimension.IRRADIANCE, Dimension.IRRADIATION),
    "poa": (Dimension.IRRADIANCE, Dimension.IRRADIATION),
    "direct": (Dimension.IRRADIANCE, Dimension.IRRADIATION),
    "radiation": (Dimension.IRRADIATION, Dimension.IRRADIANCE, Dimension.ENERGY),
    "cloud": (Dimension.SHARE,),
    "temp": (Dimension.TEMPERATURE,),
    "humidity": (Dimension.SHARE,),
    "wind_speed": (Dimension.SPEED,),
    "wind_direction": (Dimension.ANGLE,),
    "pressure": (Dimension.PRESSURE,),
    "rain": (Dimension.RAIN_RATE, Dimension.DEPTH),
    "snow": (Dimension.DEPTH,),
}
# The words of a name that a unit of these dimensions may follow with no space or bracket, as in "tempf".
_SUBJECTS = {
    POWER_OR_ENERGY: "power|energy|production|generation|yield|output|solar|pv|pac|leistung|energie|ertrag|erzeugung",
    (Dimension.IRRADIANCE, Dimension.IRRADIATION): "radiation|irradiance|strahlung|ghi|poa|slr",
    (Dimension.TEMPERATURE,): "temp|temperatur[ea]?",
    (Dimension.SPEED,): "wind|speed|spd|geschwindigkeit",
    (Dimension.PRESSURE,): "pressure|druck",
}
# Anywhere else but in brackets, these are more often a phase, a word or an initial than a unit.
_WEAK_SPELLINGS = {"a", "s", "t", "h", "j", "k", "m", "oc", "pa", "ma", "mm", "cm", "mb", "kt", "ws"}
_ONLY_IN_BRACKETS = {"in", "of"}
_PHASE_LETTERS = {"a", "c", "s", "t"}
_NAMES_PHASE = re.compile(r"(?<![a-z])(phase|phs|l)(?![a-z])|(active|real|wirk)[ _]?(power|energ|leistung)")
MAX_SPELLING_LENGTH = max(map(len, _BY_SPELLING)) + len("/day")


def units_of(quantity: str) -> list[Unit]:
    """The units in which a file may give a quantity, with our own first."""
    for prefix, dimensions in _DIMENSIONS_BY_QUANTITY_PREFIX.items():
        if quantity.removeprefix("forecast_").startswith(prefix):
            return [unit for unit in _SPELLINGS if unit.dimension in dimensions]
    return []


def measures(unit: Unit, quantity: str) -> bool:
    return any(unit.dimension == known.dimension for known in units_of(quantity))


@lru_cache(4096)
def parse_unit(text: str) -> Unit | None:
    """The unit of that spelling. It may count in tenths or less, as "0.1 kWh" does, or be light per day."""
    text = _normalized(text).strip(" ()[]")
    if match := re.fullmatch(r"(0[.,]0{0,3}1) ?[x*]? ?(\D.*)", text):
        scale = float(match[1].replace(",", "."))
        unit = parse_unit(match[2])
        if unit is None or unit.name == "m":  # "0.1 m" says where a sensor is
            return None
        return replace(unit, name=f"{scale:g} {unit.name}", factor=scale * unit.factor)
    spelling = re.sub(r"[\s^*·⋅.()\[\]]|-(?!\d)", "", text)
    if (match := re.fullmatch(r"(?i)(.+?)(/d|/day|perday|d-1|day-1)", spelling)) and (each_day := parse_unit(match[1])):
        is_light = each_day.dimension == Dimension.IRRADIATION
        return Unit(f"{each_day.name}/day", Dimension.IRRADIANCE, each_day.factor / 24) if is_light else None
    return _BY_SPELLING.get(spelling) or _BY_SPELLING.get(spelling.lower())


@lru_cache(4096)
def unit_in_name(name: str) -> Unit | None:
    """The unit in a column's name: the last in brackets, or else the last word that is one or ends in one."""
    text = _normalized(name[:300])
    in_words = list(_word_units(text))
    if re.search("power|energ|leistung", text.lower()) and "temp" not in text.lower():
        in_words = [(spelling, unit) for spelling, unit in in_words if spelling.lower() not in _PHASE_LETTERS]
    found = [*_bracketed_units(text), *in_words]
    has_phase = _NAMES_PHASE.search(text.lower()) or any(unit.dimension in POWER_OR_ENERGY for _, unit in found)
    if has_phase and not re.search("temp|current|strom", text.lower()):
        found = [(spelling, unit) for spelling, unit in found if spelling.lower() not in _PHASE_LETTERS]
    if not found:
        return None
    _, unit = found[0]
    names_irradiance = re.search(_SUBJECTS[Dimension.IRRADIANCE, Dimension.IRRADIATION], text.lower())
    if names_irradiance and unit.dimension in POWER_OR_ENERGY and not re.search("power|leistung", text.lower()):
        return parse_unit(f"{unit.name}/m2") or unit  # stations often leave out the square metre
    return unit


def _bracketed_units(text: str) -> Iterator[tuple[str, Unit]]:
    """Each unit in brackets and its spelling, the last first."""
    for spelling in reversed(re.findall(r"[(\[{]([^()\[\]{}]*)[)\]}]", text)):
        unit = parse_unit(spelling.removeprefix("in "))
        may_be_label = len(spelling) <= 1 and not text.rstrip(")]}").endswith(spelling)  # as in "Inverter (A) power"
        if unit and not (may_be_label and unit.dimension == Dimension.OTHER):
            yield spelling, unit


def _word_units(text: str) -> Iterator[tuple[str, Unit]]:
    """Each unit that is a word, two words or the end of a word, and its spelling. The last come first."""
    words = re.findall(r"[^\s_.,:;|()\[\]{}]+", re.sub(r"(?<=[A-Za-z]{3})-(?!hour|sec|min)", " ", text))
    for previous, word in reversed(list(zip(["", *words], words, strict=False))):
        if previous and (unit := parse_unit(f"{previous}/{word}")):
            yield word, unit
        for cut in range(max(len(word) - MAX_SPELLING_LENGTH, 0), len(word)):
            stem, spelling = word[:cut], word[cut:]
            unit = parse_unit(spelling)
            if unit and _is_unit_after(stem or f"{previous} ", spelling, unit):
                yield spelling, unit


def _is_unit_after(before: str, spelling: str, unit: Unit) -> bool:
    """Whether a spelling is meant as its unit, given the text that stands before it."""
    if spelling.lower() in _ONLY_IN_BRACKETS:
        return False
    subjects = [dimensions for dimensions, words in _SUBJECTS.items() if re.search(f"({words}) ?$", before.lower())]
    if any(unit.dimension in dimensions for dimensions in subjects):
        return True
    if spelling.lower() in _WEAK_SPELLINGS:
        return False
    if before[-1] in " /":
        return True
    starts_word = not before[-1].isupper() and bool(re.match("[kh]?[A-Z]|°", spelling))  # as in "RoofkW"
    return starts_word and (
        len(spelling) > 1 or (unit.dimension == Dimension.POWER and not re.search("(?i)temp", before))
    )


def _normalized(text: str) -> str:
    """The text with one degree sign. "Â" is left by UTF-8 that a spreadsheet read as a Windows code page."""
    text = text.replace("Â", "").replace("º", "°").replace("˚", "°")
    return unicodedata.normalize("NFKC", text.replace("/m*m", "/m2"))
