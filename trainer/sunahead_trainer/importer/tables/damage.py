"""Skip what a power cut leaves in a logger's file, and count every row that is not read."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sunahead_trainer.importer.cells.timestamps import shape_of
from sunahead_trainer.importer.files.text import HOLE
from sunahead_trainer.importer.report import ImportReport

# More unreadable rows than this are not damage, but a form that is not understood.
MAX_UNREADABLE_SHARE = 0.1
MIN_CLOCKS_COMPARED = 10
# What is said of each kind of skipped row, with its count.
HOLES = "skipped zero bytes, as a power cut leaves them, with any half row beside them, in {:,} places"
CUT_SHORT = "dropped {:,} rows that are cut short"
UNDATED = "dropped {:,} rows with no time, such as totals and remarks"
CLOCK_CHANGES = "dropped {:,} days that have an hour more or less than the columns, as when the clocks change"
UNREADABLE = "skipped {:,} damaged rows"


@dataclass
class SkippedRows:
    """For each kind of skipped row: how many there are, and where the first stands and what is wrong with it."""

    counts: Counter[str] = field(default_factory=Counter)
    firsts: dict[str, tuple[str, str]] = field(default_factory=dict)

    def add(self, kind: str, line: int, problem: str = "") -> None:
        self.counts[kind] += 1
        self.firsts.setdefault(kind, (f"line {line}", problem))

    def tell(self, report: ImportReport) -> None:
        for kind, (place, problem) in self.firsts.items():
            text = f"{kind.format(self.counts[kind])}, the first on {place}"
            if problem:
                report.warnings.append(f"{text}: {problem}")
            else:
                report.notes.append(text)

    @classmethod
    def of_sheets(cls, by_sheet: Mapping[str, "SkippedRows"]) -> "SkippedRows":
        total = cls()
        for name, skipped in by_sheet.items():
            total.counts.update(skipped.counts)
            for kind, (place, problem) in skipped.firsts.items():
                total.firsts.setdefault(kind, (f"{place} of {name}", problem))
        return total


def without_glued_clocks(texts: Sequence[str]) -> list[str]:
    """Spoil a lone time that is longer than all the others. Half a row before the next makes 07:07:30 of 07:30."""
    lengths = sorted(map(len, texts))
    if len(lengths) < MIN_CLOCKS_COMPARED:
        return list(texts)
    return [text if len(text) < lengths[-2] + 2 else f"{text}?" for text in texts]


def after_hole(line: str) -> str:
    """What follows a line's last hole. All before that is half a row."""
    return line.rpartition(HOLE)[2]


def without_holes(lines: list[str], first_line: int, separator: str, skipped: SkippedRows) -> list[str]:
    """The lines, with each that has a hole cut down to the whole row after it, or else to nothing.

    A hole may also end inside a row, and 4/06/2026 is a date even if it was written as 14/06/2026. So the rest counts
    as a row only if it begins as one of its neighbours does.
    """

    def opening(line: str) -> str:
        return shape_of(line.partition(separator)[0])

    mended = list(lines)
    for index, line in enumerate(lines):
        if HOLE in line:
            skipped.add(HOLES, first_line + index)
            rest = after_hole(line)
            neighbours = [other for other in lines[max(index - 1, 0) : index + 2] if HOLE not in other]
            mended[index] = rest if opening(rest) in map(opening, neighbours) else ""
    return mended
