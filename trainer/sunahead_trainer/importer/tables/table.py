"""A sheet's rows once they are parsed, or those of several sheets of one form."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from sunahead.base.errors import InputError
from sunahead.base.numeric import Ints
from sunahead.base.units import Unit
from sunahead_trainer.importer.cells.numbers import NumberColumn
from sunahead_trainer.importer.cells.timestamps import Timestamps
from sunahead_trainer.importer.report import sheets_name
from sunahead_trainer.importer.tables.damage import SkippedRows
from sunahead_trainer.importer.tables.headings import Heading
from sunahead_trainer.importer.tables.time_columns import TimeColumns


@dataclass(frozen=True)
class LongLayout:
    """The column indexes of a long table, in which each row has one value and the name of its sensor."""

    sensor: int
    value: int
    unit: int | None


@dataclass(frozen=True)
class TableForm:
    """All that a header says of how to read its rows. `cell_units` has the first unit in each column's cells."""

    headings: tuple[Heading, ...]
    cell_units: tuple[Unit | None, ...]
    separator: str
    time_columns: TimeColumns
    stated_zone: tzinfo | None
    names_end: bool
    long_layout: LongLayout | None


@dataclass(frozen=True)
class ParsedTable:
    """Rows in the order of their sheets, with the columns that were asked for, by index.

    Each of `sheet_names` begins at that of `first_rows`. `sensor_rows` is for a long table. `decimal_marks` are those
    that any cell proves.
    """

    form: TableForm
    sheet_names: Sequence[str]
    first_rows: Sequence[int]
    line_numbers: NDArray[np.int32]
    timestamps: Timestamps
    first_time_text: str
    columns: dict[int, NumberColumn]
    sensor_rows: dict[str, Ints]
    decimal_marks: frozenset[str]
    skipped: SkippedRows

    def __len__(self) -> int:
        return len(self.line_numbers)

    @property
    def name(self) -> str:
        return sheets_name(self.sheet_names)

    @property
    def has_offsets(self) -> bool:
        return bool(np.isfinite(self.timestamps.offset).all())

    def place(self, row: int) -> str:
        """Where a row stands, for a note."""
        line = f"line {self.line_numbers[row]}"
        return f"{line} of {self._sheet_name(row)}" if len(self.sheet_names) > 1 else line

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self._sheet_name(row)}: line {self.line_numbers[row]}: {problem}")

    def _sheet_name(self, row: int) -> str:
        return self.sheet_names[bisect(self.first_rows, row) - 1]

    @classmethod
    def concatenate(cls, tables: Sequence["ParsedTable"]) -> "ParsedTable":
        """Join the tables of single sheets, which must have one form."""
        first = tables[0]
        if len(tables) == 1:
            return first
        first_rows = [0, *accumulate(map(len, tables[:-1]))]
        sensor_rows: dict[str, list[Ints]] = {}
        for table, first_row in zip(tables, first_rows, strict=True):
            for sensor, rows in table.sensor_rows.items():
                sensor_rows.setdefault(sensor, []).append(first_row + rows)
        return replace(
            first,
            sheet_names=[table.name for table in tables],
            first_rows=first_rows,
            line_numbers=np.concatenate([table.line_numbers for table in tables]),
            timestamps=Timestamps.concatenate([table.timestamps for table in tables]),
            columns={
                index: NumberColumn.concatenate([table.columns[index] for table in tables]) for index in first.columns
            },
            sensor_rows={sensor: np.concatenate(rows) for sensor, rows in sensor_rows.items()},
            decimal_marks=frozenset().union(*(table.decimal_marks for table in tables)),
            skipped=SkippedRows.of_sheets({table.name: table.skipped for table in tables}),
        )
