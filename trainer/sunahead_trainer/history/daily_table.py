"""Read a table with one row for each day, as a weather station publishes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sunahead.base.errors import InputError, excerpt
from sunahead.base.numeric import Floats, Ints, Mask
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR
from sunahead.base.units import Dimension, Unit
from sunahead.models.daily import TEMPERATURES
from sunahead.solar.irradiance import extraterrestrial_mj_m2
from sunahead_trainer.history.daily_units import in_mj_m2, radiation_unit, temperature_unit
from sunahead_trainer.importer.cells.daily_names import daily_quantity
from sunahead_trainer.importer.cells.timestamps import DATE_ORDERS, parse_timestamps
from sunahead_trainer.importer.errors import NoReadingsError
from sunahead_trainer.importer.options import DAILY_COLUMNS, RADIATION, ImportOptions
from sunahead_trainer.importer.recognition.candidates import word_count
from sunahead_trainer.importer.report import ImportReport, quoted, quoted_list
from sunahead_trainer.importer.tables.columns import Column, column_values, wide_columns
from sunahead_trainer.importer.tables.headings import match_headings
from sunahead_trainer.importer.tables.parser import parse_table
from sunahead_trainer.importer.tables.reader import RowReader
from sunahead_trainer.importer.tables.rows import cell_at
from sunahead_trainer.importer.tables.table import ParsedTable, TableForm
from sunahead_trainer.importer.times.date_order import settle_date_order
from sunahead_trainer.importer.units import measures, parse_unit

MAXIMUM, MINIMUM, MEAN = TEMPERATURES
MIN_DAILY_SPACING = 20 * HOUR
# No temperature or radiation is this low, and stations write -99 or less for none.
MISSING_FROM = -99
# The names under which the flags of a history apply to a daily table too.
HISTORY_NAMES = {**dict.fromkeys(TEMPERATURES, "temp_air_c"), RADIATION: "ghi_wm2"}


@dataclass(frozen=True)
class DailyTable:
    """Days, each labelled by its date's UTC midnight. `temperatures_c` is (days, 3): max, min and mean."""

    date: Ints
    temperatures_c: Floats
    radiation_mj_m2: Floats

    def __len__(self) -> int:
        return len(self.date)

    def __getitem__(self, rows: slice | Mask | Ints) -> "DailyTable":
        return DailyTable(self.date[rows], self.temperatures_c[rows], self.radiation_mj_m2[rows])

    def before(self, date: int | None) -> "DailyTable":
        return self if date is None else self[self.date < date]

    @property
    def is_complete(self) -> Mask:
        return np.asarray(~np.isnan(self.temperatures_c.sum(axis=1) + self.radiation_mj_m2))

    @property
    def day_of_year(self) -> Ints:
        return _day_of_year(self.date)


def has_daily_rows(reader: RowReader, form: TableForm, site: Site) -> bool:
    """Whether the first rows have only dates, or times that are a day apart."""
    sample = reader.header.sample
    if len(sample) < 2:
        return any(heading.name.lower() in DAILY_COLUMNS for heading in form.headings)
    columns = [[cell_at(row, heading.index) for row in sample] for heading in form.headings]
    timestamps = parse_timestamps(form.time_columns.join_cells(columns, "")[0], site.timezone)
    walls = (timestamps.wall(order) for order in DATE_ORDERS)
    wall = max(walls, key=lambda times: np.isfinite(times).sum())
    times = np.unique(wall[np.isfinite(wall)])
    return bool(len(times) and (np.diff(times) >= MIN_DAILY_SPACING).all())


def read_daily_table(
    reader: RowReader, form: TableForm, site: Site, options: ImportOptions, report: ImportReport
) -> DailyTable:
    """The sheet's days in its own order, in our units."""
    columns = _choose_columns(reader.sheet.name, wide_columns(form), options, report)
    table = parse_table(reader, form, [column.value_index for column in columns.values()], site.timezone)
    table.skipped.tell(report)
    wall = table.timestamps.wall(settle_date_order(table, options.date_order, report))
    if options.labels == "end":  # midnight then belongs to the day before
        wall = wall - 1
    date = (wall // DAY * DAY).astype(np.int64)
    values, units = {}, {}
    for quantity, column in columns.items():
        values[quantity], units[quantity] = _values_and_unit(table, column, quantity, options, report)

    any_unit = next(filter(None, (units.get(quantity) for quantity in TEMPERATURES)), None)
    table_unit = _flag_unit(MAXIMUM, options) or temperature_unit(
        table.name, columns[MAXIMUM].name, units[MAXIMUM] or any_unit, values[MAXIMUM]
    )
    light = extraterrestrial_mj_m2(site.latitude, _day_of_year(date))
    is_confirmed = _flag_unit(RADIATION, options) is not None
    light_unit = radiation_unit(
        table.name, columns[RADIATION].name, units[RADIATION], is_confirmed, values[RADIATION], light, report
    )
    for quantity, column in columns.items():
        unit = light_unit if quantity == RADIATION else units[quantity] or table_unit
        values[quantity] = (
            in_mj_m2(values[quantity], unit) if quantity == RADIATION else values[quantity] * unit.factor + unit.offset
        )
        how = f"in {unit.name}" if units[quantity] else f"taken to be in {unit.name} (or give --unit {quantity}=UNIT)"
        if column.name != quantity or _flag_unit(quantity, options):
            report.understood.append(f"{quantity}: {quoted(column.name)}, {how}")
    if MEAN not in values or np.isnan(values[MEAN]).all():
        values[MEAN] = (values[MAXIMUM] + values[MINIMUM]) / 2
        report.notes.append(
            "there is no mean temperature, so it is taken as halfway between the maximum and the minimum"
        )
    return DailyTable(date, np.column_stack([values[name] for name in TEMPERATURES]), values[RADIATION])


def _choose_columns(
    sheet_name: str, columns: Sequence[Column], options: ImportOptions, report: ImportReport
) -> Mapping[str, Column]:
    """Those that --column names, and for the rest the plainest name that means it. Its rivals are warned of."""
    headings = [column.heading for column in columns]
    names = quoted_list([column.name for column in columns if column.name], limit=40)
    texts = {quantity: options.columns_for(quantity) for quantity in DAILY_COLUMNS}
    texts[RADIATION] = texts[RADIATION] or options.columns_for(HISTORY_NAMES[RADIATION])
    chosen = {}
    named = {quantity: given[-1] for quantity, given in texts.items() if given and given[-1].lower() != "none"}
    for quantity, text in named.items():
        matches = match_headings(headings, text)
        if len(matches) != 1:
            raise InputError(f"{sheet_name}: --column: no single column is named {excerpt(text)}; there are: {names}")
        chosen[quantity] = columns[headings.index(matches[0])]
    free = sorted((column for column in columns if column not in chosen.values()), key=word_count)
    for column in free:
        guess = daily_quantity(column.name, column.unit)
        if guess and not texts[guess] and chosen.setdefault(guess, column) is not column:
            choice = f"{guess} could also be {quoted(column.name)}, not {quoted(chosen[guess].name)}"
            report.warnings.append(f"{choice}; choose with --column {guess}=NAME")
    if missing := [quantity for quantity in (MAXIMUM, MINIMUM, RADIATION) if quantity not in chosen]:
        problem = f"has a row for each day, but no {' or '.join(map(quoted, missing))} column among {names}"
        flags = " ".join(f"--column {quantity}=NAME" for quantity in missing)
        raise NoReadingsError(f"{sheet_name}: {problem}; give {flags}")
    return {quantity: chosen[quantity] for quantity in DAILY_COLUMNS if quantity in chosen}


def _values_and_unit(
    table: ParsedTable, column: Column, quantity: str, options: ImportOptions, report: ImportReport
) -> tuple[Floats, Unit | None]:
    values, unit = column_values(table, column, quantity, options.decimal, report)
    unit = _flag_unit(quantity, options) or unit
    if not (unit and unit.name.startswith("0.")):  # in tenths, -99 is a cold night
        values[values <= MISSING_FROM] = np.nan
    if unit and unit.dimension != Dimension.ANGLE and not measures(unit, quantity):
        problem = f"{quoted(column.name)} is in {unit.name}, which does not measure {quantity}"
        raise InputError(f"{table.name}: {problem}; choose another --column, or give --unit {quantity}=UNIT")
    return values, unit if unit and measures(unit, quantity) else None  # "degrees" does not say which


def _flag_unit(quantity: str, options: ImportOptions) -> Unit | None:
    flags = dict(options.unit)
    return parse_unit(flags.get(quantity) or flags.get(HISTORY_NAMES[quantity], ""))


def _day_of_year(date: Ints) -> Ints:
    dates = date.astype("datetime64[s]")
    return np.asarray((dates.astype("datetime64[D]") - dates.astype("datetime64[Y]")).astype(np.int64) + 1)
