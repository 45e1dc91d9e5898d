"""Parse cells as dates and times, in any usual spelling.

A cell's shape is its text with every digit replaced by 0, and the patterns here match shapes. Each shape is matched
once, and its fields are then cut from all of its cells at once, which is what makes millions of rows quick.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunahead.base.numeric import Floats, Mask
from sunahead.base.times import DAY, HOUR, MINUTE
from sunahead_trainer.importer.cells.growing import GrowingArray

DATE_ORDERS = ("dmy", "mdy", "ymd")
SPREADSHEET_DAYS_TO_1970 = 25_569
MIN_DATE_LENGTH = 6
MAX_CELL_LENGTH = 80
# A bare number is a time only from 2000 to 2069. Running seconds and the like would give earlier years.
NUMBER_RANGE = (946_684_800, 3_155_760_000)
# How each month begins in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|jän|ene|gen",
    "f[eé][bv]",
    "mar|mär|mrz|maer|maart|mrt",
    "a[pvb]r",
    "ma[yig]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû]|ago",
    "se[pt]",
    "o[cktu]t",
    "nov",
    "d[eéi][cz]",
)
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
ZONE_HOURS |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
ZONE_HOURS |= {"aest": 10, "aedt": 11, "awst": 8, "nzst": 12, "nzdt": 13, "jst": 9, "sast": 2}

MONTH = rf"(?:{'|'.join(_MONTHS)})[a-zç]{{0,7}}"
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]{0,8}\.?,? )?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>0000|00)"
_DATES = (
    r"(?P<year>0000)[-/. 年] ?(?P<month>00?)[-/. 月] ?(?P<day>00?)[.日]?",
    r"(?P<first>00?)[-/. ] ?(?P<second>00?)[-/. ] ?(?P<third>0000|00)\.?",
    r"(?P<year>0000)[-/. ](?P<day_of_year>000)",
    rf"{_DAY}(?:[-/. ]{{0,2}}| de )(?P<name>{MONTH})(?:[-/., ]{{0,2}}| de ){_YEAR}",
    rf"(?P<name>{MONTH})[-/. ]{{0,2}}{_DAY}[-/., ]{{1,2}}{_YEAR}",
    rf"(?P<year>0000)[-/. ](?P<name>{MONTH})[-/. ]{{1,2}}{_DAY}",
)
_AM_PM = r"(?: ?(?P<am_pm>[ap])\.?(?: ?m\.?)?)?"
_CLOCK = rf"(?P<hour>00?)(?:[:.h-](?P<minute>00?)(?:[:.-](?P<sec>00?)(?:[.,:](?P<frac>0+))?)?)?{_AM_PM}(?: ?uhr| ?h)?"
_PACKED_CLOCK = r"(?P<hour>00):?(?:(?P<minute>00):?(?:(?P<sec>00)(?:\.(?P<frac>0+))?)?)?"
_HHMM = r"(?P<hour>00)(?P<minute>00)(?P<sec>00)?"
# The end of an interval, which is not read: after a dash or a word, or as ISO 8601 writes it.
_UNTIL = r"(?:(?: (?:-|to|bis) | ?\u2013 ?)(?:[0/.-]{6,10}[ t])?00?:00(?::00)?(?: ?[ap]m)?(?: uhr)?)?"
_END_TIME = r"(?:[0/.-]{5,10}[t ])?00[0:.]*(?:z| ?[+-]00:?00)?"
_ISO_END = rf"(?:(?:/|--| / | - |-(?=[0/.-]{{8,10}} ))(?:{_END_TIME}|p[0tdhms.]+))?"
_ZONE = (
    r"(?: ?\(?(?P<zone>z|[a-z]{3,4})?(?: ?(?P<sign>[+\u2212-])(?P<hours>00?)(?::?(?P<minutes>00))?)?\)?)"
    r"(?(sign)(?: [a-z]{3,4}| \([a-z ]+\)|\[[a-z_/]+\])?)"
)
_JOIN = r"(?:t|,? +|[,_:-]| - |,? at |,? um | à )"
# Not compiled here, since most files need only the first.
_PATTERNS = [
    rf"[\s'=\"]*{pattern}[\s'\"]*"
    for pattern in (
        *(rf"{_WEEKDAY}{date}(?:{_JOIN}{_CLOCK}{_UNTIL}{_ZONE}{_ISO_END})?" for date in _DATES),
        *(rf"{_WEEKDAY}{date}{_JOIN}{_HHMM}{_ZONE}" for date in _DATES),
        *(rf"{_CLOCK},? +{_WEEKDAY}{date}" for date in _DATES),
        rf"{_WEEKDAY}(?P<name>{MONTH}) +{_DAY} {_CLOCK}{_ZONE} (?P<year>0000)",
        r"(?P<number>(?:0{5}|0{9,10}|0{12,14}|0{16}|0{19})(?:[.,]0+)?)",
        rf"(?P<year>0000)(?P<month>00)(?P<day>00)(?:[t _:-]{_PACKED_CLOCK}{_ZONE}{_ISO_END})?",
        rf"(?P<year>0000)(?P<month>00)(?P<day>00) {_CLOCK}{_UNTIL}{_ZONE}",
    )
]
_PACKED = re.compile(rf"\D*(?P<year>0000)(?P<month>00)(?P<day>00){_PACKED_CLOCK}\D*")
_ONLY_CLOCK = re.compile(rf"[\s'=\"]*(?=00?(?:[:h]0| ?[ap]m)){_CLOCK}{_UNTIL}{_ZONE}[\s\"]*")
_TO_SHAPE = {ord(digit): "0" for digit in "123456789"} | {0xA0: " ", 0x202F: " "}


@dataclass(frozen=True)
class Timestamps:
    """A parsed column of times.

    `seconds` is the wall-clock time since 1970, as if it were UTC, or NaN where the cell holds no time. Where the date
    depends on the date order, it is only the time of day, and `date_digits` is not 0: 01/02/2003 is 1_02_2003.
    `offset` is in seconds, and NaN where none is written. `hour_24_count` of the times are written as 24:00.
    """

    seconds: Floats
    date_digits: NDArray[np.int32]
    offset: NDArray[np.float32]
    hour_24_count: int

    def wall(self, order: str | None) -> Floats:
        """The wall-clock times in one date order, with NaN where there is no such date. None if that cannot matter."""
        if order is None or not self.date_digits.any():
            return self.seconds
        codes, distinct = pd.factorize(self.date_digits)
        wall = np.where(distinct > 0, midnights(distinct, order), 0)[codes]
        wall += self.seconds
        return np.asarray(wall)

    @property
    def counts_hours_to_24(self) -> bool:
        """Whether every midnight is written as 24:00, as it is where times name the ends of their rows."""
        return self.hour_24_count > 0 and self.hour_24_count == np.count_nonzero(self.seconds % DAY == 0)

    @classmethod
    def concatenate(cls, parts: Sequence["Timestamps"]) -> "Timestamps":
        return cls(
            np.concatenate([part.seconds for part in parts]),
            np.concatenate([part.date_digits for part in parts]),
            np.concatenate([part.offset for part in parts]),
            sum(part.hour_24_count for part in parts),
        )


class TimestampReader:
    """Parses a column a chunk at a time. `zone` is as for `parse_timestamps`."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._seconds = GrowingArray(np.float64)
        self._date_digits = GrowingArray(np.int32)
        self._offset = GrowingArray(np.float32)
        self._hour_24_count = 0

    def add_dated(self, cells: Sequence[str]) -> Mask:
        """Add the cells that hold a time, and return which those are."""
        chunk = parse_timestamps(cells, self._zone)
        is_dated = ~np.isnan(chunk.seconds)
        self._seconds.extend(chunk.seconds[is_dated])
        self._date_digits.extend(chunk.date_digits[is_dated])
        self._offset.extend(chunk.offset[is_dated])
        self._hour_24_count += chunk.hour_24_count
        return is_dated

    def finish(self) -> Timestamps:
        return Timestamps(
            self._seconds.finish(), self._date_digits.finish(), self._offset.finish(), self._hour_24_count
        )


def is_date(cell: str) -> bool:
    """Whether the cell is written as a date, with or without a time. A bare number is not."""
    return len(cell) >= MIN_DATE_LENGTH and _is_date_shape(shape_of(cell))


@lru_cache(4096)
def _is_date_shape(shape: str) -> bool:
    return _match_shape(shape) is not None and not re.fullmatch(r"[\s\"]*0+([.,]0+)?[\s\"]*", shape)


def shape_of(text: str) -> str:
    return text.translate(_TO_SHAPE)


def is_time_of_day(cell: str) -> bool:
    return len(cell) <= MAX_CELL_LENGTH and _is_clock_shape(shape_of(cell))


@lru_cache(4096)
def _is_clock_shape(shape: str) -> bool:
    return bool(_ONLY_CLOCK.fullmatch(shape.lower()))


def parse_timestamps(cells: Sequence[str], zone: tzinfo) -> Timestamps:
    """Parse a column of cells. `zone` only tells what an abbreviation such as CST means."""
    texts = np.array(cells, dtype=object)
    shapes = "\n".join(cells).translate(_TO_SHAPE).split("\n")
    if len(shapes) != len(cells):  # a cell has a line break, so the quick way fails
        shapes = [cell.translate(_TO_SHAPE) for cell in cells]
    shape_codes, distinct_shapes = pd.factorize(np.array(shapes, dtype=object))
    seconds = np.full(len(cells), np.nan)
    date_digits = np.zeros(len(cells), np.int32)
    offset = np.full(len(cells), np.nan, np.float32)
    hour_24_count = 0
    for code, shape in enumerate(distinct_shapes):
        if match := _match_shape(shape):
            rows = shape_codes == code
            fields = _TimestampFields(match, texts[rows].astype(f"U{len(shape)}"))
            seconds[rows], offset[rows] = fields.parse(zone)
            date_digits[rows] = fields.date_digits()
            hour_24_count += int((fields["hour"] == 24).sum())
    return Timestamps(seconds, date_digits, offset, hour_24_count)


def midnights(date_digits: NDArray[np.int32], order: str) -> Floats:
    """The start of each date of `Timestamps.date_digits` in one order, or NaN where there is no such date."""
    first, second, third = date_digits // 1_000_000, date_digits // 10_000 % 100, date_digits % 10_000
    if order == "ymd":
        return _midnight(_full_year(first), second, third)
    day, month = (first, second) if order == "dmy" else (second, first)
    return _midnight(_full_year(third), month, day)


@lru_cache(4096)
def _match_shape(shape: str) -> re.Match[str] | None:
    if len(shape) > MAX_CELL_LENGTH or len(shape.lower()) != len(shape):
        return None
    return next(filter(None, (re.fullmatch(pattern, shape.lower()) for pattern in _PATTERNS)), None)


class _TimestampFields:
    """The fields of cells that share one shape. Indexing by a pattern's group gives its numbers, or 0 if absent."""

    def __init__(self, match: re.Match[str], cells: np.ndarray) -> None:
        self._match = match
        self._groups = match.groupdict()
        self._cells = cells
        self._code_points = cells.view(np.uint32).reshape(len(cells), -1)

    def shape_of(self, group: str) -> str:
        return self._groups.get(group) or ""

    def __getitem__(self, group: str) -> Floats:
        if not self.shape_of(group):
            return np.zeros(len(self._cells))
        start, end = self._match.span(group)
        digits = self._code_points[:, start:end] - float(ord("0"))
        return np.asarray(digits @ 10.0 ** np.arange(end - start)[::-1])

    def parse(self, zone: tzinfo) -> tuple[Floats, Floats | float]:
        """The `seconds` and the `offset` of Timestamps."""
        if self.shape_of("number"):
            return self._parse_bare_number()
        offset = self._offset(zone)
        if offset is None:
            return np.full(len(self._cells), np.nan), np.nan
        return self._date() + self._time_of_day(), offset

    def date_digits(self) -> NDArray[np.int32]:
        return (self["first"] * 1_000_000 + self["second"] * 10_000 + self["third"]).astype(np.int32)

    def _date(self) -> Floats:
        """Each date's midnight. It is 0 if that depends on the date order, and NaN if there is no such date."""
        if self.shape_of("first"):
            is_invalid = np.isnan([midnights(self.date_digits(), order) for order in DATE_ORDERS]).all(axis=0)
            return np.where(is_invalid, np.nan, 0.0)
        year = _full_year(self["year"])
        if self.shape_of("day_of_year"):
            one = np.ones(len(year))
            date = _midnight(year, one, one) + (self["day_of_year"] - 1) * DAY
            return np.where((self["day_of_year"] >= 1) & (date < _midnight(year + 1, one, one)), date, np.nan)
        named_month = sum(number for number, name in enumerate(_MONTHS, 1) if re.match(name, self.shape_of("name")))
        return _midnight(year, self["month"] + named_month, self["day"])

    def _time_of_day(self) -> Floats:
        hour = self["hour"]
        minute = self["minute"]
        second = self["sec"]
        valid = (minute < 60) & (second <= 60) & ((hour < 24) | ((hour == 24) & (minute + second == 0)))
        if am_pm := self.shape_of("am_pm"):
            valid &= (hour <= 12) | (am_pm == "p")
            hour = hour % 12 + (12 if am_pm == "p" else 0)
        seconds = hour * HOUR + minute * MINUTE + second + self["frac"] / 10 ** len(self.shape_of("frac"))
        return np.where(valid, seconds, np.nan)

    def _offset(self, zone: tzinfo) -> Floats | float | None:
        """The seconds ahead of UTC: NaN if not stated, and None for an unknown abbreviation."""
        if sign := self.shape_of("sign"):
            seconds = self["hours"] * HOUR + self["minutes"] * MINUTE
            length = (seconds - self._time_of_day()) % DAY
            if sign == "-" and len(np.unique(seconds)) > 1 and ((length > 0) & (length <= HOUR)).mean() > 0.9:
                return np.nan  # 10:00-10:15 is an interval
            return seconds if sign == "+" else -seconds
        name = self.shape_of("zone")
        if name in ("", "dst"):  # "DST" only repeats what the local zone says
            return np.nan
        for month in (1, 7):
            moment = datetime(2024, month, 1, tzinfo=zone)
            offset = moment.utcoffset()
            if (moment.tzname() or "").lower() == name and offset is not None:
                return offset.total_seconds()
        return ZONE_HOURS[name] * HOUR if name in ZONE_HOURS else None

    def _parse_bare_number(self) -> tuple[Floats, Floats | float]:
        """Read a spreadsheet's days, a packed date such as 202606011000, or Unix time in s, ms, us or ns."""
        start, end = self._match.span("number")
        values = np.array([cell[start:end].replace(",", ".") for cell in self._cells.tolist()], dtype=np.float64)
        digits = len(re.split("[.,]", self.shape_of("number"))[0])
        if digits == 5:
            return _unset_outside_range(np.round((values - SPREADSHEET_DAYS_TO_1970) * DAY)), np.nan
        packed = _PACKED.fullmatch(self._match.string)
        if packed and digits in (10, 12, 14) and (values >= 1980 * 10.0 ** (digits - 4)).all():
            return _TimestampFields(packed, self._cells).parse(UTC)
        ticks_per_second = 1000 ** ((digits - 8) // 3)
        return _unset_outside_range(values / ticks_per_second), 0.0


def _unset_outside_range(times: Floats) -> Floats:
    """A time of 0 counts as a clock that was not set."""
    return np.where((times >= NUMBER_RANGE[0]) & (times < NUMBER_RANGE[1]), times, 0.0)


def _full_year(year: NDArray[Any]) -> NDArray[Any]:
    return np.where(year >= 100, year, year + np.where(year < 70, 2000, 1900))


def _midnight(year: NDArray[Any], month: NDArray[Any], day: NDArray[Any]) -> Floats:
    """The start of each date in seconds since 1970, or NaN where there is no such date."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    month_start = months.astype("datetime64[D]").astype(np.int64)
    month_end = (months + np.timedelta64(1, "M")).astype("datetime64[D]").astype(np.int64)
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= month_end - month_start)
    return np.where(valid, (month_start + day - 1) * DAY, np.nan)
