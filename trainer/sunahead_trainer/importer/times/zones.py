"""Convert wall-clock times to UTC, through the hours that clocks skip and repeat."""

from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunahead.base.numeric import Floats, Ints, Mask
from sunahead.base.site import Site
from sunahead.base.times import DAY
from sunahead_trainer.importer.options import ImportOptions
from sunahead_trainer.importer.report import ImportReport
from sunahead_trainer.importer.tables.table import ParsedTable
from sunahead_trainer.importer.times.intervals import blocks

EARLIEST, LATEST = 315_532_800, 4_102_444_800  # 1980 and 2100


def is_plausible(times: Floats) -> Mask:
    """Which times lie from 1980 to 2099. Others come from a clock that was not set."""
    return np.asarray((times >= EARLIEST) & (times < LATEST))


def is_end_labelled(table: ParsedTable, options: ImportOptions) -> bool:
    """Whether each time is the end of its row."""
    if options.labels:
        return options.labels == "end"
    return table.form.names_end or table.timestamps.counts_hours_to_24


def choose_zone(table: ParsedTable, site: Site, options: ImportOptions, report: ImportReport) -> tzinfo:
    """Choose the zone for the times that have no offset, and report how the times are read."""
    zone = options.timezone or table.form.stated_zone or site.timezone
    is_local = np.isnan(table.timestamps.offset)
    if is_local.all():
        description = f"in {zone}" + (", as the file says" if table.form.stated_zone and not options.timezone else "")
    elif is_local.any():
        description = f"in {zone} where they have no offset"
    else:
        description = "with offsets"
    if is_end_labelled(table, options):
        description += ", at the end of each row"
    time_columns = table.form.time_columns
    if not time_columns.date_form:
        description += ", on the date in the file's name or title"
    report.understood.insert(0, f"time: {time_columns.name}, {description}")
    if options.timezone and not is_local.any():
        report.warnings.append("--timezone has no effect on times that have an offset; to move them, give --shift")
    return zone


def to_utc(wall: Floats, offset: NDArray[np.float32], zone: tzinfo, end_labelled: bool) -> Floats:
    """Unix times, with NaN for a local time that the clocks skipped. Rows must be one sensor's, in the file's order."""
    times = wall - offset
    is_local = np.isnan(offset) & is_plausible(wall)
    if not is_local.any():
        return times
    later_by_row: dict[int, float] = {}
    for block in blocks(len(wall)):
        rows = block.start + np.flatnonzero(is_local[block])
        earlier, later = _both_readings(wall[rows], zone, end_labelled)
        times[rows] = earlier
        later_by_row.update(zip(rows[later > earlier].tolist(), later[later > earlier].tolist(), strict=True))
    is_newest_first = np.count_nonzero(wall[1:] < wall[:-1]) > np.count_nonzero(wall[1:] > wall[:-1])
    repeated = np.array(sorted(later_by_row, reverse=bool(is_newest_first)), dtype=np.int64)
    second_pass = repeated[_is_second_pass(wall[repeated])]
    times[second_pass] = [later_by_row[row] for row in second_pass.tolist()]
    return times


def _both_readings(wall: Floats, zone: tzinfo, end_labelled: bool) -> tuple[Floats, Floats]:
    """The earlier and the later Unix time of each local time. They differ only in a repeated hour."""
    as_summer = _localize(wall, zone, is_summer=True)
    as_winter = _localize(wall, zone, is_summer=False)
    earlier, later = np.minimum(as_summer, as_winter), np.maximum(as_summer, as_winter)
    skipped = np.isnan(earlier)
    if end_labelled and skipped.any():  # an interval may end at the moment the clocks change
        earlier[skipped] = later[skipped] = _localize(wall[skipped] - 1, zone, is_summer=True) + 1
    return earlier, later


def local_days(times: Ints, zone: tzinfo) -> Ints:
    """The local date of each Unix time, in days since 1970."""
    wall = pd.DatetimeIndex(times.astype("datetime64[s]")).tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return np.asarray(wall.to_numpy().astype("datetime64[D]").astype(np.int64))


def _localize(wall: Floats, zone: tzinfo, is_summer: bool) -> Floats:
    whole_seconds = np.floor(wall)
    naive = pd.DatetimeIndex(whole_seconds.astype(np.int64).astype("datetime64[s]"))
    aware = naive.tz_localize(zone, ambiguous=np.full(len(wall), is_summer), nonexistent="NaT")
    moments = aware.tz_convert(None).to_numpy().astype("datetime64[s]")
    return np.where(np.isnat(moments), np.nan, moments.astype(np.int64) + wall - whole_seconds)


def _is_second_pass(wall: Floats) -> Mask:
    """Which times in a repeated hour are its second pass: those after time steps back, or else each duplicate."""
    second_pass = np.zeros(len(wall), dtype=bool)
    nights = (wall + DAY // 2) // DAY
    for night in np.unique(nights):
        rows = np.flatnonzero(nights == night)
        steps_back = np.flatnonzero(np.diff(wall[rows]) < 0)
        if steps_back.size == 1:
            second_pass[rows[steps_back[0] + 1 :]] = True
        else:
            second_pass[rows] = pd.Index(wall[rows]).duplicated()
    return second_pass
