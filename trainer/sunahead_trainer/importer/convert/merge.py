"""Merge the readings of several columns and files into one series."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from sunahead.base.errors import InputError
from sunahead.base.numeric import Mask
from sunahead.base.series import Series
from sunahead.base.times import iso
from sunahead_trainer.importer.report import ImportReport, duration, sheets_name
from sunahead_trainer.importer.times.intervals import IntervalValues


def add_columns(terms: Sequence[IntervalValues]) -> IntervalValues:
    """Add readings on the rows of the coarsest. Where one term is missing, so is the sum.

    Terms that take turns, as a meter's day and night registers do, are joined.
    """
    if len(terms) == 1:
        return terms[0]
    if not any(one.overlaps(other).any() for one, other in combinations(terms, 2)):
        return _sorted(IntervalValues.concatenate(terms))
    base = max(terms, key=lambda term: term.step)
    return replace(base, values=np.sum([term.means(base.start, base.end) for term in terms], axis=0))


def join_files(
    quantity: str, by_file: Sequence[tuple[str, IntervalValues]], repeats: str | None, report: ImportReport
) -> IntervalValues:
    """Join one quantity's readings from several files. Where they overlap, the first wins, unless power is summed.

    Each file meets only the pieces of its own time, so that the work grows no faster than the files.
    """
    is_summed = quantity == "power_w" and repeats == "sum"
    pieces: list[IntervalValues] = []
    shared_by_file: dict[str, int] = {}
    for name, readings in by_file:
        first = bisect_right(pieces, readings.start[0], key=lambda piece: piece.end[-1])
        last = bisect_left(pieces, readings.end[-1], key=lambda piece: piece.start[0])
        if first == last:
            pieces.insert(first, readings)
            continue
        before, during, after = _cut_at(pieces[first:last], readings)
        shared = np.isfinite(readings.values) & readings.overlaps(during.select(np.isfinite(during.values)))
        if shared.any():
            shared_by_file[name] = int(shared.sum())
        if is_summed:
            during = replace(during, values=during.values + np.nan_to_num(readings.means(during.start, during.end)))
        elif quantity == "power_w" and not repeats:
            _check_same_power(name, readings.select(shared), during)
        joined = _insert_rows(during, readings, np.isfinite(readings.values) & ~shared)
        pieces[first:last] = [piece for piece in (before, joined, after) if len(piece.start)]
    if shared_by_file:
        names, count = sheets_name(list(shared_by_file)), sum(shared_by_file.values())
        if is_summed:
            report.notes.append(f"added the power of {names} to that of the other files, in {count:,} rows")
        else:
            report.notes.append(f"{count:,} values of {quantity} in {names} are also in another file, which counts")
    return IntervalValues.concatenate(pieces)


def _cut_at(pieces: Sequence[IntervalValues], readings: IntervalValues) -> list[IntervalValues]:
    """The pieces' rows before, during and after the readings."""
    rows = IntervalValues.concatenate(pieces)
    first = int(rows.end.searchsorted(readings.start[0], side="right"))
    last = int(rows.start.searchsorted(readings.end[-1]))
    return [rows.select(part) for part in (slice(first), slice(first, last), slice(last, None))]


def _check_same_power(name: str, shared: IntervalValues, earlier: IntervalValues) -> None:
    earlier_w = earlier.means(shared.start, shared.end)
    if np.abs(shared.values - earlier_w).sum() > 0.05 * np.abs(earlier_w).sum() and (earlier_w > 0).sum() > 5:
        raise InputError(
            f"{name}: has another power than an earlier file, from {iso(shared.start[0])} on; "
            "if these are separate inverters, give --repeats sum, or else --repeats first"
        )


def _insert_rows(joined: IntervalValues, readings: IntervalValues, is_new: Mask) -> IntervalValues:
    """Insert the new values, in place of any empty rows there, and the empty rows that nothing else covers."""
    added = readings.select(is_new | ~readings.overlaps(joined))
    return _sorted(IntervalValues.concatenate([joined.select(~joined.overlaps(added)), added]))


def _sorted(rows: IntervalValues) -> IntervalValues:
    return rows.select(np.argsort(rows.start, kind="stable"))


def to_series(quantities: dict[str, IntervalValues], report: ImportReport) -> Series:
    """Average every quantity onto the rows of the power, or without it onto the finest rows."""
    base = quantities.get("power_w") or min(quantities.values(), key=lambda readings: readings.step)
    columns = {}
    for name, readings in quantities.items():
        columns[name] = readings.means(base.start, base.end, is_direction=name == "wind_direction_deg")
        if columns[name] is readings.values:
            continue
        share = np.isfinite(columns[name]).mean()
        note = f"{name} has rows of {duration(readings.step)}, and was merged by time into {share:.0%} of the rows"
        report.notes.append(note)
        if not share:
            report.warnings.append(
                f"{name} starts at {iso(readings.start[0])} and has no time in common with the rest; "
                "check the files' dates, --date-order and --timezone"
            )
    return Series(base.start, base.end, columns)
