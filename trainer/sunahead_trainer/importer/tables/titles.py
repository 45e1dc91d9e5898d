"""What a file says of its times outside its rows: a zone in its header or title, and a date in its name or title."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import PurePath

from sunahead.base.errors import excerpt
from sunahead_trainer.importer.cells.names import normalize
from sunahead_trainer.importer.cells.offsets import offset_text
from sunahead_trainer.importer.cells.timestamps import DATE_ORDERS, MONTH, ZONE_HOURS, parse_timestamps
from sunahead_trainer.importer.errors import NoReadingsError
from sunahead_trainer.importer.files.sheets import Sheet
from sunahead_trainer.importer.options import parse_zone
from sunahead_trainer.importer.tables.rows import Row

_ZONE_NAME = r"[A-Z][a-z]+/[A-Z][\w/]+"
_OFFSET = r"(?i:(?<![a-z])(?:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?|(?![a-z])))"
_UNIVERSAL = r"Universal [Tt]ime|\bUT\b"
_ABBREVIATIONS = [name.upper() for name in ZONE_HOURS if name not in ("z", "west", "wet")]
_ABBREVIATION = rf"(?<![A-Za-z])(?:{'|'.join(_ABBREVIATIONS)})(?![A-Za-z])"
# In the order of belief: a service may name the site's zone, and yet keep one offset for all rows.
_ZONE_LABELS = (r"(?:utc|gmt|time ?zone|tz)[ _]?offset[a-z_ ()]*?", r"time[ _]?zone|zeitzone")
# As in "All times are UTC+1", but not "Export time: 10:00 UTC", or "(UTC+01:00) Berlin", which is only winter's.
_ZONE_REMARK = re.compile(
    rf"(?i:\b(?:time|zeit)\w*)[^\d,;]*?({_ZONE_NAME}|{_OFFSET}|{_UNIVERSAL})(?![\d:+-]| [+-]|\)? ?[A-Z][a-z])"
)
# As in "Averaging: end of period", but not "End of period: 2026-06-30".
_END_REMARK = re.compile(r"(?i)(?:time|averag|label)[^\d]*end of (?:the |each )?(?:period|interval|hour)(?! ?[:=])")
_DATE_SPELLINGS = {
    r"(\d{4})[-_./ ](\d\d?)[-_./ ](\d\d?)": "{0}-{1}-{2}",
    r"((?:19|20)\d\d)(0\d|1[0-2])([0-3]\d)": "{0}-{1}-{2}",
    r"(\d\d?)\.(\d\d?)\.(\d{4})": "{0}.{1}.{2}",
    r"(\d\d?)[-_/ ](\d\d?)[-_/ ](\d{4})": "{0}-{1}-{2}",
    r"(\d\d)(\d\d)((?:19|20)\d\d)": "{0}-{1}-{2}",
    rf"(\d\d?)[-_. ]*({MONTH})[-_., ]*(\d{{4}})": "{0} {1} {2}",
    rf"({MONTH})[-_. ]*(\d\d?)[-_., ]+(\d{{4}})": "{0} {1} {2}",
    r"(\d\d)[-_./]?(\d\d)[-_./]?(\d\d)": "{0}-{1}-{2}",
}
_WHEN_WRITTEN = re.compile("export|creat|generated|print|download|erstellt|install|commission|version|serial")


def zone_in_heading(name: str) -> tzinfo | None:
    texts = [text for pattern in (_ZONE_NAME, _OFFSET, _ABBREVIATION) for text in re.findall(pattern, name)]
    if re.search(r"[A-Z]{3,4} ?/ ?[A-Z]{3,4}", name):  # CET/CEST is a zone with summer time
        texts = re.findall(_ZONE_NAME, name)
    return _first_zone(texts) or (UTC if "utc" in normalize(name).split() else None)


def names_standard_time(name: str) -> bool:
    """Whether a heading says that its clock has no summer time."""
    return bool(re.search(r"\blst\b|standard time|normalzeit|winterzeit", normalize(name)))


def standard_time(zone: tzinfo) -> tzinfo:
    """The zone's offset without summer time."""
    return timezone(min(datetime(2024, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)))


def title_names_end(rows: Sequence[Row]) -> bool:
    """Whether a remark says that each time is the end of its row."""
    return any(_END_REMARK.search(cell) for row in rows for cell in row)


def zone_in_title(rows: Sequence[Row]) -> tzinfo | None:
    """The zone or offset that is given beside or under a label, or else in a remark."""
    labelled = (text for label in _ZONE_LABELS for text in _labelled_cells(rows, label))
    remarks = (
        match[1]
        for row in rows
        if (match := _ZONE_REMARK.search(" ".join(filter(None, row)))) and sum(map(bool, row)) < 3
    )
    return _first_zone(labelled) or _first_zone("UTC" if re.fullmatch(_UNIVERSAL, text) else text for text in remarks)


def _labelled_cells(rows: Sequence[Row], label: str) -> Iterator[str]:
    for row, under in zip(rows, [*rows[1:], []], strict=False):
        for index, cell in enumerate(row):
            if match := re.fullmatch(rf"(?i)[# ]*(?:{label}) ?[:=]? *([^\sa-z]*|\S*) *", cell):
                yield from map(str.strip, (match[1], *row[index + 1 : index + 2], *under[index : index + 1]))


def _first_zone(texts: Iterable[str]) -> tzinfo | None:
    for text in texts:
        if offset := offset_text(text):
            return UTC if offset == "+00:00" else parse_zone(offset)
        if re.fullmatch(_ZONE_NAME, text) and (zone := parse_zone(text)):
            return zone
    return None


def stated_date(sheet: Sheet, rows_above: Sequence[Row]) -> str:
    """The date of a sheet whose rows have only times of day: from its name and its title, or else from its folders."""
    path = PurePath(sheet.path)
    titles = [" ".join(row) for row in rows_above[:-1]]
    dates = _dates_in(sheet.title or "") or _dates_in(path.name)
    dates += [
        date for title in titles if not _WHEN_WRITTEN.search(title.lower()) for date in _dates_in(title, is_name=False)
    ]
    dates = dates or _dates_in(path.parent.name) or _dates_in("/".join(path.parts[-3:]))
    remedy = "add a column with the date, or name the file as in 2026-06-01.csv"
    if not dates:
        raise NoReadingsError(f"{sheet.name}: has times of day but no dates; {remedy}")
    for other in dates[1:]:
        if not _readings_of(other) & _readings_of(dates[0]):
            both = f"{excerpt(dates[0])} and {excerpt(other)}"
            raise NoReadingsError(
                f"{sheet.name}: has times of day but no dates, and its name or title has {both}; {remedy}"
            )
    return min(dates, key=lambda date: len(_readings_of(date)))


def _dates_in(text: str, is_name: bool = True) -> list[str]:
    """The dates in the first spelling that the text has any of. Only in a name may six digits be one."""
    for pattern, template in list(_DATE_SPELLINGS.items())[: None if is_name else -1]:
        matches = re.findall(rf"(?<!\d){pattern}(?!\d)", text, re.IGNORECASE)
        if dates := [date for fields in matches if _readings_of(date := template.format(*fields))]:
            return dates
    return []


def _readings_of(date: str) -> set[float]:
    """The times that a date could mean, from 1980 to 2069."""
    timestamps = parse_timestamps([date], UTC)
    return {time for order in DATE_ORDERS if 315_532_800 <= (time := float(timestamps.wall(order)[0])) < 3_155_760_000}
