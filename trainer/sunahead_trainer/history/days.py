"""Load daily temperatures and radiation, from a daily table or from a history."""

from collections.abc import Sequence
from contextlib import closing
from datetime import datetime
from pathlib import Path

import numpy as np

from sunahead.base.errors import InputError
from sunahead.base.quantities import physical_ranges
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import DAY, MINUTE, from_iso, iso
from sunahead.clearsky.faults import Faults
from sunahead.clearsky.quality import daylight_values
from sunahead.forecast.radiation import day_temperatures
from sunahead.solar import sun
from sunahead.solar.irradiance import extraterrestrial_mj_m2
from sunahead_trainer.history.daily_table import DailyTable, has_daily_rows, read_daily_table
from sunahead_trainer.history.daily_units import MIN_EXTRATERRESTRIAL_MJ_M2
from sunahead_trainer.history.load import DEFAULT_OPTIONS, load_history
from sunahead_trainer.importer.errors import NoReadingsError
from sunahead_trainer.importer.files.folders import list_files
from sunahead_trainer.importer.files.sheets import read_sheets
from sunahead_trainer.importer.options import ImportOptions
from sunahead_trainer.importer.report import ImportReport
from sunahead_trainer.importer.tables.parser import table_form
from sunahead_trainer.importer.tables.reader import RowReader

MAX_MJ_M2 = 50.0
MAX_IMPOSSIBLE_SHARE = 0.1
MEASURED_DAYLIGHT_SHARE = 0.9


def load_days(path: Path, site: Site, options: ImportOptions = DEFAULT_OPTIONS) -> tuple[DailyTable, list[str]]:
    """Load the complete days in order, with lines on how they were read and what was left out."""
    if found := _read_daily_tables(path, site, options):
        tables, report = found
        days = _without_impossible_days(path, site, _joined(path, tables), report)
    else:
        history = load_history(path, site, options, needed=("temp_air_c", "ghi_wm2"))
        days = _sum_by_day(site, history.series)
        report = ImportReport(notes=list(history.notes), warnings=list(history.warnings))
    complete = days[days.is_complete]
    if len(complete) < len(days):
        report.notes.append(f"left out {len(days) - len(complete):,} incomplete days")
    return complete, [*report.understood, *report.notes, *(f"Warning: {warning}" for warning in report.warnings)]


def _read_daily_tables(path: Path, site: Site, options: ImportOptions) -> tuple[list[DailyTable], ImportReport] | None:
    """Each sheet that has a row for each day. None if the first that has rows has shorter ones."""
    tables: list[DailyTable] = []
    reports, left_out = [], []
    with closing(read_sheets(list_files([path]), options)) as sheets:
        for sheet in sheets:
            report = ImportReport()
            try:
                reader = RowReader(sheet)
                form = table_form(reader, options, site.timezone)
                if not has_daily_rows(reader, form, site):
                    if not tables:
                        return None
                    raise NoReadingsError(f"{sheet.name}: has more than one row a day")
                tables.append(read_daily_table(reader, form, site, options, report))
                reports.append((sheet.name, report))
            except NoReadingsError as error:
                left_out.append(str(error))
    if not tables:
        raise InputError("\n".join(left_out[:5]))
    report = ImportReport.of_sheets(reports)
    report.notes += [f"left out {problem}" for problem in left_out[:5]]
    return tables, report


def _joined(path: Path, tables: Sequence[DailyTable]) -> DailyTable:
    days = DailyTable(
        np.concatenate([table.date for table in tables]),
        np.concatenate([table.temperatures_c for table in tables]),
        np.concatenate([table.radiation_mj_m2 for table in tables]),
    )
    dates, rows, counts = np.unique(days.date, return_index=True, return_counts=True)
    if (counts > 1).any():
        repeated = iso(dates[counts.argmax()])[:10]
        raise InputError(f"{path}: has {repeated} more than once; keep one station, and one row for each day")
    return days[rows.astype(np.int64)]


def _without_impossible_days(path: Path, site: Site, days: DailyTable, report: ImportReport) -> DailyTable:
    coldest, hottest = physical_ranges(site.capacity_w)["temp_air_c"]
    maximum, minimum, mean = days.temperatures_c.T
    is_bright = extraterrestrial_mj_m2(site.latitude, days.day_of_year) > MIN_EXTRATERRESTRIAL_MJ_M2
    faults = {
        "no radiation at all, as from a dead sensor": is_bright & (days.radiation_mj_m2 == 0),
        "a minimum above the maximum": minimum > maximum,
        "a mean that is not between the minimum and the maximum": (mean < minimum) | (mean > maximum),
        f"a temperature outside {coldest:g} to {hottest:g} C": (minimum < coldest) | (maximum > hottest),
        f"a radiation outside 0 to {MAX_MJ_M2:g} MJ/m2": (days.radiation_mj_m2 < 0)
        | (days.radiation_mj_m2 > MAX_MJ_M2),
    }
    is_impossible = np.zeros(len(days), dtype=bool)
    for fault, has_fault in faults.items():
        is_new = has_fault & days.is_complete & ~is_impossible
        if is_new.any():
            problem = f"{is_new.sum():,} days have {fault}, the first {iso(days.date[is_new][0])[:10]}"
            if is_new.sum() > MAX_IMPOSSIBLE_SHARE * len(days):
                raise InputError(f"{path}: {problem}; check the columns and their units, with --column and --unit")
            report.notes.append(f"{problem}, and were dropped")
        is_impossible |= is_new
    return days[~is_impossible]


def _sum_by_day(site: Site, series: Series) -> DailyTable:
    """Each local day's temperatures and radiation, with NaN where too little was measured."""
    dates, temperatures, radiation = [], [], []
    midnight = site.local_midnight(int(series.start[0]))
    while midnight < series.end[-1]:
        next_midnight = site.local_midnight(midnight, 1)
        day = series.between(midnight, next_midnight)
        irradiance = daylight_values(day, "ghi_wm2", Faults(site, day))
        seconds = np.where(np.isnan(irradiance), 0, day.end - day.start)
        daylight_seconds = MINUTE * (sun.elevation_deg(site, np.arange(midnight, next_midnight, MINUTE)) > 0).sum()
        is_measured = seconds.sum() >= MEASURED_DAYLIGHT_SHARE * daylight_seconds
        local_date = datetime.fromtimestamp(midnight + DAY // 2, site.timezone).date()
        dates.append(from_iso(local_date.isoformat()))
        temperatures.append(day_temperatures(day) or (np.nan,) * 3)
        radiation.append(np.nan_to_num(irradiance) @ seconds / 1e6 if is_measured else np.nan)
        midnight = next_midnight
    return DailyTable(np.array(dates), np.array(temperatures), np.array(radiation))
