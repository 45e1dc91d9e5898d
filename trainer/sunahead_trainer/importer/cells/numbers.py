"""Parse cells as numbers: with either decimal mark, thousands marks, units or compass points."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunahead.base.numeric import Floats
from sunahead.base.units import Unit
from sunahead_trainer.importer.cells.growing import GrowingArray
from sunahead_trainer.importer.cells.missing import ANY_MISSING
from sunahead_trainer.importer.units import parse_unit

_NUMBER = re.compile(r"([+-]?) ?([.,]?\d(?:[\d.,]|[ '\u2019](?=\d{3}))*)(e[+-]?\d+)? ?(.*)", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d\d)*(?:[{mark}]\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}
_SWAPPED = str.maketrans(_OTHER_MARK)
_POINTS = ("N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW")
# German writes O for east.
_COMPASS = {name: 22.5 * n for n, point in enumerate(_POINTS) for name in (point, point.replace("E", "O"))}
_COMPASS |= {"NORTH": 0.0, "EAST": 90.0, "SOUTH": 180.0, "WEST": 270.0}
MAX_FORMATS = 1000
CELLS_TRIED_FOR_MARK = 20


@dataclass(frozen=True)
class CellFormat:
    """How a cell was written. `ambiguous_mark` could be decimal or for thousands; `text` is a cell with no number."""

    unit: Unit | None = None
    ambiguous_mark: str = ""
    text: str = ""
    is_compass_point: bool = False


PLAIN_FORMAT = CellFormat()


class ParsedNumber(NamedTuple):
    """A cell's value, with an ambiguous mark read as decimal; its format; and the decimal mark that it proves."""

    value: float
    format: CellFormat
    decimal_mark: str = ""


def parse_number(cell: str) -> ParsedNumber:
    normalized = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    text = " ".join(normalized.split()).lstrip("='").strip('"')
    match = _NUMBER.fullmatch(text)
    if not match:
        if ANY_MISSING.fullmatch(text) or (text.startswith("--") and parse_unit(text.lstrip("-."))):
            return ParsedNumber(math.nan, PLAIN_FORMAT)
        if text.upper() in _COMPASS:
            return ParsedNumber(_COMPASS[text.upper()], CellFormat(is_compass_point=True))
        return ParsedNumber(math.nan, CellFormat(text=text[:80]))
    sign, spaced_digits, exponent, suffix = match.groups("")
    unit = parse_unit(suffix) if suffix else None
    digits = re.sub(r"[ '\u2019]", "", spaced_digits)
    last_mark = "" if digits.isdecimal() else max(".,", key=digits.rfind)
    whole, _, fraction = digits.rpartition(last_mark) if last_mark else (digits, "", "")
    decimal_mark = last_mark
    ambiguous_mark = ""
    if last_mark and not exponent and digits == spaced_digits and _GROUPED[last_mark].fullmatch(digits):
        if last_mark in whole:  # 1,234,567
            whole, fraction = digits.replace(last_mark, ""), ""
            decimal_mark = _OTHER_MARK[last_mark]
        else:  # 1,234
            ambiguous_mark = last_mark
            decimal_mark = ""
    elif last_mark and _GROUPED[_OTHER_MARK[last_mark]].fullmatch(whole):  # 1,234.5
        whole = whole.replace(_OTHER_MARK[last_mark], "")
    if (suffix and not unit) or not (whole + fraction).isdecimal():
        return ParsedNumber(math.nan, CellFormat(text=text[:80]))
    cell_format = CellFormat(unit, ambiguous_mark) if unit or ambiguous_mark else PLAIN_FORMAT
    return ParsedNumber(float(f"{sign}{whole}.{fraction}{exponent}"), cell_format, decimal_mark)


@dataclass(frozen=True)
class NumberColumn:
    """A parsed column: each cell's value and its index in `formats`, and the decimal marks that the cells prove."""

    values: Floats
    format_codes: NDArray[np.uint16]
    formats: Sequence[CellFormat]
    decimal_marks: frozenset[str]

    def select(self, rows: NDArray[np.intp]) -> "NumberColumn":
        return NumberColumn(self.values[rows], self.format_codes[rows], self.formats, self.decimal_marks)

    @classmethod
    def concatenate(cls, parts: Sequence["NumberColumn"]) -> "NumberColumn":
        formats = {PLAIN_FORMAT: 0}
        codes = [np.array([_code_of(each, formats) for each in part.formats], np.uint16) for part in parts]
        return cls(
            np.concatenate([part.values for part in parts]),
            np.concatenate([new[part.format_codes] for part, new in zip(parts, codes, strict=True)]),
            list(formats),
            frozenset().union(*(part.decimal_marks for part in parts)),
        )

    def used_formats(self) -> dict[int, CellFormat]:
        return {code: self.formats[code] for code in sorted(pd.unique(self.format_codes).tolist())}


class NumberReader:
    """Parses a column a chunk at a time."""

    def __init__(self, decimal_mark: str) -> None:
        self._decimal_marks = set(decimal_mark)
        self._formats = {PLAIN_FORMAT: 0}
        self._values = GrowingArray(np.float64)
        self._codes = GrowingArray(np.uint16)

    def add(self, cells: Sequence[str]) -> None:
        inverse, distinct = pd.factorize(np.array(cells, dtype=object))
        values = np.full(len(distinct), np.nan)
        codes = np.zeros(len(distinct), np.uint16)
        if not self._decimal_marks:
            tried = distinct[:: max(len(distinct) // CELLS_TRIED_FOR_MARK, 1)]
            self._decimal_marks.update(*(parse_number(cell).decimal_mark for cell in tried))
        if len(self._decimal_marks) == 1:  # once the mark is known, most cells need no closer look
            texts = distinct.tolist() if "." in self._decimal_marks else [cell.translate(_SWAPPED) for cell in distinct]
            values = np.array([_float_or_nan(text) for text in texts], dtype=np.float64)
        for index in np.flatnonzero(np.isnan(values)).tolist():
            values[index], cell_format, decimal_mark = parse_number(distinct[index])
            codes[index] = _code_of(cell_format, self._formats)
            self._decimal_marks.update(decimal_mark)
        self._values.extend(values[inverse])
        self._codes.extend(codes[inverse])

    def finish(self) -> NumberColumn:
        return NumberColumn(
            self._values.finish(), self._codes.finish(), list(self._formats), frozenset(self._decimal_marks)
        )


def _code_of(cell_format: CellFormat, codes: dict[CellFormat, int]) -> int:
    """The format's code, which is added if it is new."""
    if cell_format.text and cell_format not in codes and len(codes) >= MAX_FORMATS:
        cell_format = CellFormat(text=f"one of over {MAX_FORMATS} kinds of text")
    return codes.setdefault(cell_format, len(codes))


def _float_or_nan(text: str) -> float:
    try:
        return math.nan if "_" in text else float(text)
    except ValueError:
        return math.nan
