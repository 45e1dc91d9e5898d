"""Read an export, by running the importer's steps in order."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

from sunahead.base.errors import InputError
from sunahead.base.quantities import COLUMNS
from sunahead.base.site import Site
from sunahead_trainer.importer.cells.names import is_flow
from sunahead_trainer.importer.convert.converter import ColumnConverter
from sunahead_trainer.importer.convert.merge import add_columns
from sunahead_trainer.importer.errors import NoReadingsError, too_few_rows_error
from sunahead_trainer.importer.options import ImportOptions
from sunahead_trainer.importer.recognition.candidates import Candidates
from sunahead_trainer.importer.recognition.quantities import (
    has_imperial_unit,
    is_dim_without_unit,
    recognise_power,
    recognise_weather,
)
from sunahead_trainer.importer.report import ColumnSource, ImportReport, quoted, quoted_list
from sunahead_trainer.importer.tables.columns import columns_of, wide_columns
from sunahead_trainer.importer.tables.parser import parse_table, table_form
from sunahead_trainer.importer.tables.reader import RowReader
from sunahead_trainer.importer.tables.table import ParsedTable
from sunahead_trainer.importer.times.date_order import settle_date_order
from sunahead_trainer.importer.times.intervals import IntervalValues
from sunahead_trainer.importer.times.zones import choose_zone


@dataclass(frozen=True)
class ImportedSheet:
    """The readings of one sheet by quantity, or those of several short ones, and the report on reading them.

    `zone` is that in which its times were read, or None if they had offsets. `matched_flags` are the --column flags
    that it met. `is_energy` means that its power was given as energy, and `is_optional` is as for a Sheet.
    """

    name: str
    quantities: dict[str, IntervalValues]
    report: ImportReport
    column_names: list[str]
    zone: tzinfo | None
    date_order: str | None
    matched_flags: frozenset[tuple[str, str]] = frozenset()
    is_energy: bool = False
    is_optional: bool = False


def parse_export(reader: RowReader, site: Site, options: ImportOptions) -> ParsedTable:
    """Parse the columns that may be needed."""
    form = table_form(reader, options, site.timezone)
    if form.long_layout:
        return parse_table(reader, form, [form.long_layout.value], site.timezone)
    candidates = Candidates(reader.sheet.name, wide_columns(form), options)
    wanted = [column for flag in candidates.flags.values() for column in flag.columns]
    wanted += [column for quantity in COLUMNS for column in candidates.of(quantity)]
    return parse_table(reader, form, [column.value_index for column in wanted], site.timezone)


def read_export(table: ParsedTable, site: Site, options: ImportOptions) -> ImportedSheet:
    if len(table) < 2:
        raise too_few_rows_error(table.name, len(table))
    report = ImportReport()
    table.skipped.tell(report)
    columns = columns_of(table)
    candidates = Candidates(table.name, columns, options)
    date_order = settle_date_order(table, options.date_order, report)
    zone = choose_zone(table, site, options, report)
    is_imperial = any(has_imperial_unit(column, table) for column in columns)
    converter = ColumnConverter(table, date_order, zone, site, options, is_imperial)

    quantities: dict[str, IntervalValues] = {}
    uses: Counter[int] = Counter()
    is_energy = False
    for quantity in COLUMNS:
        if flag := candidates.flags.get(quantity):
            converted = [converter.convert(column, quantity, flag.sign) for column in flag.columns]
        elif quantity == "power_w":
            converted = [recognise_power(converter, candidates, report)]
        else:
            converted = [recognise_weather(converter, candidates, quantity, quantities.get("power_w"), report)]
        terms = [term for term in converted if term]
        if terms:
            quantities[quantity] = add_columns([term.readings for term in terms])
            description = " plus ".join(f"{quoted(term.column.name)}, {term.description}" for term in terms)
            report.understood.append(f"{quantity}: {description}")
        for term in terms:
            if flag and is_dim_without_unit(converter, quantity, term):
                report.warnings.append(f"{quoted(term.column.name)} is too dim for W/m2; give --unit {quantity}=UNIT")
            uses[term.column.heading.index] += 1
            is_energy |= term.is_energy
            report.extend(term.report)
            report.sources.append(ColumnSource(quantity, term.column.name, term.description, table.name))

    names = [column.name for column in columns if column.name]
    if unused := [column.name for column in columns if column.name and not uses[column.heading.index]]:
        report.understood.append(f"not used: {quoted_list(unused)}")
    if used_twice := [column.name for column in columns if uses[column.heading.index] > 1]:
        report.warnings.append(f"--column names {quoted_list(used_twice)} twice, but a column has only one meaning")
    empty = [column.name for column in candidates.of("power_w") if not column.has_values(table)]
    if empty and "power_w" not in quantities:
        problem = f"{quoted_list(empty)} holds no numbers"
        if not quantities:
            raise NoReadingsError(f"{table.name}: {problem}; export it again, or give --column")
        report.warnings.append(f"{problem}, so there is no PV power")
    if not quantities and not options.column:
        left_out = [note for note in report.notes if note.startswith("left out")]
        raise NoReadingsError("\n  ".join([no_power_message(table.name, names), *left_out]))
    matched_flags = frozenset((quantity, flag.text) for quantity, flag in candidates.flags.items())
    own_zone = None if table.has_offsets else zone
    return ImportedSheet(table.name, quantities, report, names, own_zone, date_order, matched_flags, is_energy)


def require_quantities(name: str, needed: Sequence[str], present: Sequence[str], column_names: Sequence[str]) -> None:
    for quantity in needed:
        if quantity not in present:
            problem = f'no "{quantity}" column among {quoted_list(column_names)}'
            raise InputError(f"{name}: {problem}; name it with --column {quantity}=NAME")


def no_power_message(name: str, column_names: Sequence[str]) -> str:
    choices = quoted_list(column_names, limit=40)
    message = f"{name}: no column is known to be the PV power; give --column power_w=NAME for one of {choices}."
    if any(map(is_flow, column_names)):
        message += " Consumption, and flow to or from the grid or a battery, are not production."
    return f"{message} For weather, name its quantity, as in --column ghi_wm2=NAME."
