"""What the user is told about reading a file, and how names and durations are shown there."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sunahead.base.errors import printable
from sunahead.base.times import DAY, HOUR, MINUTE

# More lines than this that differ only in their numbers and their files are shown as one.
MAX_LIKE_LINES = 3


class ColumnSource(NamedTuple):
    """Where a quantity came from: the column, its unit and how that was settled, and the sheet."""

    quantity: str
    column: str
    description: str
    sheet_name: str


@dataclass
class ImportReport:
    """Lines for the user: how a file was understood, notes on what was dropped or changed, and warnings."""

    understood: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sources: list[ColumnSource] = field(default_factory=list)

    def extend(self, other: "ImportReport") -> None:
        self.understood += other.understood
        self.notes += other.notes
        self.warnings += other.warnings
        self.sources += other.sources

    @classmethod
    def of_sheets(cls, reports: Sequence[tuple[str, "ImportReport"]]) -> "ImportReport":
        """One report for the sheets of these names, in which each line stands once."""
        return cls(
            _summary([(name, report.understood) for name, report in reports]),
            _summary([(name, report.notes) for name, report in reports]),
            _summary([(name, report.warnings) for name, report in reports]),
            [source for _, report in reports for source in report.sources],
        )


def _summary(lines_by_sheet: Sequence[tuple[str, list[str]]]) -> list[str]:
    """Each line once, after the name of its first sheet unless it holds for all."""
    names_by_line: dict[str, list[str]] = {}
    for name, lines in lines_by_sheet:
        for line in dict.fromkeys(lines):
            names_by_line.setdefault(line, []).append(name)
    named_lines = (
        (f"{sheets_name(names)}: {line}" if len(names) < len(lines_by_sheet) else line, line)
        for line, names in names_by_line.items()
    )
    return without_like_lines(named_lines)


def without_like_lines(lines: Iterable[tuple[str, str]]) -> list[str]:
    """The first of each pair. Where many have the same second text but for its numbers, only one is kept."""
    groups: dict[str, list[str]] = {}
    for shown, text in lines:
        groups.setdefault(re.sub(r"\d[\d,.]*", "0", text), []).append(shown)
    shown_groups = (
        group if len(group) <= MAX_LIKE_LINES else [f"{group[0]} (and {len(group) - 1:,} more like this)"]
        for group in groups.values()
    )
    return [line for group in shown_groups for line in group]


def quoted(name: str) -> str:
    """A column's name in quotes, long enough to be typed after --column, and with no control characters."""
    return f'"{printable(name[:120])}"'


def quoted_list(names: Sequence[str], limit: int = 12) -> str:
    shown = ", ".join(map(quoted, names[:limit]))
    return f"{shown} and {len(names) - limit:,} more" if len(names) > limit else shown


def sheets_name(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1:,} more"


def duration(seconds: float) -> str:
    if seconds >= 2 * DAY:
        return f"{seconds / DAY:,.0f} days"
    if seconds >= 2 * HOUR:
        return f"{seconds / HOUR:.3g} h"
    return f"{seconds:.0f} s" if seconds % MINUTE else f"{seconds // MINUTE:.0f} min"
