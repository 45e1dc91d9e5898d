"""Put one sensor's rows in the order of UTC, once for all the columns that share them."""

from datetime import tzinfo
from functools import cached_property

import numpy as np
import pandas as pd

from sunahead.base.errors import InputError
from sunahead.base.numeric import Floats, Ints, Mask
from sunahead.base.times import DAY, HOUR, MINUTE
from sunahead_trainer.importer.errors import NoReadingsError, too_coarse_error, too_few_rows_error
from sunahead_trainer.importer.options import ImportOptions
from sunahead_trainer.importer.report import ImportReport
from sunahead_trainer.importer.tables.table import ParsedTable
from sunahead_trainer.importer.times import intervals
from sunahead_trainer.importer.times.zones import is_plausible, to_utc


class Timeline:
    """`times` are Unix times, sorted and unique, and `step` is their usual spacing.

    `wall` has the wall-clock times of the whole table, in `zone`. A sensor of a long table has only its `rows`.
    """

    def __init__(
        self,
        table: ParsedTable,
        wall: Floats,
        zone: tzinfo,
        options: ImportOptions,
        is_end_labelled: bool,
        rows: Ints | None = None,
    ) -> None:
        self._table = table
        self._zone = zone
        self._repeats = options.repeats
        self._rows = rows
        self.is_end_labelled = is_end_labelled
        chosen = slice(None) if rows is None else rows
        wall = wall[chosen]
        _check_times_of_day(table, wall)
        utc = to_utc(wall, table.timestamps.offset[chosen], zone, is_end_labelled)
        self.is_unset = ~is_plausible(wall)
        self.is_skipped = np.isnan(utc) & ~self.is_unset
        self._is_kept = ~(self.is_unset | self.is_skipped)
        if self.is_unset.mean() > 0.5:
            problem = (
                f"{table.form.time_columns.name} is outside 1980 to 2099, so the clock was not set, or it is no date"
            )
            raise table.error(self._table_row(self.is_unset), f"{problem}; name another column with --column time=NAME")
        utc = utc[self._is_kept]
        times, self.step = aligned_times(
            table.name, table.form.time_columns.name, utc, options, allow_coarse=rows is not None
        )
        self._order = _sorting_order(times)
        times = times[self._order]
        self._is_first = np.append(True, times[1:] > times[:-1])
        self.times: Ints = times if self._is_first.all() else times[self._is_first]

    @cached_property
    def is_even(self) -> bool:
        return self.step <= HOUR and intervals.is_evenly_spaced(self.times, self.step)

    @cached_property
    def bounds(self) -> tuple[Ints, Ints]:
        """Each row's start and end, if the rows are taken as they are."""
        start = intervals.starts_from_ends(self.times, self.step) if self.is_end_labelled else self.times
        return start, start + intervals.row_lengths(start, self.step)

    def in_order(self, values: Floats, quantity: str, report: ImportReport) -> Floats:
        """A column's value for each of `times`."""
        self._tell_of_dropped_rows(values, report)
        if not self._is_kept.all():
            values = values[self._is_kept]
        values = values[self._order]
        return values if self._is_first.all() else self._without_repeats(values, quantity, report)

    def _table_row(self, is_chosen: Mask) -> int:
        """The number in the table of the first chosen row."""
        row = int(is_chosen.argmax())
        return row if self._rows is None else int(self._rows[row])

    def _tell_of_dropped_rows(self, values: Floats, report: ImportReport) -> None:
        if self.is_unset.any():
            place = self._table.place(self._table_row(self.is_unset))
            report.notes.append(f"dropped {self.is_unset.sum():,} rows outside 1980 to 2099, the first on {place}")
        if np.isfinite(values[self.is_skipped]).any():
            place = self._table.place(self._table_row(self.is_skipped))
            report.warnings.append(
                f"dropped {self.is_skipped.sum():,} rows whose time does not exist in {self._zone}, the first on "
                f"{place}; if the file's clock has no summer time, give --timezone with its offset from UTC"
            )

    def _without_repeats(self, values: Floats, quantity: str, report: ImportReport) -> Floats:
        """Keep one value for each time. Many times with different powers mean several inverters."""
        is_shared = ~(self._is_first & np.append(self._is_first[1:], True))
        groups = pd.Series(values[is_shared]).groupby(np.cumsum(self._is_first[is_shared]))
        unique_values: Floats = values[self._is_first]
        shared_times = is_shared[self._is_first]
        repeated = len(values) - len(unique_values)
        is_power = quantity == "power_w"
        if is_power and self._repeats == "sum":
            report.notes.append(f"added up the power of {repeated:,} rows that repeat an earlier time")
            unique_values[shared_times] = groups.sum(min_count=1)
            return unique_values
        highest = unique_values[shared_times] = groups.max()
        differing = int((highest - groups.min() > 0.01 * highest.abs()).sum())
        if is_power and not self._repeats and differing > max(0.25 * (unique_values > 0).sum(), 5):
            raise InputError(
                f"{self._table.name}: {differing:,} times have more than one power; if these are separate inverters, "
                "give --repeats sum, or else --repeats first. A 12-hour clock must have its AM and PM, and a column "
                "of minutes must be named, as in --column time=Date+Hour+Minute"
            )
        note = f"{repeated:,} rows repeat an earlier time; kept the first value of each"
        if repeated > max(len(unique_values) / 2, 5) and not self._repeats:
            note += " (for separate inverters, give --repeats sum)"
        report.notes.append(note)
        unique_values[shared_times] = groups.first()
        return unique_values


def aligned_times(
    sheet_name: str, time_name: str, utc: Floats, options: ImportOptions, allow_coarse: bool = False
) -> tuple[Ints, int]:
    """The times in whole seconds, after --shift and without jitter, and their step. Too few or coarse are refused."""
    times = np.round(utc).astype(np.int64)
    times += (options.shift or 0) * MINUTE
    unique_times = intervals.sorted_unique(times)
    if len(unique_times) < 2:
        raise too_few_rows_error(sheet_name, len(unique_times))
    step = intervals.median_step(unique_times)
    if step > HOUR and not allow_coarse:
        raise too_coarse_error(sheet_name, time_name, step)
    return intervals.without_jitter(times, min(step, HOUR)), step


def _sorting_order(times: Ints) -> slice | Ints:
    """A slice if that will do, since it copies nothing."""
    if (times[1:] >= times[:-1]).all():
        return slice(None)
    return slice(None, None, -1) if (times[1:] < times[:-1]).all() else np.argsort(times, kind="stable")


def _check_times_of_day(table: ParsedTable, wall: Floats) -> None:
    """Refuse rows that have only dates."""
    if (wall % DAY).any():
        return
    time_name = table.form.time_columns.name
    dates = np.unique(wall)
    if len(wall) >= 4 * len(dates):
        raise NoReadingsError(
            f"{table.name}: {time_name} has many rows for each date, but no time of day; name its column too, as in "
            "--column time=Date+Hour. Daily totals are too coarse"
        )
    if len(dates) > 1:
        raise too_coarse_error(table.name, time_name, float(np.median(np.diff(dates))))
