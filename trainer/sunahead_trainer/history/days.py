"""Load daily temperatures and radiation, from a daily table or from a history."""

from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from sunahead.base.errors import InputError
from sunahead.base.numeric import Floats, Ints, Mask
from sunahead.base.quantities import physical_ranges
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import DAY, MINUTE, from_iso, iso
from sunahead.clearsky.faults import Faults
from sunahead.clearsky.quality import daylight_values
from sunahead.forecast.radiation import day_temperatures
from sunahead.models.daily import TEMPERATURES
from sunahead.solar import sun
from sunahead_trainer.history.load import DEFAULT_OPTIONS, load_history
from sunahead_trainer.history.native import exact_values, lowercase_names, parse_exact_columns
from sunahead_trainer.importer.files.folders import list_files
from sunahead_trainer.importer.files.sheets import read_sheets
from sunahead_trainer.importer.options import ImportOptions
from sunahead_trainer.importer.report import ImportReport
from sunahead_trainer.importer.tables.parser import table_form
from sunahead_trainer.importer.tables.reader import RowReader
from sunahead_trainer.importer.times.date_order import settle_date_order

RADIATION = "radiation_mj_m2"
DAILY_COLUMNS = (*TEMPERATURES, RADIATION)
MAX_MJ_M2 = 50.0
MEASURED_DAYLIGHT_SHARE = 0.9


@dataclass(frozen=True)
class DailyTable:
    """Days in order, each labelled by its date's UTC midnight. `temperatures_c` is (days, 3): max, min and mean."""

    date: Ints
    temperatures_c: Floats
    radiation_mj_m2: Floats

    def __len__(self) -> int:
        return len(self.date)

    def __getitem__(self, rows: slice | Mask) -> "DailyTable":
        return DailyTable(self.date[rows], self.temperatures_c[rows], self.radiation_mj_m2[rows])

    def before(self, date: int | None) -> "DailyTable":
        return self if date is None else self[self.date < date]

    @property
    def is_complete(self) -> Mask:
        return np.asarray(~np.isnan(self.temperatures_c.sum(axis=1) + self.radiation_mj_m2))

    @property
    def day_of_year(self) -> Ints:
        dates = self.date.astype("datetime64[s]")
        return np.asarray((dates.astype("datetime64[D]") - dates.astype("datetime64[Y]")).astype(np.int64) + 1)


def load_days(path: Path, site: Site, options: ImportOptions = DEFAULT_OPTIONS) -> tuple[DailyTable, list[str]]:
    """Load the complete days, with notes on what was left out."""
    report = ImportReport()
    days = _read_daily_table(path, site, options, report)
    notes = report.notes
    if days is None:
        history = load_history(path, site, options, needed=("temp_air_c", "ghi_wm2"))
        days = _sum_by_day(site, history.series)
        notes = [*history.notes, *history.warnings]
    complete = days[days.is_complete]
    if len(complete) < len(days):
        notes.append(f"left out {len(days) - len(complete):,} incomplete days")
    return complete, notes


def _read_daily_table(path: Path, site: Site, options: ImportOptions, report: ImportReport) -> DailyTable | None:
    """Read a table with one row for each day. None if the file is not one."""
    with closing(read_sheets(list_files([path]), options)) as sheets:
        sheet = next(sheets)
        if sheet.is_optional:
            return None
        reader = RowReader(sheet)
        names = lowercase_names(reader.header.headings)
        if "date" not in names or "time" in names or not set(DAILY_COLUMNS) & set(names):
            return None
        for name in DAILY_COLUMNS:
            if name not in names:
                raise InputError(f'{path}: no "{name}" column; start the file with date,{",".join(DAILY_COLUMNS)}')
        reader.is_strict = True
        table = parse_exact_columns(reader, table_form(reader, options, site.timezone), DAILY_COLUMNS, site)
    columns = exact_values(table, DAILY_COLUMNS, options.decimal, report)
    wall = table.timestamps.wall(settle_date_order(table, options.date_order, report))
    row_dates = (wall // DAY * DAY).astype(np.int64)
    dates, rows, counts = np.unique(row_dates, return_index=True, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"{path}: has {iso(dates[counts.argmax()])[:10]} more than once; keep one row for each day")
    temperatures = np.column_stack([columns[name] for name in TEMPERATURES])
    days = DailyTable(dates, temperatures[rows], columns[RADIATION][rows])
    return _without_impossible_days(path, site, days, report)


def _without_impossible_days(path: Path, site: Site, days: DailyTable, report: ImportReport) -> DailyTable:
    coldest, hottest = physical_ranges(site.capacity_w)["temp_air_c"]
    maximum, minimum, mean = days.temperatures_c.T
    possible = (coldest <= minimum) & (minimum <= mean) & (mean <= maximum) & (maximum <= hottest)
    possible &= (days.radiation_mj_m2 >= 0) & (days.radiation_mj_m2 <= MAX_MJ_M2)
    impossible = days.is_complete & ~possible
    if impossible.sum() > 0.1 * len(days):
        raise InputError(
            f"{path}: {impossible.sum():,} days are impossible, the first {iso(days.date[impossible][0])[:10]}; "
            "temperatures must be in Celsius, and radiation in MJ/m2"
        )
    if impossible.any():
        report.notes.append(f"dropped {impossible.sum():,} impossible days")
    return days[~impossible]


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
