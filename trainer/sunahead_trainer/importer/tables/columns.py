"""List a table's columns of readings, whether it is wide or long, and resolve their cells into values."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sunahead.base.errors import excerpt, printable
from sunahead.base.numeric import Floats, Ints, Mask
from sunahead.base.units import Dimension, Unit
from sunahead_trainer.importer.cells import names
from sunahead_trainer.importer.cells.numbers import PLAIN_FORMAT, CellFormat, NumberColumn
from sunahead_trainer.importer.report import ImportReport, quoted
from sunahead_trainer.importer.tables.headings import Heading
from sunahead_trainer.importer.tables.table import ParsedTable, TableForm
from sunahead_trainer.importer.units import POWER_OR_ENERGY

# What loggers write for no value. A very large plant could draw as much at night, and loses nothing by the gap.
SENTINELS = (-999.0, -999.9, -999.99, -6999.0, -7999.0, -9999.0, -9999.9, -99999.0, 2.0**31 - 1, 2.0**32 - 1)
MAX_GARBLED_SHARE = 0.02
DECIMAL_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class Column:
    """One column of a wide table, or one sensor's `rows` of a long table. `unit` is what its name or cells state."""

    heading: Heading
    unit: Unit | None
    value_index: int
    rows: Ints | None = None

    @property
    def name(self) -> str:
        return self.heading.name

    @property
    def meaning(self) -> names.ColumnMeaning | None:
        return names.meaning_of(self.name, self.unit)

    @property
    def rank(self) -> int:
        """How surely its name means what it does."""
        return self.meaning.rank if self.meaning else 0

    @property
    def is_part(self) -> bool:
        return self.meaning is not None and self.meaning.is_part

    @property
    def is_generic(self) -> bool:
        return self.meaning is not None and self.meaning.is_generic

    @property
    def is_energy(self) -> bool:
        return self.stated_dimension == Dimension.ENERGY

    @property
    def in_long_table(self) -> bool:
        return self.rows is not None

    @property
    def has_power_or_energy_unit(self) -> bool:
        return self.unit is not None and self.unit.dimension in POWER_OR_ENERGY

    @property
    def stated_dimension(self) -> Dimension | None:
        """Power or energy, if the unit or the name says which."""
        if self.unit and self.has_power_or_energy_unit:
            return self.unit.dimension
        return self.meaning.dimension if self.meaning else None

    def numbers(self, table: ParsedTable) -> NumberColumn:
        numbers = table.columns[self.value_index]
        return numbers if self.rows is None else numbers.select(self.rows)

    def first_row(self, is_chosen: Mask) -> int:
        """The number in the table of the first of its cells that is chosen."""
        return int(is_chosen.argmax() if self.rows is None else self.rows[is_chosen.argmax()])

    def has_values(self, table: ParsedTable) -> bool:
        needed = 2 if self.in_long_table else 1  # a sensor's only state has no duration
        return bool(np.isfinite(self.numbers(table).values).sum() >= needed)


def wide_columns(form: TableForm) -> list[Column]:
    headings = [heading for heading in form.headings if heading not in form.time_columns.headings]
    return [
        Column(heading, _column_unit(heading.unit, [form.cell_units[heading.index]]), heading.index)
        for heading in headings
    ]


def columns_of(table: ParsedTable) -> list[Column]:
    layout = table.form.long_layout
    if layout is None:
        return wide_columns(table.form)
    columns = []
    for index, (sensor, rows) in enumerate(table.sensor_rows.items()):
        heading = Heading(index, (sensor,))
        formats = table.columns[layout.value].select(rows).used_formats()
        cell_units = (cell_format.unit for cell_format in formats.values())
        columns.append(Column(heading, _column_unit(heading.unit, cell_units), layout.value, rows))
    return columns


def _column_unit(name_unit: Unit | None, cell_units: Iterable[Unit | None]) -> Unit | None:
    """The unit in the column's name, unless it has none or its cells state another dimension."""
    cell_unit = next(filter(None, cell_units), None)
    if cell_unit is None or (name_unit and name_unit.dimension == cell_unit.dimension):
        return name_unit
    return cell_unit


def column_values(
    table: ParsedTable, column: Column, quantity: str, decimal: str | None, report: ImportReport, strict: bool = False
) -> tuple[Floats, Unit | None]:
    """The values, all in one unit, and that unit if one is stated. `strict` refuses text that does not mean missing."""
    numbers = column.numbers(table)
    values = numbers.values.copy()
    formats = numbers.used_formats()
    _check_text(table, column, quantity, strict, report)
    unit = _column_unit(column.unit, (cell_format.unit for cell_format in formats.values()))
    name = quoted(column.name)
    for code, cell_format in formats.items():
        if cell_format == PLAIN_FORMAT:
            continue
        cells = numbers.format_codes == code
        row = column.first_row(cells)
        if _is_text(cell_format, quantity):
            values[cells] = np.nan
        if mark := cell_format.ambiguous_mark:
            decimal_mark = DECIMAL_MARKS[decimal] if decimal else _infer_decimal_mark(table, numbers, mark, row)
            if mark != decimal_mark:
                values[cells] = np.round(values[cells] * 1000)
        cell_unit = cell_format.unit
        if cell_unit and unit and cell_unit != unit:
            if cell_unit.dimension != unit.dimension:
                raise table.error(row, f"{name} is in {cell_unit.name} here and in {unit.name} elsewhere; fix it")
            values[cells] = (values[cells] * cell_unit.factor + cell_unit.offset - unit.offset) / unit.factor
    if not strict:
        sentinels = np.isin(values, SENTINELS) | np.isinf(values)
        if sentinels.any():
            report.notes.append(f"{sentinels.sum():,} cells of {name} are {values[sentinels][0]:g}, for missing")
            values[sentinels] = np.nan
    return values, unit


def _is_text(cell_format: CellFormat, quantity: str) -> bool:
    return bool(cell_format.text) or (cell_format.is_compass_point and quantity != "wind_direction_deg")


def _check_text(table: ParsedTable, column: Column, quantity: str, strict: bool, report: ImportReport) -> None:
    """Tell of the cells that hold no number. A word means missing, but digits that cannot be read must be rare."""
    numbers = column.numbers(table)
    texts = {code: each.text or "a direction" for code, each in enumerate(numbers.formats) if _is_text(each, quantity)}
    garbled_codes = [code for code, text in texts.items() if strict or any(map(str.isdecimal, text))]
    is_garbled = np.isin(numbers.format_codes, garbled_codes)
    if is_garbled.any():
        row = column.first_row(is_garbled)
        problem = f"{column.name[:60]} is {excerpt(texts[numbers.format_codes[is_garbled.argmax()]])}"
        if strict or is_garbled.sum() > MAX_GARBLED_SHARE * (numbers.values > 0).sum():
            raise table.error(
                row, f"{printable(problem)}; write a plain number such as 1234.5, or leave the cell empty"
            )
        report.warnings.append(
            f"skipped {is_garbled.sum():,} damaged cells, the first on {table.place(row)}: {printable(problem)}"
        )
    is_word = np.isin(numbers.format_codes, list(texts)) & ~is_garbled
    if is_word.any():
        example = excerpt(texts[numbers.format_codes[is_word.argmax()]])
        report.notes.append(f"{is_word.sum():,} cells of {quoted(column.name)} hold text, such as {example}")


def _infer_decimal_mark(table: ParsedTable, numbers: NumberColumn, ambiguous_mark: str, row: int) -> str:
    """The decimal mark for a cell such as 1,234. Its column decides if it can, and otherwise the rest of the file."""
    proven_marks = numbers.decimal_marks or table.decimal_marks
    if len(proven_marks) == 1:
        return next(iter(proven_marks))
    is_ambiguous = np.array([bool(cell_format.ambiguous_mark) for cell_format in numbers.formats])[numbers.format_codes]
    integers = np.abs(numbers.values[~is_ambiguous & np.isfinite(numbers.values) & (numbers.values != 0)])
    if not numbers.decimal_marks:
        if integers.size and integers.max() >= 1000:
            return ambiguous_mark
        # Three decimals would be written in every cell. Beside 980, 1,020 is a thousand and twenty.
        if integers.size and integers.max() > 10 * np.abs(numbers.values[is_ambiguous]).min():
            return "," if ambiguous_mark == "." else "."
        if not proven_marks and not integers.size and (ambiguous_mark == "." or table.form.separator == ";"):
            return ambiguous_mark
    example = f"{numbers.values[is_ambiguous][0]:.3f}".replace(".", ambiguous_mark)
    problem = f'"{example}" is ambiguous, since its mark could be decimal or for thousands'
    raise table.error(row, f"{problem}; give --decimal point or --decimal comma")
