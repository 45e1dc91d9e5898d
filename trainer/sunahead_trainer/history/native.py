"""Read a sheet in our own format. Its rows are kept as they are, and no row's values depend on a later row."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from sunahead.base.errors import InputError, excerpt, nearest_word
from sunahead.base.numeric import Floats
from sunahead.base.quantities import COLUMNS, physical_ranges
from sunahead.base.site import Site
from sunahead.base.times import DAY, iso
from sunahead_trainer.importer.convert.cleaning import without_impossible
from sunahead_trainer.importer.convert.unit_inference import fits_capacity, typical_peak
from sunahead_trainer.importer.export import ImportedSheet, require_quantities
from sunahead_trainer.importer.options import TIME, ImportOptions
from sunahead_trainer.importer.report import ColumnSource, ImportReport
from sunahead_trainer.importer.tables.columns import Column, column_values
from sunahead_trainer.importer.tables.headings import Heading
from sunahead_trainer.importer.tables.parser import parse_table, table_form
from sunahead_trainer.importer.tables.reader import RowReader
from sunahead_trainer.importer.tables.table import ParsedTable
from sunahead_trainer.importer.times.date_order import settle_date_order
from sunahead_trainer.importer.times.intervals import IntervalValues
from sunahead_trainer.importer.times.timeline import Timeline
from sunahead_trainer.importer.times.zones import choose_zone, is_end_labelled, is_plausible, to_utc
from sunahead_trainer.importer.units import units_of


def lowercase_names(headings: Sequence[Heading]) -> list[str]:
    return [heading.name.lower() for heading in headings]


def is_native(headings: Sequence[Heading], options: ImportOptions) -> bool:
    """Whether a sheet is in our own format. Flags about columns, units or energy mean that it only looks so."""
    names = set(lowercase_names(headings)) - {""}
    has_our_names = TIME in names and ("power_w" in names or (len(names) > 1 and names <= {TIME, *COLUMNS}))
    is_overridden = any(quantity != TIME for quantity, _ in options.column + options.unit)
    return has_our_names and not is_overridden and not options.energy


def parse_native(reader: RowReader, site: Site, options: ImportOptions, needed: Sequence[str]) -> ParsedTable:
    """A history that is `needed` for something must be sound. `import` skips its damaged rows, as any file's."""
    names = lowercase_names(reader.header.headings)
    if not reader.sheet.is_optional:
        require_quantities(reader.sheet.name, needed, names, names)
    reader.is_strict = bool(needed)
    form = table_form(reader, options, site.timezone)
    for heading, name in zip(form.headings, names, strict=True):
        is_used = name in COLUMNS or heading in form.time_columns.headings
        if name and is_used and names.count(name) > 1:
            raise reader.error(reader.header.line_count, f'there are two "{name}" columns; remove one')
    indexes = [names.index(name) for name in COLUMNS if name in names]
    return parse_table(reader, replace(form, long_layout=None), indexes, site.timezone)


def _values_by_name(table: ParsedTable, decimal: str | None, report: ImportReport) -> dict[str, Floats]:
    """The values of the parsed columns by name. The others are reported as ignored."""
    table.skipped.tell(report)
    headings = table.form.headings
    names = lowercase_names(headings)
    for heading, name in zip(headings, names, strict=True):
        if name and name not in COLUMNS and heading not in table.form.time_columns.headings:
            nearest = nearest_word(name, set(COLUMNS) - set(names))
            hint = f'; did you mean "{nearest}"?' if nearest else ""
            report.notes.append(f"ignored the column {excerpt(name)}{hint}")
    columns = {}
    for index in table.columns:
        name = names[index]
        column = Column(headings[index], next(iter(units_of(name)), None), index)
        columns[name], unit = column_values(table, column, name, decimal, report, strict=True)
        if unit and unit != column.unit:
            raise InputError(f"{table.name}: the cells of {name} are in {unit.name}; give --unit {name}={unit.name}")
    return columns


def read_native(table: ParsedTable, site: Site, options: ImportOptions) -> ImportedSheet:
    report = ImportReport()
    columns = _values_by_name(table, options.decimal, report)
    date_order = settle_date_order(table, options.date_order, report)
    wall = table.timestamps.wall(date_order)
    options = replace(options, labels=options.labels or "start")
    zone = choose_zone(table, site, options, report)
    _check_times(table, wall, zone, options)
    timeline = Timeline(table, wall, zone, options, is_end_labelled(table, options))
    quantities = {}
    for name, values in columns.items():
        # Before repeats are removed, so that a real value is kept rather than an impossible one that came first.
        if name != "power_w" or fits_capacity(typical_peak(values), site.capacity_w):
            columns[name] = without_impossible(name, values, physical_ranges(site.capacity_w)[name], report)
    for name, values in columns.items():
        quantities[name] = IntervalValues(*timeline.bounds, timeline.in_order(values, name, report))
        report.sources.append(ColumnSource(name, name, "in Sunahead's own unit", table.name))
    report.understood.append(f"{', '.join(quantities)}: Sunahead's own columns, so no unit was converted")
    own_zone = None if table.has_offsets else zone
    return ImportedSheet(table.name, quantities, report, list(quantities), own_zone, date_order)


def _check_times(table: ParsedTable, wall: Floats, zone: tzinfo, options: ImportOptions) -> None:
    """Refuse the times that an export would only lose."""
    unset = ~is_plausible(wall)
    if unset.any():
        problem = "time is outside 1980 to 2099; remove rows logged while the clock was unset"
        raise table.error(int(unset.argmax()), problem)
    skipped = np.isnan(to_utc(wall, table.timestamps.offset, zone, is_end_labelled(table, options)))
    if skipped.any() and (wall % DAY).any():  # some zones skip midnight, and daily rows are refused later
        row = int(skipped.argmax())
        remedy = "give --timezone, or add the offset to each time"
        raise table.error(row, f"{iso(wall[row])[:16]} does not exist in {zone}; {remedy}")
