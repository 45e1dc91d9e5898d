"""The ways in which tables spread a time over columns. A new one is an entry in one of the three tables here.

A row's cells are joined by a date form and a clock form into one text, which cells/timestamps.py then reads.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sunahead.base.times import DAY, HOUR, MINUTE, iso
from sunahead_trainer.importer.cells.offsets import offset_text
from sunahead_trainer.importer.cells.timestamps import MONTH, SPREADSHEET_DAYS_TO_1970, is_time_of_day

Cells = Sequence[str]
TESTED_CELLS = 20
_HHMM = r"(2400|([01]?\d|2[0-3])?[0-5]\d|\d)"
_DOTTED = re.compile(r"\d\d?(\.\d\d){1,2}")
_HOUR = "hour|hr|hh|h|he|stunde|heure|hora|ora|uur"
_CLOCK = f"{_HOUR}|time|zeit|uhrzeit|tijd|hh ?mm( ?ss)?|hrmn|hours? minutes?|utc|gmt|lst|[ecmp][sd]t"
# What may follow a part's name, as in "Hour ending (UTC)".
_QUALIFIER = (
    r"utc|gmt|lst|local|[a-z]{1,2}[sd]t|[cm]e[tz]|end(ing)?|start(ing)?|"
    r"of|day|month|number|n[or]|h+|(hh)?mm(ss)?|ss|\d+"
)


def mostly(test: Callable[[str], object], cells: Cells) -> bool:
    """Whether most of some cells, from all along the column, pass the test."""
    tested = cells[:: max(len(cells) // TESTED_CELLS, 1)]
    return sum(bool(test(cell)) for cell in tested) > len(tested) / 2


def _whole(cell: str) -> str:
    """A whole number without the ".0" that some programs add."""
    return re.sub(r"[.,]0*$", "", cell)


def _cells_like(pattern: str) -> Callable[[Cells], bool]:
    return lambda cells: mostly(lambda cell: re.fullmatch(pattern, _whole(cell), re.IGNORECASE), cells)


def _numbers_like(pattern: str, above: int = -1) -> Callable[[Cells], bool]:
    """A test that nearly all cells are such numbers, and that some are too large for a shorter form."""

    def test(cells: Cells) -> bool:
        numbers = [int(cell) for cell in map(_whole, cells) if re.fullmatch(pattern, cell)]
        return len(numbers) > 0.9 * len(cells) and sum(number > above for number in numbers) > 0.1 * len(cells)

    return test


def _are_decimal_hours(cells: Cells) -> bool:
    """Whether 10.50 is half past ten. If the digits were minutes, there would be two, and they would reach 15 or 30."""
    counts = Counter(match[1] for cell in cells if (match := re.fullmatch(r"\d\d?[.,](\d+)", cell)) and int(match[1]))
    fractions = {digits for digits, count in counts.items() if count > 1 or len(cells) < 50}  # a lone one is damage
    are_minutes = all(len(digits) == 2 and digits < "60" for digits in fractions) and not fractions <= {"25", "50"}
    return bool(fractions) and not are_minutes and _cells_like(r"\d\d?([.,]\d+)?")(cells)


def _decimal_hours_text(cell: str) -> str:
    if not re.fullmatch(r"\d\d?([.,]\d+)?", cell):
        return cell
    minutes = round(float(cell.replace(",", ".")) * HOUR / MINUTE)
    return f"{minutes // 60}:{minutes % 60:02}"


def date_text(cell: str) -> str:
    """A cell of a column of dates, with a spreadsheet's count of days written out."""
    days = _whole(cell)
    return iso((int(days) - SPREADSHEET_DAYS_TO_1970) * DAY)[:10] if re.fullmatch(r"[3-6]\d{4}", days) else cell


def _year_text(cell: str) -> str:
    year = _whole(cell)
    return ("20" if year < "70" else "19") + year if len(year) == 2 else year


@dataclass(frozen=True)
class TimePart:
    """What a column may hold of a time: the names that it goes by, a test of its cells, and how a cell is tidied."""

    names: str
    test: Callable[[Cells], bool]
    tidy: Callable[[str], str] = _whole

    def is_named(self, words: str) -> bool:
        return bool(re.fullmatch(f"({self.names})( ({_QUALIFIER}))*", words))


# A column is the first of these that fits its name and its cells, and that no earlier column is.
PARTS = {
    "year": TimePart("year|yr|yyyy|yy|y|jahr|annee|ano|anno|jaar", _cells_like(r"\d\d(\d\d)?"), _year_text),
    "month": TimePart("month|mon|mo|mm|m|monat|mois|mese?|maand", _cells_like(rf"0?[1-9]|1[0-2]|{MONTH}")),
    "day_of_year": TimePart(
        "doy|[jy] ?day|julian( date)?|day (of|in) (the )?year|tag (des|im) jahres?", _cells_like(r"\d{1,3}")
    ),
    "day": TimePart("day|dy|dd|d|tag|jour|dia|giorno|dag", _cells_like(r"\d{1,3}")),
    "clock": TimePart(".*", lambda cells: mostly(is_time_of_day, cells), str),
    "hhmm": TimePart(_CLOCK, _numbers_like(_HHMM, above=24), lambda cell: _whole(cell).zfill(4)),
    "hhmmss": TimePart(_CLOCK, _numbers_like(rf"{_HHMM}[0-5]\d|\d\d?", above=2400), lambda cell: _whole(cell).zfill(6)),
    "decimal_hours": TimePart(f"{_CLOCK}|decimal (hours?|time)", _are_decimal_hours, _decimal_hours_text),
    "hour": TimePart(_CLOCK, _numbers_like(r"[01]?\d|2[0-4]")),
    "dotted_clock": TimePart(_CLOCK, lambda cells: mostly(_DOTTED.fullmatch, cells), str),
    "minute": TimePart("minutes?|minuto|minuut|min|mi|mn|mm|m", _cells_like(r"[0-5]?\d")),
    "second": TimePart("seconds?|sekunde|sec|ss|s", _cells_like(r"[0-5]?\d")),
    "am_pm": TimePart(".*", _cells_like(r"[ap]\.?m\.?"), str),
    "offset": TimePart(
        "time ?zone|tz|zeitzone|(utc |gmt |tz )?offset( [a-z]+)?", lambda cells: mostly(offset_text, cells), offset_text
    ),
}
# The parts of each form, and how they are joined. The first that a table has is used. "date" is a column of dates.
DATE_FORMS = {
    ("date",): "{}",
    ("year", "month", "day"): "{}-{}-{}",
    ("year", "day_of_year"): "{}-{:0>3}",
}
CLOCK_FORMS = {
    ("clock", "am_pm"): "{} {}",
    ("hour", "minute", "am_pm"): "{}:{} {}",
    ("hour", "minute", "second"): "{}:{}:{}",
    ("hour", "minute"): "{}:{}",
    ("clock",): "{}",
    ("hhmm",): "{}",
    ("hhmmss",): "{}",
    ("decimal_hours",): "{}",
    ("dotted_clock",): "{}",
    ("hour", "am_pm"): "{}:00 {}",
    ("hour",): "{}:00",
}
