"""Find the columns that say when each row was measured."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from itertools import product

import numpy as np

from sunahead.base.errors import InputError, excerpt, suggest
from sunahead.base.times import DAY
from sunahead_trainer.importer.cells.names import END, is_time, normalize
from sunahead_trainer.importer.cells.numbers import parse_number
from sunahead_trainer.importer.cells.offsets import offset_text
from sunahead_trainer.importer.cells.timestamps import is_date, parse_timestamps
from sunahead_trainer.importer.errors import NoReadingsError
from sunahead_trainer.importer.options import TIME, ImportOptions
from sunahead_trainer.importer.tables.header import Header
from sunahead_trainer.importer.tables.headings import Heading, match_headings
from sunahead_trainer.importer.tables.time_forms import CLOCK_FORMS, DATE_FORMS, PARTS, date_text, mostly
from sunahead_trainer.importer.tables.titles import names_standard_time, standard_time, zone_in_heading

MAX_NUMBER_STEP = 32 * DAY
_ORDER_HINTS = {"dmy": r"(dd|tt)[-/.]mm", "mdy": r"(?<![yj][-/.])mm[-/.](dd|tt)", "ymd": r"(yy|jj)[-/.]mm"}
_MIDNIGHT = re.compile(r"[T ]00?:00(:00)?$")
Form = tuple[str, ...]


@dataclass(frozen=True)
class TimeColumns:
    """The columns that hold a row's time: those of the date form, of the clock form, and perhaps of an offset.

    With no clock form, a column of dates has any time of day too. With no date form, the sheet states one date.
    """

    headings: tuple[Heading, ...]
    date_form: Form = ("date",)
    clock_form: Form = ()

    @property
    def name(self) -> str:
        return " and ".join(excerpt(heading.name or f"#{heading.index + 1}") for heading in self.headings)

    @property
    def _text(self) -> str:
        return " ".join(heading.name for heading in self.headings)

    @property
    def _parts(self) -> Form:
        return (*self.date_form, *self.clock_form, "offset")[: len(self.headings)]

    def stated_zone(self, site_zone: tzinfo) -> tzinfo | None:
        if "offset" in self._parts:
            return None
        return zone_in_heading(self._text) or (standard_time(site_zone) if names_standard_time(self._text) else None)

    @property
    def stated_date_order(self) -> str | None:
        orders = [order for order, hint in _ORDER_HINTS.items() if re.search(hint, self._text.lower())]
        return orders[-1] if orders else None

    @property
    def names_end(self) -> bool:
        """Whether the header says that each time is the end of its row."""
        return any(map(_names_end, self.headings[len(self.date_form) if self.clock_form else 0 :]))

    def join_cells(self, columns: Sequence[Sequence[str]], last_date: str) -> tuple[Sequence[str], str]:
        """Each row's time as one text, and the last date seen, since some files date only a day's first row."""
        if self._parts == ("date",):
            return columns[self.headings[0].index], ""
        cells = {
            part: _tidied(part, columns[heading.index])
            for part, heading in zip(self._parts, self.headings, strict=True)
        }
        row_count = len(columns[0])
        dates = _joined(DATE_FORMS, self.date_form, cells) or [""] * row_count
        texts = dates
        if self.clock_form:
            texts = []
            for date, clock in zip(dates, _joined(CLOCK_FORMS, self.clock_form, cells), strict=True):
                if date[-1:].isdecimal():
                    date = last_date = _MIDNIGHT.sub("", date)
                # The brackets keep a date without a time from being read as midnight.
                texts.append(f"{date or last_date} {clock}" if clock[:1].isdecimal() else f"({date} {clock})")
        if "offset" in cells:
            texts = [f"{text} {offset}" for text, offset in zip(texts, cells["offset"], strict=True)]
        return texts, last_date


def _tidied(part: str, cells: Sequence[str]) -> list[str]:
    tidy = date_text if part == "date" else PARTS[part].tidy
    distinct = {cell: tidy(text) if (text := cell.strip(' \t="')) else "" for cell in set(cells)}
    return [distinct[cell] for cell in cells]


def _joined(templates: Mapping[Form, str], form: Form, cells: Mapping[str, list[str]]) -> list[str]:
    """Each row's text in a form. Where a cell is empty, it is only the first, which a message can show."""
    if len(form) == 1 and templates[form] == "{}":
        return cells[form[0]]
    return [
        templates[form].format(*row) if all(row) else row[0] and f"{row[0]}?"
        for row in zip(*(cells[part] for part in form), strict=True)
    ]


def find_time_columns(sheet_name: str, header: Header, options: ImportOptions, site_zone: tzinfo) -> TimeColumns:
    """The columns that --column time=NAME gives, or else the likeliest."""
    wanted = options.columns_for(TIME)
    for text in wanted:
        if matches := match_headings(header.headings, text):
            return _as_named(sheet_name, header, matches)
    dates = [heading for heading in header.headings if holds_dates(header, heading)]
    if len(wanted) == 1 and len(dates) != 1:
        names = [heading.name for heading in header.headings if heading.parts]
        raise InputError(f"{sheet_name}: has no column {excerpt(wanted[0])} for the time; {suggest(wanted[0], names)}")
    by_part = _columns_by_part(header, [heading for heading in header.headings if heading not in dates])
    if timestamps := [heading for heading in dates if _has_time_of_day(header.sample_cells(heading.index))]:
        found = TimeColumns((max(timestamps, key=lambda heading: _preference(header, heading)),))
    else:
        found = _first_form(by_part | ({"date": dates[0]} if dates else {})) or _by_name_alone(sheet_name, header)
    offset = by_part.get("offset")
    if (
        offset
        and not options.timezone
        and _gives_offsets(header, offset, site_zone)
        and not _has_offset(header, found.headings[0])
    ):
        return replace(found, headings=(*found.headings, offset))
    return found


def _columns_by_part(header: Header, headings: Sequence[Heading]) -> dict[str, Heading]:
    by_part: dict[str, Heading] = {}
    for heading in sorted(headings, key=_names_end):
        words = normalize(heading.parts[0]) if heading.parts else ""
        cells = header.sample_cells(heading.index)
        parts = (
            name for name, part in PARTS.items() if name not in by_part and part.is_named(words) and part.test(cells)
        )
        if cells and (name := next(parts, None)):
            by_part[name] = heading
    year, day = by_part.get("year"), by_part.get("day")
    if year and day and "month" not in by_part and day.index == year.index + 1:  # with no month between them
        by_part.setdefault("day_of_year", day)
    return by_part


def _first_form(by_part: Mapping[str, Heading]) -> TimeColumns | None:
    date_form = next((form for form in DATE_FORMS if set(form) <= set(by_part)), ())
    clock_form = next((form for form in CLOCK_FORMS if set(form) <= set(by_part)), ())
    has_part_of_date = not date_form and bool({"day", "day_of_year"} & set(by_part))
    if not (date_form or clock_form) or has_part_of_date:
        return None
    return TimeColumns(tuple(by_part[part] for part in date_form + clock_form), date_form, clock_form)


def _as_named(sheet_name: str, header: Header, headings: Sequence[Heading]) -> TimeColumns:
    """The first form that these columns fit: by their names, or else by their cells in the order given."""

    def fits(part: str, heading: Heading) -> bool:
        cells = header.sample_cells(heading.index)
        return holds_dates(header, heading, is_named=True) if part == "date" else PARTS[part].test(cells)

    by_name = _first_form(_columns_by_part(header, headings))
    if by_name and len(by_name.headings) == len(headings):
        return by_name
    for date_form, clock_form in product([*DATE_FORMS, ()], [(), *CLOCK_FORMS]):
        parts = date_form + clock_form
        if len(parts) == len(headings) and all(map(fits, parts, headings)):
            return TimeColumns(tuple(headings), date_form, clock_form)
    return _unreadable(sheet_name, header, headings)


def _by_name_alone(sheet_name: str, header: Header) -> TimeColumns:
    named = [heading for heading in header.headings if is_time(heading.name)]
    if not named:
        raise NoReadingsError(f"{sheet_name}: has no column of dates and times; name it with --column time=NAME")
    return _unreadable(sheet_name, header, named[:1])


def _unreadable(sheet_name: str, header: Header, headings: Sequence[Heading]) -> TimeColumns:
    """Refuse columns that hold no times. One of text is let through, so that its first bad line can be named."""
    found = TimeColumns(tuple(headings))
    cells = header.sample_cells(headings[0].index)
    if len(headings) == 1 and not mostly(lambda cell: not parse_number(cell).format.text, cells):
        return found
    example = " ".join(cell for heading in headings for cell in header.sample_cells(heading.index)[:1])
    raise NoReadingsError(
        f"{sheet_name}: {found.name} holds {excerpt(example)}, which is no date: a count of seconds or hours does not "
        "say when it began, and a date needs its year. Write times as 2026-06-01 10:00, or name other columns with "
        "--column time=NAME or time=DATE+CLOCK"
    )


def holds_dates(header: Header, heading: Heading, is_named: bool = False) -> bool:
    cells = header.sample_cells(heading.index)
    if mostly(is_date, cells):
        return True
    # Bare numbers count only under a name for time, with no unit but seconds, and if they follow one another closely.
    has_other_unit = heading.unit is not None and not re.search(r"\bm?s\b", normalize(heading.name))
    if not cells or not (is_named or (is_time(heading.name) and not has_other_unit)):
        return False
    times = parse_timestamps(cells, UTC).seconds
    times = times[times > 0]
    return len(times) > len(cells) / 2 and (len(times) == 1 or np.median(np.abs(np.diff(times))) <= MAX_NUMBER_STEP)


def _has_time_of_day(cells: Sequence[str]) -> bool:
    return bool((parse_timestamps(cells, UTC).seconds % DAY > 0).mean() > 0.1)


def _has_offset(header: Header, heading: Heading) -> bool:
    return bool(np.isfinite(parse_timestamps(header.sample_cells(heading.index)[:1], UTC).offset).any())


def _gives_offsets(header: Header, heading: Heading, site_zone: tzinfo) -> bool:
    """Whether a column has each row's offset. Under "time zone", portals write winter's all the year round."""
    offsets = {offset_text(cell).replace(":", "") for cell in header.sample_cells(heading.index)}
    return "offset" in normalize(heading.name) or offsets != {f"{datetime.now(standard_time(site_zone)):%z}"}


def _names_end(heading: Heading) -> bool:
    words = normalize(heading.name)
    return bool(END.search(words) or words == "he") and not re.search("start|from|von|beginn", words)


def _preference(header: Header, heading: Heading) -> tuple[bool, bool, bool]:
    """A sort key that prefers a column that changes, then one that names the start, then one with a zone."""
    has_zone = _has_offset(header, heading) or zone_in_heading(heading.name) is not None
    return len(set(header.sample_cells(heading.index))) > 1, not _names_end(heading), has_zone
