"""Name each column from the rows above the data, and look columns up by those names."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sunahead.base.units import Dimension, Unit
from sunahead_trainer.importer.cells.daily_names import daily_quantity
from sunahead_trainer.importer.cells.names import is_flow, is_time, meaning_of, normalize
from sunahead_trainer.importer.cells.timestamps import is_date
from sunahead_trainer.importer.tables.rows import Row, cell_at, is_blank
from sunahead_trainer.importer.units import parse_unit, unit_in_name

MAX_HEADER_ROWS = 8
_LEGEND = re.compile(r"[# ]*(?:\d+\. )?(\w[^:=.]{0,40}?)(?: *[:=.] +|  +)(.*)")
_YEAR_NAMES = {"year", "yr", "yy", "jahr"}
# Loggers put a row of these under the names.
_LOGGER_TAGS = {"ts", "rn", "avg", "smp", "wvc", "tot", "analog", "status"}


@dataclass(frozen=True)
class Heading:
    """A column's index, and its cells in the header from top to bottom."""

    index: int
    parts: tuple[str, ...]

    @property
    def name(self) -> str:
        return " ".join(self.parts)

    @property
    def unit(self) -> Unit | None:
        """A unit in a row of its own counts as one in brackets."""
        lower_parts = (f"({part})" if parse_unit(part) else part for part in self.parts[1:])
        return unit_in_name(" ".join([*self.parts[:1], *lower_parts]))


def read_headings(rows: Sequence[Row], time_index: int, is_fixed_width: bool) -> list[Heading]:
    """Join the row that names the most columns with the rows under it, and those above it that are not titles."""
    filled = [n for n, row in enumerate(rows) if not is_blank(row)][-MAX_HEADER_ROWS:]
    top = max(filled, key=lambda n: (_naming_score(rows[n], time_index), n))
    stack = [rows[n] for n in filled if n == top or (n > top and not rows[n][0].startswith("#"))]
    while top - 1 in filled and _is_upper_row(rows[top - 1], rows[top], time_index):
        top -= 1
        stack.insert(0, rows[top])
    width = max(map(len, stack))
    stack = [[cell_at(row, index).lstrip("# ") for index in range(width)] for row in stack]
    if len(stack) > 1 and not is_fixed_width:
        _spread_merged_cells(stack[0], stack[1], time_index)
    # A device's name over every column says nothing of any, and its digits would pass for a string's number.
    stack = [row for row in stack if not _is_banner(row, time_index)] or stack
    headings = []
    for index in range(width):
        parts = [row[index] for row in stack if row[index]]
        lower_parts = [part for part in parts[1:] if part.lower() not in _LOGGER_TAGS]
        headings.append(Heading(index, (*parts[:1], *lower_parts)))
    legend = _legend_units(rows[:top])
    return [_with_unit(heading, legend.get(heading.name)) for heading in headings]


def _legend_units(rows: Sequence[Row]) -> dict[str, Unit]:
    """The units in lines that explain a column, such as "# T : temperature (in 0.1 C)", by the column's name."""
    units = {}
    for row in rows:
        if match := _LEGEND.fullmatch(" ".join(row).strip()):
            stated = (parse_unit(text.removeprefix("in ")) for text in re.findall(r"[(\[]([^()\[\]]+)[)\]]", match[2]))
            if unit := next((unit for unit in stated if unit and unit.dimension != Dimension.OTHER), None):
                units[match[1]] = unit
    return units


def _with_unit(heading: Heading, unit: Unit | None) -> Heading:
    return replace(heading, parts=(*heading.parts, unit.name)) if unit and not heading.unit else heading


def match_headings(headings: Sequence[Heading], text: str) -> list[Heading]:
    """The columns that the user means by NAME, #3 or A+B. Empty unless each is found, and only once."""
    if re.fullmatch(r"#\d{1,6}", text):
        return [heading for heading in headings if heading.index == int(text[1:]) - 1]
    words = normalize(text)
    tests = (
        lambda heading: heading.name == text,
        lambda heading: words in map(normalize, (heading.name, *heading.parts)),
        lambda heading: words in (normalize(re.sub(r"[(\[].*", "", part)) for part in (heading.name, *heading.parts)),
        lambda heading: words == normalize(heading.name.partition(".")[2]),  # as in sensor.pv_power
    )
    for test in tests if words else tests[:1]:
        matches = list(filter(test, headings))
        if len(matches) == 1:
            return matches
    terms = [match_headings(headings, term.strip()) for term in text.split("+")] if "+" in text else []
    return [term[0] for term in terms] if all(terms) else []


def names_time(cell: str) -> bool:
    """Whether a cell could head a column of times. One that labels a title's value does not."""
    words = normalize(cell)
    return (is_time(cell) or words in _YEAR_NAMES) and "zone" not in words and not cell.endswith(":")


def _naming_score(row: Row, time_index: int) -> tuple[bool, int]:
    """Whether the row could name columns at all, and how many known names it has. The time's counts twice."""
    known = {
        cell
        for cell in row
        if not parse_unit(cell) and (meaning_of(cell, None) or is_flow(cell) or daily_quantity(cell, None))
    }
    has_date = any(map(is_date, row))
    has_time = names_time(cell_at(row, time_index)) and not has_date
    filled_cells = sum(bool(cell.strip()) for cell in row)
    return (filled_cells > 1 or bool(known)) and not has_date, len(known) + (2 if has_time else 0)


def _is_upper_row(row: Row, lower: Row, time_index: int) -> bool:
    """Whether the row belongs to the header. A title fills the time column; names leave it empty or name the time."""
    time_cell = cell_at(row, time_index)
    if any(map(is_date, row)) or (time_index > 0 and cell_at(row, 0) and not time_cell):
        return False
    is_full = len(row) == len(lower) and len(row) > 2 and sum(map(bool, row)) > len(row) / 2
    return not time_cell or (names_time(time_cell) and is_full)


def _spread_merged_cells(upper: Row, lower: Row, time_index: int) -> None:
    """Repeat each upper name to its right, over the lower names that are not unique without it."""
    counts = Counter(name for name in lower if name and not parse_unit(name))
    group = ""
    for index in range(time_index + 1, len(upper)):
        group = upper[index] or group
        if counts[lower[index]] > 1:
            upper[index] = group


def _is_banner(row: Row, time_index: int) -> bool:
    others = [cell for index, cell in enumerate(row) if index != time_index]
    return len(others) > 2 and len(set(others)) == 1 and not row[time_index] and not parse_unit(others[0])
